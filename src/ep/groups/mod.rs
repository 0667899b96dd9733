//! Hierarchical models: groups with θⱼ ~ N(μ, Σ), and one site for each.
//!
//! From the inside out: `conditional` integrates over θ for one precision, `scale_mixture` sums over the
//! precision, `tilted` turns those sums into an NIW, `iteration` finds the fixed point for given rules, and this
//! file refines the rules until two fixed points agree.

mod anderson;
mod conditional;
mod interpolation;
mod iteration;
mod likelihood;
mod quadrature;
mod result;
mod scale_mixture;
mod sums;
mod tilted;

pub use result::Fit;

use ndarray::{Array1, Array2, Array3};

use crate::error::Result;
use crate::hierarchical::Group;
use crate::params::Niw;
use iteration::{Model, Obstacle, State};
use likelihood::Factor;
use quadrature::{LARGEST_PRODUCT, LEVELS, Rules};
use tilted::{Integrand, Summary, predictive};

/// The step of each attempt from the prior, and the level of its rules.
const ATTEMPTS: [(f64, usize); 4] = [(1.0, 0), (0.5, 1), (0.2, 1), (0.06, 1)];

/// The changes between two rules that end the refinement: in nats of KL, in the log evidence, and in a group's
/// log normaliser or its moments over their standard deviation. They are a quarter or less of what is promised.
const SMALL_KL: f64 = 1e-4;
const SMALL_EVIDENCE: f64 = 5e-3;
const SMALL_IN_GROUP: f64 = 2.5e-3;

/// Quasi-Monte Carlo gains little from each level, so the limits are this much wider for it.
const QUASI_RANDOM_SLACK: f64 = 10.0;

/// With a larger integration error, in nats, the fit does not call itself converged.
const USELESS: f64 = 0.05;

/// The posterior of a hierarchical model, by expectation propagation: (μ, Σ) has the NIW `prior`, each group has
/// its own θ ~ N(μ, Σ), and its data depend on that θ alone.
///
/// It needs no settings. [The guide](crate::guide::ep) has an example, the method and its accuracy. Time and
/// memory are linear in the number of groups.
///
/// # Errors
/// [`Error::Group`](crate::Error::Group) for data that are not valid, or for a likelihood that can never be integrated. Not converging
/// is no error: read the [`Fit`].
pub fn fit(prior: &Niw, groups: &[Group<'_>]) -> Result<Fit> {
    fit_with_progress(prior, groups, || Ok(()))
}

/// [`fit`], which calls `progress` before it updates each group. An error from that stops the fit.
///
/// # Errors
/// As [`fit`]; or the error of `progress`.
pub fn fit_with_progress(
    prior: &Niw,
    groups: &[Group<'_>],
    mut progress: impl FnMut() -> Result<()>,
) -> Result<Fit> {
    let groups = groups
        .iter()
        .enumerate()
        .map(|(j, group)| Ok(Integrand::new(Factor::new(group, j, prior.dim())?, j)))
        .collect::<Result<_>>()?;
    Model {
        groups,
        rules: Rules::default(),
        sweeps: 0,
        progress: &mut progress,
    }
    .fit(prior)
}

impl Model<'_> {
    fn fit(mut self, prior: &Niw) -> Result<Fit> {
        let mut state = State::new(prior, self.groups.len());
        let mut outcome = Ok(0.0);
        for (step, level) in ATTEMPTS {
            self.groups.iter_mut().for_each(|group| group.level = level);
            state = State::new(prior, self.groups.len());
            outcome = match self.converge(&mut state, step)? {
                Ok(_) => self.refine(&mut state, step, level)?,
                Err(Obstacle::Integral { group, cause }) if state.summaries[group].is_none() => {
                    return Err(cause.in_group(group));
                }
                stopped => stopped,
            };
            if outcome.is_ok() {
                break;
            }
        }
        Ok(self.conclude(&state, outcome))
    }

    /// Finds the fixed point of ever finer rules, and gives the integration error of the last.
    fn refine(
        &mut self,
        state: &mut State,
        step: f64,
        first_level: usize,
    ) -> Result<Result<f64, Obstacle>> {
        let (n, d) = (self.groups.len(), state.origin.len());
        let is_quasi_random = self
            .groups
            .iter()
            .any(|group| group.integrated_dimensions(d) > LARGEST_PRODUCT);
        let slack = if is_quasi_random {
            QUASI_RANDOM_SLACK
        } else {
            1.0
        };
        let (mut unsettled, mut error): (Vec<usize>, f64) = ((0..n).collect(), f64::INFINITY);
        for level in first_level + 1..LEVELS {
            let coarse = state.clone();
            unsettled.iter().for_each(|&j| self.groups[j].level = level);
            let distance = match self.converge(state, step)? {
                Ok(distance) => distance,
                stopped => return Ok(stopped),
            };
            // The last sweep's movement stands for that of the sweeps which were not made.
            let kl = state
                .ep
                .approximation()
                .kl(&coarse.niw_about(&state.origin))?;
            error = kl + 0.5 * (3.0 * distance).powi(2);
            let pairs = coarse
                .summaries
                .iter()
                .flatten()
                .zip(state.summaries.iter().flatten());
            let changes: Vec<f64> = pairs.map(|(coarse, fine)| change(coarse, fine)).collect();
            let in_evidence = evidence(state)
                .zip(evidence(&coarse))
                .map(|(fine, coarse)| (fine.0 - coarse.0).abs());
            let may_hide_tails = |j: usize| self.groups[j].may_hide_tails(d);
            if error <= SMALL_KL * slack
                && !(0..n).any(may_hide_tails)
                && in_evidence.is_some_and(|change| change <= SMALL_EVIDENCE * slack)
                && changes
                    .iter()
                    .all(|&change| change <= SMALL_IN_GROUP * slack)
            {
                break;
            }
            // Errors of one sign add up over the groups.
            let is_unsettled = |&j: &usize| {
                may_hide_tails(j) || changes[j] > 1e-4_f64.min(0.2 * SMALL_EVIDENCE / n as f64)
            };
            if unsettled.iter().any(is_unsettled) {
                unsettled.retain(is_unsettled);
            }
        }
        Ok(Ok(error))
    }

    fn conclude(&self, state: &State, outcome: Result<f64, Obstacle>) -> Fit {
        let (n, d) = (self.groups.len(), state.origin.len());
        let unknown = predictive(&state.origin, state.ep.approximation(), 0.0);
        let summary = |j: usize| state.summaries[j].as_ref().unwrap_or(&unknown);
        Fit {
            niw: state.niw_about(&Array1::zeros(d)),
            group_mean: Array2::from_shape_fn((n, d), |(j, k)| summary(j).mean[k]),
            group_cov: Array3::from_shape_fn((n, d, d), |(j, k, l)| summary(j).covariance[[k, l]]),
            integration_error: *outcome.as_ref().unwrap_or(&f64::INFINITY),
            sweeps: self.sweeps,
            outcome: outcome.and_then(|nats| match nats > USELESS {
                true => Err(Obstacle::CoarseIntegrals { nats }),
                false => evidence(state).ok_or(Obstacle::Unsettled {
                    sweeps: self.sweeps,
                }),
            }),
        }
    }
}

/// The log evidence, and each group's log normaliser.
fn evidence(state: &State) -> Option<(f64, Array1<f64>)> {
    let loo: Vec<f64> = state
        .summaries
        .iter()
        .flatten()
        .map(|group| group.ln_normaliser)
        .collect();
    Some((state.ep.log_evidence(&loo).ok()?, loo.into()))
}

/// The largest change in a group's log normaliser, and in its means and standard deviations over the latter.
fn change(coarse: &Summary, fine: &Summary) -> f64 {
    let (before, sd) = (
        coarse.covariance.diag().sqrt(),
        fine.covariance.diag().sqrt(),
    );
    let changes = ((&fine.mean - &coarse.mean) / &sd)
        .into_iter()
        .chain(before / sd - 1.0);
    let in_normaliser = fine.ln_normaliser - coarse.ln_normaliser;
    changes
        .filter(|change| change.is_finite())
        .fold(in_normaliser.abs(), |most, change| most.max(change.abs()))
}
