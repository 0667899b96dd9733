//! What rounding the input does to the answer, and when it leaves no answer at all.
//!
//! With S = −2M₁, two numbers measure it, and neither depends on units:
//!
//! ```text
//! κ = Σ Sᵢᵢ(S⁻¹)ᵢᵢ    a condition number, which is d for a diagonal S
//! q = Σ Sᵢᵢμ₀ᵢ²       the size of the terms of μ₀ᵀSμ₀, before they cancel
//! ```

use super::closed_forms::ClosedForms;
use super::{ParameterErrors, Root};
use crate::error::{Error, Result};
use crate::math::kernel::Size;
use crate::math::special::SERIES_FROM;
use crate::math::validate;
use crate::params::View;

/// A margin must exceed its rounding error this many times, or it counts as zero.
const SAFETY: f64 = 3.0;

/// How far a relative change of 1 in each entry of m moves the closed forms, to first order.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sensitivity {
    pub(super) kappa: f64,
    pub(super) q: f64,
    /// Of d/λ.
    pub(super) of_spread: f64,
    /// Of c.
    pub(super) of_c: f64,
}

impl Sensitivity {
    pub(super) fn new<N: Size>(size: N, m: View<'_>, forms: &ClosedForms<N>) -> Result<Self> {
        let (d, mut kappa, mut q) = (size.get(), 0.0, 0.0);
        for (i, mu) in forms.mu0.iter().enumerate() {
            let s_ii = -2.0 * m.matrix[i * (d + 1)];
            kappa += s_ii * forms.covariance[i * (d + 1)];
            q += s_ii * mu * mu;
        }
        let of_spread = 4.0 * m.third.abs() + q;
        let of_c = kappa + (forms.c + 2.0 * m.fourth).abs() + 2.0 * m.fourth.abs();
        validate::no_overflow("the closed forms", [forms.spread, forms.c, of_spread, of_c])?;
        Ok(Self {
            kappa,
            q,
            of_spread,
            of_c,
        })
    }

    /// An answer exists exactly when d/λ and c are positive. `epsilon` is the input's precision.
    pub(super) fn admit(&self, spread: f64, c: f64, epsilon: f64) -> Result<()> {
        let (margin, rounding) = (spread, SAFETY * epsilon * self.of_spread);
        if margin < -rounding {
            return Err(Error::InfeasibleLambda { margin });
        } else if margin <= rounding {
            return Err(Error::LambdaUnbounded { margin, rounding });
        }
        let (margin, rounding) = (c, SAFETY * epsilon * self.of_c);
        if margin < -rounding {
            return Err(Error::InfeasibleNu { margin });
        } else if margin <= rounding {
            return Err(Error::NuUnbounded { margin, rounding });
        }
        // So few digits do not even show that S is positive definite.
        if epsilon > f64::EPSILON && epsilon * self.kappa >= 1.0 {
            let amplification = self.kappa;
            return Err(Error::TooIllConditioned { amplification });
        }
        Ok(())
    }

    /// The factor on ε in the error of μ₀, in standard deviations of μ.
    pub(super) fn of_mu0(&self, lambda: f64) -> f64 {
        (self.kappa * (self.q * lambda)).sqrt().max(1.0)
    }

    /// The errors that a relative precision of `epsilon` in m leaves in the answer.
    pub(super) fn errors(
        &self,
        spread: f64,
        lambda: f64,
        root: Root,
        epsilon: f64,
    ) -> ParameterErrors {
        // Below the reach of its series, g is a difference of terms near 2.
        let of_g = if root.nu < 2.0 * SERIES_FROM {
            2.0
        } else {
            0.0
        };
        let nu =
            (epsilon * self.of_c + f64::EPSILON * of_g) / (root.slope * root.nu) + f64::EPSILON;
        ParameterErrors {
            mu0: epsilon * self.of_mu0(lambda),
            lambda: epsilon * self.of_spread / spread,
            psi: epsilon * self.kappa + nu,
            nu,
        }
    }

    /// Whether Ψ is sure to factorise. Scaled to a unit diagonal it has no eigenvalue below 1/κ, and
    /// a factorisation perturbs it by less than d²ε.
    pub(super) fn proves_definite(&self, d: usize) -> bool {
        self.kappa * (d * d) as f64 * f64::EPSILON < 0.01
    }

    /// Refuses an answer whose η₁ = Ψ + λμ₀μ₀ᵀ would keep no digit of Ψ.
    pub(super) fn admit_natural(&self, lambda: f64, nu: f64) -> Result<()> {
        let amplification = validate::result("η", self.kappa + self.q * lambda / nu)?;
        if amplification * f64::EPSILON < 0.25 {
            Ok(())
        } else {
            Err(Error::TooIllConditioned { amplification })
        }
    }
}
