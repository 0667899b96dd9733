//! The result of the reverse map, before it is copied into arrays.

use super::{Check, Estimate, ParameterErrors, Root};
use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::dense::diagonal;
use crate::math::kernel::Size;
use crate::math::validate;
use crate::params::{Natural, Niw, Parts, make_natural};

/// Standard parameters.
pub(crate) struct Answer<N: Size> {
    pub(crate) mu0: N::Vector,
    pub(crate) lambda: f64,
    pub(crate) psi: N::Matrix,
    pub(crate) nu: f64,
}

impl<N: Size> Answer<N> {
    /// `f64` holds both these parameters and η. A diagonal bounds the other entries of its matrix.
    pub(super) fn in_range(&self, d: N) -> Result<()> {
        validate::no_overflow("λ or ν", [self.lambda, self.nu])?;
        validate::no_overflow("Ψ", diagonal(d.get(), &self.psi))?;
        let eta1 = diagonal(d.get(), &self.psi)
            .zip(self.mu0.iter())
            .map(|(psi, mu)| psi + self.lambda * mu * mu);
        validate::no_overflow("η", eta1)
    }

    pub(super) fn is_far_from_underflow(&self, d: N) -> bool {
        diagonal(d.get(), &self.psi).all(|entry| entry > 1e-280)
    }

    /// The Cholesky factor of Ψ.
    #[inline(always)]
    pub(super) fn factor(&self, d: N) -> Result<Cholesky<f64, N>> {
        Cholesky::new(d, d.matrix(&self.psi)).map_err(|pivot| pivot.of("Ψ"))
    }
}

/// A proper answer, with the evidence for it.
pub(crate) struct Found<N: Size> {
    pub(crate) answer: Answer<N>,
    pub(crate) root: Root,
    pub(crate) errors: ParameterErrors,
    pub(crate) check: Option<Check>,
}

impl<N: Size> Found<N> {
    pub(super) fn into_estimate(self, d: N) -> Estimate {
        let Self {
            answer:
                Answer {
                    mu0,
                    lambda,
                    psi,
                    nu,
                },
            root,
            errors,
            check,
        } = self;
        let mut eta = Parts::<N> {
            matrix: d.matrix(&psi),
            vector: d.vector(&mu0),
            third: lambda,
            fourth: nu,
        };
        make_natural(&mut eta.matrix, &mut eta.vector, lambda);
        Estimate {
            natural: Natural(eta.into_blocks()),
            niw: Niw::from_proven(mu0.into(), lambda, psi.into(), nu),
            root,
            errors,
            check,
        }
    }
}
