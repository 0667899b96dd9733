//! What a fit of Σ alone returns.

use crate::distribution::InverseWishart;
use crate::reverse::{Check, Estimate, ParameterErrors};

/// A fitted or merged inverse-Wishart, with the evidence that an [`Estimate`] carries.
#[derive(Clone, Debug)]
pub struct InverseWishartEstimate {
    inverse_wishart: InverseWishart,
    check: Option<Check>,
    iterations: usize,
    errors: ParameterErrors,
}

impl InverseWishartEstimate {
    pub(super) fn new(estimate: Estimate) -> Self {
        Self {
            inverse_wishart: estimate.niw().sigma_marginal(),
            check: estimate.check(),
            iterations: estimate.iterations(),
            errors: ParameterErrors {
                mu0: 0.0,
                lambda: 0.0,
                ..estimate.rounding_errors()
            },
        }
    }

    /// The distribution.
    pub fn inverse_wishart(&self) -> &InverseWishart {
        &self.inverse_wishart
    }

    /// As [`Estimate::check`].
    pub fn check(&self) -> Option<Check> {
        self.check
    }

    /// As [`Estimate::iterations`].
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// As [`Estimate::rounding_errors`]. There is no μ₀ or λ, so their figures are 0.
    pub fn rounding_errors(&self) -> ParameterErrors {
        self.errors
    }

    /// The [rounding error](Self::rounding_errors) of ν.
    pub fn relative_error(&self) -> f64 {
        self.errors.nu
    }
}
