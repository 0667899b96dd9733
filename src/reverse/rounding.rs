//! The sensitivity of the answer to rounding in the input, and the conditions for an answer to exist.
//!
//! With S = −2M₁, two numbers measure it, and neither depends on units:
//!
//! ```text
//! κ = Σ Sᵢᵢ(S⁻¹)ᵢᵢ    a condition number, which is d for a diagonal S
//! q = Σ Sᵢᵢμ₀ᵢ²       the size of the terms of μ₀ᵀSμ₀, before they cancel
//! ```

use super::closed_forms::ClosedForms;
use super::root::Root;
use crate::error::{Error, Result};
use crate::math::kernel::Size;
use crate::math::real::{Mask, Point};
use crate::math::special::SERIES_FROM;
use crate::math::validate;
use crate::params::View;

/// A margin must exceed its rounding error this many times, or it counts as zero.
const SAFETY: f64 = 3.0;

/// How far a relative change of 1 in each entry of m moves the closed forms, to first order.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sensitivity<T = f64> {
    pub(super) kappa: T,
    pub(super) q: T,
    pub(super) of_d_over_lambda: T,
    pub(super) of_c: T,
}

impl<T: Point> Sensitivity<T> {
    #[inline(always)]
    pub(super) fn new<N: Size<T>>(
        size: N,
        m: View<'_, T>,
        forms: &ClosedForms<N, T>,
    ) -> Result<Self> {
        let (m1, _, m3, m4) = m.blocks();
        let (d, mut kappa, mut q) = (size.get(), T::from(0.0), T::from(0.0));
        for (i, &mu) in forms.mu0.iter().enumerate() {
            let s_ii = m1[i * (d + 1)] * -2.0;
            kappa += s_ii * forms.covariance[i * (d + 1)];
            q += s_ii * mu * mu;
        }
        let of_d_over_lambda = m3.abs() * 4.0 + q;
        let of_c = kappa + (forms.c + m4 * 2.0).abs() + m4.abs() * 2.0;
        validate::no_overflow(
            "the closed forms",
            [forms.d_over_lambda, forms.c, of_d_over_lambda, of_c],
        )?;
        Ok(Self {
            kappa,
            q,
            of_d_over_lambda,
            of_c,
        })
    }

    /// An answer exists exactly when d/λ and c are positive. `epsilon` is the input's precision.
    #[inline(always)]
    pub(super) fn require_feasible(&self, d_over_lambda: T, c: T, epsilon: f64) -> Result<()> {
        let rounding = self.of_d_over_lambda * (SAFETY * epsilon);
        if !d_over_lambda.above(rounding).all() {
            let (margin, rounding) = (d_over_lambda.value(), rounding.value());
            return Err(match margin < -rounding {
                true => Error::InfeasibleLambda { margin },
                false => Error::LambdaUnbounded { margin, rounding },
            });
        }
        let rounding = self.of_c * (SAFETY * epsilon);
        if !c.above(rounding).all() {
            let (margin, rounding) = (c.value(), rounding.value());
            return Err(match margin < -rounding {
                true => Error::InfeasibleNu { margin },
                false => Error::NuUnbounded { margin, rounding },
            });
        }
        self.require_enough_digits(epsilon)
    }

    /// Refuses moments with so few digits that they do not even show that S is positive definite.
    #[inline(always)]
    pub(super) fn require_enough_digits(&self, epsilon: f64) -> Result<()> {
        if epsilon > f64::EPSILON && !(self.kappa * epsilon).below(1.0).all() {
            return Err(Error::TooIllConditioned {
                amplification: self.kappa.value(),
            });
        }
        Ok(())
    }

    /// The factor on ε in the error of μ₀, in standard deviations of μ.
    #[inline(always)]
    pub(super) fn of_mu0(&self, lambda: T) -> T {
        (self.kappa * (self.q * lambda)).sqrt().or_more(1.0)
    }

    /// The errors that a relative precision of `epsilon` in m leaves in μ₀, λ, Ψ and ν.
    #[inline(always)]
    pub(super) fn errors(
        &self,
        d_over_lambda: T,
        lambda: T,
        root: Root<T>,
        epsilon: f64,
    ) -> [T; 4] {
        // Where ν is too small for the asymptotic series, g is a difference of terms near 2.
        let of_g = T::select(root.nu.below(2.0 * SERIES_FROM), T::from(2.0), T::from(0.0));
        let nu =
            (self.of_c * epsilon + of_g * f64::EPSILON) / (root.slope * root.nu) + f64::EPSILON;
        [
            self.of_mu0(lambda) * epsilon,
            self.of_d_over_lambda * epsilon / d_over_lambda,
            self.kappa * epsilon + nu,
            nu,
        ]
    }

    /// Whether Ψ is sure to factorise. Scaled to a unit diagonal it has no eigenvalue below 1/κ, and
    /// a factorisation perturbs it by less than d²ε.
    #[inline(always)]
    pub(super) fn proves_definite(&self, d: usize) -> bool {
        (self.kappa * (d * d) as f64 * f64::EPSILON)
            .below(0.01)
            .all()
    }

    /// Refuses an answer whose η₁ = Ψ + λμ₀μ₀ᵀ would keep no digit of Ψ.
    #[inline(always)]
    pub(super) fn require_storable_eta(&self, lambda: T, nu: T) -> Result<()> {
        let amplification = validate::result("η", self.kappa + self.q * lambda / nu)?;
        if (amplification * f64::EPSILON).below(0.25).all() {
            Ok(())
        } else {
            Err(Error::TooIllConditioned {
                amplification: amplification.value(),
            })
        }
    }
}
