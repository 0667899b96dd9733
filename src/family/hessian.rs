//! ∇²A in the free coordinates, scaled to a unit diagonal so that units do not matter.

use num_dual::HyperDual64;

use super::{LogPartition, Params};
use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::{diagonal, rounding};
use crate::math::kernel::eigenvalues;

/// Any factor that is not a power of two makes the arithmetic round differently.
const DITHER: f64 = 1.37;

pub(super) struct Hessian {
    /// The root of each diagonal entry's size.
    pub(super) scales: Vec<f64>,
    scaled: Vec<f64>,
}

impl Hessian {
    /// It takes n(n + 1)/2 evaluations of A.
    pub(super) fn new(family: &impl LogPartition, at: &Params) -> Result<Self> {
        let mut scaled = entries(family, at, 1.0)?;
        let n = scaled.len().isqrt();
        let root = |entry: f64| {
            if entry == 0.0 {
                1.0
            } else {
                entry.abs().sqrt()
            }
        };
        let scales: Vec<f64> = diagonal(n, &scaled).map(root).collect();
        for (place, entry) in scaled.iter_mut().enumerate() {
            *entry = *entry / scales[place / n] / scales[place % n];
        }
        Ok(Self { scales, scaled })
    }

    /// The inverse of the Hessian itself, row by row, if it is positive definite.
    pub(super) fn inverse(&self) -> Option<Vec<f64>> {
        let n = self.scales.len();
        let mut inverse = Cholesky::new(n, self.scaled.clone()).ok()?.into_inverse();
        for (place, entry) in inverse.iter_mut().enumerate() {
            *entry = *entry / self.scales[place / n] / self.scales[place % n];
        }
        inverse
            .iter()
            .all(|entry| entry.is_finite())
            .then_some(inverse)
    }

    /// [`Error::NotConvex`] or [`Error::NotMinimal`], if the least eigenvalue is negative or zero
    /// beyond doubt. A second Hessian, which rounds differently, measures the doubt.
    pub(super) fn flaw(&self, family: &impl LogPartition, at: &Params) -> Result<()> {
        let n = self.scales.len();
        if self.scaled.iter().any(|entry| !entry.is_finite()) {
            return Err(Error::Overflow {
                name: "the Hessian of A",
            });
        }
        let again = entries(family, at, DITHER)?;
        let change = |place: usize| {
            again[place] / self.scales[place / n] / self.scales[place % n] - self.scaled[place]
        };
        let doubt = 16.0 * (rounding(n) + (0..n * n).map(change).fold(0.0, f64::hypot));
        let eigenvalue = eigenvalues(n, &self.scaled)[0];
        if eigenvalue > doubt {
            return Ok(());
        }
        // The first coordinate at which a slightly stricter factorisation fails takes part in the flaw.
        let mut stricter = self.scaled.clone();
        (0..n).for_each(|k| stricter[k * (n + 1)] -= 2.0 * doubt);
        let place = Cholesky::new(n, stricter).map_or_else(|pivot| pivot.index, |_| n - 1);
        let entry = at.label(&at.coordinates()[place]);
        Err(if eigenvalue < -doubt {
            Error::NotConvex { entry, eigenvalue }
        } else {
            Error::NotMinimal { entry, eigenvalue }
        })
    }
}

fn entries(family: &impl LogPartition, at: &Params, seed: f64) -> Result<Vec<f64>> {
    let (coordinates, mut duals) = (at.coordinates(), at.map(HyperDual64::from_re));
    let n = coordinates.len();
    let mut entries = vec![0.0; n * n];
    for (k, first) in coordinates.iter().enumerate() {
        duals.update(first, |x| x.eps1 = seed);
        for (l, second) in coordinates[..=k].iter().enumerate() {
            duals.update(second, |x| x.eps2 = seed);
            let entry = family.log_partition(&duals)?.eps1eps2 / (seed * seed);
            (entries[k * n + l], entries[l * n + k]) = (entry, entry);
            duals.update(second, |x| x.eps2 = 0.0);
        }
        duals.update(first, |x| x.eps1 = 0.0);
    }
    Ok(entries)
}
