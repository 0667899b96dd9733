//! ∇A, by hand.

use std::f64::consts::LN_2;

use statrs::function::gamma::digamma;

use crate::error::Result;
use crate::math::cholesky::{BadPivot, Cholesky};
use crate::math::dense::{add_scaled, entries, flat, unrolled_if_small};
use crate::math::special::recurrence_counts;
use crate::math::validate;
use crate::params::{Blocks, Mean, Natural};

/// The forward map from the note's formulas, on statrs's digamma.
///
/// ```text
/// M₁ = −(ν/2)Ψ⁻¹                 m₃ = −d/2λ − (ν/2)μ₀ᵀΨ⁻¹μ₀
/// m₂ = νΨ⁻¹μ₀                    m₄ = −½ ln|Ψ| + (d/2) ln 2 + ½ Σᵢ ψ((ν − i)/2)
/// ```
///
/// # Errors
/// As [`forward`](crate::forward).
pub fn forward(eta: &Natural) -> Result<Mean> {
    unrolled_if_small(
        eta.dim(),
        #[inline(always)]
        |_| moments(eta),
    )
    .map_err(|error| eta.0.blame("η", error))
}

#[inline(always)]
fn moments(eta: &Natural) -> Result<Mean> {
    let (d, lambda, nu, eta2) = (eta.dim(), eta.eta3(), eta.eta4(), flat(eta.eta2()));
    validate::no_overflow("η", [lambda, nu])?;
    validate::lambda_and_nu(d, lambda, nu)?;
    let mu0: Vec<f64> = eta2.iter().map(|eta2| eta2 / lambda).collect();
    let mut psi = entries(d, eta.eta1()).to_vec();
    for j in 0..d {
        add_scaled(&mut psi[j * (d + 1)..(j + 1) * d], -mu0[j], &eta2[j..]);
    }
    let factor = Cholesky::new(d, psi).map_err(BadPivot::of_implied_psi)?;

    let m4 = 0.5 * (d as f64 * LN_2 - factor.ln_det() + digamma_sum(d, nu));
    let mut m2 = mu0;
    let m3 = -0.5 * (d as f64 / lambda + nu * factor.solve(&mut m2));
    m2.iter_mut().for_each(|entry| *entry *= nu);
    let mut m1 = factor.into_inverse();
    m1.iter_mut().for_each(|entry| *entry *= -0.5 * nu);

    validate::moments(&m1, &m2, [m3, m4])?;
    Ok(Mean(Blocks::new(m1, m2, m3, m4)))
}

/// Σ ψ((ν − i)/2), folded by the duplication formula and the recurrence as ln Γ_d is.
#[inline(always)]
fn digamma_sum(d: usize, nu: f64) -> f64 {
    let x = nu - (d - 1) as f64;
    let mut sum = 0.0;
    if d > 1 {
        let passed: f64 = recurrence_counts(d).map(|(m, count)| count / (x + m)).sum();
        sum = 2.0 * ((d / 2) as f64 * (digamma(nu) - LN_2) - passed);
    }
    if d % 2 == 1 {
        sum += digamma(nu / 2.0);
    }
    sum
}
