//! The kept draws as series of scalars, summed up over stretches of each chain.
//!
//! In order, the quantities are each μᵢ, each ln Σᵢᵢ, ln|Σ|, and then the squared deviations of the first 2d.
//! Those squares can move slowly where the quantities themselves alternate, as in an antithetic chain.

use super::block::{FEW_CHAINS, MOST_BLOCKS};
use super::notation::Notation;
use super::sample::{Chain, Kept, Sample};
use super::trace::Trace;

/// A square counts for at most this many variances, so that heavy tails do not decide its autocorrelation.
const LARGEST_SQUARE: f64 = 9.0;

/// Consecutive draws.
#[derive(Clone)]
pub(super) struct Stretch {
    /// Counted from 1 in its chain.
    pub(super) last_row: u64,
    pub(super) trace: Trace,
}

pub(super) struct Series<'a> {
    pub(super) name: &'a str,
    /// Empty if there are many chains.
    pub(super) stretches: Vec<Stretch>,
    pub(super) whole: Trace,
}

pub(super) struct Traces<'a> {
    d: usize,
    pub(super) notation: Notation,
    pub(super) chains: Vec<Series<'a>>,
    /// The same stretch of all the chains together.
    pub(super) side_by_side: Vec<Stretch>,
    pub(super) all: Trace,
    /// As `all`, but with variances about each chain's own mean.
    pub(super) within: Trace,
}

fn marginals(d: usize, draw: Kept<'_>) -> impl Iterator<Item = f64> {
    let (mu, variances) = draw.values()[..2 * d].split_at(d);
    mu.iter()
        .copied()
        .chain(variances.iter().map(|x| x.ln()))
        .chain([draw.ln_det()])
}

fn stretch_length(chain: &Chain) -> usize {
    chain.kept().len().div_ceil(MOST_BLOCKS).next_power_of_two()
}

impl<'a> Traces<'a> {
    pub(super) fn new(sample: &'a Sample, notation: Notation) -> Self {
        let (d, unit) = (sample.dim(), sample.heaviest());
        let (count, mut typical) = (4 * d + 1, Trace::new(2 * d + 1));
        for draw in sample.all() {
            let values: Vec<f64> = marginals(d, draw).collect();
            typical.add(draw.weight() / unit, &values, &values);
        }
        let quantities = |draw: Kept<'_>| {
            let mut values: Vec<f64> = marginals(d, draw).collect();
            for k in 0..2 * d {
                let square = (values[k] - typical.mean[k]).powi(2) / typical.variance[k];
                values.push(square.min(LARGEST_SQUARE));
            }
            values
        };
        let stretches_of = |chain: &Chain, length: usize| {
            let (mut stretches, mut previous) = (Vec::<Stretch>::new(), None::<Vec<f64>>);
            for (place, draw) in chain.kept().enumerate() {
                if place % length == 0 {
                    stretches.push(Stretch {
                        last_row: 0,
                        trace: Trace::new(count),
                    });
                }
                let (values, stretch) = (quantities(draw), &mut stretches[place / length]);
                stretch.trace.add(
                    draw.weight() / unit,
                    &values,
                    previous.as_ref().unwrap_or(&values),
                );
                (stretch.last_row, previous) = (draw.row(), Some(values));
            }
            stretches
        };

        let common = sample.chains.iter().map(stretch_length).max().unwrap_or(1);
        let (mut chains, mut side_by_side) = (Vec::new(), Vec::<Stretch>::new());
        for chain in &sample.chains {
            let mut stretches = stretches_of(chain, common);
            for (place, ours) in stretches.iter().enumerate() {
                match side_by_side.get_mut(place) {
                    Some(shared) => {
                        shared.trace.join(&ours.trace);
                        shared.last_row = shared.last_row.max(ours.last_row);
                    }
                    None => side_by_side.push(ours.clone()),
                }
            }
            let whole = Trace::of_all(count, stretches.iter().map(|stretch| &stretch.trace));
            if sample.chains.len() > FEW_CHAINS {
                stretches = Vec::new();
            } else if stretch_length(chain) != common {
                stretches = stretches_of(chain, stretch_length(chain));
            }
            chains.extend((whole.weight > 0.0).then_some(Series {
                name: &chain.name,
                stretches,
                whole,
            }));
        }
        let all = Trace::of_all(count, chains.iter().map(|chain| &chain.whole));
        let pooled = |k: usize| {
            chains
                .iter()
                .map(|chain| chain.whole.weight / all.weight * chain.whole.variance[k])
                .sum()
        };
        let within = Trace {
            variance: (0..count).map(pooled).collect(),
            ..all.clone()
        };
        Self {
            d,
            notation,
            chains,
            side_by_side,
            all,
            within,
        }
    }

    /// How many quantities come before the squares.
    pub(super) fn marginals(&self) -> usize {
        2 * self.d + 1
    }

    /// The larger lag-1 autocorrelation of these quantities on average, and of their squares.
    pub(super) fn correlation(&self, quantities: impl Iterator<Item = usize> + Clone) -> f64 {
        let sum = |offset: usize| {
            quantities
                .clone()
                .map(|k| self.within.correlation(k + offset))
                .sum::<f64>()
        };
        sum(0).max(sum(self.marginals())) / quantities.clone().count() as f64
    }

    pub(super) fn name(&self, k: usize) -> String {
        match (k.checked_sub(self.marginals()), k.checked_sub(self.d)) {
            (Some(plain), _) => format!("the spread of {}", self.name(plain)),
            (_, None) => self.notation.mu(k),
            (_, Some(i)) if i < self.d => self.notation.entry("ln Σ", i, i),
            _ => "ln|Σ|".to_owned(),
        }
    }
}
