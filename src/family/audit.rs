//! How far AD's gradient can be trusted: what rounding does to it, and whether A's values bear it out.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::derivatives::{Along, gradient, value};
use super::{LogPartition, Params};
use crate::error::{Error, Result};
use crate::math::dense::times_power_of_two;
use crate::math::special::binary_exponent;

/// Nearby points, and their relative distance.
const PROBES: usize = 5;
const PROBE_DISTANCE: f64 = 64.0 * f64::EPSILON;

/// On the largest change between those points: room for the roundings of a stable hand formula.
const NOISE_MARGIN: f64 = 16.0;

/// Between steps of the differences. It is no power of two, so that roundings do not repeat.
const STEP_RATIO: f64 = 7.3;

/// AD's derivative in one coordinate.
#[derive(Clone, Debug)]
pub(crate) struct Measured {
    pub(crate) slope: f64,
    /// How far rounding the point, or the arithmetic, can move it.
    pub(crate) noise: f64,
    /// The [`Error::WrongDerivative`], if differences contradict it.
    pub(crate) fault: Option<Error>,
}

/// The gradient of A.
pub(crate) fn first_order(family: &impl LogPartition, at: &Params) -> Result<Vec<Measured>> {
    measure(family, at, 1, 1.0)
}

/// The Fisher product. `unit` is about the standard deviation of ⟨direction, statistic⟩.
pub(crate) fn second_order(
    family: &impl LogPartition,
    at: &Params,
    direction: &Params,
    unit: f64,
) -> Result<Vec<Measured>> {
    measure(&Along { family, direction }, at, 2, unit)
}

/// The first fault, as an error.
pub(crate) fn faultless(measured: &[Measured]) -> Result<()> {
    measured
        .iter()
        .find_map(|entry| entry.fault.clone())
        .map_or(Ok(()), Err)
}

fn measure(
    function: &impl LogPartition,
    at: &Params,
    order: usize,
    unit: f64,
) -> Result<Vec<Measured>> {
    let slopes = gradient(function, at, 1.0)?;
    let (coordinates, x) = (at.coordinates(), at.values());
    let centre = value(function, at);
    let (mut noise, mut scatter) = (vec![0.0_f64; x.len()], f64::MIN_POSITIVE);
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    for _ in 0..PROBES {
        let y: Vec<f64> = x
            .iter()
            .map(|x| x * (1.0 + PROBE_DISTANCE * rng.random_range(-1.0..1.0)))
            .collect();
        let nearby = at.with_values(&y);
        // At the very edge of the domain a probe can fall outside, and then nothing is certain.
        let moved = gradient(function, &nearby, rng.random_range(1.0..2.0))
            .unwrap_or_else(|_| vec![f64::NAN; x.len()]);
        let mut unexplained = value(function, &nearby)
            .zip(centre)
            .map_or(0.0, |(a, b)| a - b);
        for k in 0..x.len() {
            let change = NOISE_MARGIN * (moved[k] - slopes[k]).abs();
            noise[k] = if change.is_nan() {
                f64::INFINITY
            } else {
                noise[k].max(change)
            };
            unexplained -= slopes[k] * (y[k] - x[k]) * coordinates[k].entries();
        }
        scatter = scatter.max(unexplained.abs());
    }

    let mut moved = at.clone();
    let measured = coordinates.iter().enumerate().map(|(k, coordinate)| {
        let mut section = |y: f64| {
            moved.update(coordinate, |entry| *entry = y);
            let a = value(function, &moved);
            moved.update(coordinate, |entry| *entry = x[k]);
            a.map(|a| a / coordinate.entries())
        };
        let (slope, noise) = (slopes[k], noise[k]);
        let fault = contradiction(&mut section, x[k], (slope, noise), scatter, unit).map(
            |by_differences| Error::WrongDerivative {
                entry: at.label(coordinate),
                order,
                by_ad: slope,
                by_differences,
            },
        );
        Measured {
            slope,
            noise,
            fault,
        }
    });
    Ok(measured.collect())
}

/// A function of one coordinate, with no value outside the domain.
type Section<'a> = &'a mut dyn FnMut(f64) -> Option<f64>;

/// The slope by differences, if it rules out AD's. `scatter` is the rounding error of the values.
fn contradiction(
    f: Section<'_>,
    x: f64,
    (slope, noise): (f64, f64),
    scatter: f64,
    unit: f64,
) -> Option<f64> {
    let (found, error) = differences(f, x, scatter)?;
    if !slope.is_finite() {
        return (error < 1e-3 * found.abs()).then_some(found);
    }
    let gap = (found - slope).abs();
    if gap <= 30.0 * error + 1e-8 * slope.abs() + noise {
        return None;
    }
    // Where f is near 0, small steps can vanish in a term such as ln(1 + x). Larger ones do not.
    let vindicated = differences(f, x, scatter.max(unit * f64::EPSILON))
        .is_some_and(|(found, error)| (found - slope).abs() + error < 0.25 * gap);
    (!vindicated).then_some(found)
}

/// A slope and its error, from central differences with Richardson's extrapolation. The steps rise
/// from the smallest that shows above rounding, and stop where the curvature of f takes over.
fn differences(f: Section<'_>, x: f64, scatter: f64) -> Option<(f64, f64)> {
    let centre = f(x)?;
    let scatter = scatter + f64::EPSILON * centre.abs();
    let mut step = smallest_visible_step(f, x, centre, 100.0 * scatter)?;
    let (mut plain, mut extrapolated) = (None, Vec::new());
    let mut best: Option<(f64, f64)> = None;
    for _ in 0..24 {
        let h = (x + step) - x;
        let Some((up, down)) = f(x + h).zip(f(x - h)) else {
            break;
        };
        let slope = (up - down) / (2.0 * h);
        if let Some(finer) = plain.replace(slope) {
            extrapolated.push(finer + (finer - slope) / (STEP_RATIO * STEP_RATIO - 1.0));
        }
        if let [.., a, b, c] = extrapolated[..] {
            let rounding = (scatter + f64::EPSILON * up.abs().max(down.abs())) * STEP_RATIO / h;
            let error = (a - b).abs() + (b - c).abs() + rounding;
            match best {
                Some((_, least)) if error > 50.0 * least => break,
                Some((_, least)) if error >= least => {}
                _ if error.is_finite() => best = Some((c, error)),
                _ => break,
            }
        }
        step *= STEP_RATIO;
    }
    best
}

/// By bisection on the exponent, because the units of x are not known.
fn smallest_visible_step(f: Section<'_>, x: f64, centre: f64, threshold: f64) -> Option<f64> {
    let mut visible = |exponent: i32| {
        let step = times_power_of_two(1.0, exponent);
        [x + step, x - step]
            .into_iter()
            .any(|y| f(y).is_none_or(|a| (a - centre).abs() > threshold))
    };
    let mut low = if x == 0.0 {
        -1000
    } else {
        (binary_exponent(x) - 40).max(-1060)
    };
    let mut high = if visible(low) { low } else { 1000 };
    if !visible(high) {
        return None;
    }
    while high - low > 1 {
        let middle = low.midpoint(high);
        (low, high) = if visible(middle) {
            (low, middle)
        } else {
            (middle, high)
        };
    }
    Some(times_power_of_two(1.0, high))
}
