//! The warm-up, the draws, and when to stop.

use std::fmt;

use ndarray::Array3;

use super::chain::{Chain, Mishaps, Sweep};
use super::data::Data;
use super::group_draws::GroupDraws;
use super::moves::Work;
use super::proposal::Proposal;
use super::random::Generator;
use super::result::Fit;
use super::start;
use super::summary::{LARGEST_RHAT, Summary};
use crate::error::Result;
use crate::fit::{Warning, WarningKind};
use crate::math::dense::{dot, flat};
use crate::math::validate;

/// The run ends at these bulk and tail effective sample sizes, or else at this many draws a chain.
const ENOUGH: [f64; 2] = [1000.0, 400.0];
const MOST_DRAWS: usize = 50_000;

/// A run of a given length warns below these.
const TOO_FEW: [f64; 2] = [400.0, 200.0];

/// From this share of a group's proposals, or of the sweeps, a failure can move an interval.
const SHARE_THAT_MATTERS: f64 = 0.01;

/// The sweeps of each stage of the warm-up. The surrogate and the proposal are fitted anew after each.
const STAGES: [usize; 3] = [12, 30, 80];

/// The last sweeps of the warm-up, which only tune the steps.
const SETTLING: usize = 24;

/// The most points from a stage that a surrogate is fitted to.
const POINTS: usize = 16;

/// The draws before the first diagnosis. If they are poor, the warm-up was too short, and a longer stage follows.
const FIRST_DRAWS: usize = 400;
const LONGER_STAGES: [usize; 2] = [600, 3000];

/// How far a run has come. It prints as a short line.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    is_warm: bool,
    done: usize,
    planned: usize,
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stage = if self.is_warm {
            "Sampling"
        } else {
            "Warming up"
        };
        match self.planned {
            0 => f.write_str("Preparing"),
            planned => write!(f, "{stage}: sweep {} of {planned}", self.done),
        }
    }
}

pub(super) struct Run<'a> {
    data: &'a Data<'a>,
    names: &'a [String],
    chains: Vec<Chain>,
    proposal: Proposal,
    work: Work,
    /// For each chain, rows of μ, β, Σ and the residual standard deviation.
    draws: Vec<Vec<f64>>,
    groups: GroupDraws,
    bytes_for_groups: usize,
    progress: Progress,
    report: &'a mut dyn FnMut(Progress) -> Result<()>,
}

/// About the most numbers that a run holds before it has many draws, for m = d + p coefficients.
pub(super) fn memory_needed(
    (d, m): (usize, usize),
    (groups, rows): (usize, usize),
    chains: usize,
) -> usize {
    let [d, m, groups, rows, chains] = [d, m, groups, rows, chains].map(|count| count as f64);
    let (coordinates, of_a_group) = (d * (d + 1.0) / 2.0, d * (m + 3.0) + 4.0);
    let of_groups =
        groups * (of_a_group * (chains + 4.0) + POINTS as f64 * (d + 1.0) + 3.0 * d * d);
    let of_matrices = 3.0 * coordinates * coordinates + (3.0 * chains + 12.0) * m * m;
    let of_history = chains * STAGES[2] as f64 * coordinates;
    (of_groups + of_matrices + of_history + 3.0 * rows * (m + 4.0)) as usize
}

impl<'a> Run<'a> {
    pub(super) fn new(
        data: &'a Data<'a>,
        names: &'a [String],
        count: usize,
        rng: &mut Generator,
        report: &'a mut dyn FnMut(Progress) -> Result<()>,
    ) -> Result<Self> {
        let (d, progress) = (data.d, Progress::default());
        let mut work = Work::new(data);
        let chains = start::chains(data, count, &mut work, rng, &mut || report(progress))?;
        Ok(Self {
            proposal: Proposal::vague(d * (d + 1) / 2 + usize::from(data.prior.residual.is_some())),
            draws: vec![Vec::new(); count],
            bytes_for_groups: 0,
            groups: GroupDraws::new(count, data.groups(), d),
            data,
            names,
            chains,
            work,
            progress,
            report,
        })
    }

    /// With no number of `draws`, it goes on until they are enough.
    pub(super) fn finish(mut self, draws: Option<usize>, bytes_for_groups: usize) -> Result<Fit> {
        self.bytes_for_groups = bytes_for_groups;
        self.warm_up(&STAGES)?;
        let mut summary = self.draw(draws.map_or(FIRST_DRAWS, |draws| draws.min(FIRST_DRAWS)))?;
        for stage in LONGER_STAGES {
            let is_poor =
                summary.rhat() > 1.1 || summary.ess_bulk() < 25.0 * self.chains.len() as f64;
            if is_poor && self.length() == FIRST_DRAWS {
                self.warm_up(&[stage])?;
                summary = self.draw(FIRST_DRAWS)?;
            }
        }
        while let length = self.length()
            && let shortfall = (ENOUGH[0] / summary.ess_bulk()).max(ENOUGH[1] / summary.ess_tail())
            && length < draws.unwrap_or(MOST_DRAWS)
            && (draws.is_some() || shortfall > 1.0 || summary.rhat() > LARGEST_RHAT)
        {
            let factor = (1.1 * shortfall).clamp(1.3, 4.0);
            summary =
                self.draw(draws.unwrap_or(MOST_DRAWS.min((factor * length as f64) as usize)))?;
        }
        let mut warnings = match draws {
            Some(_) => summary.warnings(TOO_FEW, "Ask for more draws, or leave their number out."),
            None => summary.warnings(
                ENOUGH,
                &format!(
                    "The sampler stopped at its limit of {MOST_DRAWS} draws a chain. The posterior may have several \
                     modes, or the data may not identify this quantity: try a firmer prior or a simpler model."
                ),
            ),
        };
        warnings.extend(
            self.undefined_likelihood()
                .into_iter()
                .chain(self.failures()),
        );
        let shape = (self.chains.len(), self.length(), self.width());
        validate::memory(2 * shape.0 * shape.1 * shape.2)?;
        let all = Array3::from_shape_vec(shape, self.draws.concat()).expect("chains of one length");
        validate::no_overflow("the draws", all.iter().copied())?;
        Ok(Fit::new(
            &all,
            self.names.len(),
            self.groups.finish(),
            summary,
            warnings,
            self.data.prior.description.clone(),
        ))
    }

    fn total(&self, count: impl Fn(&Mishaps) -> usize) -> f64 {
        self.chains
            .iter()
            .map(|chain| count(&chain.mishaps))
            .sum::<usize>() as f64
    }

    fn undefined_likelihood(&self) -> Option<Warning> {
        let proposals = self.total(|mishaps| mishaps.proposals);
        let shares = (0..self.data.groups())
            .map(|j| (j, self.total(|mishaps| mishaps.undefined[j]) / proposals));
        let (group, share) = shares
            .filter(|(_, share)| *share >= SHARE_THAT_MATTERS)
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        let message = format!(
            "The likelihood of group {group} was NaN or failed at {:.0}% of its proposals, and the posterior is cut off there. \
             Mend the function, or return −∞ where the likelihood is really 0.",
            100.0 * share
        );
        Some(Warning::new(WarningKind::Undefined, message))
    }

    fn failures(&self) -> Option<Warning> {
        let (failures, sweeps) = (
            self.total(|mishaps| mishaps.failures),
            self.total(|mishaps| mishaps.sweeps),
        );
        let cause = self
            .chains
            .iter()
            .find_map(|chain| chain.mishaps.cause.as_ref())?;
        let message = format!(
            "A move could not be made {failures} times in {sweeps} sweeps: {cause}. The chains may have missed a part of the \
             posterior; try a firmer prior."
        );
        (failures >= SHARE_THAT_MATTERS * sweeps)
            .then(|| Warning::new(WarningKind::Undefined, message))
    }

    fn width(&self) -> usize {
        self.names.len() + self.data.d.pow(2) + usize::from(self.data.prior.residual.is_some())
    }

    fn length(&self) -> usize {
        self.draws[0].len() / self.width()
    }

    fn plan(&mut self, is_warm: bool, done: usize, planned: usize) {
        let [done, planned] = [done, planned].map(|sweeps| sweeps * self.chains.len());
        self.progress = Progress {
            is_warm,
            done,
            planned,
        };
    }

    fn sweep(&mut self, chain: usize) -> Result<()> {
        let sweep = Sweep {
            chain: &mut self.chains[chain],
            data: self.data,
            proposal: &self.proposal,
            work: &mut self.work,
            is_learning: !self.progress.is_warm,
        };
        sweep.run();
        self.progress.done += 1;
        (self.report)(self.progress)
    }

    /// Each chain has its own surrogate, because they may be in different modes. The proposal is learnt from all.
    fn warm_up(&mut self, stages: &[usize]) -> Result<()> {
        self.plan(false, 0, stages.iter().sum::<usize>() + SETTLING);
        let (data, count) = (self.data, self.chains.len());
        for &sweeps in stages {
            let (mut history, spacing) = (Vec::new(), (sweeps / POINTS).max(4));
            for index in 0..count {
                let mut points = Vec::new();
                for sweep in 1..=sweeps {
                    self.sweep(index)?;
                    let chain = &self.chains[index];
                    if 5 * sweep > sweeps {
                        history.push(chain.variances.coordinates(data.prior.residual.is_some()));
                        if sweep % spacing == 0 && !data.is_exact() {
                            points.push(chain.point.clone());
                        }
                    }
                }
                let Chain {
                    surrogate, point, ..
                } = &mut self.chains[index];
                data.fit_surrogate(surrogate, &points, &mut || (self.report)(self.progress))?;
                data.evaluate(surrogate, point, &mut self.work.predictors);
            }
            if let Some(proposal) = Proposal::fitted(&history) {
                self.proposal = proposal;
                self.chains
                    .iter_mut()
                    .for_each(|chain| chain.of_variances.resize(history[0].len()));
            }
        }
        (0..count * SETTLING).try_for_each(|sweep| self.sweep(sweep / SETTLING))?;
        self.draws.iter_mut().for_each(Vec::clear);
        self.chains
            .iter_mut()
            .for_each(|chain| chain.mishaps = Mishaps::none(data.groups()));
        self.groups = GroupDraws::new(count, data.groups(), data.d);
        Ok(())
    }

    /// Lengthens each chain to this many draws, and diagnoses them.
    fn draw(&mut self, length: usize) -> Result<Summary> {
        let (data, width, done) = (self.data, self.width(), self.length());
        validate::memory(
            length
                .saturating_mul(self.chains.len())
                .saturating_mul(width + 16),
        )?;
        self.groups.prepare(length, self.bytes_for_groups)?;
        self.plan(true, done, length);
        let (d, mut original) = (data.d, Vec::new());
        for index in 0..self.chains.len() {
            self.draws[index].reserve_exact((length - done) * width);
            for _ in done..length {
                self.sweep(index)?;
                let (
                    Chain {
                        point, variances, ..
                    },
                    row,
                ) = (&self.chains[index], &mut self.draws[index]);
                let (mu, beta) = point.gamma.split_at(d);
                data.original(mu, beta, &mut original);
                row.extend(&original);
                let root = |axis: &[f64]| variances.sigma.transpose_times(axis);
                let axes = flat(&data.prior.axes).chunks_exact(original.len());
                let roots: Vec<Vec<f64>> = axes.take(d).map(root).collect();
                row.extend(roots.iter().flat_map(|a| roots.iter().map(|b| dot(a, b))));
                row.extend(data.prior.residual.as_ref().map(|_| variances.residual_sd));
                self.groups.add(data, index, &point.theta, beta);
            }
        }
        Summary::new(&self.draws, (d, self.names), width, &mut || {
            (self.report)(self.progress)
        })
    }
}
