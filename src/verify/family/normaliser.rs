//! Compares A with the log of the normalising integral, estimated by importance sampling.

use super::moments::{FEWEST_DRAWS, test_moments};
use crate::error::{Error, Result};
use crate::family::derivatives::inside;
use crate::family::{LogPartition, Params};
use crate::math::validate;
use crate::verify::compare::{Expected, judge};
use crate::verify::report::{Report, Standard, UNIT_BASE};
use crate::verify::slip::Slip;

/// The error allowed in a log weight, relative to the size of its terms. Another library's log
/// density may lose a few digits.
const ROUNDING: f64 = 1e-11;

/// Importance weights are skewed, so the limit is wider than a normal mean would need.
const STANDARD_ERRORS: f64 = 5.0;

/// A check that allows more than this in A says too little.
const COARSEST: f64 = 0.1;

/// Weights with a heavier tail than this have no third moment, and their standard error is no guide.
const HEAVIEST_TAIL: f64 = 1.0 / 3.0;

/// The share of runs in which the test of the moments may fail a right A.
const FALSE_ALARMS: f64 = 1e-9;

/// Tests that A normalises the density h(x) exp(⟨η, s(x)⟩ − A(η)), its constant included.
///
/// Each of the `draws` is (s(x), ln h(x), ln q(x)), for an independent draw x from any density q. The
/// importance weights, which are the density over q, must then have mean 1. Where x is outside the
/// support, ln h is −∞ and s is not read.
///
/// Take q to be the same distribution from a library that you trust. Then every weight is 1, and the
/// check is sharp to about 1e-11 of the terms of the log density. With another q it allows 5 standard
/// errors, and is inconclusive if that is above 0.1 or if the weights have a heavy tail. The report gives the
/// size that it allowed. q must be positive wherever the density is.
///
/// Every weight is also 1 if ln q was computed from the same wrong A. So with 100 draws or more, the sharp check also
/// fails if their mean statistic is over 6 standard errors from ∇A.
///
/// # Errors
/// If η is malformed or outside the domain; if there are fewer than 100 draws and their weights differ;
/// or [`Error::Item`] for a draw that is not finite, or differs from η in names or shapes.
pub fn check_normaliser(
    family: &impl LogPartition,
    eta: &Params,
    draws: impl IntoIterator<Item = (Params, f64, f64)>,
) -> Result<Report> {
    let at = eta.validated()?;
    let a = inside(family, &at, "η")?;
    let (mut log_weights, mut rounding) = (Vec::new(), 0.0_f64);
    let (mut statistics, mut has_base) = (Vec::new(), false);
    for (index, (statistic, log_base, log_proposal)) in draws.into_iter().enumerate() {
        let at_draw = |error: Error| error.at_item(vec![index]);
        validate::finite("ln q", log_proposal).map_err(at_draw)?;
        if log_base == f64::NEG_INFINITY {
            log_weights.push(log_base);
            continue;
        }
        validate::finite("ln h", log_base).map_err(at_draw)?;
        let statistic = statistic
            .shaped_like(&at, "the statistic")
            .map_err(at_draw)?;
        let size = at.zip(&statistic, |eta, s| (eta * s).abs()).total();
        let size = validate::result("⟨η, s⟩", size).map_err(at_draw)?;
        rounding = rounding.max(ROUNDING * (1.0 + size + a.abs() + log_base.abs()));
        log_weights.push(at.dot(&statistic) - a + log_base - log_proposal);
        has_base |= log_base != 0.0;
        statistics.push(statistic);
    }
    let varies = statistics
        .iter()
        .any(|statistic| *statistic != statistics[0]);

    let top = log_weights
        .iter()
        .copied()
        .fold(f64::NEG_INFINITY, f64::max);
    let is_sharp = varies && log_weights.iter().all(|w| top - w <= 2.0 * rounding);
    let (draws, needed) = (log_weights.len() as u64, FEWEST_DRAWS);
    if !is_sharp && draws < needed {
        return Err(Error::TooFewDraws { draws, needed });
    }
    let weights = || log_weights.iter().map(|w| (w - top).exp());
    let mean = weights().sum::<f64>() / draws as f64;
    let squares = weights().map(|w| (w / mean - 1.0).powi(2));
    let standard_error = squares.sum::<f64>().sqrt() / draws as f64;
    let is_reliable = varies && tail_shape(log_weights) <= HEAVIEST_TAIL;
    let tolerance = match (is_sharp, is_reliable) {
        (true, _) => rounding,
        (false, true) => rounding + STANDARD_ERRORS * standard_error,
        (false, false) => f64::INFINITY,
    };
    let excess = if varies { -(top + mean.ln()) } else { 0.0 };
    let expected = Expected {
        standard_error: (!is_sharp).then_some(standard_error),
        ..Expected::within(a - excess, tolerance, tolerance <= COARSEST)
    };
    let claimed = Params::new().with_scalar("A", a);
    let mut report = judge(
        &[&claimed.blocks[0]],
        &claimed.with_values(&[expected]),
        Standard::Normaliser,
    );
    let block = &mut report.blocks[0];
    block.resolution = tolerance;
    block.slip = (is_sharp && !block.mismatches.is_empty()).then_some(Slip::Offset(excess));
    report
        .notes
        .extend((!has_base).then(|| UNIT_BASE.to_owned()));
    report
        .notes
        .push("This assumes that `log_proposal` is the true log density of the draws.".to_owned());
    if is_sharp && draws >= needed {
        let mut refuted = test_moments(family, &at, statistics, FALSE_ALARMS)?.blocks;
        refuted.retain(|block| !block.mismatches.is_empty());
        if !refuted.is_empty() {
            report.notes.push(
                "Their mean statistic refutes that. Was it computed from this same A?".to_owned(),
            );
        }
        report.blocks.extend(refuted);
    }
    Ok(report)
}

/// Hill's estimate of the shape of the weights' tail, from the largest 3√n of them.
fn tail_shape(mut log_weights: Vec<f64>) -> f64 {
    log_weights.sort_by(|a, b| b.total_cmp(a));
    let count = (3 * log_weights.len().isqrt()).min(log_weights.len() / 5);
    let excesses = log_weights[..count].iter().map(|w| w - log_weights[count]);
    excesses.sum::<f64>() / count as f64
}
