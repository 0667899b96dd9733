//! Expectation maximisation (EM) for a mixture of NIWs. The M step is the reverse map of a weighted average.

use std::collections::HashMap;

use ndarray::{Array1, Array2, ArrayView1};
use statrs::consts::LN_SQRT_2PI;

use super::centred::{Centred, refit};
use super::sample::{Kept, Sample, survives, triangle};
use super::trace::autocorrelation_time;
use crate::error::Result;
use crate::math::dense::{dot, flat, flat_mut, symmetric_times};
use crate::params::{Blocks, Mean, Niw};
use crate::reverse::Reverse;

/// EM takes at most this many of the kept draws.
const MOST_DRAWS: usize = 20_000;

/// The most orders of the draws from which starts are made.
const MOST_STARTS: usize = 7;

/// The steps that each start gets, and that the best of them gets after that.
const TRIAL_STEPS: usize = 20;
const FURTHER_STEPS: usize = 400;

/// A smaller gain in the mean log density ends the steps.
const LEAST_GAIN: f64 = 2e-5;

/// Draws, as their statistics about a central point.
pub(super) struct Draws {
    d: usize,
    has_mu: bool,
    centre: Vec<f64>,
    /// One row for each draw: the lower triangle of M₁, and then m₂, m₃ and m₄.
    statistics: Array2<f64>,
    /// They sum to 1.
    weights: Array1<f64>,
    orders: Vec<Vec<usize>>,
    /// The least autocorrelation time of the statistics. Several modes can make the others seem slow.
    time: f64,
}

/// Weighted components about the centre, and the mean log density of the draws under them.
#[derive(Clone)]
pub(super) struct Candidate {
    pub(super) components: Vec<(f64, Niw)>,
    pub(super) ln_density: f64,
    of_each: Array1<f64>,
}

/// The distinct draws in their order, each with the weight of all its repeats, and thinned if there are too many.
fn distinct(sample: &Sample) -> (Vec<Kept<'_>>, Array1<f64>) {
    let (unit, mut places, mut draws) = (sample.heaviest(), HashMap::new(), Vec::new());
    for draw in sample.all() {
        let place = *places.entry(draw.fingerprint()).or_insert(draws.len());
        draws.extend((place == draws.len()).then_some((draw, 0.0)));
        draws[place].1 += draw.weight() / unit;
    }
    for level in 0..(draws.len().div_ceil(MOST_DRAWS).next_power_of_two()).ilog2() {
        let mut places = 0..;
        draws.retain(|_| {
            places
                .next()
                .is_some_and(|place| survives(place, 32 + level))
        });
    }
    let (draws, weights): (_, Vec<f64>) = draws.into_iter().unzip();
    (draws, weights.into())
}

/// The autocorrelation time of a series, from its lag-1 autocorrelation; `None` if it does not vary.
fn time(series: ArrayView1<'_, f64>) -> Option<f64> {
    let steps: f64 = series
        .windows(2)
        .into_iter()
        .map(|pair| (pair[1] - pair[0]).powi(2))
        .sum();
    let rho = 1.0 - 0.5 * steps / (series.len() as f64 * series.var(0.0));
    rho.is_finite()
        .then(|| autocorrelation_time(rho.clamp(0.0, 1.0 - 1e-9)))
}

impl Draws {
    pub(super) fn new(sample: &Sample, fit: &Centred<'_>) -> Self {
        let d = sample.dim();
        let (draws, weights) = distinct(sample);
        let centre = fit.restored(&fit.niw).mu0().to_vec();
        let statistic = |draw: &Kept<'_>| {
            let lower = &draw.values()[sample.quantities()..];
            let offset: Vec<f64> = draw
                .values()
                .iter()
                .zip(&centre)
                .map(|(mu, centre)| mu - centre)
                .collect();
            let m2: Vec<f64> = symmetric_times(d, &unpacked(d, lower), &offset)
                .iter()
                .map(|x| -2.0 * x)
                .collect();
            [
                lower,
                &m2,
                &[-0.5 * dot(&m2, &offset), -0.5 * draw.ln_det()],
            ]
            .concat()
        };
        let width = d * (d + 1) / 2 + d + 2;
        let statistics = Array2::from_shape_vec(
            (draws.len(), width),
            draws.iter().flat_map(statistic).collect(),
        );
        let statistics = statistics.expect("rows of one width");

        // By ln|Σ|, and then by each diagonal entry of Σ⁻¹ and each μᵢ in turn.
        let by_column = |k: usize| statistics.column(k).to_vec();
        let by_mu = |i: usize| {
            fit.has_mu
                .then(|| draws.iter().map(|draw| draw.values()[i]).collect())
        };
        let by_coordinate = (0..d)
            .flat_map(|i| [(d > 1).then(|| by_column(i * (i + 3) / 2)), by_mu(i)])
            .flatten();
        let order = |key: Vec<f64>| {
            let mut places: Vec<usize> = (0..key.len()).collect();
            places.sort_by(|&a, &b| key[a].total_cmp(&key[b]));
            places
        };
        let orders = [by_column(width - 1)]
            .into_iter()
            .chain(by_coordinate)
            .take(MOST_STARTS)
            .map(order)
            .collect();
        Self {
            d,
            has_mu: fit.has_mu,
            centre,
            time: statistics
                .columns()
                .into_iter()
                .filter_map(time)
                .reduce(f64::min)
                .unwrap_or(1.0),
            statistics,
            weights: &weights / weights.sum(),
            orders,
        }
    }

    /// Kish's effective number of draws.
    fn effective(&self) -> f64 {
        self.weights.dot(&self.weights).recip()
    }

    /// The most components that the draws can give twice the support that one needs.
    pub(super) fn most_components(&self) -> usize {
        (self.effective() / (self.time * 2.0 * (self.d + 3) as f64)) as usize
    }

    /// Whether the Bayesian information criterion favours `larger`. Its sample size allows for weights and repeats, and for
    /// the autocorrelation of each draw's gain in log density, which is the series whose mean decides.
    pub(super) fn favours(&self, larger: &Candidate, smaller: &Candidate) -> bool {
        let n = self.effective() / time((&larger.of_each - &smaller.of_each).view()).unwrap_or(1.0);
        let more = larger.components.len() as f64 - smaller.components.len() as f64;
        let n = n.max(std::f64::consts::E);
        larger.ln_density - smaller.ln_density > 0.5 * more * self.parameters() as f64 * n.ln() / n
    }

    /// The free parameters of one component, with its weight.
    fn parameters(&self) -> usize {
        self.d * (self.d + 1) / 2 + 2 + if self.has_mu { self.d + 1 } else { 0 }
    }

    pub(super) fn moved(&self, p: &Niw, sign: f64) -> Niw {
        p.translated(self.centre.iter().map(|centre| sign * centre))
    }

    /// The M step, from each draw's weight in each component. A component is dropped if it rests on too few
    /// draws, or if they do not vary.
    fn maximise(&self, shares: &Array2<f64>, options: &Reverse) -> Vec<(f64, Niw)> {
        let (d, sums) = (self.d, shares.t().dot(&self.statistics));
        let component = |(shares, sums): (ArrayView1<'_, f64>, ArrayView1<'_, f64>)| {
            let weight = shares.sum();
            let is_supported = weight * weight >= (d + 3) as f64 * self.time * shares.dot(&shares)
                && weight * self.effective() >= 1.0;
            let average = &sums / weight;
            let (lower, rest) = flat(&average).split_at(d * (d + 1) / 2);
            let moments = Mean(Blocks::new(
                unpacked(d, lower),
                rest[..d].to_vec(),
                rest[d],
                rest[d + 1],
            ));
            Some((
                weight,
                refit(&moments, self.has_mu, options)
                    .ok()
                    .filter(|_| is_supported)?,
            ))
        };
        let mut components: Vec<_> = shares
            .columns()
            .into_iter()
            .zip(sums.rows())
            .filter_map(component)
            .collect();
        let total: f64 = components.iter().map(|(weight, _)| weight).sum();
        components
            .iter_mut()
            .for_each(|(weight, _)| *weight /= total);
        components
    }

    /// The E step: the mean log density, and each draw's weight in each component. A log density is
    /// ⟨η, s⟩ − A(η) + ln h.
    pub(super) fn expect(&self, components: Vec<(f64, Niw)>) -> Option<(Candidate, Array2<f64>)> {
        components.first()?;
        let (d, width) = (self.d, self.statistics.ncols());
        let (mut etas, mut constants) = (Array2::zeros((0, width)), Vec::new());
        for (weight, p) in &components {
            let (eta, with_mu) = (p.natural(), f64::from(self.has_mu));
            let lower =
                triangle(d, true).map(|(i, j)| eta.eta1()[[i, j]] * if i == j { 1.0 } else { 2.0 });
            let power = eta.eta4() + (d + 1) as f64 + with_mu;
            let row: Array1<f64> = lower
                .chain(eta.eta2().iter().copied())
                .chain([with_mu * eta.eta3(), power])
                .collect();
            etas.push_row(row.view()).ok()?;
            constants.push(
                weight.ln() - p.log_partition().ok()? + (1.0 - with_mu) * d as f64 * LN_SQRT_2PI,
            );
        }
        let (mut shares, mut of_each) = (
            Array2::zeros((self.weights.len(), components.len())),
            Vec::new(),
        );
        ndarray::linalg::general_mat_mul(1.0, &self.statistics, &etas.t(), 0.0, &mut shares);
        for (row, weight) in flat_mut(&mut shares)
            .chunks_exact_mut(constants.len())
            .zip(&self.weights)
        {
            row.iter_mut()
                .zip(&constants)
                .for_each(|(term, constant)| *term += constant);
            let top = row.iter().copied().fold(f64::MIN, f64::max);
            row.iter_mut().for_each(|term| {
                *term = if *term < top - 50.0 {
                    0.0
                } else {
                    (*term - top).exp()
                }
            });
            let total: f64 = row.iter().sum();
            row.iter_mut().for_each(|term| *term *= weight / total);
            of_each.push(top + total.ln());
        }
        let of_each = Array1::from(of_each);
        let ln_density = of_each.dot(&self.weights);
        ln_density.is_finite().then_some((
            Candidate {
                components,
                ln_density,
                of_each,
            },
            shares,
        ))
    }

    /// Steps from these shares. The last M step is checked by AD.
    fn iterate(
        &self,
        mut shares: Array2<f64>,
        steps: usize,
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Option<(Candidate, Array2<f64>)>> {
        let mut last = f64::NEG_INFINITY;
        for _ in 1..steps {
            poll()?;
            let Some((now, next)) =
                self.expect(self.maximise(&shares, &Reverse::new().check(false)))
            else {
                return Ok(None);
            };
            let gain = now.ln_density - std::mem::replace(&mut last, now.ln_density);
            shares = next;
            // Dropping a component loses density, and that is no reason to stop.
            if gain.abs() < LEAST_GAIN {
                break;
            }
        }
        Ok(self.expect(self.maximise(&shares, &Reverse::new())))
    }

    /// The best mixture of at most `count` components. Each start cuts one order of the draws into slices of
    /// equal weight.
    pub(super) fn fit(
        &self,
        count: usize,
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Option<Candidate>> {
        let mut best: Option<(Candidate, Array2<f64>)> = None;
        for order in &self.orders {
            let (mut shares, mut before) = (Array2::zeros((order.len(), count)), 0.0);
            for &i in order {
                shares[[i, ((before * count as f64) as usize).min(count - 1)]] = self.weights[i];
                before += self.weights[i];
            }
            let trial = self.iterate(shares, TRIAL_STEPS, poll)?;
            best = best
                .into_iter()
                .chain(trial)
                .max_by(|a, b| a.0.ln_density.total_cmp(&b.0.ln_density));
        }
        let Some((_, shares)) = best else {
            return Ok(None);
        };
        Ok(self
            .iterate(shares, FURTHER_STEPS, poll)?
            .map(|(candidate, _)| candidate))
    }
}

/// The symmetric matrix with this lower triangle.
fn unpacked(d: usize, lower: &[f64]) -> Vec<f64> {
    let mut matrix = vec![0.0; d * d];
    for ((i, j), &entry) in triangle(d, true).zip(lower) {
        (matrix[i * d + j], matrix[j * d + i]) = (entry, entry);
    }
    matrix
}
