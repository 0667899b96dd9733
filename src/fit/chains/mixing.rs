//! Whether the chains agree with each other, and each with its own start.
//!
//! R̂ sees whether the chains as a whole have mixed. Tests of means see what R̂ averages away, such as a short
//! warm-up or one chain among hundreds, and say where it is. Two means differ if their gap is significant against
//! two estimates of its noise: one from the lag-1 autocorrelation, and one from batch means, which detect
//! long-range autocorrelation.

use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::convergence::{Convergence, Split};
use super::series::{Stretch, Traces};
use super::trace::{Trace, autocorrelation_time};
use super::warning::{FALSE_ALARMS, Warning, WarningKind, figure};
use crate::math::student::upper_tail;

/// A larger R̂ gets a warning, given this many draws. With fewer, it is often larger by chance.
const LARGEST_RHAT: f64 = 1.05;
const FEWEST_FOR_RHAT: u64 = 400;

/// With more chains than this, a drift that they share is looked for in all of them together.
const FEWEST_SIDE_BY_SIDE: usize = 8;

/// A smaller gap, in standard deviations of the draws, does no harm.
const LEAST_GAP: f64 = 0.1;

/// About how many independent tests the places at which a chain can be split amount to.
const SPLITS: f64 = 8.0;

const VERY_MANY: usize = 1000;
const MOST_LISTED: usize = 4;

/// n times the variance of a mean of n draws, with its degrees of freedom.
#[derive(Clone, Copy, Default)]
struct Noise {
    variance: f64,
    freedom: f64,
}

impl Noise {
    /// Both estimates, for quantity k over these stretches and their joined trace.
    fn of(blocks: &[Stretch], whole: &Trace, k: usize) -> [Self; 2] {
        if blocks.len() < 2 || !whole.varies(k) {
            return [Self::default(); 2];
        }
        let draws = whole.effective_draws(k);
        let scatter = blocks.iter().map(|block| {
            let share = block.trace.weight / whole.weight;
            (share * (block.trace.mean[k] - whole.mean[k])).powi(2)
                / (1.0 - share).max(f64::EPSILON)
        });
        [
            (
                whole.variance[k] / (draws - 1.0).max(0.5 * draws),
                0.5 * draws,
            ),
            (scatter.sum(), (blocks.len() - 1) as f64),
        ]
        .map(|(of_mean, freedom)| Self {
            variance: of_mean / whole.concentration,
            freedom,
        })
    }

    fn pooled(self, other: Self) -> Self {
        let freedom = self.freedom + other.freedom;
        let sum = self.variance * self.freedom + other.variance * other.freedom;
        Self {
            variance: sum / freedom.max(f64::MIN_POSITIVE),
            freedom,
        }
    }
}

/// A significant gap between two means of one quantity.
#[derive(Clone, Copy)]
struct Gap {
    quantity: usize,
    /// In standard deviations of the draws.
    size: f64,
    /// In standard errors.
    t: f64,
}

impl Gap {
    /// Compares `part` with `rest`. `typical` gives the spread of the draws, and `chance` the rate
    /// of false alarms.
    fn find(
        [part, rest, typical]: [&Trace; 3],
        k: usize,
        noise: [Noise; 2],
        chance: f64,
    ) -> Option<Self> {
        let gap = part.mean[k] - rest.mean[k];
        let size = gap / typical.variance[k].sqrt();
        // One wild draw makes wild steps, so heavy tails cannot pass for a shift.
        let wildness = (part.step[k] / typical.step[k]).max(1.0);
        let concentration = part.concentration * wildness + rest.concentration;
        let mut least = f64::INFINITY;
        for Noise { variance, freedom } in noise {
            let t = gap.abs() / (variance * concentration).sqrt();
            let significant = freedom > 0.0
                && t > 2.0
                && size.is_finite()
                && size.abs() > LEAST_GAP
                && 2.0 * upper_tail(freedom, t) < chance;
            if !significant {
                return None;
            }
            least = least.min(t);
        }
        Some(Self {
            quantity: k,
            size,
            t: least,
        })
    }

    fn clearest<T>(gaps: impl Iterator<Item = (T, Self)>) -> Option<(T, Self)> {
        gaps.max_by(|a, b| a.1.t.total_cmp(&b.1.t))
    }
}

/// The number of leading blocks that differ most clearly from the rest, if any do.
fn early_blocks(blocks: &[Stretch], count: usize, chance: f64) -> Option<(usize, Gap)> {
    let joined = |blocks: &[Stretch]| Trace::of_all(count, blocks.iter().map(|block| &block.trace));
    let gaps = (1..=3 * blocks.len() / 4).flat_map(|split| {
        let (start, rest) = (joined(&blocks[..split]), joined(&blocks[split..]));
        (0..count).filter_map(move |k| {
            let noise = Noise::of(&blocks[split..], &rest, k);
            Some((split, Gap::find([&start, &rest, &rest], k, noise, chance)?))
        })
    });
    Gap::clearest(gaps)
}

impl Traces<'_> {
    /// The warnings about mixing. A high R̂ is added to one that names its cause, or else gets its own.
    pub(super) fn mixing(&self, convergence: Option<&Convergence>, draws: u64) -> Vec<Warning> {
        let mut warnings: Vec<Warning> = [self.disagreement(), self.drift()]
            .into_iter()
            .flatten()
            .collect();
        let is_high =
            |found: &&Convergence| draws >= FEWEST_FOR_RHAT && found.rhat.value() > LARGEST_RHAT;
        if let Some(Convergence { rhat, split, .. }) = convergence.filter(is_high) {
            let seen = format!(
                "R̂ is {:.3} for {}, and should be below {LARGEST_RHAT}.",
                rhat.value(),
                rhat.quantity()
            );
            match warnings.pop() {
                Some(last) => warnings.push(last.and(&seen)),
                None => {
                    let (kind, cause) = self.likely_cause(split);
                    warnings.push(Warning::new(kind, format!("{seen} {cause}")));
                }
            }
        }
        warnings
    }

    fn likely_cause(&self, split: &Split) -> (WarningKind, &'static str) {
        // For a stationary chain, the variance between the halves is about τ/n of that within them, times χ²/df.
        let (n, freedom) = (split.length as f64, (split.halves - 1) as f64);
        let time = autocorrelation_time(split.correlation.clamp(0.0, 1.0 - 1e-9));
        let excess = freedom * (split.rhat.powi(2) - 1.0 + n.recip()) * n / time;
        let chance = ChiSquared::new(freedom).map_or(1.0, |chi| {
            if excess < f64::MAX {
                chi.sf(excess)
            } else {
                0.0
            }
        });
        let is_slow = n < 10.0 * time || chance > FALSE_ALARMS / self.marginals().pow(2) as f64;
        match (is_slow, split.between_chains > 0.7, split.is_folded) {
            (true, ..) => (
                WarningKind::FewDraws,
                "The likely cause is autocorrelation: the chains are too short for how slowly it moves. Run them longer.",
            ),
            (_, true, true) => (
                WarningKind::ChainsDisagree,
                "The likely cause is that the chains differ in its spread, so some have not explored the tails. Run them longer, or reparametrise the model.",
            ),
            (_, true, false) => (
                WarningKind::ChainsDisagree,
                "The likely cause is that the chains are centred in different places. Run them longer, or undo switched labels.",
            ),
            (_, false, _) => (
                WarningKind::Drift,
                "The likely cause is that a chain's two halves differ, in location or in spread. Leave out more warm-up, or run the sampler longer.",
            ),
        }
    }

    fn drift(&self) -> Option<Warning> {
        let count = self.marginals();
        let each = self
            .chains
            .iter()
            .map(|chain| (chain.name, &chain.stretches[..]));
        let mut series: Vec<_> = each
            .filter(|(_, stretches)| !stretches.is_empty())
            .collect();
        series.extend(
            (self.chains.len() > FEWEST_SIDE_BY_SIDE)
                .then_some(("the chains", &self.side_by_side[..])),
        );
        let chance = FALSE_ALARMS / (SPLITS * (count * series.len()) as f64);
        let settling = |&(name, stretches): &(_, &[Stretch])| {
            let (mut settled, gap) = early_blocks(stretches, count, chance)?;
            // Once there is a drift, weaker evidence is enough to say that it goes on.
            while let Some((more, _)) = early_blocks(&stretches[settled..], count, 10.0 * chance) {
                settled += more;
            }
            Some((name, stretches[settled - 1].last_row, gap))
        };
        let drifting: Vec<(&str, u64, Gap)> = series.iter().filter_map(settling).collect();
        let &(name, rows, gap) = drifting.iter().max_by_key(|(_, rows, _)| *rows)?;
        let others = match drifting.len() - 1 {
            0 => String::new(),
            more => format!(" Other chains that drift: {more}."),
        };
        Some(Warning::new(
            WarningKind::Drift,
            format!(
                "the first {rows} draws of {name} differ from the rest: {} at the start.{others} If they are warm-up, leave them out with {}. If the drift remains, run the chain longer.",
                self.describe(gap),
                self.notation.skip(rows)
            ),
        ))
    }

    /// Both estimates of the noise in a chain's mean. With many chains, their means serve as the batch means.
    fn noise_between_chains(&self, k: usize) -> [Noise; 2] {
        let chains = self.chains.iter();
        if self.chains.iter().any(|chain| !chain.stretches.is_empty()) {
            let each = chains.map(|chain| Noise::of(&chain.stretches, &chain.whole, k));
            return each.fold([Noise::default(); 2], |sum, noise| {
                [sum[0].pooled(noise[0]), sum[1].pooled(noise[1])]
            });
        }
        // The median square, so that chains that differ do not hide each other. For normal means it is 0.455 of
        // the variance, and is 37% as efficient as the mean square.
        let square =
            |whole: &Trace| (whole.mean[k] - self.all.mean[k]).powi(2) / whole.concentration;
        let mut squares: Vec<f64> = chains.map(|chain| square(&chain.whole)).collect();
        squares.sort_by(f64::total_cmp);
        let freedom = 0.37 * squares.len() as f64;
        let by_lag = self.within.variance[k] * autocorrelation_time(self.within.correlation(k));
        [
            (by_lag, self.within.effective_draws(k)),
            (squares[squares.len() / 2] / 0.455, freedom),
        ]
        .map(|(variance, freedom)| Noise { variance, freedom })
    }

    fn disagreement(&self) -> Option<Warning> {
        let (count, chains) = (self.marginals(), &self.chains);
        if chains.len() < 2 {
            return None;
        }
        let noises: Vec<[Noise; 2]> = (0..count).map(|k| self.noise_between_chains(k)).collect();
        let chance = FALSE_ALARMS / (count * chains.len()) as f64;
        // The clearest outsider is set aside, until the chains that remain agree.
        let (mut remaining, mut outsiders): (Vec<_>, Vec<(&str, Gap)>) =
            (chains.iter().collect(), Vec::new());
        while remaining.len() > 1 && outsiders.len() < MOST_LISTED {
            let together = Trace::of_all(count, remaining.iter().map(|chain| &chain.whole));
            let gaps = remaining.iter().enumerate().flat_map(|(c, chain)| {
                let rest = together.without(&chain.whole);
                noises.iter().enumerate().filter_map(move |(k, &noise)| {
                    let gap = Gap::find([&chain.whole, &rest, &self.within], k, noise, chance)?;
                    // Among very many short chains, the furthest mean has the long tail of a draw, and not a normal's.
                    // Bernstein's inequality allows for that.
                    let exponent =
                        0.5 * gap.t.powi(2) / (1.0 + gap.t * chain.whole.concentration.sqrt());
                    (chains.len() <= VERY_MANY || exponent > -chance.ln()).then_some((c, gap))
                })
            });
            let Some((c, gap)) = Gap::clearest(gaps) else {
                break;
            };
            outsiders.push((remaining.remove(c).name, gap));
        }
        let &(name, gap) = outsiders.first()?;
        let others = if chains.len() == 2 {
            remaining[0].name
        } else {
            "the other chains"
        };
        let more: String = outsiders[1..]
            .iter()
            .map(|(name, _)| format!(" So does {name}."))
            .collect();
        Some(Warning::new(
            WarningKind::ChainsDisagree,
            format!(
                "{name} differs from {others}: {} in it.{more} The chains have not mixed, or their labels are switched, and the fit blends them. Run them longer, or leave out a chain that is stuck.",
                self.describe(gap)
            ),
        ))
    }

    fn describe(&self, gap: Gap) -> String {
        let direction = if gap.size > 0.0 { "higher" } else { "lower" };
        format!(
            "{} is {} standard deviations {direction}",
            self.name(gap.quantity),
            figure(gap.size.abs())
        )
    }
}
