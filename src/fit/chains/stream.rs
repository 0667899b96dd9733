//! Taking in draws one at a time, in bounded memory.

use std::collections::HashMap;

use ndarray::{Array2, ArrayRef1};

use super::block::Grid;
use super::constants::Constants;
use super::notation::Notation;
use super::sample::Sample;
use super::suspects::Suspects;
use crate::error::{Error, Result};
use crate::fit::{Accumulator, Sigma};
use crate::math::kernel::{Size, with_size};
use crate::math::validate;

/// Later chains are fitted, but their rows are not counted unless some are skipped.
const MOST_CHAINS: usize = 1 << 16;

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
    pub(super) total: Accumulator,
    pub(super) notation: Notation,
    /// The logarithm of the weight that counts as 1, once a log weight has set it.
    ln_unit: Option<f64>,
    /// Each chain's place in `rows`, and in the sample if it has one there.
    names: HashMap<String, usize>,
    /// The rows so far, skipped ones too.
    rows: Vec<u64>,
    latest: usize,
    /// The point about which the blocks' and the suspects' moments are taken.
    origin: Vec<f64>,
    pub(super) grid: Grid,
    pub(super) sample: Sample,
    pub(super) suspects: Suspects,
    pub(super) constants: Constants,
}

impl Chains {
    /// No chains yet.
    ///
    /// # Errors
    /// If d = 0.
    pub fn new(d: usize) -> Result<Self> {
        Ok(Self {
            total: Accumulator::new(d)?,
            notation: Notation::default(),
            ln_unit: None,
            names: HashMap::new(),
            rows: Vec::new(),
            latest: 0,
            origin: Vec::new(),
            grid: Grid::new(d),
            sample: Sample::new(d),
            suspects: Suspects::default(),
            constants: Constants::default(),
        })
    }

    /// Sets how warnings write indices and name options.
    #[must_use]
    pub fn with_notation(self, notation: Notation) -> Self {
        Self { notation, ..self }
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
        with_size!(self.total.dim(), |d| self.add(
            d,
            (chain, index),
            mu,
            sigma,
            weight
        ))?;
        index.into_iter().for_each(|index| self.rows[index] += 1);
        Ok(())
    }

    /// Counts the next row of a chain as left out. Warnings then number the rows as its source does.
    pub fn skip(&mut self, chain: &str) {
        self.index(chain, true)
            .into_iter()
            .for_each(|index| self.rows[index] += 1);
    }

    /// How many rows of this chain have been pushed or [skipped](Self::skip).
    pub fn rows(&self, chain: &str) -> u64 {
        self.names.get(chain).map_or(0, |&index| self.rows[index])
    }

    /// All the draws, pooled. Its [`fit`](Accumulator::fit) is what [`diagnose`](Self::diagnose) judges.
    pub fn accumulator(&self) -> &Accumulator {
        &self.total
    }

    /// Only a chain with skipped rows is remembered beyond the limit, so that memory stays flat.
    fn index(&mut self, name: &str, remember: bool) -> Option<usize> {
        if self
            .sample
            .chains
            .get(self.latest)
            .is_some_and(|chain| chain.name == name)
        {
            return Some(self.latest);
        }
        self.latest = match self.names.get(name) {
            Some(&index) => index,
            None if self.rows.len() >= MOST_CHAINS && !remember => return None,
            None => {
                self.grid.open();
                self.sample.open(name);
                self.names.insert(name.to_owned(), self.rows.len());
                self.rows.push(0);
                self.rows.len() - 1
            }
        };
        Some(self.latest)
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
        self.grid
            .blocks_mut()
            .for_each(|block| block.weight *= factor);
        self.sample.rescale(factor);
        self.suspects.rescale(factor);
    }

    fn add<N: Size>(
        &mut self,
        d: N,
        (name, index): (&str, Option<usize>),
        mu: Option<&ArrayRef1<f64>>,
        sigma: Sigma<'_>,
        weight: f64,
    ) -> Result<()> {
        let row = index.map(|index| self.rows[index] + 1);
        let sampled = index.filter(|&index| index < self.sample.chains.len());
        let position = sampled.map_or(0, |index| self.sample.chains[index].draws);
        let group = index.unwrap_or_else(|| {
            name.bytes()
                .fold(0, |sum, byte| (31 * sum + usize::from(byte)) % 65_521)
        });
        self.total.add_sized(d, mu, sigma, weight, |draw, origin| {
            if self.origin != origin {
                if !self.origin.is_empty() {
                    let shift: Vec<f64> = self
                        .origin
                        .iter()
                        .zip(origin)
                        .map(|(old, new)| old - new)
                        .collect();
                    self.grid
                        .blocks_mut()
                        .for_each(|block| block.moments.translate(&shift));
                    self.suspects.translate(&shift);
                }
                self.origin = origin.to_vec();
            }
            let moments = draw.statistic.view();
            self.grid.add(group, position, weight, moments);
            if let Some(place) = sampled.zip(row) {
                self.sample.add(place, weight, (mu, sigma), draw);
            }
            self.suspects.consider((name, row), weight, moments);
            self.constants.add(mu, sigma, &draw.variances);
        })
    }
}
