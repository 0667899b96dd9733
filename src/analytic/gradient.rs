//! ∇A, by hand.

use std::f64::consts::LN_2;

use statrs::function::gamma::digamma;

use crate::batch::{Gradient, Items, Moments, Results};
use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_scaled, scale};
use crate::math::kernel::{BadPivot, InstructionSet, Lanes, Size, in_own_frame, with_size};
use crate::math::real::Real;
use crate::math::special::{self, recurrence_counts};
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
    with_size!(eta.dim(), |d| in_own_frame(
        #[inline(always)]
        || match moments(d, eta.0.view(), digamma) {
            Ok(m) => Ok(Mean(m.into_blocks())),
            Err(error) => Err(eta.0.first_cause("η", error)),
        }
    ))
}

/// [`forward`] of each item, with the same vector lanes as [`batch::forward`](crate::batch::forward).
///
/// statrs's digamma cannot run in lanes, so this sums the asymptotic series, and m₄ can differ from that of
/// [`forward`] by rounding.
#[inline]
pub fn forward_batch(eta: Items<'_>) -> Results<Moments> {
    ByHand.of_batch(InstructionSet::widest(), eta)
}

struct ByHand;

impl Gradient for ByHand {
    fn of_one(eta: &Natural) -> Result<Mean> {
        match moments(eta.dim(), eta.0.view(), special::digamma) {
            Ok(m) => Ok(Mean(m.into_blocks())),
            Err(error) => Err(eta.0.first_cause("η", error)),
        }
    }

    #[inline(always)]
    fn of_lanes<L: Lanes, N: Size<L>>(d: N, eta: View<'_, L>) -> Result<Parts<N, L>> {
        moments(
            d,
            eta,
            #[inline(always)]
            |x| special::digamma(x),
        )
    }
}

#[inline(always)]
fn moments<T: Real, N: Size<T>>(
    size: N,
    eta: View<'_, T>,
    digamma: impl Fn(T) -> T,
) -> Result<Parts<N, T>> {
    let (d, (eta1, eta2, lambda, nu)) = (size.get(), eta.sized(size).blocks());
    validate::no_overflow("η", [lambda, nu])?;
    validate::lambda_and_nu(d, lambda, nu)?;
    let (mut mu0, mut psi) = (size.zero_vector(), size.matrix(eta1));
    for j in 0..d {
        mu0[j] = eta2[j] / lambda;
        add_scaled(&mut psi[j * (d + 1)..(j + 1) * d], -mu0[j], &eta2[j..]);
    }
    let factor = Cholesky::new(size, psi).map_err(BadPivot::of_implied_psi)?;

    let m4 = (-factor.ln_det() + d as f64 * LN_2 + digamma_sum(d, nu, digamma)) * 0.5;
    let mut m2 = mu0;
    let m3 = (T::from(d as f64) / lambda + nu * factor.solve(&mut m2)) * -0.5;
    scale(&mut m2, nu);
    let mut m1 = factor.into_inverse();
    scale(&mut m1, nu * -0.5);

    validate::moments(&m1, &m2, [m3, m4])?;
    Ok(Parts {
        matrix: m1,
        vector: m2,
        of_lambda: m3,
        of_nu: m4,
    })
}

/// Σ ψ((ν − i)/2), folded by the duplication formula and the recurrence as ln Γ_d is.
#[inline(always)]
fn digamma_sum<T: Real>(d: usize, nu: T, digamma: impl Fn(T) -> T) -> T {
    let (x, mut sum) = (nu - (d - 1) as f64, T::from(0.0));
    if d > 1 {
        for (m, count) in recurrence_counts(d) {
            sum += T::from(count) / (x + m);
        }
        sum = ((digamma(nu) - LN_2) * (d / 2) as f64 - sum) * 2.0;
    }
    if d % 2 == 1 {
        sum += digamma(nu * 0.5);
    }
    sum
}
