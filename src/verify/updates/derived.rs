//! The updates and the bounds that follow from a log joint, with their errors.

use super::analysis::{Analysis, analyse};
use super::conditional::{SCAN, overreaching};
use super::joint::{Function, declared};
use super::law::{AnyFactor, Law, Variables, owned};
use super::optimum::{Estimate, Optimum, spread};
use super::support::{Measured, departure};
use crate::error::{Error, Result};
use crate::families::Factor;
use crate::family::Params;

/// A factor far from its optimum has nodes in the wrong place, and loses digits. If the error is above this, and the KL
/// divergence above that, the work is repeated with the factor at the optimum that was found.
const REPEAT_ABOVE: (f64, f64) = (1e-10, 100.0);
const MOST_PASSES: usize = 5;

/// What is known of one variable's conditional.
#[derive(Clone, Debug)]
pub(super) struct Update {
    /// [`Error::NotConjugate`] with the variable's own name means that it is outside the family.
    pub(super) optimum: Result<Optimum>,
    pub(super) ln_normaliser: Result<Estimate>,
}

impl From<Error> for Update {
    fn from(error: Error) -> Self {
        Self {
            optimum: Err(error.clone()),
            ln_normaliser: Err(error),
        }
    }
}

/// The answer of [`derive()`].
#[derive(Clone, Debug)]
pub struct Derived {
    updates: Vec<(String, Update)>,
    expected_log_joint: Result<Estimate>,
    elbo: Result<Estimate>,
}

/// Derives the optimum of each factor of `q` given the others, and the evidence lower bound (ELBO) of q.
///
/// With one factor, the optimum is the posterior. With the other variables held fixed it is the Gibbs conditional. With
/// them in q it is the mean-field update.
///
/// # Errors
/// If two factors have one name, or one has a statistic of over 500 numbers; [`Error::TooManyCalls`] above 100,000 calls; or
/// [`Error::LogJoint`] if the log joint fails or is NaN where q has its mass.
pub fn derive(log_joint: impl Fn(&Params) -> Result<f64>, q: &[(&str, Factor)]) -> Result<Derived> {
    Derived::new(&log_joint, &owned(q)?)
}

/// [`derive()`], for a q that holds a [`Density`](super::Density). Such a factor is averaged over, and has no update.
///
/// # Errors
/// As [`derive()`].
pub fn derive_any(
    log_joint: impl Fn(&Params) -> Result<f64>,
    q: &[(&str, AnyFactor)],
) -> Result<Derived> {
    Derived::new(&log_joint, &owned(q)?)
}

/// Separates an obstacle to a verdict, which is the inner error, from a failure of the whole call.
pub(super) fn or_obstacle<T>(found: Result<T>) -> Result<Result<T>> {
    match found {
        Err(Error::NotConjugate { .. } | Error::Unresolved { .. }) => Ok(found),
        _ => found.map(Ok),
    }
}

/// A log joint, analysed under q.
pub(super) struct Derivation<'a> {
    function: &'a Function<'a>,
    q: &'a Variables,
    analysis: Result<Analysis>,
    /// The points in each scalar's scan.
    scan: usize,
}

impl<'a> Derivation<'a> {
    pub(super) fn new(function: &'a Function<'a>, q: &'a Variables) -> Result<Self> {
        let analysis = or_obstacle(analyse(&function.of(q.iter().map(|each| &each.0)), q, SCAN))?;
        Ok(Self {
            function,
            q,
            analysis,
            scan: scan_of(q),
        })
    }

    pub(super) fn expected_log_joint(&self) -> Result<Estimate> {
        let analysis = self.analysis.as_ref().map_err(Error::clone)?;
        Ok(match analysis.overreaching.is_empty() {
            true => spread(
                analysis
                    .estimates
                    .iter()
                    .map(|estimate| Some(estimate.total)),
            ),
            false => (f64::NEG_INFINITY, 0.0),
        })
    }

    pub(super) fn elbo(&self) -> Result<Estimate> {
        let (mut total, mut error) = self.expected_log_joint()?;
        for (_, law) in self.q {
            let (entropy, doubt) = match law {
                Law::Standard(factor) => (factor.entropy()?, 0.0),
                Law::Scalar(density) => (density.entropy(), 4.0 * density.cloud.error()),
                Law::Points(_) => (0.0, 0.0),
            };
            (total, error) = (
                total + entropy,
                error + doubt + 64.0 * f64::EPSILON * entropy.abs(),
            );
        }
        Ok((total, error))
    }

    /// The conditional of variable `v`, as a member of its factor's family. A `claim` says where else to look.
    pub(super) fn update(&self, v: usize, claim: Option<&Law>) -> Result<Update> {
        let (name, law) = &self.q[v];
        let Some(factor) = law.standard() else {
            return Ok(Error::NotConjugate {
                variable: name.clone(),
                cause: "its factor is of no family".to_owned(),
            }
            .into());
        };
        let found = or_obstacle(self.conjugate(v, factor))?;
        let is_its_own = |error: &Error| matches!(error, Error::NotConjugate { variable, .. } if variable == name);
        let is_doubtful = found
            .as_ref()
            .map_or_else(is_its_own, |found| found.0.error() > 1e-3);
        if is_doubtful && law.line().is_some() {
            let laws: Vec<&Law> = [law].into_iter().chain(claim).collect();
            return Ok(
                match or_obstacle(Measured::new(self.function, self.q, v, &laws, self.scan))? {
                    Ok(measured) => Update {
                        optimum: or_obstacle(measured.member(name, factor))?,
                        ln_normaliser: Ok(measured.ln_normaliser()),
                    },
                    Err(error) => error.into(),
                },
            );
        }
        Ok(match found {
            Ok((optimum, _)) if optimum.error() >= 1.0 => Error::Unresolved {
                variable: name.clone(),
                cause: "its conditional is improper, or so nearly improper that rounding hides the difference".to_owned(),
            }
            .into(),
            Ok((optimum, ln_normaliser)) => Update { optimum: Ok(optimum), ln_normaliser: Ok(ln_normaliser) },
            Err(error) => error.into(),
        })
    }

    fn conjugate(&self, v: usize, factor: &Factor) -> Result<(Optimum, Estimate)> {
        let (name, joint) = (
            &self.q[v].0,
            self.function.of(self.q.iter().map(|each| &each.0)),
        );
        let first = self.analysis.as_ref().map_err(Error::clone)?;
        if let Some(&other) = first.overreaching.iter().find(|&&other| other != v) {
            return Err(overreaching(&self.q[other].0));
        }
        let (mut found, mut repeated) = (
            Optimum::conjugate(first, v, name, factor)?,
            None::<(Vec<_>, Analysis)>,
        );
        for _ in 1..MOST_PASSES {
            let last = repeated
                .as_ref()
                .and_then(|(q, _): &(Vec<(String, Law)>, _)| q[v].1.standard());
            if !needs_repeat(&found, last.unwrap_or(factor)) {
                break;
            }
            let mut moved = self.q.to_vec();
            moved[v].1 = Law::Standard(found.0.factor.clone());
            // Only a variable that needed quadrature needs its scan again.
            let scan = if first.rules.iter().all(super::rule::Rule::is_conjugate) {
                0
            } else {
                SCAN
            };
            match analyse(&joint, &moved, scan) {
                Ok(again) => {
                    (found, repeated) = (
                        Optimum::conjugate(&again, v, name, &found.0.factor)?,
                        Some((moved, again)),
                    )
                }
                Err(error @ (Error::Cancelled | Error::NotConjugate { .. })) => return Err(error),
                Err(_) => break,
            }
        }
        let (q, analysis) = repeated
            .as_ref()
            .map_or((self.q, first), |(q, analysis)| (&q[..], analysis));
        // The scan under q has covered an optimum that is where q is.
        let scan = if found.0.factor.kl(factor).is_ok_and(|kl| kl < 0.1) {
            self.scan / 2
        } else {
            self.scan
        };
        match factor
            .categories()
            .is_none()
            .then(|| departure(&joint, q, analysis, v, &found.0.factor, scan))
            .transpose()?
        {
            Some(Some(cause)) => Err(Error::NotConjugate {
                variable: name.clone(),
                cause,
            }),
            _ => Ok(found),
        }
    }
}

pub(super) fn scan_of(q: &Variables) -> usize {
    (SCAN
        / q.iter()
            .filter(|each| each.1.line().is_some())
            .count()
            .max(1))
    .max(16)
}

fn needs_repeat((found, ln_normaliser): &(Optimum, Estimate), factor: &Factor) -> bool {
    let is_near = |a: &Factor, b: &Factor| a.kl(b).is_ok_and(|kl| kl < REPEAT_ABOVE.1);
    factor.categories().is_none()
        && found.error().max(found.whitened_error).max(ln_normaliser.1) > REPEAT_ABOVE.0
        && !(is_near(&found.factor, factor) && is_near(factor, &found.factor))
}

impl Derived {
    fn new(log_joint: &dyn Fn(&Params) -> Result<f64>, q: &Variables) -> Result<Self> {
        let function = Function::new(log_joint, declared(q));
        let derivation = Derivation::new(&function, q)?;
        let update = |v: usize| match derivation.update(v, None) {
            Err(error @ Error::TooManyCalls { .. }) => Ok((q[v].0.clone(), error.into())),
            found => Ok((q[v].0.clone(), found?)),
        };
        Ok(Self {
            updates: (0..q.len()).map(update).collect::<Result<_>>()?,
            expected_log_joint: derivation.expected_log_joint(),
            elbo: or_obstacle(derivation.elbo())?,
        })
    }

    /// The optimum of a factor, or `None` if that is outside its family or is improper.
    ///
    /// # Errors
    /// If q has no such factor; or [`Error::NotConjugate`] or [`Error::Unresolved`] if another variable allows no
    /// expectation.
    pub fn update(&self, name: &str) -> Result<Option<&Factor>> {
        let missing = || Error::Parameter {
            name: name.to_owned(),
            problem: "has no factor in q".to_owned(),
        };
        match &self
            .updates
            .iter()
            .find(|each| each.0 == name)
            .ok_or_else(missing)?
            .1
            .optimum
        {
            Ok(found) => Ok((found.error() < 1.0).then_some(&found.factor)),
            Err(Error::NotConjugate { variable, .. } | Error::Unresolved { variable, .. })
                if variable == name =>
            {
                Ok(None)
            }
            Err(error) => Err(error.clone()),
        }
    }

    /// E ln p under q as it was given.
    ///
    /// # Errors
    /// [`Error::NotConjugate`] if a variable is not conjugate, and is neither a scalar nor a normal vector of up to four
    /// entries; that or [`Error::Unresolved`] if the log joint is −∞ where a continuous factor has some probability.
    pub fn expected_log_joint(&self) -> Result<f64> {
        self.expected_log_joint.clone().map(|found| found.0)
    }

    /// That plus the entropy of q.
    ///
    /// # Errors
    /// As [`expected_log_joint`](Self::expected_log_joint).
    pub fn elbo(&self) -> Result<f64> {
        self.elbo.clone().map(|found| found.0)
    }

    fn evidence(&self) -> Option<Estimate> {
        match &self.updates[..] {
            [(_, update)] => update
                .ln_normaliser
                .clone()
                .ok()
                .filter(|found| found.1 < 1.0),
            _ => None,
        }
    }

    /// The log of the integral of the joint density, if q has one factor, which is conjugate or a scalar. For any other q,
    /// see [`project`](super::project).
    pub fn log_evidence(&self) -> Option<f64> {
        self.evidence().map(|found| found.0)
    }

    /// An estimate of the largest error in any of these, from rounding and quadrature: in nats, or relative to a
    /// parameter's scale.
    pub fn error(&self) -> f64 {
        let updates = self
            .updates
            .iter()
            .filter_map(|each| Some(each.1.optimum.as_ref().ok()?.error()));
        let numbers = self
            .elbo
            .clone()
            .ok()
            .into_iter()
            .chain(self.evidence())
            .map(|found| found.1);
        updates
            .filter(|&error| error < 1.0)
            .chain(numbers)
            .fold(0.0, f64::max)
    }
}
