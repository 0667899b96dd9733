//! The sampler's random numbers.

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
