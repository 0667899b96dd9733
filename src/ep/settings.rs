//! How to run EP.

use super::Rule;
use crate::error::{Error, Result};
use crate::math::validate;

/// The order of the updates in a sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Schedule {
    /// Each site sees the updates of the sites before it.
    Serial,
    /// All sites see the same approximation, and their steps are added at the end.
    Parallel,
}

/// The rule, the step, the schedule and when to stop. The functions that take it validate it.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Settings {
    pub(super) rule: Rule,
    pub(super) step: f64,
    pub(super) schedule: Schedule,
    pub(super) tolerance: f64,
    pub(super) max_sweeps: usize,
}

impl Settings {
    /// The defaults: [`Rule::Ep`], step 1, [`Schedule::Serial`], tolerance 1e-8, and 200 sweeps.
    pub fn new() -> Self {
        Self {
            rule: Rule::Ep,
            step: 1.0,
            schedule: Schedule::Serial,
            tolerance: 1e-8,
            max_sweeps: 200,
        }
    }

    /// Sets the update rule.
    pub fn rule(self, rule: Rule) -> Self {
        Self { rule, ..self }
    }

    /// Sets the step ε, in (0, 1]. Below 1 it damps the updates.
    pub fn step(self, step: f64) -> Self {
        Self { step, ..self }
    }

    /// Sets the order of the updates.
    pub fn schedule(self, schedule: Schedule) -> Self {
        Self { schedule, ..self }
    }

    /// Sets the positive [mismatch](super::Report::mismatch) at which EP has converged.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Sets the most sweeps that [`Ep::run`](super::Ep::run) makes.
    pub fn max_sweeps(self, max_sweeps: usize) -> Self {
        Self { max_sweeps, ..self }
    }

    pub(super) fn validate(&self) -> Result<()> {
        validate::positive("the tolerance", self.tolerance)?;
        if self.step > 0.0 && self.step <= 1.0 {
            Ok(())
        } else {
            Err(Error::OutOfRange {
                name: "the step",
                value: self.step,
                requirement: "above 0 and at most 1",
            })
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::new()
    }
}
