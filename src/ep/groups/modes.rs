//! EP's intervals for μ where a likelihood is not log-concave, as with heavy tails.
//!
//! The posterior may then have several modes. EP settles on one, by the order of the groups, and nothing near that mode shows
//! the others. So short chains of the sampler start far apart, and EP is held to what they find together.

use ndarray::Array2;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::widths::{SAMPLER, Z};
use crate::error::{ErrorKind, Result};
use crate::fit::{Warning, WarningKind};
use crate::hierarchical::{Group, Model};
use crate::params::Niw;
use crate::text::significant;

const CHAINS: usize = 12;

/// A chain has about this many draws for each group, divided by their number.
const DRAWS: usize = 10_000;

/// The widths that pass, over the chains'. They lie within 0.67 to 1.5, because short chains measure a width only roughly.
const TOLERABLE: std::ops::RangeInclusive<f64> = 0.72..=1.4;

/// The centre of an interval may be this share of the chains' width from theirs.
const FURTHEST_CENTRE: f64 = 0.25;

pub(super) fn warnings(
    (prior, groups): (&Niw, &[Group<'_>]),
    (p, mu_cov): (&Niw, &Array2<f64>),
    poll: &mut dyn FnMut() -> Result<()>,
) -> Result<Vec<Warning>> {
    let warning = |seen: String| {
        let message = format!(
            "A likelihood is not log-concave, so the posterior may have several modes or long tails. {seen}. Use {SAMPLER}."
        );
        Ok(vec![Warning::new(
            WarningKind::MisleadingIntervals,
            message,
        )])
    };
    let model = Model::new(groups)
        .prior(prior.clone())
        .chains(CHAINS)
        .draws((DRAWS / groups.len()).clamp(50, 1500));
    let chains =
        match model.sample_with_progress(&mut Xoshiro256PlusPlus::seed_from_u64(0), |_| poll()) {
            Err(error) if error.kind() == ErrorKind::NotConverged => {
                return warning(format!("They could not be looked for: {error}"));
            }
            other => other?,
        };
    let upper = p.mu_marginal()?.quantile(0.975)?;
    for (k, quantity) in chains.quantities()[..p.dim()].iter().enumerate() {
        let ([low, high], centre) = (quantity.interval(), p.mu0()[k]);
        let reaches = [
            ("`mu_cov`", Z * mu_cov[[k, k]].sqrt()),
            ("the NIW", upper[k] - centre),
        ];
        let is_off = |(_, reach): &(&str, f64)| {
            !TOLERABLE.contains(&(2.0 * reach / (high - low)))
                || (centre - low.midpoint(high)).abs() > FURTHEST_CENTRE * (high - low)
        };
        if let Some((source, reach)) = reaches.into_iter().find(is_off) {
            let digits = 3 + ((centre.abs() / (high - low)).log10() as usize).min(13);
            let [ours, ours_high, low, high] =
                [centre - reach, centre + reach, low, high].map(|x| significant(x, digits));
            return warning(format!(
                "The 95% interval for μ[{k}] from {source} is {ours} to {ours_high}, but {CHAINS} short chains from different starts give {low} to {high}"
            ));
        }
    }
    Ok(Vec::new())
}
