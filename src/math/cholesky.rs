//! A = LLᵀ, with L lower triangular.

use std::f64::consts::LN_2;

use ndarray::{Array2, ArrayRef2};

use super::dense::{add_scaled, diagonal, dot, flat_mut, mirror};
use super::kernel::{BadPivot, PlainSize, Size, solve_lower, vectorised};
use super::real::{Mask, Number, Real};
use super::validate;
use crate::error::Result;

/// L, column by column.
#[derive(Clone, Debug)]
pub(crate) struct Cholesky<T: Real = f64, N: Size<T> = usize> {
    d: N,
    columns: N::Matrix,
}

impl<T: Real, N: Size<T>> Cholesky<T, N> {
    /// Factorises the symmetric `a`, reading each row from its diagonal on.
    #[inline(always)]
    pub(crate) fn new(d: N, mut a: N::Matrix) -> Result<Self, BadPivot> {
        d.factorise(&mut a)?;
        Ok(Self { d, columns: a })
    }

    /// Validates a matrix from the user, and factorises it.
    #[inline(always)]
    pub(crate) fn of_input(name: &'static str, a: &ArrayRef2<T>, d: N) -> Result<Self>
    where
        T: Number,
    {
        validate::square(name, a, d.get())?;
        let mut factor = Self {
            d,
            columns: d.copy_of(a),
        };
        validate::symmetrise(name, d, &mut factor.columns)?;
        d.factorise(&mut factor.columns)
            .map_err(|pivot| pivot.of(name))?;
        Ok(factor)
    }

    /// Adopts L(i, j), which must have a positive, finite diagonal.
    pub(crate) fn from_fn(d: N, entry: impl Fn(usize, usize) -> T) -> Self {
        let mut columns = d.zero_matrix();
        for (j, column) in columns.chunks_exact_mut(d.get()).enumerate() {
            (j..d.get()).for_each(|i| column[i] = entry(i, j));
        }
        Self { d, columns }
    }

    pub(crate) fn size(&self) -> N {
        self.d
    }

    pub(crate) fn dim(&self) -> usize {
        self.d.get()
    }

    /// Column j of L, from the diagonal down.
    #[inline(always)]
    pub(crate) fn column(&self, j: usize) -> &[T] {
        &self.columns[j * (self.dim() + 1)..(j + 1) * self.dim()]
    }

    /// L.
    pub(crate) fn to_array(&self) -> Array2<T> {
        let entry = |(i, j)| {
            if i < j {
                T::from(0.0)
            } else {
                self.column(j)[i - j]
            }
        };
        Array2::from_shape_fn((self.dim(), self.dim()), entry)
    }

    /// Lx.
    pub(crate) fn times(&self, x: &[T]) -> N::Vector {
        let mut image = self.d.zero_vector();
        vectorised!(
            T: self.dim(),
            for j in 0..self.dim() {
                add_scaled(&mut image[j..], x[j], self.column(j));
            }
        );
        image
    }

    /// Lᵀx.
    #[inline(always)]
    pub(crate) fn transpose_times(&self, x: &[T]) -> N::Vector {
        let mut image = self.d.zero_vector();
        vectorised!(
            T: self.dim(),
            for j in 0..self.dim() {
                image[j] = dot(self.column(j), &x[j..self.dim()]);
            }
        );
        image
    }

    /// The diagonal of A.
    pub(crate) fn product_diagonal(&self) -> N::Vector {
        let mut sums = self.d.zero_vector();
        for j in 0..self.dim() {
            for (sum, &entry) in sums[j..].iter_mut().zip(self.column(j)) {
                *sum += entry * entry;
            }
        }
        sums
    }

    /// A = LLᵀ, symmetric to the bit.
    pub(crate) fn product(&self) -> N::Matrix {
        let (d, mut a) = (self.dim(), self.d.zero_matrix());
        for k in 0..d {
            let column = self.column(k);
            for j in k..d {
                add_scaled(
                    &mut a[j * (d + 1)..(j + 1) * d],
                    column[j - k],
                    &column[j - k..],
                );
            }
        }
        mirror(d, &mut a);
        a
    }

    /// ln|A|.
    #[inline(always)]
    pub(crate) fn ln_det(&self) -> T {
        ln_product(diagonal(self.dim(), &self.columns)) * 2.0
    }

    /// b ← L⁻¹b. A `b` shorter than d stands for one that begins with zeros.
    pub(crate) fn solve_lower(&self, b: &mut [T])
    where
        T: Number,
    {
        solve_lower(self.dim(), &self.columns, b);
    }

    /// b ← A⁻¹b. Returns bᵀA⁻¹b, summed from squares so that it cannot cancel.
    #[inline(always)]
    pub(crate) fn solve(&self, b: &mut N::Vector) -> T {
        self.d.solve(&self.columns, b)
    }

    /// (x − centre)ᵀA⁻¹(x − centre).
    pub(crate) fn squared_distance<'a>(&self, x: impl IntoIterator<Item = &'a T>, centre: &[T]) -> T
    where
        T: Number,
    {
        let mut offset: Vec<T> = x.into_iter().zip(centre).map(|(&x, &c)| x - c).collect();
        self.solve_lower(&mut offset);
        dot(&offset, &offset)
    }

    /// A⁻¹, symmetric to the bit.
    pub(crate) fn inverse(&self) -> N::Matrix {
        let mut entries = self.d.matrix(&self.columns);
        self.d.invert(&mut entries);
        entries
    }

    /// [`inverse`](Self::inverse), in the place of L.
    #[inline(always)]
    pub(crate) fn into_inverse(mut self) -> N::Matrix {
        self.d.invert(&mut self.columns);
        self.columns
    }

    /// LᵀBL, for a symmetric B.
    #[inline(always)]
    pub(crate) fn congruence(&self, b: &[T]) -> N::Matrix
    where
        N: PlainSize<T>,
    {
        let mut image = self.d.matrix(b);
        self.d.congruence(&self.columns, &mut image);
        image
    }
}

impl Cholesky {
    /// L⁻¹.
    pub(crate) fn inverse_factor(&self) -> Array2<f64> {
        let mut columns = Array2::eye(self.dim());
        flat_mut(&mut columns)
            .chunks_exact_mut(self.dim())
            .for_each(|column| self.solve_lower(column));
        columns.reversed_axes()
    }
}

/// Σ ln x, by one logarithm of a product that exact rescaling keeps in range. Each x must be within
/// the range of a square root.
#[inline(always)]
pub(crate) fn ln_product<T: Real>(factors: impl Iterator<Item = T>) -> T {
    const UNIT: f64 = (1u64 << 32) as f64;
    let (mut product, mut units, mut is_rescaled) = (T::from(1.0), T::from(0.0), false);
    for factor in factors {
        product *= factor;
        if !(product.below(UNIT) & product.above(UNIT.recip())).all() {
            (product, units) = rescaled(product, units, UNIT);
            is_rescaled = true;
        }
    }
    if is_rescaled {
        // A single unit goes back in, because its logarithm could cancel the product's.
        for (count, restored) in [(1.0, UNIT), (-1.0, UNIT.recip())] {
            let is_single = units.above(count - 0.5) & units.below(count + 0.5);
            product = T::select(is_single, product * restored, product);
            units = T::select(is_single, units - count, units);
        }
    }
    product.ln() + units * (32.0 * LN_2)
}

/// Brings a positive, finite product within a factor of `unit` of 1, and counts the units that were taken out.
#[inline(always)]
fn rescaled<T: Real>(mut product: T, mut units: T, unit: f64) -> (T, T) {
    while let is_large = product.above(unit) & product.finite()
        && is_large.any()
    {
        (product, units) = (
            T::select(is_large, product * unit.recip(), product),
            T::select(is_large, units + 1.0, units),
        );
    }
    while let is_small = product.below(unit.recip()) & product.above(0.0)
        && is_small.any()
    {
        (product, units) = (
            T::select(is_small, product * unit, product),
            T::select(is_small, units - 1.0, units),
        );
    }
    (product, units)
}
