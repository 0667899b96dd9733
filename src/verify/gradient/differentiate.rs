//! The AD gradient, and how far rounding of the point moves it.

use ndarray::{ArrayD, Dimension, IxDyn};
use num_dual::Dual64;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::{LogPartition, Params};
use crate::error::Result;
use crate::math::dense::power_of_two_below;

/// Nearby points, and their relative distance: enough roundings for any stable hand formula.
const PROBES: usize = 3;
const PROBE_DISTANCE: f64 = 1024.0 * f64::EPSILON;

/// The gradient in one block.
pub(super) struct Measured {
    pub(super) gradient: ArrayD<f64>,
    /// The furthest that each entry moved between nearby points.
    pub(super) noise: ArrayD<f64>,
}

pub(super) fn measure(family: &impl LogPartition, at: &Params) -> Result<Vec<Measured>> {
    let start = |gradient: ArrayD<f64>| Measured {
        noise: ArrayD::zeros(gradient.raw_dim()),
        gradient,
    };
    let mut blocks: Vec<Measured> = gradient(family, at)?.into_iter().map(start).collect();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    for _ in 0..PROBES {
        let mut nearby = at.map(|x| x * (1.0 + PROBE_DISTANCE * rng.random_range(-1.0..1.0)));
        for block in nearby.blocks.iter_mut().filter(|block| block.symmetric) {
            block.values = &block.values * 0.5 + &block.values.t() * 0.5;
        }
        // At the very edge of the domain a probe can fall outside, and then nothing is certain.
        let moved = gradient(family, &nearby).ok();
        for (b, block) in blocks.iter_mut().enumerate() {
            for (index, noise) in block.noise.indexed_iter_mut() {
                let change = moved.as_ref().map_or(f64::NAN, |moved| {
                    (moved[b][&index] - block.gradient[&index]).abs()
                });
                *noise = if change.is_nan() {
                    f64::INFINITY
                } else {
                    noise.max(change)
                };
            }
        }
    }
    Ok(blocks)
}

/// One pass of dual numbers for each free entry. A non-finite value spoils every derivative.
fn gradient(family: &impl LogPartition, at: &Params) -> Result<Vec<ArrayD<f64>>> {
    let mut duals = at.map(Dual64::from_re);
    let mut blocks = Vec::new();
    for (b, block) in at.blocks.iter().enumerate() {
        // A seed in the block's own units keeps the dual parts in range.
        let largest = block
            .values
            .fold(0.0, |largest: f64, x| largest.max(x.abs()));
        let step = if largest > 0.0 {
            power_of_two_below(largest)
        } else {
            1.0
        };
        let mut gradient = ArrayD::zeros(block.values.raw_dim());
        for index in ndarray::indices(block.values.raw_dim()) {
            let moved = match *index.slice() {
                [i, j] if block.symmetric && i < j => continue,
                [i, j] if block.symmetric && i > j => vec![index.clone(), IxDyn(&[j, i])],
                _ => vec![index],
            };
            moved
                .iter()
                .for_each(|entry| duals.blocks[b].values[entry].eps = step);
            let a = family.log_partition(&duals)?;
            for entry in &moved {
                duals.blocks[b].values[entry].eps = 0.0;
                gradient[entry] = if a.re.is_finite() {
                    a.eps / step / moved.len() as f64
                } else {
                    f64::NAN
                };
            }
        }
        blocks.push(gradient);
    }
    Ok(blocks)
}
