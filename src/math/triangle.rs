//! The triangular factor R of a QR decomposition, built one row at a time by Givens rotations.

use ndarray::Array2;

use super::dense::square;
use super::kernel::Size;
use crate::math::cholesky::Cholesky;

/// The upper triangular R for which RᵀR is the sum of rowᵀ·row over the rows so far.
///
/// Unlike that sum, R keeps its digits when the columns are nearly dependent or the rows differ widely in size.
#[derive(Clone, Debug)]
pub(crate) struct Triangle {
    width: usize,
    entries: Vec<f64>,
}

impl Triangle {
    pub(crate) fn new(width: usize) -> Self {
        let entries = vec![0.0; width * width];
        Self { width, entries }
    }

    /// Adds a row, which is left as zeros.
    pub(crate) fn absorb(&mut self, row: &mut [f64]) {
        for (k, ours) in self.entries.chunks_exact_mut(self.width).enumerate() {
            if row[k] == 0.0 {
                continue;
            }
            let length = match ours[k] * ours[k] + row[k] * row[k] {
                square @ 1e-290..1e290 => square.sqrt(),
                _ => ours[k].hypot(row[k]),
            };
            let (cos, sin) = (ours[k] / length, row[k] / length);
            for (a, b) in ours[k + 1..].iter_mut().zip(&mut row[k + 1..]) {
                (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
            }
            (ours[k], row[k]) = (length, 0.0);
        }
    }

    /// Row k, with its leading zeros.
    pub(crate) fn row(&self, k: usize) -> &[f64] {
        &self.entries[k * self.width..][..self.width]
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.entries.chunks_exact(self.width)
    }

    pub(crate) fn into_array(self) -> Array2<f64> {
        square(self.width, self.entries)
    }

    /// The leading block of Rᵀ, whose diagonal must be positive.
    pub(crate) fn factor<N: Size>(&self, size: N) -> Cholesky<f64, N> {
        Cholesky::from_fn(size, |i, j| self.row(j)[i])
    }
}
