//! Draws from Markov chains: their Monte Carlo errors, and warnings about them.
//!
//! Each chain is kept as a few consecutive blocks of averages, so memory does not grow with the
//! draws. Leaving out one block at a time gives the errors, and comparing blocks gives most warnings.

mod block;
mod constants;
mod diagnosis;
mod jackknife;
mod mixing;
mod quantities;
mod repeats;
mod shape;
mod suspects;
mod trace;

use std::collections::HashMap;

use ndarray::{Array2, ArrayRef1};

use super::{Accumulator, Sigma};
use crate::error::{Error, Result};
use crate::math::kernel::{Size, with_size};
use crate::math::validate;
use block::Chain;
use constants::Constants;
pub use diagnosis::{Diagnosis, Warning, WarningKind};
use quantities::Quantities;
use repeats::Repeats;
use shape::Scatter;
use suspects::Suspects;

/// A chain has between half this many blocks and this many, memory allowing.
const MOST_BLOCKS: usize = 40;

/// Later chains are counted as part of the last of these.
const MOST_CHAINS: usize = 256;

/// A log weight this far above the present unit becomes the unit.
const LOG_WEIGHT_RANGE: f64 = 100.0;

/// The weight of a draw. Only the ratios of the weights matter.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Weight {
    /// The weight itself; 1 for ordinary draws.
    Plain(f64),
    /// Its logarithm, of any size. −∞ gives the weight 0.
    Log(f64),
}

/// An [`Accumulator`] that also knows the order of its draws, and the chain of each.
///
/// [`diagnose`](Self::diagnose) gives the Monte Carlo errors of the fit, and warns of chains that
/// cannot be trusted. [The guide](crate::guide::chains) has the method.
///
/// ```
/// use niw::rand::{SeedableRng, distr::Distribution, rngs::Xoshiro256PlusPlus};
/// use niw::{Chains, Niw, Sigma, Weight, ndarray::array};
///
/// let p = Niw::new(array![1.0, -2.0], 2.5, array![[4.0, 2.0], [2.0, 3.0]], 7.5)?;
/// let mut chains = Chains::new(2)?;
/// for (name, seed) in [("chain 1", 1), ("chain 2", 2)] {
///     for draw in p.sampler()?.sample_iter(Xoshiro256PlusPlus::seed_from_u64(seed)).take(500) {
///         let sigma = Sigma::Cholesky(draw.cholesky());
///         chains.push(name, Some(draw.mu()), sigma, Weight::Plain(1.0))?;
///     }
/// }
/// let (found, diagnosis) = (chains.accumulator().fit()?, chains.diagnose()?);
/// assert!(diagnosis.warnings().is_empty());
/// assert!((found.niw().nu() - 7.5).abs() < 3.0 * diagnosis.mcse().unwrap().nu());
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Chains {
    total: Accumulator,
    /// The logarithm of the weight that counts as 1, once a log weight has set it.
    ln_unit: Option<f64>,
    /// Each chain's place in `rows`, and in `chains` if it has one there.
    names: HashMap<String, usize>,
    /// The rows so far, skipped ones too.
    rows: Vec<u64>,
    chains: Vec<Chain>,
    latest: usize,
    /// The point about which the blocks' and the suspects' moments are taken.
    origin: Vec<f64>,
    quantities: Quantities,
    scatter: Scatter,
    suspects: Suspects,
    repeats: Repeats,
    constants: Constants,
}

impl Chains {
    /// No chains yet.
    ///
    /// # Errors
    /// If d = 0.
    pub fn new(d: usize) -> Result<Self> {
        Ok(Self {
            total: Accumulator::new(d)?,
            ln_unit: None,
            names: HashMap::new(),
            rows: Vec::new(),
            chains: Vec::new(),
            latest: 0,
            origin: Vec::new(),
            quantities: Quantities::new(d),
            scatter: Scatter::default(),
            suspects: Suspects::default(),
            repeats: Repeats::default(),
            constants: Constants::default(),
        })
    }

    /// Adds the next draw of the chain with this name, which warnings quote. Without μ, only an
    /// inverse-Wishart can be fitted.
    ///
    /// A Cholesky factor may also be upper triangular here, with Σ = UᵀU, as R writes it.
    ///
    /// # Errors
    /// As [`Accumulator::push_weighted`]; or if a log weight is NaN or +∞.
    pub fn push(
        &mut self,
        chain: &str,
        mu: Option<&ArrayRef1<f64>>,
        sigma: Sigma<'_>,
        weight: Weight,
    ) -> Result<()> {
        if let Some(mu) = mu {
            validate::array("μ", mu, &[self.total.dim()])?;
        }
        let mut transposed: Option<Array2<f64>> = None;
        let sigma = sigma.with_lower_factor(&mut transposed);
        let weight = self.in_units(weight, mu, sigma)?;
        let index = self.index(chain, false);
        self.rows[index] += 1;
        with_size!(self.total.dim(), |d| self.add(d, index, mu, sigma, weight))
            .inspect_err(|_| self.rows[index] -= 1)
    }

    /// Counts the next row of a chain as left out. Warnings then number the rows as its source does.
    pub fn skip(&mut self, chain: &str) {
        let index = self.index(chain, true);
        self.rows[index] += 1;
    }

    /// How many rows of this chain have been pushed or [skipped](Self::skip).
    pub fn rows(&self, chain: &str) -> u64 {
        self.names.get(chain).map_or(0, |&index| self.rows[index])
    }

    /// All the draws, pooled. Its [`fit`](Accumulator::fit) is what [`diagnose`](Self::diagnose) judges.
    pub fn accumulator(&self) -> &Accumulator {
        &self.total
    }

    /// How many blocks fit in about 160 MB.
    fn block_budget(&self) -> usize {
        (20_000_000 / self.total.dim().saturating_pow(2)).clamp(12, 4 * MOST_CHAINS)
    }

    /// Only a chain with skipped rows is remembered beyond the limit, so that memory stays flat.
    fn index(&mut self, name: &str, remember: bool) -> usize {
        if self
            .chains
            .get(self.latest)
            .is_some_and(|chain| chain.name == name)
        {
            return self.latest;
        }
        self.latest = self.names.get(name).copied().unwrap_or_else(|| {
            let (budget, index) = (self.block_budget(), self.rows.len());
            if index < MOST_CHAINS.min(budget / 4) {
                self.chains.push(Chain::new(name));
                let most = (budget / self.chains.len()).min(MOST_BLOCKS);
                self.chains.iter_mut().for_each(|chain| chain.limit(most));
            } else if !remember {
                return self.chains.len() - 1;
            }
            self.names.insert(name.to_owned(), index);
            self.rows.push(0);
            index
        });
        self.latest
    }

    /// The weight as a multiple of the unit, which a much larger weight replaces.
    fn in_units(
        &mut self,
        weight: Weight,
        mu: Option<&ArrayRef1<f64>>,
        sigma: Sigma<'_>,
    ) -> Result<f64> {
        let ln_weight = match weight {
            Weight::Plain(weight) if self.ln_unit.is_none() => return Ok(weight),
            Weight::Plain(weight) => validate::weight(weight)?.ln(),
            Weight::Log(f64::NEG_INFINITY) => return Ok(0.0),
            Weight::Log(value) if value.is_finite() => value,
            Weight::Log(value) => {
                return Err(Error::OutOfRange {
                    name: "a log weight",
                    value,
                    requirement: "finite, or −∞",
                });
            }
        };
        let (mut ln_unit, is_first) = (self.ln_unit.unwrap_or(0.0), self.total.totals.is_none());
        if ln_weight > ln_unit + LOG_WEIGHT_RANGE || (is_first && ln_weight.is_finite()) {
            // A draw that is refused must not take the others' weights away.
            Accumulator::new(self.total.dim())?.add(mu, sigma, 1.0)?;
            if !is_first {
                // Weights that would underflow are kept, too small to count for anything.
                self.rescale((ln_unit - ln_weight).max(-400.0));
            }
            ln_unit = ln_weight;
        }
        self.ln_unit = Some(ln_unit);
        Ok((ln_weight - ln_unit).exp())
    }

    fn rescale(&mut self, ln_factor: f64) {
        let factor = ln_factor.exp();
        if let Some(totals) = &mut self.total.totals {
            totals.pool.rescale(ln_factor);
        }
        self.chains
            .iter_mut()
            .for_each(|chain| chain.rescale(factor));
        self.scatter.rescale(factor);
        self.suspects.rescale(factor);
        self.repeats.rescale(factor);
    }

    fn add<N: Size>(
        &mut self,
        d: N,
        index: usize,
        mu: Option<&ArrayRef1<f64>>,
        sigma: Sigma<'_>,
        weight: f64,
    ) -> Result<()> {
        let (chain, row) = (index.min(self.chains.len() - 1), self.rows[index]);
        self.total.add_sized(d, mu, sigma, weight, |draw, origin| {
            if self.origin != origin {
                if !self.origin.is_empty() {
                    let shift: Vec<f64> = self
                        .origin
                        .iter()
                        .zip(origin)
                        .map(|(old, new)| old - new)
                        .collect();
                    self.chains
                        .iter_mut()
                        .for_each(|chain| chain.translate(&shift));
                    self.suspects.translate(&shift);
                }
                self.origin = origin.to_vec();
            }
            let moments = draw.statistic.view();
            let values = self.quantities.measure(mu, draw);
            self.chains[chain].add(row, weight, moments, values);
            self.scatter
                .add(weight, &values[..d.get()], &draw.variances);
            self.suspects.consider((chain, row), weight, moments);
            self.repeats.add(weight, values);
            self.constants.add(mu, sigma, &draw.variances);
        })
    }
}
