//! The default prior of Σ = Q diag(σ²) Qᵀ, where Q is a uniformly random rotation and each σₖ is half-t.
//!
//! No direction is special, so any combination of the coefficients may have a variance near 0. Its density in Σ is
//!
//! ```text
//! ∏ₖ p(σₖ)/σₖ ÷ ∏ᵢ<ⱼ |σᵢ² − σⱼ²|.
//! ```
//!
//! Given Q, each σₖ² is conjugate as at d = 1. Given σ, the angle of Q in each plane of two axes is von Mises.

use rand::seq::SliceRandom;

use super::half_t::{DEGREES, InverseGamma};
use super::random::{Generator, VonMises, normal};
use crate::math::cholesky::{Cholesky, ln_product};
use crate::math::dense::{add_outer, dot, scale};
use crate::math::triangle::Triangle;

/// Jacobi's method converges quadratically, and needs far fewer.
const MOST_PASSES: usize = 40;

/// The principal axes of Σ.
#[derive(Clone)]
pub(super) struct Spectrum {
    /// The columns of Q, end to end.
    axes: Vec<f64>,
    pub(super) variances: Vec<f64>,
}

pub(super) fn planes(d: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..d).flat_map(|j| (0..j).map(move |i| (i, j)))
}

/// Turns vectors i and j, of those that lie end to end.
fn turn(vectors: &mut [f64], d: usize, (i, j): (usize, usize), (sin, cos): (f64, f64)) {
    let (before, after) = vectors.split_at_mut(j * d);
    for (a, b) in before[i * d..][..d].iter_mut().zip(after) {
        (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
    }
}

impl Spectrum {
    /// By the one-sided Jacobi method, which turns the columns of the factor until they are orthogonal. Unlike a method on Σ
    /// itself, it keeps the digits of a small variance.
    pub(super) fn of(sigma: &Cholesky) -> Self {
        let (d, mut axes) = (sigma.dim(), vec![0.0; sigma.dim().pow(2)]);
        (0..d).for_each(|j| axes[j * d + j..][..d - j].copy_from_slice(sigma.column(j)));
        for _ in 0..MOST_PASSES {
            let mut is_orthogonal = true;
            for (i, j) in planes(d) {
                let (a, b) = (&axes[i * d..][..d], &axes[j * d..][..d]);
                let (first, second, inner) = (dot(a, a), dot(b, b), dot(a, b));
                if inner.abs() > 1e-14 * first.sqrt() * second.sqrt() {
                    let cotangent = (first - second) / (2.0 * inner);
                    let tan = cotangent.signum()
                        / (cotangent.abs() + (1.0 + cotangent * cotangent).sqrt());
                    let cos = (1.0 + tan * tan).sqrt().recip();
                    turn(&mut axes, d, (i, j), (tan * cos, cos));
                    is_orthogonal = false;
                }
            }
            if is_orthogonal {
                break;
            }
        }
        let normalised = |axis: &mut [f64]| {
            let variance = dot(axis, axis);
            scale(axis, variance.sqrt().recip());
            variance
        };
        let variances = axes.chunks_exact_mut(d).map(normalised).collect();
        Self { axes, variances }
    }

    /// A draw from the prior. The axes of a matrix of normal variables are uniformly random.
    pub(super) fn from_the_prior(d: usize, half_t_scale: f64, rng: &mut Generator) -> Self {
        let mut random = Triangle::new(d);
        for _ in 0..d {
            random.absorb(&mut (0..d).map(|_| normal(rng)).collect::<Vec<_>>());
        }
        let variance = |_| {
            let a = InverseGamma::of_auxiliary_alone(half_t_scale).draw(rng);
            InverseGamma::of_variance(a, (0.0, 0.0)).draw(rng)
        };
        Self {
            variances: (0..d).map(variance).collect(),
            ..Self::of(&random.factor(d))
        }
    }

    pub(super) fn factor(&self) -> Cholesky {
        let (d, mut triangle) = (self.variances.len(), Triangle::new(self.variances.len()));
        for (axis, variance) in self.axes.clone().chunks_exact_mut(d).zip(&self.variances) {
            scale(axis, variance.sqrt());
            triangle.absorb(axis);
        }
        triangle.factor(d)
    }

    /// The prior's log density in Σ, up to a constant.
    pub(super) fn ln_density(&self, half_t_scale: f64) -> f64 {
        let variances = &self.variances;
        let tails = variances
            .iter()
            .map(|v| 1.0 + v / (DEGREES * half_t_scale * half_t_scale));
        let gaps = planes(variances.len()).map(|(i, j)| (variances[i] - variances[j]).abs());
        -0.5 * ((DEGREES + 1.0) * ln_product(tails) + ln_product(variances.iter().copied()))
            - ln_product(gaps)
    }

    /// Gibbs's draws go through the axes in order, so that order must not depend on Σ.
    pub(super) fn shuffled(self, rng: &mut Generator) -> Self {
        let mut pairs: Vec<_> = self
            .axes
            .chunks_exact(self.variances.len())
            .zip(&self.variances)
            .collect();
        pairs.shuffle(rng);
        Self {
            axes: pairs.iter().flat_map(|pair| pair.0).copied().collect(),
            variances: pairs.iter().map(|pair| *pair.1).collect(),
        }
    }

    /// The scatter matrix of these vectors, along the axes.
    pub(super) fn scatter(&self, offsets: &[f64]) -> Vec<f64> {
        let d = self.variances.len();
        let (mut scatter, mut along) = (vec![0.0; d * d], vec![0.0; d]);
        for offset in offsets.chunks_exact(d) {
            (0..d).for_each(|k| along[k] = dot(&self.axes[k * d..][..d], offset));
            add_outer(&mut scatter, 1.0, &along);
        }
        scatter
    }

    /// The conditional distribution of twice the angle by which to turn two axes.
    pub(super) fn double_angle(&self, (i, j): (usize, usize), scatter: &[f64]) -> VonMises {
        let d = self.variances.len();
        let weight = 0.5 * (self.variances[j].recip() - self.variances[i].recip());
        let half_difference = 0.5 * (scatter[i * d + i] - scatter[j * d + j]);
        VonMises::new(weight * half_difference, weight * scatter[i * d + j])
    }

    /// Turns two axes, and the scatter with them.
    pub(super) fn rotate(
        &mut self,
        (i, j): (usize, usize),
        double_angle: f64,
        scatter: &mut [f64],
    ) {
        let (d, angle) = (self.variances.len(), (0.5 * double_angle).sin_cos());
        turn(&mut self.axes, d, (i, j), angle);
        turn(scatter, d, (i, j), angle);
        scatter
            .chunks_exact_mut(d)
            .for_each(|row| turn(row, 1, (i, j), angle));
    }
}
