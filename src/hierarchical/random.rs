//! The sampler's random numbers.

use std::f64::consts::PI;

use rand::RngExt;
use rand::distr::Distribution;
use rand::rngs::Xoshiro256PlusPlus;
use statrs::distribution::{Gamma, Normal};

pub(super) type Generator = Xoshiro256PlusPlus;

pub(super) fn normal(rng: &mut Generator) -> f64 {
    Normal::standard().sample(rng)
}

pub(super) fn gamma(shape: f64, rng: &mut Generator) -> f64 {
    let gamma = Gamma::new(shape, 1.0).expect("a positive, finite shape");
    gamma.sample(rng)
}

/// The distribution of an angle x whose log density is a cos x + b sin x, up to a constant.
pub(super) struct VonMises {
    pub(super) mode: f64,
    pub(super) concentration: f64,
}

impl VonMises {
    pub(super) fn new(a: f64, b: f64) -> Self {
        Self {
            mode: b.atan2(a),
            concentration: a.hypot(b),
        }
    }

    /// By rejection, from a uniform or a normal envelope. Either accepts over half of its draws. It is NaN if a or b is not finite.
    pub(super) fn draw(&self, rng: &mut Generator) -> f64 {
        let kappa = self.concentration;
        while kappa.is_finite() {
            let (x, ln_envelope) = if kappa < 0.5 {
                (PI * (2.0 * rng.random::<f64>() - 1.0), 0.0)
            } else {
                let z = normal(rng);
                (0.5 * PI * z / kappa.sqrt(), -0.5 * z * z)
            };
            let ln_density = -2.0 * kappa * (0.5 * x).sin().powi(2);
            if x.abs() <= PI && rng.random::<f64>() < (ln_density - ln_envelope).exp() {
                return self.mode + x;
            }
        }
        f64::NAN
    }
}
