//! One Markov chain: which moves it makes, and whether it accepts them.

use std::mem::{swap, take};

use rand::RngExt;

use super::conditionals::{draw_population, draw_residual};
use super::data::{Data, Point};
use super::joint::Joint;
use super::moves::{Mover, Step, Work};
use super::prior::Variances;
use super::proposal::Proposal;
use super::random::Generator;
use super::surrogate::Surrogate;
use crate::error::{Error, Result};

/// When each kind of step is worth its time. All but the first are shares of fresh draws that are accepted.
struct Schedule {
    /// A step that is not called for is still made once in this many sweeps.
    seldom: usize,
    /// Fresh draws are made above this.
    fresh_above: f64,
    /// The variances also take a random walk below this, if they were slow in the warm-up.
    variances_walk_below: f64,
    /// So do the coefficients below this.
    coefficients_walk_below: f64,
    /// Where the variances move this freely, the coefficients lag behind, and get a second pass.
    second_pass_above: f64,
    /// The population is proposed from the prior, if that of μ and β is below this.
    prior_below: f64,
    /// Each θ is proposed from the population, if that is accepted this often on average.
    population_above: f64,
}

const SCHEDULE: Schedule = Schedule {
    seldom: 4,
    fresh_above: 0.03,
    variances_walk_below: 0.3,
    coefficients_walk_below: 0.4,
    second_pass_above: 0.3,
    prior_below: 0.6,
    population_above: 0.3,
};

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
}

/// What went wrong after the warm-up.
#[derive(Clone, Default)]
pub(super) struct Mishaps {
    pub(super) sweeps: usize,
    /// How many draws or moves double precision could not make, and the cause of the last that had one.
    pub(super) failures: usize,
    pub(super) cause: Option<Error>,
    /// The proposals that each group had from its surrogate, and for each group how many of those had a NaN likelihood.
    pub(super) proposals: usize,
    pub(super) undefined: Vec<usize>,
}

impl Mishaps {
    pub(super) fn none(groups: usize) -> Self {
        let undefined = vec![0; groups];
        Self {
            undefined,
            ..Self::default()
        }
    }

    fn note<T>(&mut self, outcome: Result<T>) -> Option<T> {
        let keep = |cause| (self.failures, self.cause) = (self.failures + 1, Some(cause));
        outcome.map_err(keep).ok()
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
    pub(super) from_the_population: Tuning,
    pub(super) mishaps: Mishaps,
}

/// NaN is rejected.
#[inline(always)]
fn accepts(ln_ratio: f64, rng: &mut Generator) -> bool {
    let uniform: f64 = rng.random();
    uniform < 1.0 + ln_ratio || uniform < ln_ratio.exp()
}

/// One sweep of one chain. While it `is_learning`, the steps are tuned, and the chain is not yet Markov.
pub(super) struct Sweep<'a> {
    pub(super) chain: &'a mut Chain,
    pub(super) data: &'a Data<'a>,
    pub(super) proposal: &'a Proposal,
    pub(super) work: &'a mut Work,
    pub(super) is_learning: bool,
}

impl Sweep<'_> {
    /// Moves (1) the variances, which carry all the coefficients with them, and (2) the coefficients given the variances.
    /// Then come (3) the proposals from the prior, and (4) Gibbs's draws given every θ.
    pub(super) fn run(mut self) {
        self.chain.mishaps.sweeps += 1;
        if let Some(mut joint) = self.joint() {
            self.move_variances(&mut joint);
            self.move_coefficients(&joint);
            (self.chain.variances, self.work.buffers[0]) = joint.into_parts();
        }
        self.move_by_the_prior();
        self.draw_conditionals();
    }

    fn does_all(&self) -> bool {
        self.is_learning || self.chain.mishaps.sweeps.is_multiple_of(SCHEDULE.seldom)
    }

    fn steps(&self, acceptance: f64, walk_below: f64) -> impl Iterator<Item = Step> + use<> {
        let fresh = self.does_all() || acceptance > SCHEDULE.fresh_above;
        let walk = self.does_all() || acceptance < walk_below;
        fresh
            .then_some(Step::Fresh)
            .into_iter()
            .chain(walk.then_some(Step::Walk))
    }

    fn mover(&mut self) -> Mover<'_> {
        Mover {
            data: self.data,
            surrogate: &self.chain.surrogate,
            point: &self.chain.point,
            work: self.work,
            rng: &mut self.chain.rng,
        }
    }

    fn joint(&mut self) -> Option<Joint> {
        let (chain, buffer) = (&mut *self.chain, take(&mut self.work.buffers[0]));
        let joint = Joint::new(
            self.data,
            &chain.surrogate,
            chain.variances.clone(),
            &chain.point.gamma,
            buffer,
        );
        let name = "the distribution of the coefficients given Σ";
        let joint = chain.mishaps.note(joint.ok_or(Error::Overflow { name }))?;
        joint.whiten(&chain.point, &mut self.work.whitened);
        Some(joint)
    }

    /// Accepts or rejects the trial point.
    fn settle(&mut self, ln_ratio: f64) -> bool {
        let is_accepted = accepts(ln_ratio, &mut self.chain.rng);
        if is_accepted {
            swap(&mut self.chain.point, &mut self.work.trial);
        }
        is_accepted
    }

    /// The same for one group's part of it.
    #[inline(always)]
    fn settle_group(&mut self, j: usize) -> bool {
        let (d, Chain { point, rng, .. }, work) = (self.data.d, &mut *self.chain, &mut *self.work);
        let is_accepted = accepts(work.ln_ratios[j], rng);
        if is_accepted {
            for k in j * d..(j + 1) * d {
                (work.whitened.u[k], point.theta[k]) = (work.proposed.u[k], work.trial.theta[k]);
            }
            point.remainders[j] = work.trial.remainders[j];
        }
        is_accepted
    }

    fn settle_variances(&mut self, joint: &mut Joint, proposed: Option<(Joint, f64)>) -> bool {
        let Some((mut other, ln_ratio)) = proposed else {
            return false;
        };
        // With normal data there is no trial point.
        let is_accepted = match self.data.is_exact() {
            true => accepts(ln_ratio, &mut self.chain.rng),
            false => self.settle(ln_ratio),
        };
        if is_accepted {
            swap(joint, &mut other);
        }
        self.work.buffers[1] = other.into_parts().1;
        is_accepted
    }

    fn move_variances(&mut self, joint: &mut Joint) {
        let proposal = self.proposal;
        let walk_below = f64::from(proposal.is_slow) * SCHEDULE.variances_walk_below;
        for step in self.steps(self.chain.of_variances.acceptance, walk_below) {
            let size = self.chain.of_variances.size;
            let proposed = self.mover().variances(joint, (step, size), proposal);
            let is_accepted = self.settle_variances(joint, proposed);
            if self.is_learning {
                self.chain.of_variances.learn(step, is_accepted);
            }
        }
        if self.data.prior.samplers.len() > 1 {
            let proposed = self.mover().component(joint);
            self.settle_variances(joint, proposed);
        }
    }

    fn move_coefficients(&mut self, joint: &Joint) {
        if self.data.is_exact() {
            self.mover().coefficients(joint);
            return swap(&mut self.chain.point, &mut self.work.trial);
        }
        let of_groups = self.chain.of_groups.iter().map(|group| group.acceptance);
        // One group that refuses its fresh draws must not end them for all.
        let worst = of_groups
            .fold(1.0, f64::min)
            .max(2.0 * SCHEDULE.fresh_above);
        let [for_gamma, for_groups] = [self.chain.of_gamma.acceptance, worst]
            .map(|acceptance| self.steps(acceptance, SCHEDULE.coefficients_walk_below));
        for_gamma.for_each(|step| self.move_gamma(joint, step));
        for_groups.for_each(|step| self.move_groups(joint, step));
        if self.chain.of_variances.acceptance > SCHEDULE.second_pass_above && !self.is_learning {
            self.move_gamma(joint, Step::Fresh);
            self.move_groups(joint, Step::Fresh);
        }
    }

    fn move_gamma(&mut self, joint: &Joint, step: Step) {
        let size = self.chain.of_gamma.size;
        let ln_ratio = self.mover().gamma(joint, (step, size));
        let is_accepted = self.settle(ln_ratio);
        if is_accepted {
            swap(&mut self.work.whitened, &mut self.work.proposed);
        }
        if self.is_learning {
            self.chain.of_gamma.learn(step, is_accepted);
        }
    }

    fn move_groups(&mut self, joint: &Joint, step: Step) {
        let mut tunings = take(&mut self.chain.of_groups);
        self.mover()
            .groups(joint, step, tunings.iter().map(|tuning| tuning.size));
        self.chain.mishaps.proposals += 1;
        for (j, tuning) in tunings.iter_mut().enumerate() {
            self.chain.mishaps.undefined[j] += usize::from(self.work.trial.remainders[j].is_nan());
            let is_accepted = self.settle_group(j);
            if self.is_learning {
                tuning.learn(step, is_accepted);
            }
        }
        self.chain.of_groups = tunings;
    }

    fn move_by_the_prior(&mut self) {
        if self.data.is_exact() {
            return;
        }
        let current = self.chain.variances.clone();
        if self.is_learning || self.chain.from_the_population.acceptance > SCHEDULE.population_above
        {
            self.mover().groups_from_the_population(&current);
            for j in 0..self.data.groups() {
                let is_accepted = self.settle_group(j);
                if self.is_learning && j == self.chain.mishaps.sweeps % self.data.groups() {
                    self.chain
                        .from_the_population
                        .learn(Step::Fresh, is_accepted);
                }
            }
        }
        if self.does_all() || self.chain.of_gamma.acceptance < SCHEDULE.prior_below {
            let proposed = self.mover().population_from_the_prior(&current);
            if let Some((variances, ln_ratio)) = self.chain.mishaps.note(proposed).flatten()
                && self.settle(ln_ratio)
            {
                self.chain.variances = variances;
            }
        }
    }

    fn draw_conditionals(&mut self) {
        let Chain {
            point,
            variances,
            rng,
            mishaps,
            ..
        } = &mut *self.chain;
        mishaps.note(draw_population(self.data, point, variances, rng));
        mishaps.note(draw_residual(self.data, point, variances, rng));
    }
}
