//! What a fit of Σ alone returns.

use crate::distribution::InverseWishart;
use crate::reverse::{Check, Estimate};

/// A fitted or merged inverse-Wishart, with the evidence that an [`Estimate`] carries.
#[derive(Clone, Debug)]
pub struct InverseWishartEstimate {
    inverse_wishart: InverseWishart,
    check: Option<Check>,
    iterations: usize,
    relative_error: f64,
}

impl InverseWishartEstimate {
    pub(super) fn new(estimate: Estimate) -> Self {
        Self {
            inverse_wishart: estimate.niw().sigma_marginal(),
            check: estimate.check(),
            iterations: estimate.iterations(),
            relative_error: estimate.relative_error(),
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

    /// As [`Estimate::relative_error`].
    pub fn relative_error(&self) -> f64 {
        self.relative_error
    }
}
