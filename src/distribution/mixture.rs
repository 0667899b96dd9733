//! Finite mixtures of NIWs, and of inverse-Wisharts.

use ndarray::{ArrayRef1, ArrayRef2};
use rand::distr::Distribution;
use rand::{Rng, RngExt};

use super::{InverseWishart, InverseWishartSampler, Sampler};
use crate::error::{Error, Result};
use crate::math::{ln_sum_exp, validate};
use crate::params::Niw;

/// What a [`Mixture`] can hold: [`Niw`] or [`InverseWishart`].
pub trait Component: Clone + sealed::Sealed {}

pub(crate) mod sealed {
    pub trait Sealed {
        const HAS_MU: bool;
        fn as_niw(&self) -> &crate::params::Niw;
    }
}

impl Component for Niw {}
impl Component for InverseWishart {}

impl sealed::Sealed for Niw {
    const HAS_MU: bool = true;
    fn as_niw(&self) -> &Niw {
        self
    }
}

impl sealed::Sealed for InverseWishart {
    const HAS_MU: bool = false;
    fn as_niw(&self) -> &Niw {
        &self.0
    }
}

/// A weighted mixture of NIWs, or of inverse-Wisharts. [`Chains::fit_mixture`](crate::Chains::fit_mixture) fits
/// one to draws, and [the guide](crate::guide::priors) takes it on to the next study.
///
/// ```
/// use niw::{Mixture, Niw, ndarray::array};
///
/// let earlier = Niw::new(array![0.0], 50.0, array![[40.0]], 40.0)?;
/// let vague = Niw::new(array![0.0], 0.1, array![[2.0]], 2.0)?;
/// let prior = Mixture::from(earlier).robustify(&vague, 0.2)?;
/// // Data that conflict with the earlier study move the weight to the vague component.
/// assert!(prior.posterior(&array![[5.1], [4.7], [5.6]])?.weights()[1] > 0.99);
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Mixture<C = Niw> {
    weights: Vec<f64>,
    components: Vec<C>,
}

impl<C: Component> From<C> for Mixture<C> {
    fn from(component: C) -> Self {
        Self {
            weights: vec![1.0],
            components: vec![component],
        }
    }
}

impl<C: Component> Mixture<C> {
    /// Takes one weight for each component. Only their ratios matter, and they are scaled to sum to 1.
    ///
    /// # Errors
    /// If there are no components, not as many weights, or only weights of 0; or [`Error::Item`] for a weight
    /// that is negative or not finite, or for a component of another dimension.
    pub fn new(mut weights: Vec<f64>, components: Vec<C>) -> Result<Self> {
        let d = components
            .first()
            .ok_or(Error::Empty {
                items: "components",
            })?
            .as_niw()
            .dim();
        validate::shape(
            "the vector of weights",
            &[weights.len()],
            &[components.len()],
        )?;
        for (k, (&weight, component)) in weights.iter().zip(&components).enumerate() {
            let valid =
                validate::weight(weight).and(validate::same_dimension(d, component.as_niw().dim()));
            valid.map_err(|error| error.at_item(vec![k]))?;
        }
        let total = validate::result("the sum of the weights", weights.iter().sum::<f64>())?;
        if total == 0.0 {
            return Err(Error::ZeroWeights {
                count: weights.len() as u64,
            });
        }
        // Weights that have been scaled once stay as they are, so that storing a mixture changes no bit.
        if (total - 1.0).abs() > 2.0 * f64::EPSILON * weights.len() as f64 {
            weights.iter_mut().for_each(|weight| *weight /= total);
        }
        Ok(Self {
            weights,
            components,
        })
    }

    /// The weights, which sum to 1.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The components.
    pub fn components(&self) -> &[C] {
        &self.components
    }

    /// The dimension d.
    pub fn dim(&self) -> usize {
        self.components[0].as_niw().dim()
    }

    /// Appends a `vague` component with this weight, and scales the rest. If new data conflict with the rest, the
    /// posterior then moves its weight to that component.
    ///
    /// # Errors
    /// Unless the weight is from 0 to 1, and the dimensions agree.
    pub fn robustify(&self, vague: &C, weight: f64) -> Result<Self> {
        if !(0.0..=1.0).contains(&weight) {
            let (name, requirement) = ("the weight of the vague component", "from 0 to 1");
            return Err(Error::OutOfRange {
                name,
                value: weight,
                requirement,
            });
        }
        validate::same_dimension(self.dim(), vague.as_niw().dim())?;
        let weights = self
            .weights
            .iter()
            .map(|ours| ours * (1.0 - weight))
            .chain([weight]);
        Self::new(
            weights.collect(),
            self.components.iter().chain([vague]).cloned().collect(),
        )
    }

    pub(crate) fn pairs(&self) -> impl Iterator<Item = (f64, &C)> {
        self.weights.iter().copied().zip(&self.components)
    }

    /// The index of a component, drawn by its weight.
    pub(crate) fn draw_component(&self, rng: &mut impl Rng) -> usize {
        let mut left: f64 = rng.random();
        let is_reached = |weight: &f64| {
            left -= weight;
            left < 0.0
        };
        let last = || self.weights.iter().rposition(|&weight| weight > 0.0);
        self.weights
            .iter()
            .position(is_reached)
            .or_else(last)
            .unwrap_or(0)
    }

    /// ln(weight × f) for each component.
    fn ln_terms(&self, ln_f: impl Fn(&C) -> Result<f64>) -> Result<Vec<f64>> {
        let term = |(weight, component): (f64, &C)| {
            Ok(weight.ln() + if weight > 0.0 { ln_f(component)? } else { 0.0 })
        };
        self.pairs().map(term).collect()
    }

    fn sampler_of<S>(&self, sampler: impl Fn(&C) -> Result<S>) -> Result<MixtureSampler<S>> {
        let (mut samplers, mut total) = (Vec::new(), 0.0);
        for (k, (weight, component)) in self.pairs().enumerate().filter(|(_, pair)| pair.0 > 0.0) {
            total += weight;
            samplers.push((
                total,
                sampler(component).map_err(|error| {
                    if self.weights.len() > 1 {
                        error.at_item(vec![k])
                    } else {
                        error
                    }
                })?,
            ));
        }
        Ok(MixtureSampler(samplers))
    }
}

impl Mixture<Niw> {
    /// The log density at (μ, Σ).
    ///
    /// # Errors
    /// As [`Niw::ln_pdf`].
    pub fn ln_pdf(&self, mu: &ArrayRef1<f64>, sigma: &ArrayRef2<f64>) -> Result<f64> {
        ln_sum_exp(self.ln_terms(|p| p.ln_pdf(mu, sigma))?)
    }

    /// The exact posterior, given rows from N(μ, Σ). Each component is updated, and its weight is multiplied by its
    /// marginal likelihood.
    ///
    /// # Errors
    /// As [`Niw::posterior`].
    pub fn posterior(&self, rows: &ArrayRef2<f64>) -> Result<Self> {
        let terms = self.ln_terms(|p| p.ln_marginal_likelihood(rows))?;
        let total = ln_sum_exp(terms.iter().copied())?;
        let components = self
            .components
            .iter()
            .map(|p| p.posterior(rows))
            .collect::<Result<_>>()?;
        Self::new(
            terms.iter().map(|term| (term - total).exp()).collect(),
            components,
        )
    }

    /// ln p(rows), with μ and Σ integrated out.
    ///
    /// # Errors
    /// As [`Niw::ln_marginal_likelihood`].
    pub fn ln_marginal_likelihood(&self, rows: &ArrayRef2<f64>) -> Result<f64> {
        ln_sum_exp(self.ln_terms(|p| p.ln_marginal_likelihood(rows))?)
    }

    /// A sampler of [`Draw`](crate::Draw)s.
    ///
    /// # Errors
    /// [`Error::Item`] if a component has no [sampler](Niw::sampler).
    pub fn sampler(&self) -> Result<MixtureSampler<Sampler>> {
        self.sampler_of(Niw::sampler)
    }

    /// The distribution of Σ alone.
    pub fn sigma_marginal(&self) -> Mixture<InverseWishart> {
        Mixture {
            weights: self.weights.clone(),
            components: self.components.iter().map(Niw::sigma_marginal).collect(),
        }
    }
}

impl Mixture<InverseWishart> {
    /// The log density at Σ.
    ///
    /// # Errors
    /// As [`InverseWishart::ln_pdf`].
    pub fn ln_pdf(&self, sigma: &ArrayRef2<f64>) -> Result<f64> {
        ln_sum_exp(self.ln_terms(|p| p.ln_pdf(sigma))?)
    }

    /// A sampler of [`SigmaDraw`](crate::SigmaDraw)s.
    ///
    /// # Errors
    /// [`Error::Item`] if a component has no [sampler](InverseWishart::sampler).
    pub fn sampler(&self) -> Result<MixtureSampler<InverseWishartSampler>> {
        self.sampler_of(InverseWishart::sampler)
    }
}

/// Draws from a [`Mixture`], through rand's [`Distribution`].
#[derive(Clone, Debug)]
pub struct MixtureSampler<S>(
    /// Each with the sum of the weights so far.
    Vec<(f64, S)>,
);

impl<T, S: Distribution<T>> Distribution<T> for MixtureSampler<S> {
    fn sample<R: Rng + ?Sized>(&self, rng: &mut R) -> T {
        // One component draws just what it would alone.
        let uniform: f64 = if self.0.len() > 1 { rng.random() } else { 0.0 };
        let place = self.0.partition_point(|(total, _)| *total <= uniform);
        self.0[place.min(self.0.len() - 1)].1.sample(rng)
    }
}

#[cfg(feature = "serde")]
mod serial {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

    use super::{Component, Mixture};

    #[derive(Serialize, Deserialize)]
    #[serde(rename = "Mixture")]
    struct Keys<C> {
        weights: Vec<f64>,
        components: Vec<C>,
    }

    impl<C: Serialize> Serialize for Mixture<C> {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            Keys {
                weights: self.weights.clone(),
                components: self.components.iter().collect(),
            }
            .serialize(serializer)
        }
    }

    impl<'de, C: Component + Deserialize<'de>> Deserialize<'de> for Mixture<C> {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            let Keys {
                weights,
                components,
            } = Keys::deserialize(deserializer)?;
            Self::new(weights, components).map_err(de::Error::custom)
        }
    }
}
