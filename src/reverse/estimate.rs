//! What the reverse map returns.

use super::{Check, Root};
use crate::error::Result;
use crate::math::validate;
use crate::params::{Natural, Niw};

/// The answer of the reverse map or of a fit, with the evidence for it.
#[derive(Clone, Debug)]
pub struct Estimate {
    pub(super) niw: Niw,
    pub(super) natural: Natural,
    pub(super) root: Root,
    pub(super) relative_error: f64,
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

    /// About how far rounding the input to `f64` moves ν or λ, whichever moves more, relative to
    /// its size. So the input supports −log₁₀ of this many digits, whatever the solver.
    ///
    /// It is about ν × 1e-16 for large ν, and grows with the square of μ₀ in standard deviations.
    pub fn relative_error(&self) -> f64 {
        self.relative_error
    }

    /// Moves an answer found in centred coordinates back by `origin`. `centring_error` is the
    /// relative error in λ that the coordinates carried before they were centred.
    pub(crate) fn translated(self, origin: &[f64], centring_error: f64) -> Result<Self> {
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
        natural.0.intact("η")?;
        let relative_error = self.relative_error.max(centring_error);
        Ok(Self {
            niw,
            natural,
            relative_error,
            ..self
        })
    }
}
