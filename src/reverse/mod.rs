//! The reverse map, from mean parameters to natural parameters.

mod answer;
mod check;
mod closed_forms;
mod derivative;
mod errors;
mod estimate;
mod frame;
pub(crate) mod root;
mod rounding;
mod verdict;

pub use check::Check;
pub use derivative::inverse_fisher_product;
pub use errors::{Parameter, ParameterErrors};
pub use estimate::Estimate;
pub use root::{Root, solve_nu};
pub use verdict::{CheckReport, check, check_natural};

use crate::error::{Error, Result};
use crate::math::kernel::{Size, with_size};
use crate::params::{Mean, View};
pub(crate) use answer::{Answer, Found};
use check::Scales;
use closed_forms::ClosedForms;
use frame::{Coverage, differences};
use rounding::Sensitivity;

/// Above this dimension, comparing all of M₁ would cost more than finding the answer.
const LARGEST_FULLY_COMPARED: usize = 16;

/// Finds ν from d and c.
pub(crate) type Solver<'a> = &'a dyn Fn(usize, f64) -> Result<Root>;

/// The reverse map: the NIW whose mean parameters are `m`, checked by the AD forward map.
///
/// ```text
/// μ₀ = (−2M₁)⁻¹m₂,    λ = −d/(2m₃ + m₂ᵀμ₀),    Ψ = ν(−2M₁)⁻¹,
/// ν solves  f(ν) = ln|−2M₁| − 2m₄ − d ln(ν/2) + Σᵢ ψ((ν − i)/2) = 0.
/// ```
///
/// Newton's method finds ν, with f′ from dual numbers. When `m` is the average sufficient statistic
/// of some draws, the answer is their maximum-likelihood estimate; an
/// [`Accumulator`](crate::Accumulator) computes that more accurately.
///
/// # Errors
/// - No NIW has these moments: [`InfeasiblePrecision`], [`InfeasibleLambda`] or [`InfeasibleNu`].
/// - They lie on the boundary, to within rounding: [`LambdaUnbounded`] or [`NuUnbounded`].
/// - `f64` cannot hold the answer: [`NuNearEdge`], [`Overflow`] or [`TooIllConditioned`].
/// - The answer does not map back to `m`: [`CheckFailed`].
///
/// ```
/// use niw::Mean;
/// use niw::ndarray::array;
///
/// let m = Mean::new(array![[-0.75]], array![1.5], -1.0, 0.1)?;
/// let found = niw::reverse(&m)?;
/// assert!((found.niw().lambda() - 2.0).abs() < 1e-14);
/// assert!(found.check().is_some());
/// # Ok::<(), niw::Error>(())
/// ```
///
/// [`InfeasiblePrecision`]: crate::Error::InfeasiblePrecision
/// [`InfeasibleLambda`]: crate::Error::InfeasibleLambda
/// [`InfeasibleNu`]: crate::Error::InfeasibleNu
/// [`LambdaUnbounded`]: crate::Error::LambdaUnbounded
/// [`NuUnbounded`]: crate::Error::NuUnbounded
/// [`NuNearEdge`]: crate::Error::NuNearEdge
/// [`Overflow`]: crate::Error::Overflow
/// [`TooIllConditioned`]: crate::Error::TooIllConditioned
/// [`CheckFailed`]: crate::Error::CheckFailed
pub fn reverse(m: &Mean) -> Result<Estimate> {
    Reverse::new().run(m)
}

/// [`reverse`](crate::reverse()) with options.
///
/// ```
/// # use niw::{Mean, Reverse, ndarray::array};
/// # let m = Mean::new(array![[-0.75]], array![1.5], -1.0, 0.1)?;
/// let found = Reverse::new().check(false).run(&m)?;
/// assert!(found.check().is_none());
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Reverse {
    check: bool,
    digits: Option<u32>,
}

impl Reverse {
    /// The defaults: the check is on, and m is exact to the precision of `f64`.
    pub fn new() -> Self {
        Self {
            check: true,
            digits: None,
        }
    }

    /// Whether to check the answer against the AD forward map.
    pub fn check(self, check: bool) -> Self {
        Self { check, ..self }
    }

    /// States that each entry of m is known to this many significant digits, as when it was copied
    /// from a printout. The [rounding errors](Estimate::rounding_errors) follow that precision, and
    /// so do the margins within which λ or ν counts as unbounded. The answer itself does not change.
    pub fn digits(self, digits: u32) -> Self {
        Self {
            digits: Some(digits),
            ..self
        }
    }

    /// Runs the reverse map.
    ///
    /// # Errors
    /// As [`reverse`](crate::reverse()); or if the digits are 0.
    pub fn run(&self, m: &Mean) -> Result<Estimate> {
        self.run_with(m, &solve_nu)
    }

    pub(crate) fn run_with(&self, m: &Mean, solve_nu: Solver<'_>) -> Result<Estimate> {
        let (view, epsilon) = (m.0.view(), self.epsilon()?);
        with_size!(m.dim(), |d| self
            .solve(d, view, epsilon, solve_nu)
            .map(|found| found.into_estimate(d)))
        .map_err(|error| m.0.blame("m", error))
    }

    /// The spacing of the numbers that m can hold, relative to their size.
    pub(crate) fn epsilon(&self) -> Result<f64> {
        match self.digits {
            None => Ok(f64::EPSILON),
            Some(0) => Err(Error::OutOfRange {
                name: "the number of digits",
                value: 0.0,
                requirement: "at least 1",
            }),
            Some(digits) => Ok(10_f64.powf(1.0 - f64::from(digits)).max(f64::EPSILON)),
        }
    }

    /// Section 4 of the note, and then the check.
    #[inline(always)]
    pub(crate) fn solve<N: Size>(
        &self,
        d: N,
        m: View<'_>,
        epsilon: f64,
        solve_nu: Solver<'_>,
    ) -> Result<Found<N>> {
        let m = m.sized(d);
        let forms = ClosedForms::new(d, m)?;
        let input = Sensitivity::new(d, m, &forms)?;
        let ClosedForms {
            mu0,
            spread,
            covariance: mut psi,
            c,
        } = forms;
        input.admit(spread, c, epsilon)?;

        let root = solve_nu(d.get(), c)?;
        let (lambda, nu) = (d.get() as f64 / spread, root.nu);
        psi.iter_mut().for_each(|entry| *entry *= nu);
        let answer = Answer {
            mu0,
            lambda,
            psi,
            nu,
        };
        answer.in_range(d)?;

        let check = if self.check {
            let l = answer.factor(d)?;
            input.admit_natural(lambda, nu)?;
            let coverage = if d.get() <= LARGEST_FULLY_COMPARED {
                Coverage::Full
            } else {
                Coverage::Probes
            };
            let scales = Scales::new(d.get(), &input, c, lambda, root);
            let resolution = scales.resolutions(root, coverage).worst().1;
            Some(scales.judge(&differences(m, &answer, &l, coverage), resolution)?)
        } else {
            if !(input.proves_definite(d.get()) && answer.is_far_from_underflow(d)) {
                answer.factor(d)?;
            }
            None
        };
        Ok(Found {
            answer,
            root,
            errors: input.errors(spread, lambda, root, epsilon),
            check,
        })
    }
}

impl Default for Reverse {
    fn default() -> Self {
        Self::new()
    }
}
