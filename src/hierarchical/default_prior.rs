//! The settings of the default prior.

use super::half_t::{DEGREES, InverseGamma, covariance_given, ln_huang_wand};
use super::invariant::Spectrum;
use super::random::Generator;
use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::text::significant;
use rand::distr::Distribution;

/// In the data's unit, the default's standard deviation for a coefficient. That is 1 in the sampler's coordinates.
pub(super) const COEFFICIENT: f64 = 10.0;

/// [The default prior](crate::guide::hierarchical#the-prior), whose scales come from the data.
///
/// ```
/// let narrower = niw::hierarchical::DefaultPrior::invariant().scale(0.5);
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct DefaultPrior {
    pub(super) is_invariant: bool,
    pub(super) scale: f64,
}

impl DefaultPrior {
    /// The standard deviation along each principal axis of Σ is half-t, and those axes are uniformly random.
    pub fn invariant() -> Self {
        Self {
            is_invariant: true,
            scale: 2.5,
        }
    }

    /// Huang and Wand's prior (2013), under which each coefficient's standard deviation is half-t. It shrinks the
    /// correlations toward 0, and so depends on how x is coded.
    pub fn huang_wand() -> Self {
        Self {
            is_invariant: false,
            ..Self::invariant()
        }
    }

    /// Sets the scale of each half-t, in units of the spread of y. It is otherwise 2.5.
    pub fn scale(self, scale: f64) -> Self {
        Self { scale, ..self }
    }

    /// The scale for Σ, in the sampler's coordinates.
    pub(super) fn standard_scale(self) -> f64 {
        self.scale / COEFFICIENT
    }

    /// The log density of Σ, up to a constant.
    pub(super) fn ln_density(self, sigma: &Cholesky) -> f64 {
        match self.is_invariant {
            true => Spectrum::of(sigma).ln_density(self.standard_scale()),
            false => ln_huang_wand(sigma, self.standard_scale()),
        }
    }

    pub(super) fn draw(self, d: usize, rng: &mut Generator) -> Result<Cholesky> {
        if self.is_invariant {
            return Ok(Spectrum::from_the_prior(d, self.standard_scale(), rng).factor());
        }
        let of_a = InverseGamma::of_auxiliary_alone(self.standard_scale());
        let a: Vec<f64> = (0..d).map(|_| of_a.draw(rng)).collect();
        let sampler = covariance_given(&a, vec![0.0; d * d], 0.0)?.sampler()?;
        Ok(sampler.sample(rng).factor())
    }

    pub(super) fn describe_half_t(self, unit: f64) -> String {
        let scale = significant(self.scale * unit, 3);
        format!("half-t with {DEGREES} degrees of freedom and scale {scale}")
    }

    pub(super) fn describe_sigma(self, d: usize, unit: f64) -> String {
        let half_t = self.describe_half_t(unit);
        match (d, self.is_invariant) {
            (1, _) => format!("Σ: on that column the sd is {half_t} (default)"),
            (_, true) => format!(
                "Σ: on those columns its axes are uniformly random, and the sd along each is {half_t} (default)"
            ),
            (_, false) => format!(
                "Σ: on those columns each sd is {half_t}, and the correlations are shrunk toward 0 (Huang and Wand)"
            ),
        }
    }
}

impl Default for DefaultPrior {
    fn default() -> Self {
        Self::invariant()
    }
}
