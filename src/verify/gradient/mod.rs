//! A hand-derived gradient of any function, held against element-wise dual numbers.

mod compare;
mod differentiate;
mod params;
mod report;

pub use params::Params;
pub use report::{BlockReport, GradientReport, Mismatch, Slip};

use crate::error::Result;
use crate::math::Number;

/// A scalar function of named parameters, written once for every number type.
///
/// Build it from arithmetic and from [`niw::math`](crate::math).
pub trait LogPartition {
    /// The value at `params`.
    ///
    /// # Errors
    /// Whatever the pieces return: a missing name, or a point outside the domain.
    fn log_partition<T: Number>(&self, params: &Params<T>) -> Result<T>;
}

/// Compares `gradient` with the AD gradient of `family` at the point `at`, entry by entry.
///
/// An entry agrees if it is within 1e-9 of its own size, plus what rounding `at` explains. That
/// allowance is measured, by differentiating again at nearby points. If it is so wide that an error
/// of one part in a million could hide in it, the block is inconclusive, and does not pass.
///
/// A symmetric parameter is paired by the trace inner product, as η₁ is: its gradient is symmetric,
/// and its off-diagonal entries are not doubled. The function is evaluated four times for each free
/// entry.
///
/// # Errors
/// If `at` is empty, not finite, or asymmetric where it is declared symmetric; if the two sets of
/// parameters differ in names or shapes; or if `family` fails at `at`. A wrong or non-finite
/// gradient is not an error: the report says so.
pub fn check_gradient(
    family: &impl LogPartition,
    at: &Params,
    gradient: &Params,
) -> Result<GradientReport> {
    let at = at.validated()?;
    let claimed = gradient.in_order_of(&at)?;
    let computed = differentiate::measure(family, &at)?;
    let blocks = claimed
        .into_iter()
        .zip(computed)
        .map(|(claimed, computed)| compare::block(claimed, &computed));
    Ok(GradientReport::new(blocks.collect()))
}

/// [`check_gradient`] as an assertion, for tests.
///
/// # Panics
/// With the report or the error as its message, unless every block passes.
#[track_caller]
pub fn assert_gradient(family: &impl LogPartition, at: &Params, gradient: &Params) {
    match check_gradient(family, at, gradient) {
        Ok(report) => assert!(report.passed(), "the gradient disagrees with AD:\n{report}"),
        Err(error) => panic!("the gradient cannot be checked: {error}"),
    }
}
