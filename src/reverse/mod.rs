//! The reverse map, from mean parameters to natural parameters.

mod answer;
mod candidate;
mod check;
mod closed_forms;
mod derivative;
mod errors;
mod estimate;
mod found;
mod frame;
pub(crate) mod root;
mod rounding;
mod verdict;

pub use candidate::{check, check_natural};
pub use check::Check;
pub use derivative::inverse_fisher_product;
pub use errors::{Parameter, ParameterErrors};
pub use estimate::Estimate;
pub use root::{Root, solve_nu};
pub use verdict::CheckReport;

use crate::error::{Error, Result};
use crate::math::kernel::{PlainSize, in_own_frame, with_size};
use crate::math::real::Point;
use crate::params::{Mean, View};
use answer::Answer;
use check::check_answer;
use closed_forms::ClosedForms;
pub(crate) use found::Found;
use rounding::Sensitivity;

/// Finds ν from d and c.
pub(crate) type Solver<'a> = &'a (dyn Fn(usize, f64) -> Result<Root> + Sync);

/// The reverse map: the NIW whose mean parameters are `m`. The answer is checked against the gradient of A,
/// which comes from AD; [the guide](crate::guide::maps#the-check) says what that covers.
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
    /// The relative precision of m.
    epsilon: f64,
}

impl Reverse {
    /// The defaults: the check is on, and m is exact to the precision of `f64`.
    pub fn new() -> Self {
        Self {
            check: true,
            epsilon: f64::EPSILON,
        }
    }

    /// Whether to run the AD check of the answer.
    pub fn check(self, check: bool) -> Self {
        Self { check, ..self }
    }

    /// States that each entry of m is known to this many significant digits, as when it was copied
    /// from a printout. The [rounding errors](Estimate::rounding_errors) follow that precision, and
    /// so do the check's [resolution](Check::resolution), the tolerance of [`run_check`](Self::run_check),
    /// and the margins within which λ or ν counts as unbounded. The answer itself does not change.
    pub fn digits(self, digits: u32) -> Self {
        self.precision(10_f64.powf(1.0 - f64::from(digits)))
    }

    /// [`digits`](Self::digits), as the relative error of each entry of m. For moments that were stored as `f32` it is 2⁻²⁴.
    pub fn precision(self, epsilon: f64) -> Self {
        Self { epsilon, ..self }
    }

    /// Runs the reverse map.
    ///
    /// # Errors
    /// As [`reverse`](crate::reverse()); or if the digits are 0, or the precision is not from 0 to 1.
    pub fn run(&self, m: &Mean) -> Result<Estimate> {
        self.run_with(m, &solve_nu)
    }

    pub(crate) fn run_with(&self, m: &Mean, solve_nu: Solver<'_>) -> Result<Estimate> {
        let (view, epsilon) = (m.0.view(), self.epsilon()?);
        with_size!(m.dim(), |d| in_own_frame(
            #[inline(always)]
            || self
                .solve(d, view, epsilon, solve_nu)
                .map(|found| found.into_estimate(d))
        ))
        .map_err(|error| m.0.first_cause("m", error))
    }

    /// The spacing of the numbers that m can hold, relative to their size.
    pub(crate) fn epsilon(&self) -> Result<f64> {
        if (0.0..=1.0).contains(&self.epsilon) {
            return Ok(self.epsilon.max(f64::EPSILON));
        }
        // No digits give a precision of 10.
        let (name, value, requirement) = match self.epsilon {
            10.0 => ("the number of digits", 0.0, "at least 1"),
            other => ("the precision", other, "from 0 to 1"),
        };
        Err(Error::OutOfRange {
            name,
            value,
            requirement,
        })
    }

    /// Section 4 of the note, and then the check.
    #[inline(always)]
    pub(crate) fn solve<T: Point, N: PlainSize<T>>(
        &self,
        d: N,
        m: View<'_, T>,
        epsilon: f64,
        solve_nu: impl Fn(usize, T) -> Result<Root<T>>,
    ) -> Result<Found<N, T>> {
        // The closed forms: μ₀, d/λ, Ψ/ν, and the constant c in f.
        let m = m.sized(d);
        let forms = ClosedForms::new(d, m)?;
        let (input, d_over_lambda, c) = (
            Sensitivity::new(d, m, &forms)?,
            forms.d_over_lambda,
            forms.c,
        );
        input.require_feasible(d_over_lambda, c, epsilon)?;

        // The root of f(ν) = c − g(ν).
        let root = solve_nu(d.get(), c)?;
        let answer = Answer::new(d, forms, root.nu)?;

        // The check: ∇A of the answer must give m back.
        let check = if self.check {
            Some(check_answer(d, m, &input, epsilon, c, root, &answer)?)
        } else {
            answer.require_definite(d, &input)?;
            None
        };
        let errors = input.errors(d_over_lambda, answer.lambda, root, epsilon);
        Ok(Found {
            answer,
            root,
            errors,
            check,
        })
    }
}

impl Default for Reverse {
    fn default() -> Self {
        Self::new()
    }
}
