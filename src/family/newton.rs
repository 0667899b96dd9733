//! The reverse map of a user's family: the η that minimises the convex function A(η) − ⟨η, m⟩.

use super::audit::{faultless, first_order, second_order};
use super::derivatives::{Along, curvature, gradient, inside, value};
use super::hessian::Hessian;
use super::{LogPartition, Params};
use crate::error::{Error, Result};
use crate::math::dense::dot;

const MOST_COORDINATES: usize = 200;
const MOST_STEPS: usize = 300;

/// Below this squared Newton decrement, a full step may pass the minimum along its line.
const NEAR: f64 = 0.01;

/// The answer of [`reverse`].
#[derive(Clone, Debug, PartialEq)]
pub struct Solution {
    natural: Params,
    iterations: usize,
    /// For each coordinate: its error, and the size that stands in for it if it is zero.
    pub(crate) errors: Vec<(f64, f64)>,
}

impl Solution {
    /// The natural parameters η, with the names and shapes of the start.
    pub fn natural(&self) -> &Params {
        &self.natural
    }

    /// The Newton steps taken.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// An estimate of the largest relative error in an entry of η, from rounding in m and in ∇A.
    ///
    /// An entry that is zero to within its error is measured against 1/√Fₖₖ instead, where F is the
    /// Fisher information. That is the change that moves its moment by one standard deviation.
    pub fn relative_error(&self) -> f64 {
        let relative = |(eta, &(error, unit)): (f64, &(f64, f64))| {
            error / if eta.abs() > error { eta.abs() } else { unit }
        };
        self.natural
            .values()
            .into_iter()
            .zip(&self.errors)
            .map(relative)
            .fold(0.0, f64::max)
    }
}

/// The reverse map: the η with ∇A(η) = m, by Newton's method from `start`, with AD's Hessian.
///
/// When `m` is the average sufficient statistic of some data, this is their maximum-likelihood fit.
/// The start must be a point of the domain at which the Hessian is within the range of `f64`. A start
/// of all ones is tested for answers from 1e-3 to 1e9.
///
/// There may be up to 200 free coordinates. With n of them, a step evaluates A about n²/2 times, and
/// there are at most 300 steps. AD is held against differences of A at the start and at the answer.
///
/// # Errors
/// - The input is malformed: [`Error::Parameter`] or [`Error::TooManyCoordinates`].
/// - The start is outside the domain: [`Error::OutsideDomain`].
/// - A is no minimal exponential family's: [`Error::NotConvex`] or [`Error::NotMinimal`].
/// - AD of A is wrong: [`Error::WrongDerivative`].
/// - The moments are infeasible, or on the boundary to within rounding: [`Error::Unreachable`].
pub fn reverse(family: &impl LogPartition, m: &Params, start: &Params) -> Result<Solution> {
    let (count, limit) = (start.free_coordinates(), MOST_COORDINATES);
    if count > limit {
        return Err(Error::TooManyCoordinates { count, limit });
    }
    let start = start.validated()?;
    let weights: Vec<f64> = start.coordinates().iter().map(|c| c.entries()).collect();
    let target = m
        .shaped_like(&start, "the moments")?
        .values()
        .iter()
        .zip(&weights)
        .map(|(m, w)| m * w)
        .collect();
    inside(family, &start, "the start")?;
    let hessian = Hessian::new(family, &start)?;
    audit(family, &start, &hessian.scales)?;
    hessian.flaw(family, &start)?;
    Search {
        family,
        start,
        weights,
        target,
    }
    .run()
}

/// Holds the first and second derivatives against differences.
fn audit(family: &impl LogPartition, at: &Params, scales: &[f64]) -> Result<()> {
    faultless(&first_order(family, at)?)?;
    // Unequal entries, so that no symmetry of A hides a term.
    let direction: Vec<f64> = (0..)
        .zip(scales)
        .map(|(k, scale)| (1.0 + (0.618 * f64::from(k)).fract()) / scale)
        .collect();
    faultless(&second_order(family, at, &at.with_values(&direction), 1.0)?)
}

struct Search<'a, F> {
    family: &'a F,
    start: Params,
    /// The entries that each coordinate moves.
    weights: Vec<f64>,
    /// m, times those weights.
    target: Vec<f64>,
}

/// One point of the search, with the Newton step from it.
struct Iterate {
    eta: Vec<f64>,
    /// Of the Hessian.
    scales: Vec<f64>,
    inverse: Vec<f64>,
    step: Vec<f64>,
    /// The squared Newton decrement: twice the fall that the step predicts.
    decrement: f64,
    /// The rounding error of each entry of m − ∇A.
    rounding: Vec<f64>,
    /// Whether the step is no larger than rounding explains.
    settled: bool,
}

impl<F: LogPartition> Search<'_, F> {
    fn run(&self) -> Result<Solution> {
        let mut here = self.iterate(self.start.values(), 0)?;
        for steps in 0..MOST_STEPS {
            let next = match self.line_search(&here) {
                Some(eta) => Some(self.iterate(eta, steps + 1)?),
                None => None,
            };
            match next {
                Some(next) if !here.settled || next.decrement < 0.5 * here.decrement => here = next,
                _ if here.settled => return self.conclude(&here, steps),
                _ => return Err(self.unreachable(&here.eta, steps)),
            }
        }
        Err(self.unreachable(&here.eta, MOST_STEPS))
    }

    fn at(&self, eta: &[f64]) -> Params {
        self.start.with_values(eta)
    }

    fn iterate(&self, eta: Vec<f64>, steps: usize) -> Result<Iterate> {
        let (n, at) = (eta.len(), self.at(&eta));
        let hessian = Hessian::new(self.family, &at)?;
        let Some(inverse) = hessian.inverse() else {
            // The start was sound, so a Hessian that fades away shows that the search has run off.
            return Err(match hessian.flaw(self.family, &at) {
                Err(error @ Error::NotConvex { .. }) => error,
                _ => self.unreachable(&eta, steps),
            });
        };
        let slopes = gradient(self.family, &at, 1.0)?;
        let mut rounding: Vec<f64> = self.target.iter().map(|m| f64::EPSILON * m.abs()).collect();
        for dither in [1.19, 1.37, 1.61, 1.83] {
            for (k, again) in gradient(self.family, &at, dither)?.into_iter().enumerate() {
                rounding[k] += 0.5 * self.weights[k] * (again - slopes[k]).abs();
            }
        }
        let residual: Vec<f64> = (0..n)
            .map(|k| self.target[k] - self.weights[k] * slopes[k])
            .collect();
        let step: Vec<f64> = inverse
            .chunks_exact(n)
            .map(|row| dot(row, &residual))
            .collect();
        let decrement = dot(&step, &residual);
        if !decrement.is_finite() {
            return Err(self.unreachable(&eta, steps));
        }
        let mut iterate = Iterate {
            eta,
            scales: hessian.scales,
            inverse,
            step,
            decrement,
            rounding,
            settled: false,
        };
        iterate.settled = (0..n).all(|k| iterate.step[k].abs() <= 4.0 * iterate.blur(k));
        Ok(iterate)
    }

    /// Halves the step until it is in the domain, and the objective has fallen. That is judged by
    /// slopes along the line, which keep digits that the objective's values lose.
    fn line_search(&self, from: &Iterate) -> Option<Vec<f64>> {
        let along = Along {
            family: self.family,
            direction: &self.at(&from.step),
        };
        let moved = |t: f64| -> Vec<f64> {
            from.eta
                .iter()
                .zip(&from.step)
                .map(|(x, p)| x + t * p)
                .collect()
        };
        let slope = |t: f64| {
            value(&along, &self.at(&moved(t)))
                .map_or(f64::NAN, |a| a - dot(&self.target, &from.step))
        };
        // By convexity, the objective changes by at most the mean of these two slopes.
        let blur: f64 = from
            .step
            .iter()
            .zip(&from.rounding)
            .map(|(p, r)| p.abs() * r)
            .sum();
        if from.decrement < NEAR && slope(0.5) + slope(1.0) <= 4.0 * blur {
            return Some(moved(1.0)).filter(|eta| *eta != from.eta);
        }
        std::iter::successors(Some(1.0), |t| Some(t / 2.0))
            .take_while(|&t| t > 0.0 && moved(t) != from.eta)
            .find(|&t| slope(t) <= 0.0)
            .map(moved)
    }

    /// The answer, unless rounding m could move it to where A has another curvature. Then m is on the
    /// boundary, for all that its digits show.
    fn conclude(&self, found: &Iterate, steps: usize) -> Result<Solution> {
        let (n, natural) = (found.eta.len(), self.at(&found.eta));
        for (k, row) in found.inverse.chunks_exact(n).enumerate() {
            let direction = self.at(&row.iter().map(|x| x / row[k].sqrt()).collect::<Vec<_>>());
            for reach in [-8.0, 8.0] {
                let moved: Vec<f64> = found
                    .eta
                    .iter()
                    .zip(row)
                    .map(|(eta, x)| eta + reach * found.rounding[k] * x)
                    .collect();
                if !curvature(self.family, &self.at(&moved), &direction)
                    .is_some_and(|c| (0.5..2.0).contains(&c))
                {
                    return Err(self.unreachable(&found.eta, steps));
                }
            }
        }
        audit(self.family, &natural, &found.scales)?;
        let error = |k: usize| (found.step[k].abs() + found.blur(k), found.scales[k].recip());
        Ok(Solution {
            natural,
            iterations: steps,
            errors: (0..n).map(error).collect(),
        })
    }

    /// Names the entry that has gone furthest.
    fn unreachable(&self, eta: &[f64], steps: usize) -> Error {
        let start = self.start.values();
        let distance = |k: &usize| (eta[*k] - start[*k]).abs();
        let k = (0..eta.len())
            .max_by(|a, b| distance(a).total_cmp(&distance(b)))
            .unwrap_or(0);
        Error::Unreachable {
            entry: self.start.label(&self.start.coordinates()[k]),
            value: eta[k],
            steps,
        }
    }
}

impl Iterate {
    /// How far rounding can move coordinate k of the answer.
    fn blur(&self, k: usize) -> f64 {
        let row = &self.inverse[k * self.eta.len()..];
        let carried: f64 = row
            .iter()
            .zip(&self.rounding)
            .map(|(x, r)| x.abs() * r)
            .sum();
        carried + f64::EPSILON * self.eta[k].abs().max(self.scales[k].recip())
    }
}
