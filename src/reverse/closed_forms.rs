//! Everything in the reverse map but the root, and the conditions for an answer to exist.
//!
//! With S = −2M₁: μ₀ = S⁻¹m₂, d/λ = −(2m₃ + m₂ᵀμ₀), Ψ = νS⁻¹, and c = ln|S| − 2m₄.

use super::Root;
use crate::error::{Error, Result};
use crate::math::cholesky::{BadPivot, Cholesky};
use crate::math::dense::{diagonal, entries, flat};
use crate::math::{Number, validate};
use crate::params::{Blocks, Mean, Niw};

/// A margin must exceed its estimated rounding error this many times, or it counts as zero.
const SAFETY: f64 = 4.0;

pub(super) struct ClosedForms<T> {
    pub(super) mu0: Vec<T>,
    /// d/λ.
    pub(super) spread: T,
    /// S⁻¹ = Ψ/ν.
    pub(super) covariance: Vec<T>,
    pub(super) c: T,
}

impl<T: Number> ClosedForms<T> {
    #[inline(always)]
    pub(super) fn new(m: &Blocks<T>) -> Result<Self> {
        let mut precision = entries(m.dim(), &m.matrix).to_vec();
        precision.iter_mut().for_each(|m1| *m1 *= -2.0);
        let factor = Cholesky::new(m.dim(), precision).map_err(|BadPivot { index, pivot }| {
            if pivot == f64::INFINITY {
                Error::Overflow { name: "−2M₁" }
            } else {
                Error::InfeasiblePrecision { index, pivot }
            }
        })?;
        let mut mu0 = flat(&m.vector).to_vec();
        let spread = -(m.third * 2.0 + factor.solve(&mut mu0));
        let c = factor.ln_det() - m.fourth * 2.0;
        Ok(Self {
            mu0,
            spread,
            covariance: factor.into_inverse(),
            c,
        })
    }
}

/// The closed forms of moments that have an answer, with their rounding errors.
pub(super) struct Feasible {
    forms: ClosedForms<f64>,
    /// Σ Sᵢᵢ(S⁻¹)ᵢᵢ: a condition number that does not depend on units.
    condition: f64,
    spread_rounding: f64,
    c_rounding: f64,
}

impl Feasible {
    #[inline(always)]
    pub(super) fn new(m: &Mean) -> Result<Self> {
        let forms = ClosedForms::new(&m.0)?;
        let (d, spread, c) = (m.dim(), forms.spread, forms.c);
        let (mut condition, mut offset) = (0.0, 0.0);
        for ((m1, variance), mu) in diagonal(d, flat(m.m1()))
            .zip(diagonal(d, &forms.covariance))
            .zip(&forms.mu0)
        {
            condition += -2.0 * m1 * variance;
            offset += -2.0 * m1 * mu * mu;
        }
        let spread_rounding = f64::EPSILON * (4.0 * m.m3().abs() + offset);
        let c_rounding = f64::EPSILON * (condition + (c + 2.0 * m.m4()).abs() + 2.0 * m.m4().abs());
        validate::no_overflow("the closed forms", [spread, c, spread_rounding, c_rounding])?;

        let rounding = SAFETY * spread_rounding;
        if spread < -rounding {
            return Err(Error::InfeasibleLambda { margin: spread });
        } else if spread <= rounding {
            return Err(Error::LambdaUnbounded {
                margin: spread,
                rounding,
            });
        }
        let rounding = SAFETY * c_rounding;
        if c < -rounding {
            return Err(Error::InfeasibleNu { margin: c });
        } else if c <= rounding {
            return Err(Error::NuUnbounded {
                margin: c,
                rounding,
            });
        }
        Ok(Self {
            forms,
            condition,
            spread_rounding,
            c_rounding,
        })
    }

    pub(super) fn c(&self) -> f64 {
        self.forms.c
    }

    /// As [`Estimate::relative_error`](super::Estimate::relative_error).
    pub(super) fn relative_error(&self, root: Root) -> f64 {
        let of_nu = self.c_rounding / (root.slope * root.nu) + f64::EPSILON;
        of_nu.max(self.spread_rounding / self.forms.spread)
    }

    #[inline(always)]
    pub(super) fn into_niw(self, nu: f64) -> Result<Niw> {
        let ClosedForms {
            mu0,
            spread,
            covariance: mut psi,
            ..
        } = self.forms;
        let d = mu0.len();
        let lambda = d as f64 / spread;
        psi.iter_mut().for_each(|entry| *entry *= nu);

        // Scaled to a unit diagonal, Ψ has no eigenvalue below 1/condition, and a factorisation
        // perturbs it by less than d²ε. So only a doubtful Ψ needs factorising to prove it definite.
        let surely_definite = self.condition * (d * d) as f64 * f64::EPSILON < 0.01
            && diagonal(d, &psi).all(|entry| (1e-280..1e280).contains(&entry));
        if surely_definite && lambda.is_finite() {
            Ok(Niw::from_proven(mu0, lambda, psi, nu))
        } else {
            Niw::from_computed(mu0, lambda, psi, nu)
        }
    }
}
