//! The verdict on a set of chains.

use super::centred::Centred;
use super::convergence::{Convergence, Worst, convergence};
use super::jackknife::jackknife;
use super::notation::Notation;
use super::quantiles::{Quantiles, compare, far_off};
use super::repeats::Repeats;
use super::series::Traces;
use super::shape::misfit;
use super::stream::Chains;
use super::trace::autocorrelation_time;
use super::warning::{Warning, WarningKind};
use crate::error::Result;
use crate::fit::StandardErrors;
use crate::params::Niw;

/// With a smaller effective sample size, Monte Carlo errors cannot be estimated.
const FEWEST_DRAWS: f64 = 20.0;

/// Chains shorter than this, and than their own number, are probably not chains.
const SHORTEST_CHAIN: u64 = 10;

/// How far to trust the fit to some [`Chains`].
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnosis {
    mcse: Option<StandardErrors>,
    convergence: Option<Convergence>,
    thinning: u64,
    quantiles: Vec<Quantiles>,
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

    /// The largest rank-normalised split R̂, with its folded form. It is `None` for chains of under 4 draws.
    pub fn rhat(&self) -> Option<&Worst> {
        self.convergence.as_ref().map(|found| &found.rhat)
    }

    /// The smallest bulk effective sample size, wherever there is an [`rhat`](Self::rhat).
    pub fn ess_bulk(&self) -> Option<&Worst> {
        self.convergence.as_ref().map(|found| &found.ess_bulk)
    }

    /// The smallest tail effective sample size, wherever there is an [`rhat`](Self::rhat).
    pub fn ess_tail(&self) -> Option<&Worst> {
        self.convergence.as_ref().map(|found| &found.ess_tail)
    }

    /// Those three come from one draw in this many. It is 1 unless the run is long.
    pub fn thinning(&self) -> u64 {
        self.thinning
    }

    /// The quantiles of the draws beside the fit's, for each μᵢ and each √Σᵢᵢ.
    pub fn quantiles(&self) -> &[Quantiles] {
        &self.quantiles
    }

    /// At most one warning of each kind.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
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
        let (sample, notation) = (&self.sample, self.notation);
        self.total.enough()?;
        self.constants.admit(self.total.draws())?;
        let (fit, traces, repeats) = (
            Centred::new(&self.total)?,
            Traces::new(sample, notation),
            Repeats::new(sample),
        );
        let convergence = convergence(sample, notation);
        let mut mixing = traces.mixing(convergence.as_ref(), self.total.draws());

        let too_few = self.few_draws(&traces, &repeats);
        let errors = || {
            jackknife(
                &fit,
                &self.grid,
                (&traces, sample.stride),
                repeats.inflation,
            )
        };
        let mcse = too_few.is_none().then(errors).flatten();
        let fragile = "there are so few draws that the fit fails when one block of them is left out. Sample more.";
        let too_few = self
            .short_chains()
            .or(too_few)
            .or_else(|| mcse.is_none().then(|| fragile.to_owned()));
        let mut too_few = too_few.map(|words| Warning::new(WarningKind::FewDraws, words));
        if let Some(of_rhat) = mixing.pop_if(|last| last.kind() == WarningKind::FewDraws) {
            too_few = Some(too_few.map_or(of_rhat.clone(), |ours| ours.and(&of_rhat.to_string())));
        }

        let beside = |p: &Niw| compare(sample, fit.has_mu, &[(1.0, &fit.restored(p))], notation);
        let (quantiles, misfit) = (
            beside(&fit.niw),
            misfit(&fit, sample, &traces, repeats.inflation),
        );
        // Where the fit is far off without the draw too, the next most extreme one would take its place.
        let is_cured = |without: &Option<Niw>| {
            without
                .as_ref()
                .is_none_or(|p| far_off(&beside(p)).is_none())
        };
        let dominant = self.suspects.dominant(&fit, &self.total, notation);
        let dominant = dominant.filter(|(_, without)| misfit.is_none() || is_cured(without));
        let poor_fit = misfit.map(|misfit| {
            misfit.warning(&traces, if dominant.is_some() { &[] } else { &quantiles })
        });

        let first = [
            self.constants.warning(sample.dim(), notation),
            repeats.warning,
        ];
        let last = [dominant.map(|(warning, _)| warning), too_few, poor_fit];
        let warnings = first
            .into_iter()
            .flatten()
            .chain(mixing)
            .chain(last.into_iter().flatten())
            .collect();
        Ok(Diagnosis {
            mcse,
            convergence,
            thinning: sample.stride,
            quantiles,
            warnings,
        })
    }

    /// Why the effective sample size is too small for Monte Carlo errors, if it clearly is.
    fn few_draws(&self, traces: &Traces<'_>, repeats: &Repeats) -> Option<String> {
        let (draws, by_weight) = (self.total.draws(), self.total.effective_draws());
        let is_few = |effective: f64| effective < FEWEST_DRAWS - 1e-6;
        let (within, count) = (&traces.within, traces.within.mean.len());
        let slowest =
            (0..count).max_by(|&a, &b| within.correlation(a).total_cmp(&within.correlation(b)))?;
        let (rho, kept) = (within.correlation(slowest), within.concentration.recip());
        let limit = (2.0 * (20.0 * count as f64).ln()).sqrt();
        let least_rho = (rho - limit * ((1.0 - rho * rho) / kept).sqrt()).max(0.0);
        // Separate chains are independent, however slowly each moves.
        let by_autocorrelation =
            (kept / autocorrelation_time(least_rho)).max(traces.chains.len() as f64);
        let cause = if is_few(draws as f64) {
            format!("there are only {draws} draws. Sample more")
        } else if is_few(by_weight) {
            format!(
                "with their weights, the {draws} draws have an effective sample size of {by_weight:.1}. Sample more, or from a closer proposal"
            )
        } else if is_few(repeats.effective) && !is_few(kept) {
            format!(
                "only {} of the {draws} draws are distinct, and their effective sample size is {:.1}. The sampler was stuck, or resampled them. Sample more",
                repeats.distinct, repeats.effective
            )
        } else if is_few(by_autocorrelation) && !is_few(kept) {
            format!(
                "{} moves so slowly that the {draws} draws have an effective sample size of about {:.0}. Run the sampler longer",
                traces.name(slowest),
                within.effective_draws(slowest).ceil()
            )
        } else {
            return None;
        };
        Some(format!(
            "{cause}: Monte Carlo errors need an effective sample size of at least {FEWEST_DRAWS}."
        ))
    }

    fn short_chains(&self) -> Option<String> {
        let (chains, count) = (self.sample.chains.iter(), self.sample.chains.len());
        let longest = chains.map(|chain| chain.draws).max()?;
        let swap = match self.notation {
            Notation::CommandLine => "swap those axes",
            Notation::Python => "swap them with np.swapaxes(array, 0, 1)",
        };
        (longest < SHORTEST_CHAIN.min(count as u64)).then(|| {
            format!(
                "there are {count} chains of only {longest} draws, too short to judge. If the first two axes of the arrays are draws and then chains, {swap}. If they are draws and then components of a mixture, fit one component at a time."
            )
        })
    }
}
