//! The answer of the reverse map, before it is copied into arrays.

use super::closed_forms::ClosedForms;
use super::rounding::Sensitivity;
use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{diagonal, scale};
use crate::math::kernel::Size;
use crate::math::real::{Mask, Point};
use crate::math::validate;

/// Standard parameters.
pub(crate) struct Answer<N: Size<T>, T: Point = f64> {
    pub(crate) mu0: N::Vector,
    pub(crate) lambda: T,
    pub(crate) psi: N::Matrix,
    pub(crate) nu: T,
}

impl<N: Size<T>, T: Point> Answer<N, T> {
    /// λ = d/(d/λ) and Ψ = νS⁻¹, if `f64` holds both these parameters and η.
    #[inline(always)]
    pub(super) fn new(d: N, forms: ClosedForms<N, T>, nu: T) -> Result<Self> {
        let (mu0, mut psi) = (forms.mu0, forms.covariance);
        let lambda = T::from(d.get() as f64) / forms.d_over_lambda;
        scale(&mut psi, nu);

        // A diagonal bounds the other entries of its matrix.
        validate::no_overflow("λ or ν", [lambda, nu])?;
        validate::no_overflow("Ψ", diagonal(d.get(), &psi))?;
        for (psi_ii, &mu) in diagonal(d.get(), &psi).zip(mu0.iter()) {
            validate::result("η", psi_ii + lambda * mu * mu)?;
        }
        Ok(Self {
            mu0,
            lambda,
            psi,
            nu,
        })
    }

    /// The Cholesky factor of Ψ.
    #[inline(always)]
    pub(super) fn factor(&self, d: N) -> Result<Cholesky<T, N>> {
        Cholesky::new(d, d.matrix(&self.psi)).map_err(|pivot| pivot.of("Ψ"))
    }

    /// Ψ is positive definite as it is stored. It is factorised only if its condition number does not prove that.
    #[inline(always)]
    pub(super) fn require_definite(&self, d: N, input: &Sensitivity<T>) -> Result<()> {
        let mut is_far_from_underflow = true;
        for entry in diagonal(d.get(), &self.psi) {
            is_far_from_underflow &= entry.above(1e-280).all();
        }
        if !(input.proves_definite(d.get()) && is_far_from_underflow) {
            self.factor(d)?;
        }
        Ok(())
    }
}
