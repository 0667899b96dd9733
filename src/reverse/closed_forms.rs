//! Everything in the reverse map but the root.
//!
//! With S = −2M₁: μ₀ = S⁻¹m₂, d/λ = −(2m₃ + m₂ᵀμ₀), Ψ = νS⁻¹, and c = ln|S| − 2m₄.

use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::scale;
use crate::math::kernel::{BadPivot, Size};
use crate::math::real::Real;
use crate::params::View;

pub(super) struct ClosedForms<N: Size<T>, T: Real = f64> {
    pub(super) mu0: N::Vector,
    pub(super) d_over_lambda: T,
    /// S⁻¹ = Ψ/ν.
    pub(super) covariance: N::Matrix,
    pub(super) c: T,
}

impl<N: Size<T>, T: Real> ClosedForms<N, T> {
    #[inline(always)]
    pub(super) fn new(d: N, m: View<'_, T>) -> Result<Self> {
        let (m1, m2, m3, m4) = m.blocks();
        let mut s = d.matrix(m1);
        scale(&mut s, T::from(-2.0));
        let factor = Cholesky::new(d, s).map_err(infeasible)?;
        let mut mu0 = d.vector(m2);
        let d_over_lambda = -(m3 * 2.0 + factor.solve(&mut mu0));
        let c = factor.ln_det() - m4 * 2.0;
        Ok(Self {
            mu0,
            d_over_lambda,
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
