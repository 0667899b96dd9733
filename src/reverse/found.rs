//! An answer with the evidence for it, in any number type.

use super::answer::Answer;
use super::{Check, Estimate, ParameterErrors, Root};
use crate::math::kernel::Size;
use crate::math::real::Point;
use crate::params::{Natural, Niw, Parts, make_natural};

pub(crate) struct Found<N: Size<T>, T: Point = f64> {
    pub(crate) answer: Answer<N, T>,
    pub(crate) root: Root<T>,
    /// The rounding errors of μ₀, λ, Ψ and ν.
    pub(crate) errors: [T; 4],
    pub(crate) check: Option<Check<T>>,
}

impl<N: Size> Found<N> {
    pub(super) fn into_estimate(self, d: N) -> Estimate {
        let Answer {
            mu0,
            lambda,
            psi,
            nu,
        } = self.answer;
        let mut eta = Parts::<N> {
            matrix: d.matrix(&psi),
            vector: d.vector(&mu0),
            of_lambda: lambda,
            of_nu: nu,
        };
        make_natural(&mut eta.matrix, &mut eta.vector, lambda);
        Estimate {
            natural: Natural(eta.into_blocks()),
            niw: Niw::from_proven(mu0.into(), lambda, psi.into(), nu),
            root: self.root,
            errors: ParameterErrors::of(self.errors),
            check: self.check,
        }
    }
}
