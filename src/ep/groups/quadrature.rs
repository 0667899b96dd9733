//! A sequence of finer and finer quadratures for the integral of a function that is roughly a standard normal density.
//!
//! | Dimension | Coarse levels | Fine levels |
//! |---|---|---|
//! | 1 to 3 | A product of Gauss-Hermite rules | A product of trapezoid rules in asinh(2x), for sharp edges and long tails |
//! | 4 and more | Quasi-Monte Carlo, exact for a normal | The same, with twice the points at each level |

use std::collections::HashMap;

use statrs::consts::LN_SQRT_2PI;
use statrs::distribution::{ContinuousCDF, Normal};

use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_outer, dot};
use crate::math::kernel::eigenvalues;

pub(super) const LEVELS: usize = 8;

/// The largest dimension for a product of quadratures.
pub(super) const LARGEST_PRODUCT: usize = 3;

/// The first level whose product rule reaches far into the tails.
pub(super) const LONG_TAILED: usize = 4;

const HERMITE_NODES: [usize; LONG_TAILED] = [4, 6, 9, 14];
const TRAPEZOID_NODES: [[usize; 4]; LARGEST_PRODUCT] =
    [[41, 81, 161, 321], [27, 41, 63, 95], [23, 31, 41, 53]];

/// The first trapezoid rule reaches this many standard deviations. Each later one reaches further by a factor, so
/// that a heavy tail shows as a difference between them.
const REACH: f64 = 24.0;
const FURTHER: [f64; LARGEST_PRODUCT] = [6.0, 2.5, 1.5];

/// Quasi-random points are spread this much wider than the normal, for the tails of a skewed function.
const INFLATION: f64 = 1.1;

/// ∫ f ≈ Σ exp(ln_weight) f(node).
pub(super) struct Quadrature {
    pub(super) nodes: Vec<f64>,
    pub(super) ln_weights: Vec<f64>,
}

/// The quadratures that have been needed so far, by dimension and level.
#[derive(Default)]
pub(super) struct Quadratures(HashMap<(usize, usize), Quadrature>);

impl Quadratures {
    pub(super) fn get(&mut self, dimension: usize, level: usize) -> &Quadrature {
        self.0
            .entry((dimension, level))
            .or_insert_with(|| match level.checked_sub(LONG_TAILED) {
                _ if dimension > LARGEST_PRODUCT => {
                    quasi_random(dimension, (16 * dimension).next_power_of_two() << level)
                }
                None => product(dimension, &hermite(HERMITE_NODES[level])),
                Some(finer) => product(
                    dimension,
                    &trapezoid(
                        TRAPEZOID_NODES[dimension - 1][finer],
                        REACH * FURTHER[dimension - 1].powi(finer as i32),
                    ),
                ),
            })
    }
}

/// Nodes and log weights, from the recurrence of the orthonormal Hermite polynomials.
fn hermite(n: usize) -> Vec<(f64, f64)> {
    let entry = |(i, j): (usize, usize)| {
        if i.abs_diff(j) == 1 {
            (i.max(j) as f64).sqrt()
        } else {
            0.0
        }
    };
    let jacobi: Vec<f64> = (0..n * n)
        .map(|place| entry((place / n, place % n)))
        .collect();
    let with_weight = |x: f64| {
        let (mut before, mut now, mut squares) = (0.0, 1.0, 0.0);
        for k in (0..n).map(|k| k as f64) {
            squares += now * now;
            (before, now) = (now, (x * now - k.sqrt() * before) / (k + 1.0).sqrt());
        }
        (x, 0.5 * x * x + LN_SQRT_2PI - f64::ln(squares))
    };
    eigenvalues(n, &jacobi)
        .into_iter()
        .map(with_weight)
        .collect()
}

fn trapezoid(n: usize, reach: f64) -> Vec<(f64, f64)> {
    let step = 2.0 * (2.0 * reach).asinh() / (n - 1) as f64;
    let ts = (0..n).map(|k| (k as f64 - (n / 2) as f64) * step);
    ts.map(|t| (0.5 * t.sinh(), (0.5 * step * t.cosh()).ln()))
        .collect()
}

fn product(dimension: usize, axis: &[(f64, f64)]) -> Quadrature {
    let (mut nodes, mut ln_weights) = (Vec::new(), Vec::new());
    for place in 0..axis.len().pow(dimension as u32) {
        let factors = (0..dimension).map(|k| axis[place / axis.len().pow(k as u32) % axis.len()]);
        nodes.extend(factors.clone().map(|(x, _)| x));
        ln_weights.push(factors.map(|(_, ln_weight)| ln_weight).sum());
    }
    Quadrature { nodes, ln_weights }
}

/// A quasi-random node, with its coordinates shifted and reflected. Each group has its own orientation, so that
/// their errors cancel and do not add up. A product rule is the same in all orientations.
#[inline(always)]
pub(super) fn orient<'a>(node: &'a [f64], orientation: u64, oriented: &'a mut [f64]) -> &'a [f64] {
    if node.len() <= LARGEST_PRODUCT {
        return node;
    }
    let (front, back) = node.split_at(orientation as usize % node.len());
    let signs = orientation.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    for (k, (entry, x)) in oriented
        .iter_mut()
        .zip(back.iter().chain(front))
        .enumerate()
    {
        *entry = if signs.rotate_left(k as u32) >> 63 == 0 {
            *x
        } else {
            -x
        };
    }
    oriented
}

/// The first points of Richtmyer's sequence, as standard normal vectors.
pub(super) fn scattered(dimension: usize) -> impl Iterator<Item = Vec<f64>> {
    let is_prime = |n: &u32| (2..=n.isqrt()).all(|factor| !n.is_multiple_of(factor));
    let strides: Vec<f64> = (2..)
        .filter(is_prime)
        .take(dimension)
        .map(|p| f64::from(p).sqrt())
        .collect();
    let coordinate =
        |k: u32, stride: f64| Normal::standard().inverse_cdf((f64::from(k) * stride).fract());
    (1..).map(move |k| {
        strides
            .iter()
            .map(|&stride| coordinate(k, stride))
            .collect()
    })
}

/// Opposite pairs of points, adjusted to give a normal's mass, mean and covariance exactly.
fn quasi_random(dimension: usize, count: usize) -> Quadrature {
    let mut points: Vec<Vec<f64>> = scattered(dimension).take(count / 2).collect();
    let ratio = |point: &Vec<f64>| (0.5 * (1.0 - INFLATION * INFLATION) * dot(point, point)).exp();
    let ratios: Vec<f64> = points.iter().map(ratio).collect();
    let (total, mut covariance) = (ratios.iter().sum::<f64>(), vec![0.0; dimension * dimension]);
    points
        .iter()
        .zip(&ratios)
        .for_each(|(point, ratio)| add_outer(&mut covariance, ratio / total, point));
    let factor = Cholesky::new(dimension, covariance).expect("many more points than dimensions");

    let (mut nodes, mut ln_weights) = (Vec::new(), Vec::new());
    for (point, ratio) in points.iter_mut().zip(ratios) {
        factor.solve_lower(point);
        nodes.extend(point.iter().copied().chain(point.iter().map(|x| -x)));
        let ln_density = -0.5 * dot(point, point) - dimension as f64 * LN_SQRT_2PI;
        ln_weights.extend([(0.5 * ratio / total).ln() - ln_density; 2]);
    }
    Quadrature { nodes, ln_weights }
}
