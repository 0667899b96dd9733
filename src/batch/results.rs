//! What the batched maps return.

use ndarray::{Array1, Array2, Array3};

use crate::error::{Error, Result};

/// The results of all the items, and the causes of those that have none.
#[derive(Clone, Debug)]
#[must_use]
pub struct Results<T> {
    pub(super) values: T,
    pub(super) failures: Vec<(usize, Error)>,
}

impl<T> Results<T> {
    /// The results, with NaN in the place of each item that failed.
    pub fn values(&self) -> &T {
        &self.values
    }

    /// The index of each item that failed, in order, with the error of the single call.
    pub fn failures(&self) -> &[(usize, Error)] {
        &self.failures
    }

    /// [`values`](Self::values) and [`failures`](Self::failures), without a copy.
    pub fn into_parts(self) -> (T, Vec<(usize, Error)>) {
        (self.values, self.failures)
    }

    /// The results, if every item has one.
    ///
    /// # Errors
    /// [`Error::Item`] for the first item that failed.
    pub fn complete(self) -> Result<T> {
        let first = self.failures.into_iter().next();
        first.map_or(Ok(self.values), |(index, cause)| {
            Err(cause.at_item(vec![index]))
        })
    }

    pub(super) fn map<U>(self, f: impl FnOnce(T) -> U) -> Results<U> {
        Results {
            values: f(self.values),
            failures: self.failures,
        }
    }
}

/// Mean parameters, as in [`Mean`](crate::Mean).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Moments {
    /// M₁, of shape `[n, d, d]`.
    pub m1: Array3<f64>,
    /// m₂, of shape `[n, d]`.
    pub m2: Array2<f64>,
    /// m₃, of shape `[n]`.
    pub m3: Array1<f64>,
    /// m₄, of shape `[n]`.
    pub m4: Array1<f64>,
}

/// Standard parameters with the evidence for them, as in [`Estimate`](crate::Estimate).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimates {
    /// μ₀, of shape `[n, d]`.
    pub mu0: Array2<f64>,
    /// λ, of shape `[n]`.
    pub lambda: Array1<f64>,
    /// Ψ, of shape `[n, d, d]`.
    pub psi: Array3<f64>,
    /// ν, of shape `[n]`.
    pub nu: Array1<f64>,
    /// The [rounding errors](crate::Estimate::rounding_errors) of μ₀, λ, Ψ and ν, of shape `[n, 4]`.
    pub rounding_errors: Array2<f64>,
    /// The [resolution](crate::Check::resolution) of each check, which is infinite if none was run.
    pub resolution: Array1<f64>,
    /// The [Newton steps](crate::Estimate::iterations) of each item, or 0 if it failed.
    pub iterations: Array1<usize>,
}

/// Natural parameters, as in [`Natural`](crate::Natural).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Naturals {
    /// η₁, of shape `[n, d, d]`.
    pub eta1: Array3<f64>,
    /// η₂, of shape `[n, d]`.
    pub eta2: Array2<f64>,
    /// η₃, of shape `[n]`.
    pub eta3: Array1<f64>,
    /// η₄, of shape `[n]`.
    pub eta4: Array1<f64>,
}

/// Standard parameters, as in [`Niw`](crate::Niw).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Standards {
    /// μ₀, of shape `[n, d]`.
    pub mu0: Array2<f64>,
    /// λ, of shape `[n]`.
    pub lambda: Array1<f64>,
    /// Ψ, of shape `[n, d, d]`.
    pub psi: Array3<f64>,
    /// ν, of shape `[n]`.
    pub nu: Array1<f64>,
}
