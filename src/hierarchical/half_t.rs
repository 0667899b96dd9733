//! Huang and Wand's prior (2013), under which each standard deviation is half-t with ν degrees of freedom and scale A.
//!
//! Given a, Σ is inverse-Wishart with ν + d − 1 degrees of freedom and the scale 2ν diag(1/aₖ). Each aₖ is
//! inverse-gamma with the shape ½ and the scale 1/A². So both are conjugate.

use rand::distr::Distribution;

use super::random::{Generator, gamma};
use crate::distribution::InverseWishart;
use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_scaled, diagonal, flat};
use crate::params::Niw;

/// The degrees of freedom of the half-t. With 2, each correlation is uniform.
pub(super) const DEGREES: f64 = 2.0;

/// The scales of the inverse-gamma distributions of a, given Σ.
fn auxiliary_scales(sigma: &Cholesky, scale: f64) -> Vec<f64> {
    let precision = sigma.inverse();
    let entries = diagonal(sigma.dim(), &precision);
    entries
        .map(|entry| DEGREES * entry + scale.powi(-2))
        .collect()
}

/// The log density, with a integrated out.
pub(super) fn ln_half_t(sigma: &Cholesky, scale: f64) -> f64 {
    let d = sigma.dim() as f64;
    let ln_scales: f64 = auxiliary_scales(sigma, scale).iter().map(|s| s.ln()).sum();
    -0.5 * ((DEGREES + 2.0 * d) * sigma.ln_det() + (DEGREES + d) * ln_scales)
}

/// Draws a given Σ, and returns the prior of Σ given a.
pub(super) fn given_auxiliary(sigma: &Cholesky, scale: f64, rng: &mut Generator) -> Result<Niw> {
    given_inverse_gammas(
        0.5 * (DEGREES + sigma.dim() as f64),
        &auxiliary_scales(sigma, scale),
        rng,
    )
}

pub(super) fn given_inverse_gammas(shape: f64, scales: &[f64], rng: &mut Generator) -> Result<Niw> {
    let (d, mut psi) = (scales.len(), vec![0.0; scales.len().pow(2)]);
    for (k, scale) in scales.iter().enumerate() {
        psi[k * (d + 1)] = 2.0 * DEGREES * gamma(shape, rng) / scale;
    }
    Niw::from_computed(vec![0.0; d], 1.0, psi, DEGREES + d as f64 - 1.0)
}

/// From the inverse-Wishart posterior, given the scatter of `count` normal vectors about their known mean.
pub(super) fn draw_covariance(
    prior: &Niw,
    mut scatter: Vec<f64>,
    count: f64,
    rng: &mut Generator,
) -> Result<Cholesky> {
    add_scaled(&mut scatter, 1.0, flat(prior.psi()));
    let posterior = Niw::from_computed(vec![0.0; prior.dim()], 1.0, scatter, prior.nu() + count)?;
    Ok(InverseWishart(posterior).sampler()?.sample(rng).factor())
}
