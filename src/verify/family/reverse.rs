//! Compares a hand-derived reverse map with Newton's method on A.

use crate::error::{Error, Result};
use crate::family::derivatives::uses_lift;
use crate::family::{self, LogPartition, Params};
use crate::verify::compare::{Expected, judge};
use crate::verify::report::{Report, Standard};

/// On the solver's estimate of what rounding does.
const NOISE_MARGIN: f64 = 8.0;

/// Compares `eta` with the natural parameters whose moments are `m`, entry by entry.
///
/// Comparing ∇A(η) with m would miss a large error in η wherever the moments barely depend on it. So
/// this runs [`family::reverse`] from `eta`, and compares the parameters themselves.
///
/// An entry agrees if it is within 1e-9 of its own size, plus what rounding m explains. Where that
/// could hide one part in a million, the report gives the size that would have failed. Where it could
/// hide one part in a hundred, the entry is inconclusive.
///
/// # Errors
/// As [`family::reverse`]. A candidate that is wrong, not finite or outside the domain is not an
/// error: the report says so.
pub fn check_reverse(family: &impl LogPartition, m: &Params, eta: &Params) -> Result<Report> {
    let blocks = eta.in_order_of(&m.validated()?, "the candidate")?;
    if let Some(value) = blocks
        .iter()
        .flat_map(|block| &block.values)
        .find(|x| !x.is_finite())
    {
        let (point, cause) = ("the candidate", format!("it holds {value}"));
        return Ok(Report::obstructed(
            eta,
            &Error::OutsideDomain { point, cause },
        ));
    }
    let found = match family::reverse(family, m, eta) {
        Ok(found) => found,
        Err(Error::OutsideDomain { cause, .. }) => {
            let point = "the candidate";
            return Ok(Report::obstructed(
                eta,
                &Error::OutsideDomain { point, cause },
            ));
        }
        Err(fault @ Error::WrongDerivative { .. }) => return Ok(Report::obstructed(eta, &fault)),
        Err(error) => return Err(error),
    };
    let (right, lifted) = (found.natural(), uses_lift(family, found.natural()));
    let entry = |(value, &(error, unit)): (f64, &(f64, f64))| {
        Expected::within_rounding(value, NOISE_MARGIN * error, lifted, || unit)
    };
    let expected: Vec<Expected> = right
        .values()
        .into_iter()
        .zip(&found.errors)
        .map(entry)
        .collect();
    let claimed = eta.in_order_of(right, "the candidate")?;
    Ok(judge(
        &claimed,
        &right.with_values(&expected),
        Standard::Reverse,
    ))
}
