//! Monte Carlo errors, by leaving out one block at a time.

use ndarray::{Array1, Array2};

use super::Chains;
use super::diagnosis::Fit;
use super::trace::autocorrelation_time;
use crate::fit::StandardErrors;
use crate::params::Niw;

/// μ₀, Ψ, λ and ν in one list.
fn parameters(p: &Niw) -> impl Iterator<Item = f64> {
    p.mu0()
        .iter()
        .chain(p.psi())
        .copied()
        .chain([p.lambda(), p.nu()])
}

/// The factor by which blocks of this length understate a variance, because neighbouring blocks are
/// correlated too. Correlations are taken to fall geometrically from `rho`.
fn shortfall(rho: f64, length: f64) -> f64 {
    let time = autocorrelation_time(rho);
    let within_block = time - 2.0 * rho * (1.0 - rho.powf(length)) / (length * (1.0 - rho).powi(2));
    time / within_block.clamp(1.0, time)
}

impl Chains {
    /// `None` if the fit does not survive the loss of some block.
    pub(super) fn jackknife(&self, fit: &Fit) -> Option<StandardErrors> {
        let d = fit.niw.dim();
        let (mut spread, mut bias) = (vec![0.0_f64; d * d + d + 2], vec![0.0; d * d + d + 2]);
        for block in fit.chains.iter().flat_map(|(chain, _)| &chain.blocks) {
            let without = fit.without(block.trace.weight, &block.moments)?;
            let kept = 1.0 - block.trace.weight / fit.all.weight;
            let changes = parameters(&without)
                .zip(parameters(&fit.niw))
                .map(|(a, b)| a - b);
            for ((spread, bias), change) in spread.iter_mut().zip(&mut bias).zip(changes) {
                *spread = spread.hypot(kept.sqrt() * change);
                *bias += kept * change;
            }
        }
        let length = fit
            .chains
            .iter()
            .map(|(chain, trace)| chain.block_length as f64 * (trace.weight / fit.all.weight))
            .sum();
        // Each parameter takes its autocorrelation from the quantities that inform it.
        let error = |place: usize, quantities: &mut dyn Iterator<Item = usize>| {
            let (sum, count) = quantities.fold((0.0, 0.0), |(sum, count), k| {
                (sum + fit.within.correlation(k), count + 1.0)
            });
            let factor = shortfall(sum / count, length) * self.repeats.inflation();
            (spread[place] * factor.sqrt()).hypot(bias[place] * factor)
        };
        let errors = StandardErrors {
            mu0: Array1::from_shape_fn(d, |i| error(i, &mut (i..=i))),
            psi: Array2::from_shape_fn((d, d), |(i, j)| {
                error(d + i * d + j, &mut [d + i, d + j].into_iter())
            }),
            lambda: error(d * d + d, &mut (0..d)),
            nu: error(d * d + d + 1, &mut (d..2 * d)),
        };
        errors.finite().ok()
    }
}
