//! Proposals for the variances, in coordinates where their posterior is roughly normal.
//!
//! With Σ = LLᵀ, row i has asinh(Lᵢⱼ/Lᵢᵢ) for j < i, and then ln √Σᵢᵢ. The log of the residual standard deviation
//! comes last. A standard deviation that approaches 0 then leaves the other coordinates as they are.

use super::prior::Variances;
use super::random::{Generator, gamma, normal};
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_outer, add_scaled, dot};

impl Variances {
    pub(super) fn coordinates(&self, has_residual: bool) -> Vec<f64> {
        let (sigma, mut packed) = (&self.sigma, Vec::new());
        for (i, variance) in sigma.product_diagonal().iter().enumerate() {
            let ratio = |j: usize| sigma.column(j)[i - j] / sigma.column(i)[0];
            packed.extend((0..i).map(|j| ratio(j).asinh()));
            packed.push(0.5 * variance.ln());
        }
        packed.extend(has_residual.then(|| self.residual_sd.ln()));
        packed
    }

    /// The variances with these coordinates, in the same component.
    pub(super) fn at(&self, packed: &[f64]) -> Self {
        let d = self.sigma.dim();
        let (mut rows, start) = (packed.to_vec(), |i: usize| i * (i + 1) / 2);
        for i in 0..d {
            let (ratios, diagonal) = rows[start(i)..].split_at_mut(i);
            ratios.iter_mut().for_each(|entry| *entry = entry.sinh());
            diagonal[0] = diagonal[0].exp() / (1.0 + dot(ratios, ratios)).sqrt();
            ratios.iter_mut().for_each(|entry| *entry *= diagonal[0]);
        }
        Self {
            sigma: Cholesky::from_fn(d, |i, j| rows[start(i) + j]),
            residual_sd: packed.get(start(d)).map_or(self.residual_sd, |x| x.exp()),
            component: self.component,
        }
    }

    /// The log of the Jacobian from the coordinates to Σ and the residual variance, up to a constant.
    pub(super) fn ln_jacobian(&self) -> f64 {
        let (sigma, d) = (&self.sigma, self.sigma.dim());
        let ln_cosh = |(i, j): (usize, usize)| {
            0.5 * (sigma.column(j)[i - j] / sigma.column(i)[0])
                .powi(2)
                .ln_1p()
        };
        let below = (0..d).flat_map(|i| (0..i).map(move |j| (i, j)));
        0.5 * (d + 1) as f64 * sigma.ln_det()
            + below.map(ln_cosh).sum::<f64>()
            + 2.0 * self.residual_sd.ln()
    }
}

/// Student's t, with the mean and the covariance of the warm-up.
pub(super) struct Proposal {
    pub(super) centre: Vec<f64>,
    pub(super) factor: Cholesky,
    /// Whether some coordinate had an autocorrelation above 0.8.
    pub(super) is_slow: bool,
}

impl Proposal {
    /// Before anything has been learnt.
    pub(super) fn vague(count: usize) -> Self {
        Self {
            centre: vec![0.0; count],
            factor: Cholesky::from_fn(count, |i, j| f64::from(i == j)),
            is_slow: true,
        }
    }

    /// `None` if some coordinate never moved.
    pub(super) fn fitted(history: &[Vec<f64>]) -> Option<Self> {
        let (k, n) = (history.first()?.len(), history.len() as f64);
        let (mut centre, mut covariance) = (vec![0.0; k], vec![0.0; k * k]);
        history
            .iter()
            .for_each(|draw| add_scaled(&mut centre, n.recip(), draw));
        // The correlations are shrunk, because there are many of them and the draws are dependent.
        let kept = n / (n + 2.0 * k as f64);
        for draw in history {
            let offset: Vec<f64> = draw.iter().zip(&centre).map(|(a, b)| a - b).collect();
            add_outer(&mut covariance, kept / n, &offset);
        }
        (0..k).for_each(|i| covariance[i * (k + 1)] /= kept);
        let squared_steps = |i: usize| -> f64 {
            history
                .windows(2)
                .map(|pair| (pair[1][i] - pair[0][i]).powi(2))
                .sum()
        };
        let is_slow = (0..k).any(|i| squared_steps(i) < 0.4 * n * covariance[i * (k + 1)]);
        let factor = Cholesky::new(k, covariance).ok()?;
        Some(Self {
            centre,
            factor,
            is_slow,
        })
    }

    pub(super) fn degrees(&self) -> f64 {
        (2.0 * self.centre.len() as f64).max(8.0)
    }

    pub(super) fn ln_density(&self, x: &[f64]) -> f64 {
        let (degrees, distance) = (
            self.degrees(),
            self.factor.squared_distance(x, &self.centre),
        );
        -0.5 * (degrees + x.len() as f64) * (distance / degrees).ln_1p()
    }

    pub(super) fn draw(&self, rng: &mut Generator) -> Vec<f64> {
        let shape = 0.5 * self.degrees();
        self.step(&self.centre, (shape / gamma(shape, rng)).sqrt(), rng)
    }

    /// A normal step of this size, in the shape of the covariance.
    pub(super) fn step(&self, from: &[f64], size: f64, rng: &mut Generator) -> Vec<f64> {
        let z: Vec<f64> = from.iter().map(|_| size * normal(rng)).collect();
        let mut to = self.factor.times(&z);
        add_scaled(&mut to, 1.0, from);
        to
    }
}
