//! The note's Algorithm 1, to the letter but for its misprint.

use super::printed::{f, f_prime};
use crate::error::{Error, Result};
use crate::math::validate;
use crate::params::Mean;
use crate::reverse::{Estimate, Reverse, Root};

/// The note's Algorithm 1, for reproducing the note. For an answer, use
/// [`reverse`](crate::reverse()), which is faster and more accurate.
///
/// From ν₀ it halves the distance to d − 1 while f(ν) > 0, and then takes Newton steps until
/// |f(ν)| ≤ ε. The note prints the halving as ν ← (ν − d + 1)/2; this is the step that its prose
/// describes, ν ← (ν + d − 1)/2.
///
/// Stopping on |f| leaves an error of up to 2εν²/d(d + 1) in ν. Near d − 1, rounding can keep |f|
/// above ε for ever, so the steps are capped.
///
/// ```
/// use niw::analytic::Algorithm1;
///
/// let iterates = Algorithm1::new().nu0(2.0).epsilon(1e-10).iterates(2, 0.5)?;
/// assert!(iterates.is_sorted()); // Newton's method rises to the root
/// let root = niw::solve_nu(2, 0.5)?.nu();
/// assert!((iterates[iterates.len() - 1] - root).abs() < 1e-8);
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Algorithm1 {
    nu0: Option<f64>,
    epsilon: f64,
    max_steps: usize,
    halving: Halving,
}

/// The two readings of the first loop.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Halving {
    AsPrinted,
    Corrected,
}

impl Algorithm1 {
    /// The defaults: ν₀ = d, ε = 1e-12, and at most 200 steps.
    pub fn new() -> Self {
        Self {
            nu0: None,
            epsilon: 1e-12,
            max_steps: 200,
            halving: Halving::Corrected,
        }
    }

    /// Sets the first guess ν₀, which must exceed d − 1.
    pub fn nu0(self, nu0: f64) -> Self {
        Self {
            nu0: Some(nu0),
            ..self
        }
    }

    /// Sets the tolerance ε on |f|, which must be positive.
    pub fn epsilon(self, epsilon: f64) -> Self {
        Self { epsilon, ..self }
    }

    /// Sets the cap on the steps of both loops together.
    pub fn max_steps(self, max_steps: usize) -> Self {
        Self { max_steps, ..self }
    }

    pub(crate) fn halving(self, halving: Halving) -> Self {
        Self { halving, ..self }
    }

    /// ν₀ and every later iterate, for c = ln|−2M₁| − 2m₄, until |f| ≤ ε or the cap.
    ///
    /// # Errors
    /// If d = 0, c ≤ 0, ε ≤ 0 or ν₀ ≤ d − 1, or if rounding takes an iterate out of the domain.
    pub fn iterates(&self, d: usize, c: f64) -> Result<Vec<f64>> {
        let mut iterates = Vec::new();
        self.walk(d, c, |nu| iterates.push(nu))?;
        Ok(iterates)
    }

    /// The iterate that meets the tolerance, for c = ln|−2M₁| − 2m₄.
    ///
    /// # Errors
    /// As [`iterates`](Self::iterates); or [`Error::NoConvergence`] at the cap.
    pub fn solve_nu(&self, d: usize, c: f64) -> Result<Root> {
        match self.walk(d, c, |_| ())? {
            (nu, steps, true) => Ok(Root {
                nu,
                steps: steps as f64,
                slope: super::slope(d, nu - (d - 1) as f64),
            }),
            (nu, steps, false) => Err(Error::NoConvergence { nu, steps }),
        }
    }

    /// The whole reverse map, unchecked.
    ///
    /// # Errors
    /// As [`solve_nu`](Self::solve_nu) and [`analytic::reverse`](super::reverse).
    pub fn run(&self, m: &Mean) -> Result<Estimate> {
        Reverse::new()
            .check(false)
            .run_with(m, &|d, c| self.solve_nu(d, c))
    }

    /// Returns the last iterate, the steps taken, and whether it meets the tolerance.
    fn walk(&self, d: usize, c: f64, mut visit: impl FnMut(f64)) -> Result<(f64, usize, bool)> {
        let edge = (validate::dimension(d)? - 1) as f64;
        validate::positive("ε", self.epsilon)?;
        if validate::finite("c", c)? <= 0.0 {
            return Err(Error::InfeasibleNu { margin: c });
        }
        let mut nu = validate::finite("ν₀", self.nu0.unwrap_or(d as f64))?;
        let (mut steps, mut halving) = (0, true);
        loop {
            if validate::result("Newton's step", nu)? <= edge {
                return Err(Error::NuTooSmall { nu, d });
            }
            visit(nu);
            let residual = f(d, c, nu);
            halving &= residual > 0.0;
            let converged = !halving && residual.abs() <= self.epsilon;
            if converged || steps == self.max_steps {
                return Ok((nu, steps, converged));
            }
            nu = match (halving, self.halving) {
                (true, Halving::AsPrinted) => (nu - edge) / 2.0,
                (true, Halving::Corrected) => (nu + edge) / 2.0,
                (false, _) => nu - residual / f_prime(d, nu),
            };
            steps += 1;
        }
    }
}

impl Default for Algorithm1 {
    fn default() -> Self {
        Self::new()
    }
}
