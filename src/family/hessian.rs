//! ∇²A in the free coordinates, scaled to a unit diagonal so that units do not matter.

use num_dual::HyperDual64;

use super::{LogPartition, Params};
use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::{diagonal, rounding};
use crate::math::kernel::eigenvalues;

/// Any factor that is not a power of two makes the arithmetic round differently.
const DITHER: f64 = 1.37;

/// Factors on the point.
const NEARBY: [f64; 3] = [1.0 + 1e-12, 1.0 - 1.3e-9, 1.0 + 1.7e-7];

pub(crate) struct Hessian {
    /// The root of each diagonal entry's size.
    pub(crate) scales: Vec<f64>,
    scaled: Vec<f64>,
}

impl Hessian {
    /// It takes n(n + 1)/2 evaluations of A.
    pub(crate) fn new(family: &impl LogPartition, at: &Params) -> Result<Self> {
        entries(family, at, 1.0).map(Self::of_entries)
    }

    pub(crate) fn of_entries(mut scaled: Vec<f64>) -> Self {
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
        Self { scales, scaled }
    }

    /// The inverse of the Hessian itself, row by row, if it is positive definite.
    pub(crate) fn inverse(&self) -> Option<Vec<f64>> {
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
    /// beyond its rounding error. A second Hessian, which rounds differently, measures that error.
    pub(crate) fn flaw(&self, family: &impl LogPartition, at: &Params) -> Result<()> {
        let n = self.scales.len();
        if self.scaled.iter().any(|entry| !entry.is_finite()) {
            return Err(Error::Overflow {
                name: "the Hessian of A",
            });
        }
        let distance_to = |other: Vec<f64>| {
            let change = |place: usize| {
                other[place] / self.scales[place / n] / self.scales[place % n] - self.scaled[place]
            };
            (0..n * n).map(change).fold(0.0, f64::hypot)
        };
        let error_bound = 16.0 * (rounding(n) + distance_to(entries(family, at, DITHER)?));
        let eigenvalue = eigenvalues(n, &self.scaled)[0];
        if eigenvalue > error_bound {
            return Ok(());
        }
        // The first coordinate at which a slightly stricter factorisation fails takes part in the flaw.
        let mut stricter = self.scaled.clone();
        (0..n).for_each(|k| stricter[k * (n + 1)] -= 2.0 * error_bound);
        let place = Cholesky::new(n, stricter).map_or_else(|pivot| pivot.index, |_| n - 1);
        let entry = at.label(&at.coordinates()[place]);
        // Only another point shows what cancellation in A's values does to its Hessian.
        let holds_nearby = |factor: f64| {
            entries(family, &at.map(|x| x * factor), 1.0)
                .is_ok_and(|nearby| eigenvalue < -error_bound - 16.0 * distance_to(nearby))
        };
        Err(if NEARBY.into_iter().all(holds_nearby) {
            Error::NotConvex { entry, eigenvalue }
        } else {
            Error::NotMinimal { entry, eigenvalue }
        })
    }
}

/// The Hessian itself, row by row.
pub(crate) fn entries(family: &impl LogPartition, at: &Params, seed: f64) -> Result<Vec<f64>> {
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
