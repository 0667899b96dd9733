//! Draws that occur more than once: whole chains that were copied, and single draws that were resampled.

use std::collections::BTreeMap;

use super::sample::{Chain, Kept, Sample};
use super::warning::{Warning, WarningKind};

/// Chains that share fewer first draws than this may have been started from one point.
const SHORTEST_COPY: usize = 3;

pub(super) struct Repeats {
    /// The factor by which repeats raise the variance of a mean. Repeats in a row are autocorrelation, and are
    /// allowed for as that.
    pub(super) inflation: f64,
    pub(super) distinct: usize,
    /// Kish's effective number of the distinct draws.
    pub(super) effective: f64,
    pub(super) warning: Option<Warning>,
}

impl Repeats {
    pub(super) fn new(sample: &Sample) -> Self {
        let (originals, copies) = originals_and_copies(sample);
        let all = Counts::new(sample.chains.iter(), sample.heaviest());
        let once = match copies.is_empty() {
            true => all.inflation(),
            false => Counts::new(originals.into_iter(), sample.heaviest()).inflation(),
        };
        // Thinning keeps a copied chain's draws together, but parts most pairs of resampled ones.
        let of_resampling = 1.0 + (once - 1.0) * sample.stride as f64;
        let warning = copies.first().map(|(copy, original)| {
            let more = match copies.len() {
                1 => String::new(),
                count => format!(" In all, {count} of the {} chains are copies.", sample.chains.len()),
            };
            let message = format!(
                "{} has the same draws as {}.{more} A copy adds no information, and R̂ and the effective sample size cannot tell. The Monte Carlo errors allow for it. Give each chain its own seed, or leave the copies out.",
                copy.name, original.name
            );
            Warning::new(WarningKind::IdenticalChains, message)
        });
        Self {
            inflation: all.inflation() / once * of_resampling,
            distinct: all.distinct,
            effective: all.weight.powi(2) / all.of_draws,
            warning,
        }
    }
}

/// The chains that repeat no earlier one, and each other with the one that it repeats for as long as both run.
fn originals_and_copies(sample: &Sample) -> (Vec<&Chain>, Vec<(&Chain, &Chain)>) {
    let (mut by_start, mut originals, mut copies) = (BTreeMap::new(), Vec::new(), Vec::new());
    for chain in &sample.chains {
        let start: Vec<u64> = chain
            .kept()
            .take(SHORTEST_COPY)
            .map(Kept::fingerprint)
            .collect();
        let alike: &mut Vec<&Chain> = by_start.entry(start).or_default();
        let repeats = |other: &&&Chain| {
            chain
                .kept()
                .zip(other.kept())
                .all(|(a, b)| a.values() == b.values())
        };
        match alike
            .iter()
            .take(8)
            .find(repeats)
            .filter(|_| chain.kept().len() >= SHORTEST_COPY)
        {
            Some(original) => copies.push((chain, *original)),
            None => {
                alike.push(chain);
                originals.push(chain);
            }
        }
    }
    (originals, copies)
}

/// The total weight, and the sums of the squared weights of distinct draws and of runs of equal draws.
struct Counts {
    weight: f64,
    of_draws: f64,
    of_runs: f64,
    distinct: usize,
}

impl Counts {
    fn new<'a>(chains: impl Iterator<Item = &'a Chain>, unit: f64) -> Self {
        let weighed = |draw: Kept<'_>| (draw.fingerprint(), draw.weight() / unit);
        let joined = |draws: &[(u64, f64)]| -> Vec<(u64, f64)> {
            let runs = draws.chunk_by(|a, b| a.0 == b.0);
            runs.map(|run| (run[0].0, run.iter().map(|draw| draw.1).sum()))
                .collect()
        };
        let squares = |draws: &[(u64, f64)]| draws.iter().map(|draw| draw.1 * draw.1).sum();
        let mut runs: Vec<_> = chains
            .flat_map(|chain| joined(&chain.kept().map(weighed).collect::<Vec<_>>()))
            .collect();
        runs.sort_unstable_by_key(|run| run.0);
        let draws = joined(&runs);
        Self {
            weight: draws.iter().map(|draw| draw.1).sum(),
            of_draws: squares(&draws),
            of_runs: squares(&runs),
            distinct: draws.len(),
        }
    }

    fn inflation(&self) -> f64 {
        (self.of_draws / self.of_runs).max(1.0)
    }
}
