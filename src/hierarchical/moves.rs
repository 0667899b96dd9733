//! The Metropolis-Hastings moves. Each proposes a state, and gives the log of its acceptance ratio.
//!
//! Most work in the standard normal variables of the [`Joint`], and so are accepted by what the surrogate leaves of the
//! likelihood. `tests/` holds every ratio to the log posterior. A ratio that is NaN rejects.

use std::mem::take;

use rand::distr::Distribution;

use super::data::{Data, Point};
use super::joint::{Joint, Whitened};
use super::prior::Variances;
use super::proposal::Proposal;
use super::random::{Generator, gamma, normal};
use super::surrogate::Surrogate;
use crate::error::Result;
use crate::math::dense::{add_scaled, dot, flat, scale};

/// A fresh draw is best where the surrogate is good. A random walk also works where it is poor, as in a long tail.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    Fresh,
    Walk,
}

/// The buffers of a sweep, which the chains share. A move leaves its coefficients in `trial` and `proposed`.
pub(super) struct Work {
    pub(super) whitened: Whitened,
    pub(super) proposed: Whitened,
    pub(super) trial: Point,
    pub(super) predictors: Vec<f64>,
    /// For the current [`Joint`], and for a proposed one.
    pub(super) buffers: [Vec<f64>; 2],
    /// Of each group's own proposal.
    pub(super) ln_ratios: Vec<f64>,
}

impl Work {
    pub(super) fn new(data: &Data<'_>) -> Self {
        let (w, u) = (
            vec![0.0; data.prior.origin.len()],
            vec![0.0; data.groups() * data.d],
        );
        let whitened = Whitened { w, u };
        Self {
            trial: Point {
                gamma: whitened.w.clone(),
                theta: whitened.u.clone(),
                remainders: vec![0.0; data.groups() + 1],
            },
            proposed: whitened.clone(),
            whitened,
            predictors: Vec::new(),
            buffers: Default::default(),
            ln_ratios: vec![0.0; data.groups()],
        }
    }
}

/// How much more of the likelihood is left at `to` than at `from`.
pub(super) fn gain(from: &Point, to: &Point) -> f64 {
    let pairs = to.remainders.iter().zip(&from.remainders);
    pairs.map(|(a, b)| a - b).sum()
}

/// Proposes new standard normal variables. Returns what their density adds to the log of the acceptance ratio.
#[inline(always)]
fn step_from(step: Step, size: f64, from: &[f64], to: &mut [f64], rng: &mut Generator) -> f64 {
    to.fill_with(|| normal(rng));
    if step == Step::Fresh {
        return 0.0;
    }
    to.iter_mut()
        .zip(from)
        .for_each(|(to, from)| *to = from + size * *to);
    0.5 * (dot(from, from) - dot(to, to))
}

/// Half the degrees of freedom of a fresh draw of so many entries of γ.
pub(super) fn tail_shape(count: usize) -> f64 {
    3.0 + count as f64
}

/// Makes a fresh normal draw Student's t, so that the chain does not stick in the long tail of a skewed posterior.
/// Returns what that adds to the log of the acceptance ratio.
fn lengthen_tails(from: &[f64], to: &mut [f64], rng: &mut Generator) -> f64 {
    let (count, shape) = (to.len() as f64, tail_shape(to.len()));
    scale(to, (shape / gamma(shape, rng)).sqrt());
    let ln_normal_over_t = |w: &[f64]| {
        let half_square = 0.5 * dot(w, w);
        (shape + 0.5 * count) * (half_square / shape).ln_1p() - half_square
    };
    ln_normal_over_t(to) - ln_normal_over_t(from)
}

/// A state, with what is needed to propose another.
pub(super) struct Mover<'a> {
    pub(super) data: &'a Data<'a>,
    pub(super) surrogate: &'a Surrogate,
    pub(super) point: &'a Point,
    pub(super) work: &'a mut Work,
    pub(super) rng: &'a mut Generator,
}

impl Mover<'_> {
    fn evaluate_trial(&mut self) {
        self.data.evaluate(
            self.surrogate,
            &mut self.work.trial,
            &mut self.work.predictors,
        );
    }

    /// New variances, which carry all the coefficients with them.
    pub(super) fn variances(
        &mut self,
        joint: &Joint,
        (step, size): (Step, f64),
        proposal: &Proposal,
    ) -> Option<(Joint, f64)> {
        let prior = &self.data.prior;
        let from = joint.variances.coordinates(prior.residual.is_some());
        let to = match step {
            Step::Fresh => proposal.draw(self.rng),
            Step::Walk => proposal.step(&from, size, self.rng),
        };
        let variances = joint.variances.at(&to);
        let ln_prior =
            |variances: &Variances| prior.ln_density(variances) + variances.ln_jacobian();
        let mut ln_ratio = ln_prior(&variances) - ln_prior(&joint.variances);
        if step == Step::Fresh {
            ln_ratio += proposal.ln_density(&from) - proposal.ln_density(&to);
        }
        self.carried(joint, variances, ln_ratio)
    }

    /// A component and Σ from a mixture's prior. Gibbs's draw alone seldom crosses between components when the groups say little.
    pub(super) fn component(&mut self, joint: &Joint) -> Option<(Joint, f64)> {
        let (component, sampler) = self
            .data
            .prior
            .draw_component(joint.variances.component, self.rng)?;
        let variances = Variances {
            sigma: sampler.sample(self.rng).factor(),
            component,
            ..joint.variances
        };
        self.carried(joint, variances, 0.0)
    }

    /// `ln_ratio` is the part that comes from the prior and the proposal. Variances with no [`Joint`] are neither
    /// entered nor left by these moves.
    fn carried(
        &mut self,
        joint: &Joint,
        variances: Variances,
        mut ln_ratio: f64,
    ) -> Option<(Joint, f64)> {
        let buffer = take(&mut self.work.buffers[1]);
        let proposed = Joint::new(
            self.data,
            self.surrogate,
            variances,
            &self.point.gamma,
            buffer,
        )?;
        ln_ratio += proposed.ln_marginal - joint.ln_marginal;
        // With normal data nothing is left of the likelihood, and the coefficients are drawn afresh next.
        if !self.data.is_exact() {
            proposed.colour(&self.work.whitened, &mut self.work.trial);
            self.evaluate_trial();
            ln_ratio += gain(self.point, &self.work.trial);
        }
        Some((proposed, ln_ratio))
    }

    /// With normal data, Gibbs's draw of all the coefficients.
    pub(super) fn coefficients(&mut self, joint: &Joint) {
        let Whitened { w, u } = &mut self.work.proposed;
        w.iter_mut()
            .chain(u)
            .for_each(|entry| *entry = normal(self.rng));
        joint.colour(&self.work.proposed, &mut self.work.trial);
    }

    /// New μ and β, which carry every θ with them.
    pub(super) fn gamma(&mut self, joint: &Joint, (step, size): (Step, f64)) -> f64 {
        let (from, to) = (&self.work.whitened, &mut self.work.proposed);
        let mut ln_ratio = step_from(step, size, &from.w, &mut to.w, self.rng);
        if step == Step::Fresh {
            ln_ratio += lengthen_tails(&from.w, &mut to.w, self.rng);
        }
        to.u.clone_from(&from.u);
        joint.colour(to, &mut self.work.trial);
        self.evaluate_trial();
        ln_ratio + gain(self.point, &self.work.trial)
    }

    /// A new θ for each group, which has its own ratio.
    pub(super) fn groups(&mut self, joint: &Joint, step: Step, sizes: impl Iterator<Item = f64>) {
        let (d, work) = (self.data.d, &mut *self.work);
        work.proposed.w.clone_from(&work.whitened.w);
        let pairs = work
            .whitened
            .u
            .chunks_exact(d)
            .zip(work.proposed.u.chunks_exact_mut(d));
        for (((from, to), size), ln_ratio) in pairs.zip(sizes).zip(&mut work.ln_ratios) {
            *ln_ratio = step_from(step, size, from, to, self.rng);
        }
        joint.colour(&work.proposed, &mut work.trial);
        self.evaluate_trial();
        for (j, ln_ratio) in self.work.ln_ratios.iter_mut().enumerate() {
            *ln_ratio += self.work.trial.remainders[j] - self.point.remainders[j];
        }
    }

    /// A θ for each group from N(μ, Σ), each with its own ratio. This suits a group whose likelihood only bounds θ on one
    /// side, as with no events, where the surrogate's tail is too short.
    pub(super) fn groups_from_the_population(&mut self, variances: &Variances) {
        let (d, trial) = (self.data.d, &mut self.work.trial);
        trial.gamma.clone_from(&self.point.gamma);
        for theta in trial.theta.chunks_exact_mut(d) {
            theta.copy_from_slice(&trial.gamma[..d]);
            (0..d).for_each(|k| {
                add_scaled(&mut theta[k..], normal(self.rng), variances.sigma.column(k))
            });
        }
        self.evaluate_trial();
        let at = |point| {
            self.data
                .ln_likelihoods(self.surrogate, point, variances.residual_sd)
        };
        let pairs = at(&self.work.trial).zip(at(self.point));
        self.work
            .ln_ratios
            .iter_mut()
            .zip(pairs)
            .for_each(|(ln_ratio, (to, from))| *ln_ratio = to - from);
    }

    /// μ and Σ from the prior, with each θ at the same standard deviations from μ. This has no use for the surrogate, and
    /// crosses a long tail in one step, where the likelihood has levelled off.
    pub(super) fn population_from_the_prior(
        &mut self,
        current: &Variances,
    ) -> Result<Option<(Variances, f64)>> {
        let (d, prior, trial) = (self.data.d, &self.data.prior, &mut self.work.trial);
        trial.gamma.clone_from(&self.point.gamma);
        let (sigma, component) = if prior.population.is_some() {
            let Some((component, sampler)) = prior.draw_component(current.component, self.rng)
            else {
                return Ok(None);
            };
            let draw = sampler.sample(self.rng);
            trial.gamma[..d].copy_from_slice(flat(draw.mu()));
            (draw.factor(), component)
        } else {
            trial.gamma[..d].fill_with(|| normal(self.rng));
            (prior.default.draw(d, self.rng)?, 0)
        };
        let mut standard = vec![0.0; d];
        for (theta, from) in trial
            .theta
            .chunks_exact_mut(d)
            .zip(self.point.theta.chunks_exact(d))
        {
            standard.copy_from_slice(from);
            add_scaled(&mut standard, -1.0, &self.point.gamma);
            current.sigma.solve_lower(&mut standard);
            theta.copy_from_slice(&trial.gamma[..d]);
            (0..d).for_each(|k| add_scaled(&mut theta[k..], standard[k], sigma.column(k)));
        }
        self.evaluate_trial();
        let at = |point| {
            self.data
                .ln_likelihoods(self.surrogate, point, current.residual_sd)
        };
        let ln_ratio = at(&self.work.trial)
            .zip(at(self.point))
            .map(|(to, from)| to - from)
            .sum();
        Ok(Some((
            Variances {
                sigma,
                component,
                ..*current
            },
            ln_ratio,
        )))
    }
}
