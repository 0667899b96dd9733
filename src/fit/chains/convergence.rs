//! The rank-normalised split R̂, and the bulk and tail effective sample size (ESS).
//!
//! They are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), with the details of ArviZ.

use std::cell::OnceCell;

use statrs::distribution::{ContinuousCDF, Normal};

use super::notation::Notation;
use super::sample::{Chain, Sample, triangle};
use crate::math::dense::dot;
use crate::math::fourier::Fourier;

const SHORTEST_CHAIN: usize = 4;

/// A chain that mixes well needs only a few autocovariances. This many cost less than a Fourier transform.
const DIRECT_LAGS: usize = 32;

/// The worst value of a diagnostic, and the entry of μ or Σ that has it.
#[derive(Clone, Debug, PartialEq)]
pub struct Worst {
    value: f64,
    quantity: String,
}

impl Worst {
    /// The value.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// The entry, such as `μ[2]` or `Σ[2,1]`.
    pub fn quantity(&self) -> &str {
        &self.quantity
    }
}

/// How the halves of the chains differ in one series of normal scores.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Split {
    pub(super) rhat: f64,
    /// Whether the series is the distance from the median, so that it compares spreads.
    pub(super) is_folded: bool,
    pub(super) halves: usize,
    pub(super) length: usize,
    /// The lag-1 autocorrelation within the halves.
    pub(super) correlation: f64,
    /// The share of the variance of the halves' means that lies between whole chains.
    pub(super) between_chains: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Convergence {
    pub(super) rhat: Worst,
    /// Of the quantity with that R̂.
    pub(super) split: Split,
    pub(super) ess_bulk: Worst,
    pub(super) ess_tail: Worst,
}

/// Halves of this length, which lie end to end in each series.
pub(crate) struct Halves {
    length: usize,
    /// The normal score of each rank.
    scores: Vec<f64>,
    fourier: Fourier,
}

/// `None` if the chains are too short, or nothing varies.
pub(super) fn convergence(sample: &Sample, notation: Notation) -> Option<Convergence> {
    // The chains are cut to one length. One that would cost the others over half of theirs is left out.
    let mut lengths: Vec<usize> = sample
        .chains
        .iter()
        .map(|chain| chain.kept().len())
        .filter(|&n| n > 0)
        .collect();
    lengths.sort_unstable();
    let median = *lengths.get(lengths.len() / 2)?;
    let n = lengths
        .into_iter()
        .find(|&n| 2 * n >= median)
        .filter(|&n| n >= SHORTEST_CHAIN)?;
    let chains: Vec<&Chain> = sample
        .chains
        .iter()
        .filter(|chain| chain.kept().len() >= n)
        .collect();
    let halves = Halves::new(n / 2, 2 * chains.len());

    let d = sample.dim();
    let entries = (0..d)
        .map(|i| (i, i))
        .chain(triangle(d, false))
        .map(|(i, j)| notation.entry("Σ", i, j));
    let names = (0..d)
        .map(|i| notation.mu(i))
        .chain(entries)
        .take(sample.quantities());
    let of_quantity = |(k, name): (usize, String)| {
        let draws = chains.iter().flat_map(|chain| chain.kept().take(n));
        let (split, bulk, tail) =
            halves.diagnose(&draws.map(|draw| draw.values()[k]).collect::<Vec<_>>(), n)?;
        let [rhat, ess_bulk, ess_tail] = [split.rhat, bulk, tail].map(|value| Worst {
            value,
            quantity: name.clone(),
        });
        Some(Convergence {
            rhat,
            split,
            ess_bulk,
            ess_tail,
        })
    };
    names.enumerate().filter_map(of_quantity).reduce(|a, b| {
        let least = |a: Worst, b: Worst| if b.value < a.value { b } else { a };
        let (rhat, split) = if b.rhat.value > a.rhat.value {
            (b.rhat, b.split)
        } else {
            (a.rhat, a.split)
        };
        Convergence {
            rhat,
            split,
            ess_bulk: least(a.ess_bulk, b.ess_bulk),
            ess_tail: least(a.ess_tail, b.ess_tail),
        }
    })
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    values.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / (values.len() - 1) as f64
}

/// The values in order, each with its place.
fn sorted(values: impl Iterator<Item = f64>) -> Vec<(f64, usize)> {
    let mut pairs: Vec<(f64, usize)> = values.zip(0..).collect();
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    pairs
}

/// Blom's normal score of a rank that counts from 1.
fn score(rank: f64, count: usize) -> f64 {
    Normal::standard().inverse_cdf((rank - 0.375) / (count as f64 + 0.25))
}

impl Halves {
    pub(crate) fn new(length: usize, count: usize) -> Self {
        let scores = (1..=length * count)
            .map(|rank| score(rank as f64, length * count))
            .collect();
        Self {
            length,
            scores,
            fourier: Fourier::new(length),
        }
    }

    /// R̂, the bulk ESS and the tail ESS, as [`diagnose`](Self::diagnose) finds them; `None` if nothing varies.
    pub(crate) fn diagnostics(&self, values: &[f64], n: usize) -> Option<[f64; 3]> {
        let (split, bulk, tail) = self.diagnose(values, n)?;
        Some([split.rhat, bulk, tail])
    }

    /// The worse R̂, the bulk ESS and the tail ESS, of chains of length n that lie end to end.
    fn diagnose(&self, values: &[f64], n: usize) -> Option<(Split, f64, f64)> {
        // A chain of odd length loses its middle draw.
        let halved = values
            .chunks_exact(n)
            .flat_map(|chain| [&chain[..n / 2], &chain[n - n / 2..]])
            .flatten();
        let order = sorted(halved.clone().copied());
        let middle = order.len() / 2;
        if order[0].0 == order[order.len() - 1].0 {
            return None;
        }
        let median = (order[middle - 1].0 + order[middle].0) / 2.0;
        let mut folded: Vec<(f64, usize)> = order
            .iter()
            .map(|&(x, place)| ((x - median).abs(), place))
            .collect();
        // The stable sort merges runs, of which these have only two.
        folded.sort_by(|a, b| a.0.total_cmp(&b.0));
        let scores = self.normal_scores(&order);
        let (of_location, of_spread) = (
            self.split(&scores, false),
            self.split(&self.normal_scores(&folded), true),
        );

        let mut all = values.to_vec();
        let tail = [0.05, 0.95].map(|p: f64| {
            let place = all.len() as f64 * p + (1.0 - p);
            let (below, &mut above, _) = all.select_nth_unstable_by(place as usize, f64::total_cmp);
            let quantile = (1.0 - place.fract()) * below.iter().copied().fold(f64::MIN, f64::max)
                + place.fract() * above;
            self.ess(
                &halved
                    .clone()
                    .map(|&x| f64::from(x <= quantile))
                    .collect::<Vec<_>>(),
            )
        });
        let worse = if of_spread.rhat > of_location.rhat {
            of_spread
        } else {
            of_location
        };
        Some((worse, self.ess(&scores), tail[0].min(tail[1])))
    }

    /// Tied values share their mean rank.
    fn normal_scores(&self, order: &[(f64, usize)]) -> Vec<f64> {
        let (mut scores, mut before) = (vec![0.0; order.len()], 0);
        for ties in order.chunk_by(|a, b| a.0 == b.0) {
            let shared = match ties.len() {
                1 => self.scores[before],
                count => score(before as f64 + 0.5 * (count + 1) as f64, order.len()),
            };
            ties.iter().for_each(|&(_, place)| scores[place] = shared);
            before += ties.len();
        }
        scores
    }

    fn split(&self, series: &[f64], is_folded: bool) -> Split {
        let (n, halves) = (self.length as f64, || series.chunks_exact(self.length));
        let means: Vec<f64> = halves().map(mean).collect();
        let within = halves().map(variance).sum::<f64>() / means.len() as f64;
        let steps = halves()
            .flat_map(|half| half.windows(2))
            .map(|pair| (pair[1] - pair[0]).powi(2));
        let step = steps.sum::<f64>() / (series.len() - means.len()) as f64;
        let inside_chains: f64 = means
            .chunks_exact(2)
            .map(|pair| 0.5 * (pair[0] - pair[1]).powi(2))
            .sum();
        Split {
            rhat: (variance(&means) / within + (n - 1.0) / n).sqrt(),
            is_folded,
            halves: means.len(),
            length: self.length,
            correlation: 1.0 - 0.5 * step / within,
            between_chains: 1.0 - inside_chains / (variance(&means) * (means.len() - 1) as f64),
        }
    }

    fn ess(&self, series: &[f64]) -> f64 {
        let (n, total) = (self.length, series.len() as f64);
        if series.iter().all(|&x| x == series[0]) {
            return total;
        }
        let (mut centred, mut means) = (series.to_vec(), Vec::new());
        for half in centred.chunks_exact_mut(n) {
            let centre = mean(half);
            half.iter_mut().for_each(|x| *x -= centre);
            means.push(centre);
        }
        let (direct, by_fourier) = (
            |lag: usize| {
                centred
                    .chunks_exact(n)
                    .map(|half| dot(half, &half[lag..]))
                    .sum::<f64>()
                    / total
            },
            OnceCell::new(),
        );
        let covariance = |lag: usize| match lag < DIRECT_LAGS {
            true => direct(lag),
            false => by_fourier.get_or_init(|| self.fourier.mean_autocovariance(&centred))[lag],
        };
        // These autocorrelations allow for the variance between the halves.
        let of_halves = covariance(0);
        let (within, pooled) = (
            of_halves * n as f64 / (n - 1) as f64,
            of_halves + variance(&means),
        );
        let rho = |lag: usize| match lag {
            0 => 1.0,
            _ => 1.0 - (within - covariance(lag)) / pooled,
        };
        total / initial_monotone_sum(n, rho).max(total.log10().recip())
    }
}

/// Geyer's estimate of the autocorrelation time of a series of length n, from its autocorrelations.
fn initial_monotone_sum(n: usize, rho: impl Fn(usize) -> f64) -> f64 {
    let (mut lag, mut sum, mut least) = (0, 0.0, f64::INFINITY);
    loop {
        let even = rho(lag);
        let pair = even + rho(lag + 1);
        if !(lag + 4 < n && pair > 0.0) {
            // The even term of the pair that ends the sum counts once.
            let last = if pair >= 0.0 { even } else { even.max(0.0) };
            return 2.0 * sum + last - 1.0;
        }
        least = least.min(pair);
        (lag, sum) = (lag + 2, sum + least);
    }
}
