//! What the reverse map returns.

use super::{Check, ParameterErrors, Root};
use crate::error::Result;
use crate::math::validate;
use crate::params::{Natural, Niw};

/// The answer of the reverse map or of a fit, with the evidence for it.
#[derive(Clone, Debug)]
pub struct Estimate {
    pub(super) niw: Niw,
    pub(super) natural: Natural,
    pub(super) root: Root,
    pub(super) errors: ParameterErrors,
    pub(super) check: Option<Check>,
}

impl Estimate {
    /// The standard parameters.
    pub fn niw(&self) -> &Niw {
        &self.niw
    }

    /// The natural parameters.
    pub fn natural(&self) -> &Natural {
        &self.natural
    }

    /// The AD check that the answer passed, or `None` if it was not run. An answer that fails the
    /// check is an error, never an `Estimate`.
    pub fn check(&self) -> Option<Check> {
        self.check
    }

    /// The steps taken to find ν.
    pub fn iterations(&self) -> usize {
        self.root.steps()
    }

    /// About how far rounding moves each parameter, whatever the solver. The true error is at most
    /// 4 times the figure in [the range that is tested](crate::guide::maps#how-many-digits).
    pub fn rounding_errors(&self) -> ParameterErrors {
        self.errors
    }

    /// The larger of the [rounding errors](Self::rounding_errors) of ν and λ. It says nothing of μ₀
    /// or Ψ.
    pub fn relative_error(&self) -> f64 {
        self.errors.nu.max(self.errors.lambda)
    }

    /// νf′(ν), by which an error in c is divided to give the relative error in ν.
    pub(crate) fn log_slope(&self) -> f64 {
        self.root.nu * self.root.slope
    }

    /// Adds the errors that the moments carried before they were rounded.
    pub(crate) fn with_further_errors(self, further: ParameterErrors) -> Self {
        Self {
            errors: self.errors.plus(further),
            ..self
        }
    }

    /// Moves an answer found in centred coordinates back by `origin`, which rounds μ₀ by `error`
    /// standard deviations.
    pub(crate) fn translated(self, origin: &[f64], error: f64) -> Result<Self> {
        let mu0: Vec<f64> = self
            .niw
            .mu0()
            .iter()
            .zip(origin)
            .map(|(mu, origin)| mu + origin)
            .collect();
        validate::no_overflow("μ₀", mu0.iter().copied())?;
        let lambda = self.niw.lambda();
        let niw = self.niw.with_normal(mu0, lambda);
        let natural = niw.natural();
        natural.0.validate("η")?;
        Ok(Self {
            niw,
            natural,
            errors: ParameterErrors {
                mu0: self.errors.mu0 + error,
                ..self.errors
            },
            check: self.check.map(|check| check.with_added_error(error)),
            ..self
        })
    }
}
