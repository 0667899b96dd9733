//! Maximum likelihood from a stream of draws.

use ndarray::ArrayRef1;

use super::average::Shares;
use super::pool::{Member, Pool, influence, rounding_noise};
use super::sigma::Contribution;
use super::{InverseWishartEstimate, Sigma, Summary};
use crate::error::{Error, Result};
use crate::math::kernel::{Size, with_size};
use crate::math::validate;
use crate::reverse::{Estimate, ParameterErrors};

/// The share of d/λ that may come from rounding before λ is refused.
const MOST_NOISE: f64 = 0.01;

/// The sufficient statistics of weighted draws of (μ, Σ), in O(d²) memory.
///
/// Each draw costs O(d³). The statistics are centred, so μ far from 0 loses nothing, and their sums
/// are compensated, so rounding does not build up with the number of draws. A draw that is refused
/// leaves the accumulator as it was.
///
/// With the feature `serde`, an accumulator can be stored or sent to another machine, and merged there.
///
/// ```
/// use niw::{Accumulator, Sigma, ndarray::array};
///
/// let (mut first_chain, mut second_chain) = (Accumulator::new(1)?, Accumulator::new(1)?);
/// first_chain.push(&array![0.3], Sigma::Covariance(&array![[1.2]]))?;
/// first_chain.push(&array![-0.1], Sigma::Precision(&array![[1.1]]))?;
/// second_chain.push(&array![0.2], Sigma::Cholesky(&array![[0.8]]))?;
/// first_chain.merge(&second_chain)?;
/// assert!(first_chain.fit()?.niw().nu() > 0.0);
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Accumulator {
    pub(super) d: usize,
    pub(super) draws: u64,
    /// `None` until a draw has weight.
    pub(super) totals: Option<Totals>,
}

/// Everything known of the draws that have weight.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Totals {
    pub(super) count: u64,
    pub(super) pool: Pool,
    /// Σw²/(Σw)².
    pub(super) concentration: f64,
    pub(super) all_have_mu: bool,
    pub(super) mu: Option<Summary>,
    pub(super) variances: Option<Summary>,
}

impl Accumulator {
    /// An accumulator with no draws.
    ///
    /// # Errors
    /// If d = 0.
    pub fn new(d: usize) -> Result<Self> {
        Ok(Self {
            d: validate::dimension(d)?,
            draws: 0,
            totals: None,
        })
    }

    /// Adds a draw with weight 1.
    ///
    /// # Errors
    /// If a shape is wrong, an entry is not finite, `sigma` is not a valid matrix of its form, or
    /// the draw's statistic overflows.
    pub fn push(&mut self, mu: &ArrayRef1<f64>, sigma: Sigma<'_>) -> Result<()> {
        self.push_weighted(mu, sigma, 1.0)
    }

    /// Adds a weighted draw. Only the ratios of the weights matter.
    ///
    /// # Errors
    /// As [`push`](Self::push); or if the weight is negative or not finite.
    pub fn push_weighted(
        &mut self,
        mu: &ArrayRef1<f64>,
        sigma: Sigma<'_>,
        weight: f64,
    ) -> Result<()> {
        validate::array("μ", mu, &[self.d])?;
        self.add(Some(mu), sigma, weight)
    }

    /// Adds a weighted draw of Σ alone, for [`fit_inverse_wishart`](Self::fit_inverse_wishart).
    ///
    /// # Errors
    /// As [`push_weighted`](Self::push_weighted).
    pub fn push_sigma(&mut self, sigma: Sigma<'_>, weight: f64) -> Result<()> {
        self.add(None, sigma, weight)
    }

    /// Adds all the draws of `other`.
    ///
    /// # Errors
    /// If the dimensions differ, or on overflow.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        validate::same_dimension(self.d, other.d)?;
        self.absorb(other.draws, other.totals.clone())
    }

    /// The dimension d.
    pub fn dim(&self) -> usize {
        self.d
    }

    /// The number of draws, with those of weight 0.
    pub fn draws(&self) -> u64 {
        self.draws
    }

    /// Kish's effective number of draws, (Σw)²/Σw². It allows for the weights, not for
    /// autocorrelation.
    pub fn effective_draws(&self) -> f64 {
        self.totals
            .as_ref()
            .map_or(0.0, |totals| totals.concentration.recip())
    }

    /// The spread of each μᵢ over the draws; `None` without draws of μ, or beyond `f64`.
    pub fn mu_summary(&self) -> Option<&Summary> {
        self.totals.as_ref()?.mu.as_ref()
    }

    /// The spread of each Σᵢᵢ over the draws; `None` without draws, or beyond `f64`.
    pub fn variance_summary(&self) -> Option<&Summary> {
        self.totals.as_ref()?.variances.as_ref()
    }

    /// The maximum-likelihood NIW, checked by AD in centred coordinates.
    ///
    /// # Errors
    /// If there are no draws, all weights are zero, only one draw has weight, some have no μ, μ or
    /// Σ never varies, or rounding of μ hides λ; or as [`reverse`](crate::reverse()).
    pub fn fit(&self) -> Result<Estimate> {
        let Totals {
            pool,
            all_have_mu,
            concentration,
            ..
        } = self.enough()?;
        if !all_have_mu {
            return Err(Error::MissingMu);
        }
        let centred = pool
            .reverse_centred()
            .map_err(|error| self.explain(error))?;
        let (noise, spread) = (pool.noise, self.d as f64 / centred.niw().lambda());
        if noise > MOST_NOISE * spread {
            return Err(Error::MuLostToRounding { noise, spread });
        }
        // The first-order part of the noise averages out over the draws.
        let scatter = rounding_noise(pool.moments(), &pool.origin) / spread * concentration;
        let further = ParameterErrors {
            lambda: scatter.sqrt(),
            ..ParameterErrors::default()
        };
        pool.restore(centred.with_further_errors(further))
    }

    /// The maximum-likelihood inverse-Wishart for the draws of Σ. Its Ψ and ν are those of
    /// [`fit`](Self::fit).
    ///
    /// # Errors
    /// As [`fit`](Self::fit), less the errors that concern μ.
    pub fn fit_inverse_wishart(&self) -> Result<InverseWishartEstimate> {
        let estimate = self.enough()?.pool.reverse_sigma();
        estimate
            .map(InverseWishartEstimate::new)
            .map_err(|error| self.explain(error))
    }

    pub(super) fn add(
        &mut self,
        mu: Option<&ArrayRef1<f64>>,
        sigma: Sigma<'_>,
        weight: f64,
    ) -> Result<()> {
        with_size!(self.d, |d| self.add_sized(d, mu, sigma, weight, |_, _| ()))
    }

    /// Adds a draw, and shows its statistic and the origin of that statistic to `witness`.
    pub(super) fn add_sized<N: Size>(
        &mut self,
        d: N,
        mu: Option<&ArrayRef1<f64>>,
        sigma: Sigma<'_>,
        weight: f64,
        witness: impl FnOnce(&Contribution<N>, &[f64]),
    ) -> Result<()> {
        // By reference, because `?` would copy a matrix that lives on the stack.
        let factored = sigma.factorise(d);
        let sigma = factored.as_ref().map_err(Error::clone)?;
        if validate::weight(weight)? == 0.0 {
            return self.absorb(1, None);
        }
        let m4 = sigma.m4();
        let influence = influence(weight, m4, d.get());
        let pool = self.totals.as_ref().map(|totals| &totals.pool);
        let settled = pool.is_some_and(|pool| pool.outweighs(influence));

        // A draw without μ is placed at the origin. A draw with more influence becomes the new origin.
        let mut origin = pool.map_or_else(|| d.zero_vector(), |pool| d.vector(&pool.origin));
        let (mut location, mut offset) = (d.vector(&origin), d.zero_vector());
        if let Some(mu) = mu {
            for i in 0..d.get() {
                location[i] = mu[i];
                origin[i] = if settled { origin[i] } else { mu[i] };
                offset[i] = mu[i] - origin[i];
            }
        }
        let draw = sigma.contribution(offset, m4);
        let moments = draw.statistic.view();
        if validate::moments(
            moments.matrix,
            moments.vector,
            [moments.of_lambda, moments.of_nu],
        )
        .is_err()
        {
            return Err(Error::Overflow {
                name: "the statistic of a draw",
            });
        }
        let member = Member {
            weight,
            moments,
            rounding: draw.rounding,
            noise: rounding_noise(moments, &location),
        };
        let mu = mu.map(|_| &*location);
        match &mut self.totals {
            Some(totals) if settled && totals.pool.has_room(&member) && self.draws < u64::MAX => {
                totals.add(member, mu, &draw.variances);
                self.draws += 1;
            }
            _ => {
                let pool = Pool::of_one(origin.to_vec(), influence, member);
                self.absorb(1, Some(Totals::of_one(pool, mu, &draw.variances)))?;
            }
        }
        witness(&draw, &origin);
        Ok(())
    }

    fn absorb(&mut self, draws: u64, totals: Option<Totals>) -> Result<()> {
        let draws = self.draws.checked_add(draws).ok_or(Error::Overflow {
            name: "the number of draws",
        })?;
        match (&self.totals, totals) {
            (Some(ours), Some(theirs)) => self.totals = Some(ours.join(&theirs)?),
            (None, totals) => self.totals = totals,
            (Some(_), None) => {}
        }
        self.draws = draws;
        Ok(())
    }

    pub(super) fn enough(&self) -> Result<&Totals> {
        match &self.totals {
            None if self.draws == 0 => Err(Error::Empty { items: "draws" }),
            None => Err(Error::ZeroWeights { count: self.draws }),
            Some(totals) if totals.count == 1 => Err(Error::OneDraw),
            Some(totals) => Ok(totals),
        }
    }

    /// By Jensen's inequality, the margins of an average of draws vanish only if they do not vary.
    pub(super) fn explain(&self, error: Error) -> Error {
        let draws = self.draws;
        match error {
            Error::LambdaUnbounded { .. } | Error::InfeasibleLambda { .. } => {
                Error::ConstantMu { draws }
            }
            Error::NuUnbounded { .. } | Error::InfeasibleNu { .. } => {
                Error::ConstantSigma { draws }
            }
            other => other,
        }
    }
}

impl Totals {
    fn of_one(pool: Pool, mu: Option<&[f64]>, variances: &[f64]) -> Self {
        Self {
            count: 1,
            pool,
            concentration: 1.0,
            all_have_mu: mu.is_some(),
            mu: mu.and_then(Summary::of_one),
            variances: Summary::of_one(variances),
        }
    }

    /// [`join`](Self::join) with one draw, in place.
    fn add(&mut self, member: Member<'_>, mu: Option<&[f64]>, variances: &[f64]) {
        let shares = self.pool.add(member);
        self.count += 1;
        self.concentration = shares.0.powi(2) * self.concentration + shares.1.powi(2);
        self.all_have_mu &= mu.is_some();
        Summary::add(&mut self.mu, mu, shares);
        Summary::add(&mut self.variances, Some(variances), shares);
    }

    fn join(&self, other: &Self) -> Result<Self> {
        let shares = Shares::of(self.pool.weight, other.pool.weight);
        Ok(Self {
            count: self.count + other.count,
            pool: self.pool.join(&other.pool)?,
            concentration: shares.0.powi(2) * self.concentration
                + shares.1.powi(2) * other.concentration,
            all_have_mu: self.all_have_mu && other.all_have_mu,
            mu: Summary::join(self.mu.as_ref(), other.mu.as_ref(), shares),
            variances: Summary::join(self.variances.as_ref(), other.variances.as_ref(), shares),
        })
    }
}
