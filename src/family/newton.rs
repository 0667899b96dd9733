//! The reverse map of a user's family: the η that minimises the convex function A(η) − ⟨η, m⟩.

use super::audit::audit;
use super::boundary::Boundary;
use super::derivatives::inside;
use super::edge::steps_along_edge;
use super::hessian::Hessian;
use super::objective::{Iterate, Objective, moved};
use super::{LogPartition, Params};
use crate::error::{Error, Result};

const MOST_STEPS: usize = 300;

/// How often a step is halved when it ends where rounding has spoilt the Hessian.
const MOST_RETREATS: usize = 12;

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
    /// The true error is tested to be at most 4 times this. It takes a lifted function to be accurate.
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
/// there are at most 300 steps. AD is compared with finite differences of A at the start and at the answer.
///
/// # Errors
/// - The input is malformed: [`Error::Parameter`] or [`Error::TooManyCoordinates`].
/// - The start is outside the domain: [`Error::OutsideDomain`].
/// - A is no minimal exponential family's: [`Error::NotConvex`] or [`Error::NotMinimal`].
/// - AD of A is wrong: [`Error::WrongDerivative`].
/// - The moments are infeasible, or on the boundary to within rounding: [`Error::Unreachable`].
/// - The search stalled or ran out of steps, with no evidence of that: [`Error::NotConverged`].
pub fn reverse(family: &impl LogPartition, m: &Params, start: &Params) -> Result<Solution> {
    start.small_enough()?;
    let objective = &Objective::new(family, m, start.validated()?)?;
    let start = &objective.start;
    inside(family, start, "the start")?;
    let hessian = Hessian::new(family, start)?;
    audit(family, start, &hessian.scales)?;
    hessian.flaw(family, start)?;
    let scales = &hessian.scales;
    Search {
        objective,
        boundary: Boundary { objective, scales },
    }
    .run()
}

struct Search<'a, F> {
    objective: &'a Objective<'a, F>,
    boundary: Boundary<'a, F>,
}

impl<F: LogPartition> Search<'_, F> {
    fn run(&self) -> Result<Solution> {
        let start = self.objective.start.values();
        let Some(mut here) = self.objective.iterate(start.clone()) else {
            return Err(self.not_converged(&start, 0));
        };
        let mut steps = 0;
        loop {
            let next = self.advance(&mut here, steps)?;
            let gained = next
                .as_ref()
                .map(|next| next.decrement < 0.5 * here.decrement);
            if gained.is_none_or(|gained| !gained && (here.decrement < NEAR || here.is_settled())) {
                self.objective.measure_rounding(&mut here);
                if here.is_settled() && self.boundary.is_stable(&here) {
                    return self.conclude(&here, steps);
                } else if here.is_settled() && self.boundary.has_ordinary_rounding(&here) {
                    return Err(self.unreachable(&here.eta, steps));
                }
            }
            match next {
                Some(next) if steps < MOST_STEPS => (here, steps) = (next, steps + 1),
                _ if self.boundary.is_running_off(&here) => {
                    return Err(self.unreachable(&here.eta, steps));
                }
                _ => return Err(self.not_converged(&here.eta, steps)),
            }
        }
    }

    /// The next iterate, or `None` if no step lowers the objective.
    fn advance(&self, from: &mut Iterate, steps: usize) -> Result<Option<Iterate>> {
        let objective = self.objective;
        let mut ends: Vec<Vec<f64>> = self.newton_step(from).into_iter().collect();
        if objective
            .value(&moved(&from.eta, 1.0, &from.step))
            .is_none()
        {
            let others = steps_along_edge(objective, from);
            ends.extend(
                others
                    .iter()
                    .filter_map(|step| self.line_search(from, step)),
            );
            let height = |eta: &[f64]| objective.value(eta).unwrap_or(f64::INFINITY);
            ends.sort_by(|a, b| height(a).total_cmp(&height(b)));
        }
        if let Some(next) = ends.iter().find_map(|eta| objective.iterate(eta.clone())) {
            return Ok(Some(next));
        }
        let Some(end) = ends.first() else {
            return Ok(None);
        };
        // The start was sound, so the Hessian has faded away, or is spoilt, or A is not convex.
        objective.measure_rounding(from);
        if self.boundary.is_running_off(from) {
            return Err(self.unreachable(&from.eta, steps));
        }
        let at = objective.at(end);
        let flaw = Hessian::new(objective.family, &at).and_then(|h| h.flaw(objective.family, &at));
        if let Err(error @ Error::NotConvex { .. }) = flaw {
            return Err(error);
        }
        let step = moved(end, -1.0, &from.eta);
        let mut shorter = halvings().skip(1).take(MOST_RETREATS);
        Ok(shorter.find_map(|t| objective.iterate(moved(&from.eta, t, &step))))
    }

    fn newton_step(&self, from: &Iterate) -> Option<Vec<f64>> {
        let slope = self.objective.slope_along(&from.eta, &from.step);
        // By convexity, the objective changes by at most the mean of these two slopes.
        if from.decrement < NEAR && slope(0.5) + slope(1.0) <= 4.0 * from.slope_error(&from.step) {
            return Some(moved(&from.eta, 1.0, &from.step)).filter(|eta| *eta != from.eta);
        }
        self.line_search(from, &from.step)
    }

    /// Halves the step until it ends in the domain, where the objective is still falling.
    fn line_search(&self, from: &Iterate, step: &[f64]) -> Option<Vec<f64>> {
        let slope = self.objective.slope_along(&from.eta, step);
        halvings()
            .take_while(|&t| t > 0.0 && moved(&from.eta, t, step) != from.eta)
            .find(|&t| slope(t) <= 0.0)
            .map(|t| moved(&from.eta, t, step))
    }

    fn conclude(&self, found: &Iterate, steps: usize) -> Result<Solution> {
        let natural = self.objective.at(&found.eta);
        audit(self.objective.family, &natural, &found.scales)?;
        let error = |k: usize| {
            let error = found.step[k].abs() + found.error_bound(k);
            (error, found.scales[k].recip())
        };
        Ok(Solution {
            natural,
            iterations: steps,
            errors: (0..found.eta.len()).map(error).collect(),
        })
    }

    /// Names the entry that has gone furthest.
    fn unreachable(&self, eta: &[f64], steps: usize) -> Error {
        let start = &self.objective.start;
        let distances = moved(eta, -1.0, &start.values());
        let k = (0..eta.len())
            .max_by(|&a, &b| distances[a].abs().total_cmp(&distances[b].abs()))
            .unwrap_or(0);
        Error::Unreachable {
            entry: start.label(&start.coordinates()[k]),
            value: eta[k],
            steps,
        }
    }

    fn not_converged(&self, eta: &[f64], steps: usize) -> Error {
        Error::NotConverged {
            last: self.objective.at(eta).labelled(),
            steps,
        }
    }
}

/// 1, ½, ¼, …
fn halvings() -> impl Iterator<Item = f64> {
    std::iter::successors(Some(1.0), |t| Some(t / 2.0))
}
