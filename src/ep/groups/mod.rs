//! Hierarchical models: groups with θⱼ ~ N(μ, Σ), and one site for each.
//!
//! From the inside out: `conditional` integrates over θ for one precision, `scale_mixture` sums over the
//! precision, `tilted` turns those sums into an NIW, `iteration` finds the fixed point for given quadratures, and this
//! file chooses the start and refines the quadrature until two fixed points agree. `widths` judges the answer, and `modes`
//! does where the posterior may have several modes.

mod anderson;
mod conditional;
mod interpolation;
mod iteration;
mod likelihood;
mod modes;
mod quadrature;
mod result;
mod scale_mixture;
mod sums;
mod tilted;
mod widths;

pub use result::Fit;

use ndarray::{Array1, Array2, Array3};

use crate::error::{Error, Result};
use crate::hierarchical::Group;
use crate::hierarchical::laplace::Laplace;
use crate::math::validate;
use crate::params::Niw;
use iteration::{Model, Obstacle, State, TOLERANCE};
use likelihood::Factor;
use quadrature::{LARGEST_PRODUCT, LEVELS, Quadratures};
use result::advice;
use tilted::{Integrand, Summary, predictive};

/// The step of each attempt from the prior, and the level of its quadratures.
const ATTEMPTS: [(f64, usize); 4] = [(1.0, 0), (0.5, 1), (0.2, 1), (0.06, 1)];

/// This many of those attempts are also made from a wide Σ when they fail. One that succeeds always is.
const WIDE_ATTEMPTS: usize = 2;

/// Of two fixed points, one is the answer only if its log evidence is higher by this much.
const DECISIVE: f64 = 3.0;

/// The tolerance once two starts have stopped at different points.
const ON_A_RIDGE: f64 = 1e-6;

/// With a larger ν in the prior, Σ is as good as known.
const FIRM: f64 = 1e7;

/// The most that d⁴ times the number of a user's likelihoods may be, where d needs quasi-Monte Carlo.
const MOST_WORK: usize = 30_000;

/// The changes between two quadratures that end the refinement: in nats of KL, in the log evidence, and in a group's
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
/// [`Error::Group`] for data that are not valid, that only [the sampler](crate::hierarchical) can fit, or whose likelihood
/// can never be integrated; [`Error::NeedsSampler`] for too much work; or [`Error::OutOfMemory`]. Not converging is no
/// error: read the [`Fit`].
pub fn fit(prior: &Niw, groups: &[Group<'_>]) -> Result<Fit> {
    fit_with_progress(prior, groups, || Ok(()))
}

/// [`fit`], which calls `progress` before each piece of work on a group. An error from that, such as
/// [`Error::Cancelled`], stops the fit.
///
/// # Errors
/// As [`fit`]; or the error of `progress`.
pub fn fit_with_progress(
    prior: &Niw,
    groups: &[Group<'_>],
    mut progress: impl FnMut() -> Result<()>,
) -> Result<Fit> {
    let (d, mut integrands) = (prior.dim(), Vec::new());
    validate::memory(groups.len() * (32 * d * d + 512) + (d << 19))?;
    for (j, group) in groups.iter().enumerate() {
        progress()?;
        integrands.push(Integrand::new(Factor::new(group, j, d)?, j));
    }
    let mut model = Model {
        groups: integrands,
        quadratures: Quadratures::default(),
        sweeps: 0,
        tolerance: TOLERANCE,
        progress: &mut progress,
    };
    model.refuse_too_much_work(d)?;
    let found = model.fit_firm(prior)?;
    drop(model);
    judged(found, prior, groups, &mut progress)
}

/// Adds the covariance of μ and the warnings; or if EP did not converge, the likely cause.
fn judged(
    mut found: Fit,
    prior: &Niw,
    groups: &[Group<'_>],
    poll: &mut dyn FnMut() -> Result<()>,
) -> Result<Fit> {
    let laplace = Laplace::new((prior, groups), (&found.niw, &found.group_mean), poll);
    if found.converged() {
        let laplace = laplace?;
        let covariances = widths::mu_covariance(
            &laplace,
            &found.niw,
            prior.lambda() + groups.len() as f64,
            poll,
        )?;
        found.warnings = match laplace.curves_upwards(groups, poll)? {
            true => modes::warnings((prior, groups), (&found.niw, &covariances[0]), poll)?,
            false => widths::warnings(&laplace, &found.niw, &covariances),
        };
        found.mu_cov = covariances.into_iter().next();
    } else {
        poll()?;
        found.advice = advice(
            prior,
            &found,
            laplace.ok().map(|laplace| laplace.information()),
        );
    }
    Ok(found)
}

impl Model<'_> {
    /// A user's likelihood is searched for modes, and each step of that takes a pass for each entry of its Hessian.
    fn refuse_too_much_work(&self, d: usize) -> Result<()> {
        let count = self.groups.iter().filter(|group| group.is_custom()).count();
        if count * d.pow(4) <= MOST_WORK.max(count * LARGEST_PRODUCT.pow(4)) {
            return Ok(());
        }
        let feature = format!("{count} likelihoods of your own at d = {d} in reasonable time");
        Err(Error::NeedsSampler { feature })
    }

    /// Rounding would hide the sites beside a very large ν. They hardly depend on it, so they are found for a smaller one.
    fn fit_firm(&mut self, prior: &Niw) -> Result<Fit> {
        let share = FIRM / prior.nu();
        if share < 1.0 {
            let softer = Niw::new(
                prior.mu0().clone(),
                prior.lambda(),
                prior.psi() * share,
                FIRM,
            )?;
            let mut found = self.fit(&softer)?;
            let p = &found.niw;
            if p.sigma_marginal().kl(&softer.sigma_marginal())? < SMALL_EVIDENCE {
                let (psi, nu) = (
                    p.psi() + prior.psi() * (1.0 - share),
                    p.nu() + prior.nu() - FIRM,
                );
                found.niw = Niw::new(p.mu0().clone(), p.lambda(), psi, nu)?;
                return Ok(found);
            }
        }
        self.fit(prior)
    }

    fn fit(&mut self, prior: &Niw) -> Result<Fit> {
        let mut state = State::new(prior, self.groups.len());
        let mut outcome = Ok(0.0);
        for (attempt, (step, level)) in ATTEMPTS.into_iter().enumerate() {
            self.groups.iter_mut().for_each(|group| group.level = level);
            state = State::new(prior, self.groups.len());
            outcome = self.converge(&mut state, step, None)?;
            if let Err(Obstacle::Integral { group, cause }) = &outcome
                && state.summaries[*group].is_none()
            {
                return Err(cause.clone().in_group(*group));
            }
            if attempt < WIDE_ATTEMPTS || outcome.is_ok() {
                outcome = self.or_from_a_wide_start(prior, (&mut state, outcome), step)?;
            }
            if outcome.is_ok() {
                outcome = self.refine(&mut state, step, level)?;
            }
            if matches!(outcome, Ok(_) | Err(Obstacle::Ambiguous { .. })) {
                break;
            }
        }
        Ok(self.conclude(&state, outcome))
    }

    /// From a narrow prior, EP can settle where Σ has collapsed and the groups seem to differ by noise alone. So
    /// this looks for a fixed point from the other side too, and keeps the one with the better evidence.
    fn or_from_a_wide_start(
        &mut self,
        prior: &Niw,
        (state, outcome): (&mut State, Result<f64, Obstacle>),
        step: f64,
    ) -> Result<Result<f64, Obstacle>> {
        let Some(mut wide) = self.wide_start(prior, state)? else {
            return Ok(outcome);
        };
        let known = outcome.is_ok().then_some(&*state);
        let Ok(distance) = self.converge(&mut wide, step, known)? else {
            return Ok(outcome);
        };
        // On a ridge a sweep moves little, however far off the fixed point is. Only a finer tolerance shows that.
        if outcome.is_ok() && !wide.is_near(state) {
            let (mut ours, mut theirs) = (state.clone(), wide.clone());
            self.tolerance = ON_A_RIDGE;
            let finer = self.converge(&mut ours, step, None)?.and(self.converge(
                &mut theirs,
                step,
                Some(&ours),
            )?);
            if finer.is_ok() && theirs.is_near(&ours) {
                *state = ours;
                return Ok(finer);
            }
            self.tolerance = TOLERANCE;
        }
        let lead = match (
            outcome.is_ok().then(|| evidence(state)).flatten(),
            evidence(&wide),
        ) {
            (Some(_), _) if wide.is_near(state) => return Ok(outcome),
            (Some((ours, _)), Some((theirs, _))) => theirs - ours,
            (None, Some(_)) => f64::INFINITY,
            (_, None) => return Ok(outcome),
        };
        if lead > 0.0 {
            *state = wide;
        }
        Ok(match lead.abs() < DECISIVE {
            true => Err(Obstacle::Ambiguous { nats: lead.abs() }),
            false => Ok(distance),
        })
    }

    /// Finds the fixed point of ever finer quadratures, and gives the integration error of the last.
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
            let distance = match self.converge(state, step, None)? {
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
            mu_cov: None,
            warnings: Vec::new(),
            advice: String::new(),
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
