//! Half-t priors of standard deviations, with ν degrees of freedom and the scale A, in conjugate form.
//!
//! In Huang and Wand's prior (2013), Σ given a is inverse-Wishart with ν + d − 1 degrees of freedom and the scale
//! 2ν diag(1/aₖ). Each auxiliary variable aₖ is inverse-gamma with the shape ½ and the scale 1/A². At d = 1 that is one half-t.

use super::random::{Generator, gamma};
use crate::distribution::InverseWishart;
use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::dense::diagonal;
use crate::params::Niw;

pub(super) const DEGREES: f64 = 2.0;

#[derive(Clone, Copy)]
pub(super) struct InverseGamma {
    pub(super) shape: f64,
    pub(super) scale: f64,
}

impl InverseGamma {
    /// The prior of aₖ.
    pub(super) fn of_auxiliary_alone(half_t_scale: f64) -> Self {
        Self {
            shape: 0.5,
            scale: half_t_scale.powi(-2),
        }
    }

    /// Of aₖ, given entry (k, k) of Σ⁻¹.
    pub(super) fn of_auxiliary(d: usize, precision: f64, half_t_scale: f64) -> Self {
        Self {
            shape: 0.5 * (DEGREES + d as f64),
            scale: DEGREES * precision + half_t_scale.powi(-2),
        }
    }

    /// Of one variance, given a and the sum of squares of `count` normal variables.
    pub(super) fn of_variance(a: f64, (squares, count): (f64, f64)) -> Self {
        Self {
            shape: 0.5 * (DEGREES + count),
            scale: DEGREES / a + 0.5 * squares,
        }
    }

    pub(super) fn draw(self, rng: &mut Generator) -> f64 {
        self.scale / gamma(self.shape, rng)
    }
}

/// The distribution of each aₖ, given Σ.
pub(super) fn auxiliaries(sigma: &Cholesky, half_t_scale: f64) -> Vec<InverseGamma> {
    let (d, precision) = (sigma.dim(), sigma.inverse());
    let entries = diagonal(d, &precision);
    entries
        .map(|entry| InverseGamma::of_auxiliary(d, entry, half_t_scale))
        .collect()
}

/// The log density of Σ, with a integrated out, up to a constant.
pub(super) fn ln_huang_wand(sigma: &Cholesky, half_t_scale: f64) -> f64 {
    let of_auxiliaries = auxiliaries(sigma, half_t_scale)
        .into_iter()
        .map(|a| a.shape * a.scale.ln());
    -(0.5 * DEGREES + sigma.dim() as f64) * sigma.ln_det() - of_auxiliaries.sum::<f64>()
}

/// The distribution of Σ, given a and the scatter of `count` normal vectors about their known mean.
pub(super) fn covariance_given(
    a: &[f64],
    mut scatter: Vec<f64>,
    count: f64,
) -> Result<InverseWishart> {
    let d = a.len();
    (0..d).for_each(|k| scatter[k * (d + 1)] += 2.0 * DEGREES / a[k]);
    Niw::from_computed(vec![0.0; d], 1.0, scatter, DEGREES + (d - 1) as f64 + count)
        .map(InverseWishart)
}
