//! The verdict on a set of chains.

use std::fmt;

use super::Chains;
use super::block::Chain;
use super::trace::{Trace, autocorrelation_time};
use crate::error::Result;
use crate::fit::StandardErrors;
use crate::fit::pool::sigma_alone;
use crate::params::{Mean, Niw};
use crate::reverse::Reverse;

/// The share of clean runs in which each test may raise a warning.
pub(super) const FALSE_ALARMS: f64 = 0.005;

/// With fewer effective draws, Monte Carlo errors cannot be estimated.
const FEWEST_DRAWS: f64 = 20.0;

/// Chains shorter than this, and than their own number, are probably not chains.
const SHORTEST_CHAIN: u64 = 10;

/// What a [`Warning`] is about. It prints as its name in the command's JSON, such as `few-draws`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// One chain is centred elsewhere than the others.
    ChainsDisagree,
    /// The start of a chain differs from the rest of it.
    Drift,
    /// Leaving out one draw changes the fit a lot.
    DominantDraw,
    /// An entry of μ or of the matrix is the same in every draw.
    ConstantEntry,
    /// The draws are worth too few independent ones.
    FewDraws,
    /// No NIW has the spread of the draws.
    PoorFit,
}

impl fmt::Display for WarningKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ChainsDisagree => "chains-disagree",
            Self::Drift => "drift",
            Self::DominantDraw => "dominant-draw",
            Self::ConstantEntry => "constant-entry",
            Self::FewDraws => "few-draws",
            Self::PoorFit => "poor-fit",
        })
    }
}

/// A reason to doubt a fit. It prints as what was seen, where, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    kind: WarningKind,
    message: String,
}

impl Warning {
    pub(super) fn new(kind: WarningKind, message: String) -> Self {
        Self { kind, message }
    }

    /// What it is about.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// A number in a warning.
pub(super) fn figure(x: f64) -> String {
    match x.abs() {
        100.0..1e6 => format!("{x:.0}"),
        1.0..100.0 => format!("{x:.1}"),
        0.1..1.0 => format!("{x:.2}"),
        _ => format!("{x:.1e}"),
    }
}

/// How far to trust the fit to some [`Chains`].
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnosis {
    mcse: Option<StandardErrors>,
    warnings: Vec<Warning>,
}

impl Diagnosis {
    /// The Monte Carlo standard errors: about how far the fit is from the one that endless draws
    /// would give. They allow for autocorrelation, weights and the fit's bias.
    ///
    /// `None` if there are too few draws to tell, and a warning then says so. Without μ, the errors
    /// of μ₀ and λ are 0.
    pub fn mcse(&self) -> Option<&StandardErrors> {
        self.mcse.as_ref()
    }

    /// At most one warning of each kind.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

/// The fit about the chains' origin, and what the tests share.
pub(super) struct Fit<'a> {
    pub(super) niw: Niw,
    pub(super) has_mu: bool,
    moments: &'a Mean,
    /// The chains that have weight.
    pub(super) chains: Vec<(&'a Chain, Trace)>,
    pub(super) all: Trace,
    /// As `all`, but with variances about each chain's own mean.
    pub(super) within: Trace,
}

fn refit(moments: &Mean, has_mu: bool) -> Result<Niw> {
    let unchecked = Reverse::new().check(false);
    let found = if has_mu {
        unchecked.run(moments)
    } else {
        unchecked.run(&sigma_alone(moments.0.view()))
    };
    found.map(|found| found.niw().clone())
}

impl Fit<'_> {
    /// The fit without some draws, given their total weight and their average moments.
    pub(super) fn without(&self, weight: f64, moments: &Mean) -> Option<Niw> {
        let odds = weight / (self.all.weight - weight);
        let rest = self.moments + (self.moments - moments) * odds;
        (odds >= 0.0)
            .then(|| refit(&rest, self.has_mu).ok())
            .flatten()
    }
}

impl Chains {
    /// The Monte Carlo errors and the warnings for the fit to these draws: the NIW if they all have
    /// μ, and otherwise the inverse-Wishart.
    ///
    /// # Errors
    /// As [`Accumulator::fit`](crate::Accumulator::fit); or [`Error::UnitDiagonal`](crate::Error::UnitDiagonal)
    /// if the matrix is a correlation matrix.
    pub fn diagnose(&self) -> Result<Diagnosis> {
        let fit = self.centred_fit()?;
        let too_few = self.few_draws(&fit);
        let mcse = too_few.is_none().then(|| self.jackknife(&fit)).flatten();
        let too_few = too_few.or_else(|| {
            mcse.is_none().then(|| "the fit rests on so few draws that leaving out one stretch of them destroys it. Sample more.".to_owned())
        });
        let warnings = [
            self.constants.warning(fit.niw.dim()),
            self.disagreement(&fit),
            self.drift(&fit),
            self.dominant_draw(&fit),
            too_few
                .or_else(|| short_chains(&fit))
                .map(|words| Warning::new(WarningKind::FewDraws, words)),
            self.poor_fit(&fit),
        ];
        Ok(Diagnosis {
            mcse,
            warnings: warnings.into_iter().flatten().collect(),
        })
    }

    fn centred_fit(&self) -> Result<Fit<'_>> {
        let (totals, count) = (self.total.enough()?, self.quantities.count());
        self.constants.admit(self.total.draws())?;
        let chains: Vec<(&Chain, Trace)> = self
            .chains
            .iter()
            .map(|chain| {
                (
                    chain,
                    Trace::of_all(count, chain.blocks.iter().map(|block| &block.trace)),
                )
            })
            .filter(|(_, trace)| trace.weight > 0.0)
            .collect();
        let all = Trace::of_all(count, chains.iter().map(|(_, trace)| trace));
        let pooled = |k: usize| {
            chains
                .iter()
                .map(|(_, trace)| trace.weight / all.weight * trace.variance[k])
                .sum()
        };
        let (moments, has_mu) = (&totals.pool.average.moments, totals.all_have_mu);
        Ok(Fit {
            niw: refit(moments, has_mu).map_err(|error| self.total.explain(error))?,
            has_mu,
            moments,
            within: Trace {
                variance: (0..count).map(pooled).collect(),
                ..all.clone()
            },
            all,
            chains,
        })
    }

    /// Why the draws are worth too few, if they clearly are.
    fn few_draws(&self, fit: &Fit) -> Option<String> {
        let (draws, by_weight) = (self.total.draws(), self.total.effective_draws());
        let by_repeats = self.repeats.effective_draws(fit.all.weight);
        let is_few = |effective: f64| effective < FEWEST_DRAWS - 1e-6;
        let marginals = self.quantities.marginals();
        let limit = (2.0 * (20.0 * marginals.len() as f64).ln()).sqrt();
        let slowest = marginals.max_by(|&a, &b| {
            fit.within
                .correlation(a)
                .total_cmp(&fit.within.correlation(b))
        })?;
        let rho = fit.within.correlation(slowest);
        let least_rho = (rho - limit * ((1.0 - rho * rho) / by_weight).sqrt()).max(0.0);
        let cause = if is_few(draws as f64) {
            format!("there are only {draws} draws. Sample more")
        } else if is_few(by_weight) {
            format!(
                "with their weights, the {draws} draws are worth {by_weight:.1}. Sample more, or from a closer proposal"
            )
        } else if let Some(distinct) = self.repeats.distinct().filter(|_| is_few(by_repeats)) {
            format!(
                "only {distinct} of the {draws} draws are distinct, and they are worth {by_repeats:.1}. The sampler was stuck, or resampled them. Sample more"
            )
        } else if is_few(by_weight / autocorrelation_time(least_rho)) {
            format!(
                "{} moves so slowly that the {draws} draws are worth about {:.0} independent ones. Run the sampler longer",
                self.quantities.name(slowest),
                fit.within.effective_draws(slowest).ceil()
            )
        } else {
            return None;
        };
        Some(format!(
            "{cause}: Monte Carlo errors need the worth of {FEWEST_DRAWS} independent draws."
        ))
    }
}

fn short_chains(fit: &Fit) -> Option<String> {
    let longest = fit
        .chains
        .iter()
        .map(|(chain, _)| chain.draws())
        .rev()
        .skip(1)
        .max()?;
    (longest < SHORTEST_CHAIN.min(fit.chains.len() as u64)).then(|| {
        format!(
            "there are many chains of only {longest} draws, too short to judge. If the axes of the array are draws and then components of a mixture, fit one component at a time."
        )
    })
}
