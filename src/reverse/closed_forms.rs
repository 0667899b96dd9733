//! Everything in the reverse map but the root.
//!
//! With S = −2M₁: μ₀ = S⁻¹m₂, d/λ = −(2m₃ + m₂ᵀμ₀), Ψ = νS⁻¹, and c = ln|S| − 2m₄.

use crate::error::{Error, Result};
use crate::math::Number;
use crate::math::cholesky::Cholesky;
use crate::math::kernel::{BadPivot, Size};
use crate::params::View;

pub(super) struct ClosedForms<N: Size<T>, T: Number = f64> {
    pub(super) mu0: N::Vector,
    /// d/λ.
    pub(super) spread: T,
    /// S⁻¹ = Ψ/ν.
    pub(super) covariance: N::Matrix,
    pub(super) c: T,
}

impl<N: Size<T>, T: Number> ClosedForms<N, T> {
    #[inline(always)]
    pub(super) fn new(d: N, m: View<'_, T>) -> Result<Self> {
        let mut s = d.matrix(m.matrix);
        s.iter_mut().for_each(|m1| *m1 *= -2.0);
        let factor = Cholesky::new(d, s).map_err(infeasible)?;
        let mut mu0 = d.vector(m.vector);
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

fn infeasible(BadPivot { index, pivot }: BadPivot) -> Error {
    if pivot == f64::INFINITY {
        Error::Overflow { name: "−2M₁" }
    } else {
        Error::InfeasiblePrecision { index, pivot }
    }
}
