//! Monte Carlo errors, by leaving out one block at a time.

use ndarray::{Array1, Array2};

use super::block::Grid;
use super::centred::Centred;
use super::series::Traces;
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

/// `None` if the fit fails when some block is left out. The traces have every `stride`-th draw, and
/// repeated draws raise a variance by the factor `inflation`.
pub(super) fn jackknife(
    fit: &Centred<'_>,
    grid: &Grid,
    (traces, stride): (&Traces<'_>, u64),
    inflation: f64,
) -> Option<StandardErrors> {
    let d = fit.niw.dim();
    let (mut spread, mut bias) = (vec![0.0_f64; d * d + d + 2], vec![0.0; d * d + d + 2]);
    let (mut length, mut is_whole_chains) = (0.0, true);
    for group in &grid.groups {
        is_whole_chains &= group.blocks.len() <= 1;
        for block in group.blocks.iter().filter(|block| block.weight > 0.0) {
            let (without, share) = (
                fit.without(block.weight, &block.moments)?,
                block.weight / fit.weight,
            );
            let changes = parameters(&without)
                .zip(parameters(&fit.niw))
                .map(|(a, b)| a - b);
            for ((spread, bias), change) in spread.iter_mut().zip(&mut bias).zip(changes) {
                *spread = spread.hypot((1.0 - share).sqrt() * change);
                *bias += (1.0 - share) * change;
            }
            length += share * group.block_length as f64 / stride as f64;
        }
    }
    // Each parameter takes its autocorrelation from the quantities that inform it.
    let error = |place: usize, rho: f64| {
        let factor = inflation
            * if is_whole_chains {
                1.0
            } else {
                shortfall(rho, length)
            };
        (spread[place] * factor.sqrt()).hypot(bias[place] * factor)
    };
    let errors = StandardErrors {
        mu0: Array1::from_shape_fn(d, |i| error(i, traces.within.correlation(i))),
        psi: Array2::from_shape_fn((d, d), |(i, j)| {
            error(
                d + i * d + j,
                traces.correlation([d + i, d + j].into_iter()),
            )
        }),
        lambda: error(d * d + d, traces.correlation(0..d)),
        nu: error(d * d + d + 1, traces.correlation(d..2 * d)),
    };
    errors.finite().ok()
}
