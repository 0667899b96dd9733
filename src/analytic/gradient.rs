//! ∇A, by hand.

use std::f64::consts::LN_2;

use statrs::function::gamma::digamma;

use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::dense::add_scaled;
use crate::math::kernel::{BadPivot, Size, with_size};
use crate::math::special::recurrence_counts;
use crate::math::validate;
use crate::params::{Mean, Natural, Parts, View};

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
    with_size!(eta.dim(), |d| match moments(d, eta.0.view()) {
        Ok(m) => Ok(Mean(m.into_blocks())),
        Err(error) => Err(eta.0.blame("η", error)),
    })
}

fn moments<N: Size>(size: N, eta: View<'_>) -> Result<Parts<N>> {
    let (d, eta) = (size.get(), eta.sized(size));
    let (lambda, nu) = (eta.third, eta.fourth);
    validate::no_overflow("η", [lambda, nu])?;
    validate::lambda_and_nu(d, lambda, nu)?;
    let mut mu0 = size.vector(eta.vector);
    mu0.iter_mut().for_each(|eta2| *eta2 /= lambda);
    let mut psi = size.matrix(eta.matrix);
    for j in 0..d {
        add_scaled(
            &mut psi[j * (d + 1)..(j + 1) * d],
            -mu0[j],
            &eta.vector[j..],
        );
    }
    let factor = Cholesky::new(size, psi).map_err(BadPivot::of_implied_psi)?;

    let m4 = 0.5 * (d as f64 * LN_2 - factor.ln_det() + digamma_sum(d, nu));
    let mut m2 = mu0;
    let m3 = -0.5 * (d as f64 / lambda + nu * factor.solve(&mut m2));
    m2.iter_mut().for_each(|entry| *entry *= nu);
    let mut m1 = factor.into_inverse();
    m1.iter_mut().for_each(|entry| *entry *= -0.5 * nu);

    validate::moments(&m1, &m2, [m3, m4])?;
    Ok(Parts {
        matrix: m1,
        vector: m2,
        third: m3,
        fourth: m4,
    })
}

/// Σ ψ((ν − i)/2), folded by the duplication formula and the recurrence as ln Γ_d is.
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
