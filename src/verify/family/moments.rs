//! Compares ∇A with the mean statistic of draws.

use statrs::distribution::{ContinuousCDF, Normal};

use crate::error::{Error, Result};
use crate::family::audit::{faultless, first_order};
use crate::family::derivatives::{deviation, inside};
use crate::family::{LogPartition, Params};
use crate::verify::compare::{Expected, judge};
use crate::verify::report::{Report, Standard};

pub(super) const FEWEST_DRAWS: u64 = 100;
const FALSE_ALARMS: f64 = 1e-3;

/// If A implies this many times the spread that the draws have, they say nothing of their mean.
const MOST_SPREAD_RATIO: f64 = 10.0;

/// Compares ∇A(η) with the mean of `statistics`, which are s(x) for independent draws x at η.
///
/// This tests how A depends on η. It cannot see a constant added to A, which
/// [`check_normaliser`](super::check_normaliser) does.
///
/// An entry fails if it is out by more standard errors than chance explains. The limit, 3.3 for one
/// coordinate and 4.4 for a hundred, makes a right A fail about one run in 1,000 at most. The standard
/// error is the larger of those that A and the draws imply, which keeps that rate for skewed
/// statistics. Correlated draws, as from MCMC, fail more often.
///
/// # Errors
/// If there are fewer than 100 draws; if η is malformed or outside the domain; or [`Error::Item`] for
/// a statistic that is not finite, or differs from η in names or shapes.
pub fn check_moments(
    family: &impl LogPartition,
    eta: &Params,
    statistics: impl IntoIterator<Item = Params>,
) -> Result<Report> {
    test_moments(family, eta, statistics, FALSE_ALARMS)
}

/// A right A fails in at most this share of runs.
pub(super) fn test_moments(
    family: &impl LogPartition,
    eta: &Params,
    statistics: impl IntoIterator<Item = Params>,
    false_alarms: f64,
) -> Result<Report> {
    let at = eta.validated()?;
    inside(family, &at, "η")?;
    let (coordinates, measured) = (at.coordinates(), first_order(family, &at)?);

    // Welford's method, on standard deviations so that extreme units stay in range.
    let (mut draws, mut means, mut spreads) = (
        0_u64,
        vec![0.0; measured.len()],
        vec![0.0_f64; measured.len()],
    );
    for (index, statistic) in statistics.into_iter().enumerate() {
        let statistic = statistic
            .shaped_like(&at, "the statistic")
            .map_err(|error| error.at_item(vec![index]))?;
        draws += 1;
        let share = (draws as f64).recip();
        for (k, coordinate) in coordinates.iter().enumerate() {
            let gap = statistic.get(coordinate) - means[k];
            means[k] += gap * share;
            spreads[k] = spreads[k].hypot(gap * share.sqrt()) * (1.0 - share).sqrt();
        }
    }
    if draws < FEWEST_DRAWS {
        return Err(Error::TooFewDraws {
            draws,
            needed: FEWEST_DRAWS,
        });
    }
    if let Err(fault) = faultless(&measured) {
        return Ok(Report::obstructed(&at, &fault));
    }

    // Bonferroni's bound shares the false alarms among the coordinates, and their two tails.
    let limit = -Normal::standard().inverse_cdf(false_alarms / (2 * coordinates.len()) as f64);
    let entry = |k: usize| {
        let (implied, rounding) = (deviation(family, &at, &coordinates[k]), measured[k].noise);
        let standard_error = implied.max(spreads[k]) / (draws as f64).sqrt();
        let telling = implied <= MOST_SPREAD_RATIO * spreads[k]
            && rounding <= standard_error.max(1e-9 * means[k].abs());
        let tolerance = limit * standard_error + rounding + 1e-15 * means[k].abs();
        Expected {
            standard_error: Some(standard_error),
            ..Expected::within(measured[k].slope, tolerance, telling)
        }
    };
    let expected: Vec<Expected> = (0..coordinates.len()).map(entry).collect();
    let means = at.with_values(&means);
    Ok(judge(
        &means.in_order_of(&at, "the statistic")?,
        &at.with_values(&expected),
        Standard::Moments,
    ))
}
