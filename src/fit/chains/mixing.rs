//! Whether the chains agree with each other, and each with its own start.
//!
//! Two means differ if their gap is significant against two estimates of its noise. One comes from
//! the steps between draws, and holds when blocks are short. The other comes from the scatter of
//! the blocks, and holds when a slow motion hides under a fast one.

use super::block::{Block, Chain};
use super::diagnosis::{FALSE_ALARMS, Fit, figure};
use super::trace::Trace;
use super::{Chains, Warning, WarningKind};
use crate::math::student::upper_tail;

/// A smaller gap, in standard deviations of the draws, does no harm.
const LEAST_GAP: f64 = 0.1;

/// About how many independent tests the places at which a chain can be split amount to.
const SPLITS: f64 = 8.0;

const MOST_LISTED: usize = 4;

/// n times the variance of a mean of n draws, with its degrees of freedom.
#[derive(Clone, Copy, Default)]
struct Noise {
    variance: f64,
    freedom: f64,
}

impl Noise {
    /// Both estimates, for quantity k over these blocks and their joined trace.
    fn of(blocks: &[Block], whole: &Trace, k: usize) -> [Self; 2] {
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
fn early_blocks(blocks: &[Block], count: usize, chance: f64) -> Option<(usize, Gap)> {
    let joined = |blocks: &[Block]| Trace::of_all(count, blocks.iter().map(|block| &block.trace));
    let gaps = (1..=3 * blocks.len() / 4).flat_map(|split| {
        let (start, rest) = (joined(&blocks[..split]), joined(&blocks[split..]));
        (0..count).filter_map(move |k| {
            let noise = Noise::of(&blocks[split..], &rest, k);
            Some((split, Gap::find([&start, &rest, &rest], k, noise, chance)?))
        })
    });
    Gap::clearest(gaps)
}

impl Chains {
    pub(super) fn drift(&self, fit: &Fit) -> Option<Warning> {
        let count = self.quantities.count();
        let chance = FALSE_ALARMS / (SPLITS * (count * fit.chains.len()) as f64);
        let mut drifting: Vec<(&Chain, u64, Gap)> = Vec::new();
        for &(chain, _) in &fit.chains {
            let Some((mut settled, gap)) = early_blocks(&chain.blocks, count, chance) else {
                continue;
            };
            // Once there is a drift, weaker evidence is enough to say that it goes on.
            while let Some((more, _)) = early_blocks(&chain.blocks[settled..], count, 10.0 * chance)
            {
                settled += more;
            }
            drifting.push((chain, chain.blocks[settled - 1].last_row, gap));
        }
        let &(chain, rows, gap) = drifting.iter().max_by_key(|(_, rows, _)| *rows)?;
        let others = match drifting.len() - 1 {
            0 => String::new(),
            more => format!(" Other chains that drift: {more}."),
        };
        Some(Warning::new(
            WarningKind::Drift,
            format!(
                "the first {rows} draws of {} differ from the rest: {} at the start.{others} If they are warm-up, leave them out with --skip {rows}. If the drift remains, run the chain longer.",
                chain.name,
                self.describe(gap)
            ),
        ))
    }

    pub(super) fn disagreement(&self, fit: &Fit) -> Option<Warning> {
        let (count, chains) = (self.quantities.count(), &fit.chains);
        if chains.len() < 2 {
            return None;
        }
        let pooled = |k: usize| {
            chains
                .iter()
                .map(|(chain, trace)| Noise::of(&chain.blocks, trace, k))
                .fold([Noise::default(); 2], |sum, noise| {
                    [sum[0].pooled(noise[0]), sum[1].pooled(noise[1])]
                })
        };
        let noises: Vec<[Noise; 2]> = (0..count).map(pooled).collect();
        let chance = FALSE_ALARMS / (count * chains.len()) as f64;
        // The clearest outsider is set aside, until the chains that remain agree.
        let (mut remaining, mut outsiders): (Vec<_>, Vec<(&Chain, Gap)>) =
            (chains.iter().collect(), Vec::new());
        while remaining.len() > 1 && outsiders.len() < MOST_LISTED {
            let gaps = (0..remaining.len()).flat_map(|c| {
                let others = remaining[..c].iter().chain(&remaining[c + 1..]);
                let (ours, rest) = (
                    &remaining[c].1,
                    Trace::of_all(count, others.map(|(_, trace)| trace)),
                );
                noises.iter().enumerate().filter_map(move |(k, &noise)| {
                    Some((c, Gap::find([ours, &rest, &fit.within], k, noise, chance)?))
                })
            });
            let Some((c, gap)) = Gap::clearest(gaps) else {
                break;
            };
            outsiders.push((remaining.remove(c).0, gap));
        }
        let &(chain, gap) = outsiders.first()?;
        let others = match &remaining[..] {
            [(other, _)] if chains.len() == 2 => other.name.clone(),
            _ => "the other chains".to_owned(),
        };
        let more: String = outsiders[1..]
            .iter()
            .map(|(chain, _)| format!(" So does {}.", chain.name))
            .collect();
        Some(Warning::new(
            WarningKind::ChainsDisagree,
            format!(
                "{} differs from {others}: {} in it.{more} The chains have not mixed, or their labels are switched, and the fit blends them. Run them longer, or leave out a chain that is stuck.",
                chain.name,
                self.describe(gap)
            ),
        ))
    }

    fn describe(&self, gap: Gap) -> String {
        let direction = if gap.size > 0.0 { "higher" } else { "lower" };
        format!(
            "{} is {} standard deviations {direction}",
            self.quantities.name(gap.quantity),
            figure(gap.size.abs())
        )
    }
}
