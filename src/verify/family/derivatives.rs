//! Compares a hand-derived gradient or Fisher product with the one from dual numbers.

use crate::error::Result;
use crate::family::audit::{Measured, faultless, first_order, second_order};
use crate::family::derivatives::{deviation, gradient, uses_lift};
use crate::family::{Coordinate, LogPartition, Params};
use crate::math::dense::times_power_of_two;
use crate::verify::compare::{Expected, judge};
use crate::verify::report::{Report, Standard};

/// Compares `gradient` with the AD gradient of `family` at the point `at`, entry by entry.
///
/// An entry agrees if it is within 1e-9 of its own size, plus what rounding explains. That allowance
/// is measured, by differentiating again at nearby points. If it is so wide that an error of one part
/// in a million could hide in it, the entry is inconclusive, and its block does not pass.
///
/// An entry that is zero to within rounding has no size. It is judged against the standard deviation
/// of its statistic, the root of ∂²A, and may be out by 1e-12 of that. If A has no curvature there
/// either, the scale is the reciprocal of the parameter, or for a parameter of 0 the smallest other
/// entry of the block.
///
/// AD is itself compared with finite differences of A. Where they contradict it, the report says so
/// and does not judge that entry. All this evaluates A about 100 times for each free coordinate.
///
/// A symmetric parameter is paired by the trace inner product, as η₁ is: its gradient is symmetric,
/// and its off-diagonal entries are not doubled.
///
/// # Errors
/// If `at` is empty, not finite, or asymmetric where it is declared symmetric; if the two sets of
/// parameters differ in names or shapes; or if `family` fails at `at`. A wrong or non-finite
/// gradient is not an error: the report says so.
pub fn check_gradient(
    family: &impl LogPartition,
    at: &Params,
    gradient: &Params,
) -> Result<Report> {
    let at = at.validated()?;
    let claimed = gradient.in_order_of(&at, "the gradient")?;
    let expected = expected_gradient(family, &at, &first_order(family, &at)?);
    Ok(judge(&claimed, &expected, Standard::Derivative))
}

pub(super) fn expected_gradient(
    family: &impl LogPartition,
    at: &Params,
    measured: &[Measured],
) -> Params<Expected> {
    expected(family, at, measured, |coordinate| {
        zero_scale(family, at, coordinate, measured)
    })
}

/// [`check_gradient`] as an assertion, for tests.
///
/// # Panics
/// With the report or the error as its message, unless every block passes.
#[track_caller]
pub fn assert_gradient(family: &impl LogPartition, at: &Params, gradient: &Params) {
    match check_gradient(family, at, gradient) {
        Ok(report) => assert!(report.passed(), "the gradient did not pass:\n{report}"),
        Err(error) => panic!("the gradient cannot be checked: {error}"),
    }
}

/// Compares `product` with AD's F·v, where F = ∇²A(η) and v is `direction`.
///
/// F is the Fisher information only if A's arguments are natural parameters, and one direction can miss
/// an error in a small entry. A [`Derivation`](super::Derivation) has neither gap.
///
/// It judges as [`check_gradient`] does. The scale of a zero entry k is √Fₖₖ · Σ |vₗ|√Fₗₗ, which
/// bounds the terms of that entry.
///
/// # Errors
/// As [`check_gradient`]; or if `direction` is not finite, or differs from η in names or shapes.
pub fn check_fisher_product(
    family: &impl LogPartition,
    eta: &Params,
    direction: &Params,
    product: &Params,
) -> Result<Report> {
    let at = eta.validated()?;
    let direction = direction.shaped_like(&at, "the direction")?;
    let claimed = product.in_order_of(&at, "the product")?;
    // A lost first derivative spoils second ones in other entries too.
    if let Err(fault) = faultless(&first_order(family, &at)?) {
        return Ok(Report::obstructed(&at, &fault));
    }
    let term = |c: &Coordinate| direction.get(c).abs() * c.entries() * deviation(family, &at, c);
    let unit: f64 = at.coordinates().iter().map(term).sum();
    let measured = second_order(family, &at, &direction, unit)?;
    let scale = |coordinate: &Coordinate| unit * deviation(family, &at, coordinate);
    Ok(judge(
        &claimed,
        &expected(family, &at, &measured, scale),
        Standard::Derivative,
    ))
}

fn expected(
    family: &impl LogPartition,
    at: &Params,
    measured: &[Measured],
    zero_scale: impl Fn(&Coordinate) -> f64,
) -> Params<Expected> {
    let lifted = uses_lift(family, at);
    let entry = |(coordinate, measured): (&Coordinate, &Measured)| Expected {
        fault: measured.fault.clone(),
        ..Expected::within_rounding(measured.slope, measured.noise, lifted, || {
            zero_scale(coordinate)
        })
    };
    at.with_values(
        &at.coordinates()
            .iter()
            .zip(measured)
            .map(entry)
            .collect::<Vec<_>>(),
    )
}

/// The scale of an entry of the gradient that is zero, or NaN if it only seems to be.
fn zero_scale(
    family: &impl LogPartition,
    at: &Params,
    coordinate: &Coordinate,
    measured: &[Measured],
) -> f64 {
    let (coordinates, x) = (at.coordinates(), at.get(coordinate));
    let place = coordinates
        .iter()
        .position(|other| other == coordinate)
        .unwrap_or(0);

    // So large an x that x + y rounds to x can cancel to the last bit, as in ln Γ(x) − ln Γ(x + y).
    let has_slope_at = |exponent: i32| {
        let mut smaller = at.clone();
        smaller.update(coordinate, |entry| *entry = times_power_of_two(x, exponent));
        gradient(family, &smaller, 1.0).is_ok_and(|slopes| slopes[place].abs() > 0.0)
    };
    if x != 0.0
        && measured[place].noise == 0.0
        && [-32, -128, -512, -1000].into_iter().any(has_slope_at)
    {
        return f64::NAN;
    }
    match deviation(family, at, coordinate) {
        0.0 if x == 0.0 => {
            let block = coordinates
                .iter()
                .zip(measured)
                .filter(|(other, _)| other.block == coordinate.block);
            let sizes = block
                .map(|(_, entry)| entry.slope.abs())
                .filter(|&size| size > 0.0);
            sizes.reduce(f64::min).unwrap_or(0.0)
        }
        0.0 => x.abs().recip(),
        deviation => deviation,
    }
}
