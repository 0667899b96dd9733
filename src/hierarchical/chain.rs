//! One Markov chain, and its moves.
//!
//! A sweep moves (1) the variances, which carry all the coefficients with them, (2) μ and β, which carry every θ,
//! and (3) each θ. These are Metropolis-Hastings moves in the standard normal variables of the [`Joint`], so each is
//! accepted by what the surrogate leaves of the likelihood. Then come (4) a proposal from the prior, and (5) the conjugate draws.

use std::mem::{swap, take};

use ndarray::ArrayView2;
use rand::RngExt;
use rand::distr::Distribution;

use super::data::{Data, Point};
use super::joint::{Joint, Whitened};
use super::prior::Variances;
use super::proposal::Proposal;
use super::random::{Generator, gamma, normal};
use super::surrogate::Surrogate;
use crate::math::dense::{add_scaled, dot, scale};

/// A kind of step that is seldom of use is made once in this many sweeps.
const SELDOM: usize = 4;

/// Each move has two kinds of step. A fresh draw is best where the surrogate is good. A random walk also works
/// where it is poor, as in a long tail.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    Fresh,
    Walk,
}

/// What the warm-up learns of one move.
#[derive(Clone)]
pub(super) struct Tuning {
    /// The size of the random walk's steps.
    size: f64,
    /// A moving average of the share of fresh draws that are accepted.
    acceptance: f64,
}

impl Tuning {
    pub(super) fn new(dimension: usize) -> Self {
        Self {
            size: 2.0 / (dimension as f64).sqrt(),
            acceptance: 0.5,
        }
    }

    /// For a new shape of step, which the random walk's size no longer suits.
    pub(super) fn resize(&mut self, dimension: usize) {
        self.size = Self::new(dimension).size;
    }

    /// The walk settles where a third of its steps are accepted.
    fn learn(&mut self, step: Step, is_accepted: bool) {
        match step {
            Step::Fresh => self.acceptance += 0.04 * (f64::from(is_accepted) - self.acceptance),
            Step::Walk => self.size *= if is_accepted { 1.2 } else { 0.913 },
        }
    }

    /// Proposes new standard normal variables. Returns what their density adds to the log of the acceptance ratio.
    #[inline(always)]
    fn propose(&self, step: Step, from: &[f64], to: &mut [f64], rng: &mut Generator) -> f64 {
        to.fill_with(|| normal(rng));
        if step == Step::Fresh {
            return 0.0;
        }
        to.iter_mut()
            .zip(from)
            .for_each(|(to, from)| *to = from + self.size * *to);
        0.5 * (dot(from, from) - dot(to, to))
    }
}

pub(super) struct Chain {
    pub(super) rng: Generator,
    pub(super) surrogate: Surrogate,
    pub(super) variances: Variances,
    pub(super) point: Point,
    pub(super) of_variances: Tuning,
    pub(super) of_gamma: Tuning,
    pub(super) of_groups: Vec<Tuning>,
    pub(super) sweeps: usize,
}

/// The buffers of a sweep, which the chains share.
pub(super) struct Work {
    pub(super) whitened: Whitened,
    pub(super) proposed: Whitened,
    pub(super) trial: Point,
    pub(super) predictors: Vec<f64>,
    buffers: [Vec<f64>; 2],
    ln_ratios: Vec<f64>,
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

/// NaN is rejected.
#[inline(always)]
fn accepts(ln_ratio: f64, rng: &mut Generator) -> bool {
    let uniform: f64 = rng.random();
    uniform < 1.0 + ln_ratio || uniform < ln_ratio.exp()
}

/// Makes a fresh normal draw Student's t, so that the chain does not stick in the long tail of a skewed posterior.
/// Returns what that adds to the log of the acceptance ratio.
fn lengthen_tails(from: &[f64], to: &mut [f64], rng: &mut Generator) -> f64 {
    let (count, shape) = (to.len() as f64, 3.0 + to.len() as f64);
    scale(to, (shape / gamma(shape, rng)).sqrt());
    let ln_normal_over_t = |w: &[f64]| {
        let half_square = 0.5 * dot(w, w);
        (shape + 0.5 * count) * (half_square / shape).ln_1p() - half_square
    };
    ln_normal_over_t(to) - ln_normal_over_t(from)
}

/// How much more of the likelihood is left at `to` than at `from`.
pub(super) fn gain(from: &Point, to: &Point) -> f64 {
    to.remainders
        .iter()
        .zip(&from.remainders)
        .map(|(a, b)| a - b)
        .sum()
}

impl Chain {
    /// While it `is_learning`, the steps are tuned, and the chain is not yet Markov.
    pub(super) fn sweep(
        &mut self,
        data: &Data<'_>,
        proposal: &Proposal,
        work: &mut Work,
        is_learning: bool,
    ) {
        self.sweeps += 1;
        let does_all = is_learning || self.sweeps.is_multiple_of(SELDOM);
        let steps = |acceptance: f64, enough: f64| {
            let wanted = [
                (Step::Fresh, acceptance > 0.03),
                (Step::Walk, acceptance < enough),
            ];
            wanted
                .into_iter()
                .filter_map(move |(step, is_wanted)| (is_wanted || does_all).then_some(step))
        };
        let (variances, buffer) = (self.variances.clone(), take(&mut work.buffers[0]));
        if let Some(mut joint) =
            Joint::new(data, &self.surrogate, variances, &self.point.gamma, buffer)
        {
            joint.whiten(&self.point, &mut work.whitened);
            let enough = if proposal.is_slow { 0.3 } else { 0.0 };
            for step in steps(self.of_variances.acceptance, enough) {
                let is_accepted = self.move_variances(step, data, proposal, &mut joint, work);
                is_learning.then(|| self.of_variances.learn(step, is_accepted));
            }
            self.change_component(data, &mut joint, work);
            if data.is_exact() {
                let Whitened { w, u } = &mut work.whitened;
                w.iter_mut()
                    .chain(u)
                    .for_each(|entry| *entry = normal(&mut self.rng));
                joint.colour(&work.whitened, &mut self.point);
            } else {
                let acceptances = self.of_groups.iter().map(|group| group.acceptance);
                let worst = acceptances.fold(1.0, f64::min).max(0.1);
                // Where the variances move freely, the coefficients lag behind, and get a second pass.
                let passes = if self.of_variances.acceptance > 0.3 && !is_learning {
                    2
                } else {
                    1
                };
                for pass in 0..passes {
                    let is_due = |step: &Step| pass == 0 || *step == Step::Fresh;
                    for step in steps(self.of_gamma.acceptance, 0.4).filter(is_due) {
                        let is_accepted = self.move_gamma(step, data, &joint, work);
                        is_learning.then(|| self.of_gamma.learn(step, is_accepted));
                    }
                    for step in steps(worst, 0.4).filter(is_due) {
                        self.move_groups(step, data, &joint, work, is_learning);
                    }
                }
            }
            self.variances = joint.variances.clone();
            work.buffers[0] = joint.into_buffer();
        }
        if !data.is_exact() && (does_all || self.of_gamma.acceptance < 0.6) {
            self.move_by_the_prior(data, work);
        }
        self.draw_conjugates(data);
    }

    fn move_variances(
        &mut self,
        step: Step,
        data: &Data<'_>,
        proposal: &Proposal,
        joint: &mut Joint,
        work: &mut Work,
    ) -> bool {
        let from = joint.variances.coordinates(data.prior.residual.is_some());
        let to = match step {
            Step::Fresh => proposal.draw(&mut self.rng),
            Step::Walk => proposal.step(&from, self.of_variances.size, &mut self.rng),
        };
        let variances = joint.variances.at(&to);
        let ln_prior =
            |variances: &Variances| data.prior.ln_density(variances) + variances.ln_jacobian();
        let mut ln_ratio = ln_prior(&variances) - ln_prior(&joint.variances);
        if step == Step::Fresh {
            ln_ratio += proposal.ln_density(&from) - proposal.ln_density(&to);
        }
        self.try_variances(variances, ln_ratio, data, joint, work)
    }

    /// Proposes a component and Σ from a mixture's prior. The conjugate draw alone seldom crosses between
    /// components when the groups say little.
    fn change_component(&mut self, data: &Data<'_>, joint: &mut Joint, work: &mut Work) {
        let Some(mixture) = data
            .prior
            .population
            .as_ref()
            .filter(|p| p.weights().len() > 1)
        else {
            return;
        };
        let component = mixture.draw_component(&mut self.rng);
        if let Ok(sampler) = mixture.components()[component].sigma_marginal().sampler() {
            let variances = Variances {
                sigma: sampler.sample(&mut self.rng).factor(),
                component,
                ..joint.variances
            };
            self.try_variances(variances, 0.0, data, joint, work);
        }
    }

    /// `ln_ratio` is the part of the acceptance ratio that comes from the prior and the proposal.
    fn try_variances(
        &mut self,
        variances: Variances,
        mut ln_ratio: f64,
        data: &Data<'_>,
        joint: &mut Joint,
        work: &mut Work,
    ) -> bool {
        let buffer = take(&mut work.buffers[1]);
        let Some(mut proposed) =
            Joint::new(data, &self.surrogate, variances, &self.point.gamma, buffer)
        else {
            return false;
        };
        ln_ratio += proposed.ln_marginal - joint.ln_marginal;
        // With normal data nothing is left of the likelihood, and the coefficients are drawn afresh next.
        if !data.is_exact() {
            proposed.colour(&work.whitened, &mut work.trial);
            data.evaluate(&self.surrogate, &mut work.trial, &mut work.predictors);
            ln_ratio += gain(&self.point, &work.trial);
        }
        let is_accepted = accepts(ln_ratio, &mut self.rng);
        if is_accepted {
            swap(joint, &mut proposed);
            (!data.is_exact()).then(|| swap(&mut self.point, &mut work.trial));
        }
        work.buffers[1] = proposed.into_buffer();
        is_accepted
    }

    fn move_gamma(&mut self, step: Step, data: &Data<'_>, joint: &Joint, work: &mut Work) -> bool {
        let (from, to) = (&mut work.whitened, &mut work.proposed);
        let mut ln_ratio = self
            .of_gamma
            .propose(step, &from.w, &mut to.w, &mut self.rng);
        if step == Step::Fresh {
            ln_ratio += lengthen_tails(&from.w, &mut to.w, &mut self.rng);
        }
        to.u.clone_from(&from.u);
        joint.colour(to, &mut work.trial);
        data.evaluate(&self.surrogate, &mut work.trial, &mut work.predictors);
        let is_accepted = accepts(ln_ratio + gain(&self.point, &work.trial), &mut self.rng);
        if is_accepted {
            swap(from, to);
            swap(&mut self.point, &mut work.trial);
        }
        is_accepted
    }

    fn move_groups(
        &mut self,
        step: Step,
        data: &Data<'_>,
        joint: &Joint,
        work: &mut Work,
        is_learning: bool,
    ) {
        let (from, to) = (&mut work.whitened, &mut work.proposed);
        let of = |j: usize| j * data.d..(j + 1) * data.d;
        to.w.clone_from(&from.w);
        for (j, tuning) in self.of_groups.iter().enumerate() {
            work.ln_ratios[j] =
                tuning.propose(step, &from.u[of(j)], &mut to.u[of(j)], &mut self.rng);
        }
        joint.colour(to, &mut work.trial);
        data.evaluate(&self.surrogate, &mut work.trial, &mut work.predictors);
        for (j, tuning) in self.of_groups.iter_mut().enumerate() {
            let gain = work.trial.remainders[j] - self.point.remainders[j];
            let is_accepted = accepts(work.ln_ratios[j] + gain, &mut self.rng);
            if is_accepted {
                for k in of(j) {
                    (from.u[k], self.point.theta[k]) = (to.u[k], work.trial.theta[k]);
                }
                self.point.remainders[j] = work.trial.remainders[j];
            }
            is_learning.then(|| tuning.learn(step, is_accepted));
        }
    }

    /// Proposes μ and Σ from the prior, and keeps each θ at the same standard deviations from μ. This has no use for the
    /// surrogate, and crosses a long tail in one step, where the likelihood has levelled off.
    fn move_by_the_prior(&mut self, data: &Data<'_>, work: &mut Work) {
        let (d, trial, mut variances) = (data.d, &mut work.trial, self.variances.clone());
        trial.clone_from(&self.point);
        if data
            .prior
            .draw(&mut trial.gamma[..d], &mut variances, &mut self.rng)
            .is_err()
        {
            return;
        }
        let mut standard = vec![0.0; d];
        for theta in trial.theta.chunks_exact_mut(d) {
            standard.copy_from_slice(theta);
            add_scaled(&mut standard, -1.0, &self.point.gamma);
            self.variances.sigma.solve_lower(&mut standard);
            theta.copy_from_slice(&trial.gamma[..d]);
            (0..d)
                .for_each(|k| add_scaled(&mut theta[k..], standard[k], variances.sigma.column(k)));
        }
        data.evaluate(&self.surrogate, trial, &mut work.predictors);
        let squares = |point| data.squares(&self.surrogate, point, self.variances.residual_sd);
        if accepts(
            gain(&self.point, trial) - 0.5 * (squares(trial) - squares(&self.point)),
            &mut self.rng,
        ) {
            swap(&mut self.point, trial);
            self.variances = variances;
        }
    }

    /// A draw fails only if its matrix is singular to rounding. The chain then stays where it is.
    fn draw_conjugates(&mut self, data: &Data<'_>) {
        let (Point { gamma, theta, .. }, prior) = (&mut self.point, &data.prior);
        let theta = ArrayView2::from_shape((data.groups(), data.d), theta)
            .expect("d entries for each group");
        let _ = prior.draw_population(
            theta,
            &mut gamma[..data.d],
            &mut self.variances,
            &mut self.rng,
        );
        if prior.residual.is_some() {
            let residuals = (data.residual_squares(&self.point), data.scaled_rows);
            let _ = prior.draw_residual(residuals, &mut self.variances, &mut self.rng);
        }
    }
}
