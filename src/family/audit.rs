//! How far AD's gradient can be trusted: its rounding error, and whether finite differences of A confirm it.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::derivatives::{Along, gradient, uses_lift, value};
use super::noise::rounding_noise;
use super::{LogPartition, Params};
use crate::error::{Error, Result};
use crate::math::dense::times_power_of_two;
use crate::math::special::binary_exponent;

/// Nearby points, and their relative distance.
const PROBES: usize = 5;
const PROBE_DISTANCE: f64 = 64.0 * f64::EPSILON;

/// A safety factor on the measured rounding noise, which leaves room for that of a hand formula.
const NOISE_MARGIN: f64 = 16.0;

/// A lifted function may be good to only about 1e-10. That can move a derivative by this share of
/// its size, and by this many times its rounding noise where terms cancel.
const COARSE_SHARE: f64 = 2e-7;
const COARSE_MULTIPLE: f64 = 3e5;

/// Between steps of the differences. It is no power of two, so that roundings do not repeat.
const STEP_RATIO: f64 = 7.3;

/// At a coordinate of 0, the differences also start from steps that change A by this much.
const CHANGES_OF_A: [f64; 2] = [1e-9, 1e-4];

/// AD's derivative in one coordinate.
#[derive(Clone, Debug)]
pub(crate) struct Measured {
    pub(crate) slope: f64,
    /// How far rounding the point, or the arithmetic, can move it.
    pub(crate) noise: f64,
    /// An [`Error::WrongDerivative`] or [`Error::CoarseLift`], if differences contradict it.
    pub(crate) fault: Option<Error>,
}

/// How far a coarse lifted function could move a `value` that has this rounding `noise`.
pub(crate) fn coarse_allowance(value: f64, noise: f64) -> f64 {
    COARSE_SHARE * value.abs() + COARSE_MULTIPLE * noise
}

/// Each output of `f` at `x`, with how far rounding the point or the arithmetic can move it.
pub(crate) fn with_noise(
    x: &[f64],
    f: impl Fn(&[f64]) -> Result<Vec<f64>>,
) -> Result<Vec<(f64, f64)>> {
    let values = f(x)?;
    let mut noise = rounding_noise(x, values.len(), |y| f(y).ok());
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    for _ in 0..PROBES {
        let nudged = |x: &f64| x * (1.0 + 4.0 * f64::EPSILON * rng.random_range(-1.0..1.0));
        let moved = f(&x.iter().map(nudged).collect::<Vec<_>>());
        for (k, noise) in noise.iter_mut().enumerate() {
            let change = moved
                .as_ref()
                .map_or(f64::INFINITY, |moved| moved[k] - values[k]);
            *noise = noise.max(change.abs());
        }
    }
    Ok(values
        .into_iter()
        .zip(noise.iter().map(|noise| NOISE_MARGIN * noise))
        .collect())
}

/// The gradient of A.
pub(crate) fn first_order(family: &impl LogPartition, at: &Params) -> Result<Vec<Measured>> {
    measure(family, family, at, 1, 1.0)
}

/// The Fisher product. `unit` is about the standard deviation of ⟨direction, statistic⟩.
pub(crate) fn second_order(
    family: &impl LogPartition,
    at: &Params,
    direction: &Params,
    unit: f64,
) -> Result<Vec<Measured>> {
    measure(family, &Along { family, direction }, at, 2, unit)
}

/// Compares the first and second derivatives with finite differences. `scales` are the roots of the
/// Hessian's diagonal.
pub(crate) fn audit(family: &impl LogPartition, at: &Params, scales: &[f64]) -> Result<()> {
    faultless(&first_order(family, at)?)?;
    // Unequal entries, so that no symmetry of A hides a term.
    let direction: Vec<f64> = (0..)
        .zip(scales)
        .map(|(k, scale)| (1.0 + (0.618 * f64::from(k)).fract()) / scale)
        .collect();
    faultless(&second_order(family, at, &at.with_values(&direction), 1.0)?)
}

/// The first [`Error::WrongDerivative`].
pub(crate) fn faultless(measured: &[Measured]) -> Result<()> {
    measured
        .iter()
        .filter_map(|entry| entry.fault.clone())
        .find(|fault| matches!(fault, Error::WrongDerivative { .. }))
        .map_or(Ok(()), Err)
}

/// The gradient of `function`, which is A or a derivative of it.
fn measure(
    family: &impl LogPartition,
    function: &impl LogPartition,
    at: &Params,
    order: usize,
    unit: f64,
) -> Result<Vec<Measured>> {
    let (slopes, lifted) = (gradient(function, at, 1.0)?, uses_lift(family, at));
    let (coordinates, x) = (at.coordinates(), at.values());
    let centre = value(function, at);
    let mut noise = rounding_noise(&x, x.len() + 1, |y| {
        let nearby = at.with_values(y);
        let mut outputs = gradient(function, &nearby, 1.0).ok()?;
        outputs.push(value(function, &nearby)?);
        Some(outputs)
    });
    let mut scatter = (2.0 * noise.pop().unwrap_or(0.0)).max(f64::MIN_POSITIVE);
    noise.iter_mut().for_each(|entry| *entry *= NOISE_MARGIN);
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
        let fault_of = |by_differences: f64| match (by_differences - slope).abs() {
            gap if lifted && gap <= COARSE_SHARE * slope.abs() => None,
            gap if lifted && gap <= coarse_allowance(slope, noise) => Some(Error::CoarseLift {
                difference: gap / slope.abs(),
            }),
            _ => Some(Error::WrongDerivative {
                entry: at.label(coordinate),
                order,
                by_ad: slope,
                by_differences,
            }),
        };
        let near = differences(&mut section, x[k], scatter, None);
        let mut contradicting =
            contradiction(&mut section, near, x[k], (slope, noise), scatter, unit);
        // No probe moves a 0, so a branch taken only there is still unseen. Near it the other branch is often 0/0 to
        // rounding, so the steps start where A has changed by much more than that.
        if x[k] == 0.0 && !near.is_some_and(|(found, error)| error < 1e-3 * found.abs()) {
            let mut of_a = |y: f64| {
                let mut moved = at.clone();
                moved.update(coordinate, |entry| *entry = y);
                value(family, &moved)
            };
            contradicting = contradicting.or(CHANGES_OF_A.into_iter().find_map(|change| {
                let first = smallest_visible_step(&mut of_a, 0.0, value(family, at)?, change)?;
                let visible = 1e-6 * (section(first)? - section(0.0)?).abs();
                let (found, error) =
                    differences(&mut section, 0.0, scatter.max(visible), Some(first))?;
                disagrees((found, error), (slope, noise)).then_some(found)
            }));
        }
        let fault = contradicting.and_then(fault_of);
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

/// Whether a slope by differences and one by AD are further apart than their errors allow.
fn disagrees((found, error): (f64, f64), (slope, noise): (f64, f64)) -> bool {
    (found - slope).abs() > 30.0 * error + 1e-8 * slope.abs() + noise
}

/// The slope `by_differences`, if it contradicts AD's. `scatter` is the rounding error of the values.
fn contradiction(
    f: Section<'_>,
    by_differences: Option<(f64, f64)>,
    x: f64,
    (slope, noise): (f64, f64),
    scatter: f64,
    unit: f64,
) -> Option<f64> {
    let (found, error) = by_differences?;
    if !slope.is_finite() {
        return (error < 1e-3 * found.abs()).then_some(found);
    }
    let gap = (found - slope).abs();
    if !disagrees((found, error), (slope, noise)) {
        return None;
    }
    // Where f is near 0, small steps can vanish in a term such as ln(1 + x). Larger ones do not.
    let vindicated = differences(f, x, scatter.max(unit * f64::EPSILON), None)
        .is_some_and(|(found, error)| (found - slope).abs() + error < 0.25 * gap);
    (!vindicated).then_some(found)
}

/// A slope and its error, from central differences with Richardson's extrapolation. The steps rise
/// from the `first`, or from the smallest that shows above rounding, and stop where the curvature of f takes over.
///
/// There is no answer unless the smallest step confirms it. If f is flat to rounding near x, every
/// step that shows is too long, and the differences settle on the slope far away.
fn differences(f: Section<'_>, x: f64, scatter: f64, first: Option<f64>) -> Option<(f64, f64)> {
    let centre = f(x)?;
    let scatter = scatter + f64::EPSILON * centre.abs();
    let mut step = first.or_else(|| smallest_visible_step(f, x, centre, 100.0 * scatter))?;
    let (mut plain, mut extrapolated) = (None, Vec::new());
    let (mut best, mut first) = (None::<(f64, f64)>, None::<(f64, f64)>);
    for _ in 0..24 {
        let h = (x + step) - x;
        let Some((up, down)) = f(x + h).zip(f(x - h)) else {
            break;
        };
        let slope = (up - down) / (2.0 * h);
        first.get_or_insert((slope, scatter / h));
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
    let (finest, rounding) = first?;
    best.filter(|(slope, _)| (slope - finest).abs() <= 0.1 * slope.abs() + 4.0 * rounding)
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
