//! The updates and the bounds that follow from a log joint, with their errors.

use super::analysis::{Analysis, analyse, not_affine};
use super::expansion::Expectations;
use super::joint::{Joint, Variables};
use crate::error::{Error, Result};
use crate::families::Factor;
use crate::family::Params;
use crate::math::dense::dot;

/// A factor far from its optimum has nodes in the wrong place, and loses digits. If the error is above this, and the KL
/// divergence above that, the work is repeated with the factor at the optimum that was found.
const REPEAT_ABOVE: (f64, f64) = (1e-10, 100.0);
const MOST_PASSES: usize = 5;

/// A number, and its error.
pub(super) type Estimate = (f64, f64);

/// The optimum of one factor.
#[derive(Clone, Debug)]
pub(super) struct Update {
    pub(super) factor: Factor,
    /// Of each entry of its parameters.
    pub(super) errors: Params,
    /// The log of its normalising integral.
    pub(super) ln_normaliser: Estimate,
}

impl Update {
    /// The largest error, on the scale of its entry.
    fn error(&self) -> f64 {
        self.errors
            .zip(&self.factor.scales(), |error, scale| error / scale)
            .values()
            .into_iter()
            .fold(0.0, f64::max)
    }
}

/// The answer of [`derive()`].
#[derive(Clone, Debug)]
pub struct Derived {
    /// [`Error::NotConjugate`] with the variable's own name means that its optimum is outside its family.
    pub(super) updates: Vec<(String, Result<Update>)>,
    pub(super) expected_log_joint: Result<Estimate>,
    pub(super) elbo: Result<Estimate>,
}

/// Derives the optimum of each factor of `q` given the others, and the evidence lower bound (ELBO) of q.
///
/// With one factor, the optimum is the posterior. With the other variables held fixed it is the Gibbs conditional. With
/// them in q it is the mean-field update.
///
/// # Errors
/// If two factors have one name, or one has a statistic of over 500 numbers; [`Error::TooManyCalls`] above 100,000 calls; or
/// [`Error::LogJoint`] if the log joint fails or is not finite.
pub fn derive(log_joint: impl Fn(&Params) -> Result<f64>, q: &[(&str, Factor)]) -> Result<Derived> {
    Derived::new(&Joint::new(&log_joint), &owned(q)?, &|_| true)
}

pub(super) fn owned(q: &[(&str, Factor)]) -> Result<Vec<(String, Factor)>> {
    let names = q.iter().fold(Params::new(), |names, (name, _)| {
        names.with_scalar(name, 0.0)
    });
    q.iter()
        .map(|(name, factor)| {
            names
                .scalar(name)
                .map(|_| (name.to_string(), factor.clone()))
        })
        .collect()
}

impl Derived {
    /// Only the updates that are `wanted` are worth more calls.
    pub(super) fn new(
        joint: &Joint<'_>,
        q: &Variables,
        wanted: &dyn Fn(&str) -> bool,
    ) -> Result<Self> {
        let analysis = match analyse(joint, q) {
            Err(error @ Error::NotConjugate { .. }) => {
                let updates = q
                    .iter()
                    .map(|(name, _)| (name.clone(), Err(error.clone())))
                    .collect();
                return Ok(Self {
                    updates,
                    expected_log_joint: Err(error.clone()),
                    elbo: Err(error),
                });
            }
            other => other?,
        };
        let (total, error) = spread(
            analysis
                .estimates
                .iter()
                .map(|estimate| Some(estimate.total)),
        );
        let mut elbo = (total, error);
        for (_, factor) in q {
            let rounding = 8.0 * f64::EPSILON * factor.log_partition(factor.natural())?.abs();
            elbo = (elbo.0 + factor.entropy()?, elbo.1 + rounding);
        }
        let mut updates = Vec::new();
        for (v, (name, _)) in q.iter().enumerate() {
            let (mut moved, mut found) = (q.to_vec(), update(&analysis, q, v));
            for _ in 1..MOST_PASSES {
                let Some(better) = found
                    .as_ref()
                    .ok()
                    .filter(|found| wanted(name) && needs_repeat(found, &moved[v].1))
                else {
                    break;
                };
                moved[v].1 = better.factor.clone();
                match analyse(joint, &moved) {
                    Ok(again) => found = update(&again, &moved, v),
                    Err(Error::Cancelled) => return Err(Error::Cancelled),
                    Err(error @ Error::NotConjugate { .. }) => found = Err(error),
                    Err(_) => break,
                }
            }
            updates.push((name.clone(), found));
        }
        Ok(Self {
            updates,
            expected_log_joint: Ok((total, error)),
            elbo: Ok(elbo),
        })
    }

    /// The optimum of a factor, or `None` if that is outside its family or is improper.
    ///
    /// # Errors
    /// If q has no such factor; or [`Error::NotConjugate`] if another variable, which is not a scalar, is not conjugate.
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
        {
            Ok(found) => Ok((found.error() < 1.0).then_some(&found.factor)),
            Err(Error::NotConjugate { variable, .. }) if variable == name => Ok(None),
            Err(error) => Err(error.clone()),
        }
    }

    /// E ln p under q as it was given.
    ///
    /// # Errors
    /// [`Error::NotConjugate`] if a variable that is not a scalar is not conjugate.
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

    /// The log of the integral of the joint density, if q has one factor and it is conjugate.
    pub fn log_evidence(&self) -> Option<f64> {
        match &self.updates[..] {
            [(_, Ok(found))] if found.error() < 1.0 => Some(found.ln_normaliser.0),
            _ => None,
        }
    }

    /// An estimate of the largest error in any of these, from rounding and quadrature: in nats, or relative to a
    /// parameter's scale.
    pub fn error(&self) -> f64 {
        let updates = self
            .updates
            .iter()
            .filter_map(|each| Some(each.1.as_ref().ok()?.error()));
        updates
            .filter(|&error| error < 1.0)
            .fold(self.elbo.as_ref().map_or(0.0, |elbo| elbo.1), f64::max)
    }
}

fn needs_repeat(found: &Update, factor: &Factor) -> bool {
    let is_far = || {
        !found.factor.kl(factor).is_ok_and(|kl| kl < REPEAT_ABOVE.1)
            || !factor.kl(&found.factor).is_ok_and(|kl| kl < REPEAT_ABOVE.1)
    };
    factor.categories().is_none()
        && found.error().max(found.ln_normaliser.1) > REPEAT_ABOVE.0
        && is_far()
}

/// The first value that there is, and the furthest that the others are from it.
fn spread(values: impl Iterator<Item = Option<f64>> + Clone) -> Estimate {
    let first = values.clone().flatten().next().unwrap_or(f64::NAN);
    let gaps = values.map(|value| value.map_or(f64::INFINITY, |value| (value - first).abs()));
    (first, gaps.fold(0.0, f64::max) + f64::EPSILON * first.abs())
}

fn update(analysis: &Analysis, q: &Variables, v: usize) -> Result<Update> {
    let (rule, (name, factor)) = (&analysis.rules[v], &q[v]);
    let optimum = |estimate: &Expectations| {
        let (constant, eta) = rule
            .coefficients(factor, &estimate.given[v])
            .ok_or_else(|| not_affine(q, v))?;
        let improper = |error: Error| Error::NotConjugate {
            variable: name.clone(),
            cause: format!("its optimum is improper: {error}"),
        };
        let at_first_node = estimate.total - dot(&rule.weights, &estimate.given[v]);
        let found = factor.with_natural(&eta).map_err(improper)?;
        Ok((
            found,
            at_first_node + constant + factor.log_partition(&eta).map_err(improper)?,
        ))
    };
    let all: Vec<Result<(Factor, f64)>> = analysis.estimates.iter().map(optimum).collect();
    let factor = all
        .iter()
        .find(|each| each.is_ok())
        .unwrap_or(&all[0])
        .clone()?
        .0;
    let values: Vec<Option<Vec<f64>>> = all
        .iter()
        .map(|each| Some(each.as_ref().ok()?.0.parameters().values()))
        .collect();
    let count = factor.parameters().coordinates().len();
    let errors: Vec<f64> = (0..count)
        .map(|k| spread(values.iter().map(|each| Some(each.as_ref()?[k]))).1)
        .collect();
    Ok(Update {
        errors: factor.parameters().with_values(&errors),
        ln_normaliser: spread(all.iter().map(|each| Some(each.as_ref().ok()?.1))),
        factor,
    })
}
