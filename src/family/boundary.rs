//! Evidence that the moments are infeasible, or on the boundary of the feasible ones.
//!
//! A search that fails is no such evidence. Two things are: a ray along which the objective never
//! rises, and an answer that rounding m could move to where A has another curvature.

use super::LogPartition;
use super::derivatives::curvature;
use super::objective::{Iterate, Objective, moved};

/// Rounding errors beyond this share of a moment's size are the fault of A's arithmetic, and say
/// nothing about the moments.
const ORDINARY_ROUNDING: f64 = 1e-10;

/// A slope has reached its limit if it changes by under this share each time that the distance
/// doubles, this many times in a row or until A overflows.
const SLOPE_TOLERANCE: f64 = 1e-4;
const DOUBLINGS_AT_LIMIT: usize = 16;

pub(super) struct Boundary<'a, F> {
    pub(super) objective: &'a Objective<'a, F>,
    /// The standard deviation of each entry of the statistic, at the start.
    pub(super) scales: &'a [f64],
}

impl<F: LogPartition> Boundary<'_, F> {
    pub(super) fn has_ordinary_rounding(&self, here: &Iterate) -> bool {
        let sizes = self.objective.target.iter().zip(self.scales);
        let mut pairs = sizes.zip(&here.rounding);
        pairs.all(|((m, scale), rounding)| *rounding <= ORDINARY_ROUNDING * (m.abs() + scale))
    }

    /// Whether A keeps its curvature wherever rounding could move the answer.
    pub(super) fn is_stable(&self, found: &Iterate) -> bool {
        let Objective { family, .. } = self.objective;
        let mut rows = found.inverse.chunks_exact(found.eta.len()).enumerate();
        rows.all(|(k, row)| {
            let unit: Vec<f64> = row.iter().map(|x| x / row[k].sqrt()).collect();
            [-8.0, 8.0].into_iter().all(|reach| {
                let there = moved(&found.eta, reach * found.rounding[k], row);
                curvature(
                    *family,
                    &self.objective.at(&there),
                    &self.objective.at(&unit),
                )
                .is_some_and(|c| (0.5..2.0).contains(&c))
            })
        })
    }

    /// Whether the search is running off along a ray on which the objective has no minimum.
    pub(super) fn is_running_off(&self, here: &Iterate) -> bool {
        let travelled = moved(&here.eta, -1.0, &self.objective.start.values());
        let unsettled = |k: usize| {
            if here.is_settled_in(k) {
                0.0
            } else {
                here.step[k]
            }
        };
        let directions = [
            here.eta.clone(),
            moved(&travelled, 1.0, &here.step),
            travelled,
            (0..here.eta.len()).map(unsettled).collect(),
        ];
        directions
            .iter()
            .any(|direction| self.never_rises(here, direction))
    }

    /// Whether the slope from the start along `direction` rises to a limit that is not positive.
    fn never_rises(&self, here: &Iterate, direction: &[f64]) -> bool {
        let lengths = direction.iter().zip(self.scales).map(|(v, s)| v * s);
        let length = lengths.fold(0.0, f64::hypot);
        let direction: Vec<f64> = direction.iter().map(|v| v / length).collect();
        let start = self.objective.start.values();
        let slope = self.objective.slope_along(&start, &direction);
        // The noise where the search stands may be far above that where the ray ends.
        let share = if self.has_ordinary_rounding(here) {
            ORDINARY_ROUNDING
        } else {
            f64::EPSILON
        };
        let terms = direction
            .iter()
            .zip(&self.objective.target)
            .zip(&here.rounding);
        let rounding: f64 = terms
            .map(|((v, m), noise)| 8.0 * v.abs() * noise.min(share * m.abs()))
            .sum();
        let first = slope(0.0);
        let (mut last, mut unchanged, mut has_levelled) = (first, 0, false);
        for now in (-20..300).map(|k| slope(2_f64.powi(k))) {
            let tolerance = rounding + SLOPE_TOLERANCE * now.abs();
            // The slope of a convex function never falls, so there rounding has taken over.
            if now.is_nan() || now < last - tolerance {
                break;
            } else if now > rounding {
                return false;
            }
            let is_level = now - last <= tolerance && now - first > 1e2 * tolerance;
            (last, unchanged) = (now, if is_level { unchanged + 1 } else { 0 });
            has_levelled |= unchanged == DOUBLINGS_AT_LIMIT;
            if has_levelled && now.abs() <= rounding {
                break;
            }
        }
        has_levelled || unchanged > 0
    }
}
