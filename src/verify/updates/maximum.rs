//! The value that maximises the expected log joint: an M-step, or a maximum a posteriori estimate.

use ndarray::{Array1, ArrayD};
use rand::SeedableRng;

use super::climb::{Peak, climb};
use super::conditional::{Conditional, SCAN};
use super::joint::Function;
use super::law::{Generator, Variables};
use super::line;
use super::space::{self, POSITIVE, REAL, Space, Value};
use super::support::far_points;
use crate::error::{Error, Result};
use crate::families::centred::normals;
use crate::math::validate;

const MOST_DIMENSIONS: usize = 100;

/// The set over which a maximum is claimed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Constraint {
    /// Any real numbers.
    #[default]
    Free,
    /// Each entry is positive.
    Positive,
    /// The entries along the last axis are positive, and sum to 1.
    Simplex,
    /// The last two axes hold a symmetric positive definite matrix.
    PositiveDefinite,
}

/// The maximiser, with the error of each entry and the size on which it is judged.
pub(super) struct Maximiser {
    pub(super) value: Value,
    pub(super) errors: Array1<f64>,
    pub(super) scales: Array1<f64>,
    /// How much higher it is than the claim, if that is more than rounding.
    pub(super) gain: Option<f64>,
}

impl Constraint {
    fn spaces(self, name: &str, claimed: &ArrayD<f64>) -> Result<Vec<Space>> {
        let invalid = |problem: String| {
            Err(Error::Parameter {
                name: name.to_owned(),
                problem,
            })
        };
        validate::array("a claimed maximum", claimed, claimed.shape())?;
        let (space, entries) = match (self, claimed.shape()) {
            (_, shape) if claimed.is_empty() => {
                return invalid(format!("has the shape {shape:?}, and so no entries"));
            }
            (Self::Free, _) => (REAL, 1),
            (Self::Positive, _) | (Self::PositiveDefinite, []) => (POSITIVE, 1),
            (Self::Simplex, &[.., shares]) if shares > 1 => (Space::Simplex(shares), shares),
            (Self::PositiveDefinite, &[.., d, columns]) if d == columns => {
                (Space::PositiveDefinite(d), d * d)
            }
            (_, shape) => {
                return invalid(format!(
                    "has the shape {shape:?}, which cannot meet the constraint {self:?}"
                ));
            }
        };
        Ok(vec![space; claimed.len() / entries])
    }

    /// A relative error of a positive entry counts in full. That of a free one counts while it is from a hundredth of its
    /// standard deviation to all of it.
    fn scales(self, x: &[f64], d: usize, sd: &Array1<f64>) -> Array1<f64> {
        Array1::from_shape_fn(x.len(), |k| match self {
            Self::Free => x[k].abs().max(0.01 * sd[k]).min(sd[k]),
            Self::PositiveDefinite => [k % d, k / d % d]
                .iter()
                .map(|i| x[k - k % (d * d) + i * (d + 1)].sqrt())
                .product(),
            _ => x[k],
        })
    }
}

/// The maximiser of one variable, with the `rest` averaged over or held at their claims.
pub(super) fn maximiser(
    function: &Function<'_>,
    name: &String,
    claimed: &ArrayD<f64>,
    constraint: Constraint,
    rest: &Variables,
) -> Result<Maximiser> {
    let (spaces, x): (_, Value) = (
        constraint.spaces(name, claimed)?,
        claimed.iter().copied().collect(),
    );
    let (start, unresolved) = (space::coordinates(&spaces, &x), |cause: &str| {
        Error::Unresolved {
            variable: name.clone(),
            cause: cause.to_owned(),
        }
    });
    let d = start.len();
    validate::dimension_at_most("a maximum over d numbers", d, MOST_DIMENSIONS)?;
    if !start.sum().is_finite() {
        return Err(unresolved(
            "the claim is on the boundary of its constraint or beyond it, and only an interior maximum can be tested",
        ));
    }
    let sample = |width: f64, rng: &mut Generator| {
        let steps = Array1::from(normals(d, rng))
            * start.mapv(|t| {
                if t == 0.0 {
                    0.1
                } else {
                    0.1 * t.abs().min(3.0)
                }
            });
        space::value(&spaces, &(steps * width.min(1.0 / width) + &start).to_vec()).0
    };
    let conditional = Conditional::new(function, std::slice::from_ref(name), rest, sample)?;
    let f = |t: &Array1<f64>| conditional.in_coordinates(space::value(&spaces, &t.to_vec()), false);
    let (at_claim, rounding) = (f(&start)?, |value: f64| conditional.rounding(value));
    let Some(first) = conditional
        .start
        .as_ref()
        .map(|x| space::coordinates(&spaces, x))
    else {
        return Err(unresolved(
            "the log joint is −∞ at the claim, and at every point that was tried near it",
        ));
    };
    let mut peak = climb(&f, first, &rounding)?;
    let margin = 200.0 * rounding(peak.value) + conditional.doubt;
    // A variance or a determinant that is far smaller than it was gives a matrix that is singular to rounding.
    let ln_volume = |t: &Array1<f64>| space::value(&spaces, &t.to_vec()).1;
    let usual = ln_volume(&peak.at);
    let is_sound = |t: &Array1<f64>| (ln_volume(t) - usual).abs() < 20.0;
    for start in rivals(
        &f,
        &peak,
        SCAN.min(20_000 / conditional.calls_per_value()),
        &is_sound,
    )? {
        // Far out, a matrix can be singular to rounding, and the log joint is then noise.
        let value = f(&start)?;
        let nudged = [1.0 - 1e-9, 1.0 + 1e-9]
            .map(|factor| f(&(&start * factor + &peak.frame.column(0) * (factor - 1.0))));
        if !nudged.into_iter().all(|near| {
            near.is_ok_and(|near| (near - value).abs() < 1e-5 * (1.0 + (value - peak.value).abs()))
        }) {
            continue;
        }
        let crosses_zero = constraint == Constraint::Free
            && x.iter().all(|&x| x > 0.0)
            && start.iter().zip(&x).any(|(t, x)| *t < 1e-9 * x);
        let rival = climb(&f, start, &rounding)?;
        if rival.value > peak.value + margin
            && rival.error.is_infinite()
            && crosses_zero
            && peak.value - at_claim <= margin
        {
            return Err(unresolved(
                "it is a local maximum, but the objective is higher at negative values: give a constraint if those are not allowed",
            ));
        }
        peak = if rival.value > peak.value + margin {
            rival
        } else {
            peak
        };
    }
    if d == 1 && peak.error.is_infinite() {
        // A kink has no Newton step, but lower values on both sides hold it between them.
        let step = 1e-7
            * peak.frame[[0, 0]]
                .abs()
                .min(peak.at[0].abs().max(0.01 * peak.frame[[0, 0]].abs()));
        let higher = f(&(&peak.at + step))?.max(f(&(&peak.at - step))?);
        peak.error = if higher < peak.value - 20.0 * rounding(peak.value) {
            step / peak.frame[[0, 0]].abs()
        } else {
            peak.error
        };
    }
    let gain = Some(peak.value - at_claim).filter(|&gain| gain > margin);
    if peak.error.is_infinite() && gain.is_none() {
        return Err(unresolved(
            "no higher value was found, but the objective is flat, has a kink or meets a boundary there",
        ));
    }
    let value = space::value(&spaces, &peak.at.to_vec()).0;
    let slope = |step: ndarray::ArrayView1<'_, f64>| {
        (Array1::from(space::value(&spaces, &(&step * 1e-3 + &peak.at).to_vec()).0)
            - Array1::from(value.clone()))
            * 1e3
    };
    let sd = peak
        .frame
        .columns()
        .into_iter()
        .fold(Array1::zeros(x.len()), |sum: Array1<f64>, step| {
            sum + slope(step).pow2()
        })
        .sqrt();
    let scales = constraint.scales(&value, claimed.shape().last().map_or(1, |&d| d), &sd);
    let errors = sd * (peak.error + conditional.doubt)
        + Array1::from(value.clone()).abs() * (8.0 * f64::EPSILON);
    Ok(Maximiser {
        value,
        errors,
        scales,
        gain,
    })
}

/// Points from which a climb may reach a higher maximum: for a scalar the best local maxima of a scan, and otherwise a far
/// point that is higher.
fn rivals(
    f: super::climb::Objective<'_>,
    peak: &Peak,
    scan: usize,
    is_sound: &dyn Fn(&Array1<f64>) -> bool,
) -> Result<Vec<Array1<f64>>> {
    let mut steps = far_points(peak.at.len(), &mut Generator::seed_from_u64(5));
    if peak.at.len() == 1 {
        let zero = -peak.at[0] / peak.frame[[0, 0]];
        steps = line::bulk((0.0, 1.0), scan.max(16))
            .chain(line::outward((0.0, 1.0), scan))
            .chain([zero])
            .map(|z| vec![z])
            .collect();
        steps.sort_by(|a, b| a[0].total_cmp(&b[0]));
    }
    let points = steps
        .into_iter()
        .map(|z| peak.frame.dot(&Array1::from(z)) + &peak.at);
    let points: Vec<Array1<f64>> = points.filter(|t| is_sound(t)).collect();
    let values = points.iter().map(f).collect::<Result<Vec<_>>>()?;
    let is_local_maximum = |k: usize| {
        peak.at.len() == 1
            && k > 0
            && k + 1 < values.len()
            && values[k] > values[k - 1]
            && values[k] >= values[k + 1]
    };
    let highest = values.iter().copied().fold(peak.value, f64::max);
    let mut best: Vec<usize> = (0..values.len())
        .filter(|&k| is_local_maximum(k) || values[k] == highest)
        .collect();
    best.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    Ok(best
        .into_iter()
        .take(6)
        .map(|k| points[k].clone())
        .collect())
}
