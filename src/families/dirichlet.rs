//! The Dirichlet distribution. Its statistic is ln x, η is α, and h = Π 1/xₖ.

use ndarray::{Array1, ArrayView1, Axis};
use rand::Rng;

use super::centred::{Centred, Matrix, ln_gamma_variable};
use super::stirling::{cross, excess, peak};
use crate::error::Result;
use crate::family::Params;
use crate::math::special::ln_minus_digamma;
use crate::math::{Number, ln_beta};

/// Shares in `f32` sum to 1 within this.
const SUM_TOLERANCE: f64 = 1e-6;

pub(super) fn log_partition<T: Number>(eta: &Params<T>) -> Result<T> {
    // Σ ln Γ(αₖ) − ln Γ(Σ αₖ), as a sum of terms that do not cancel.
    let alpha = eta.vector("alpha")?;
    let (mut a, mut total) = (T::zero(), alpha[0]);
    for &next in alpha.iter().skip(1) {
        (a, total) = (a + ln_beta(total, next)?, total + next);
    }
    Ok(a)
}

/// Its parameter is α. A beta distribution's value is the first of two shares.
#[derive(Clone, Debug)]
pub(super) struct Dirichlet {
    pub(super) alpha: Array1<f64>,
    pub(super) is_beta: bool,
}

impl Dirichlet {
    fn shares(&self, logs: Array1<f64>) -> Vec<f64> {
        let sizes = (&logs - logs.fold(f64::MIN, |top, &x| top.max(x))).exp();
        (&sizes / sizes.sum())
            .into_iter()
            .take(if self.is_beta { 1 } else { usize::MAX })
            .collect()
    }

    /// Σα, and what its rounding lost.
    fn total(&self) -> (f64, f64) {
        self.alpha.fold((0.0, 0.0), |(sum, lost): (f64, f64), &a| {
            (sum + a, lost + (sum.max(a) - (sum + a) + sum.min(a)))
        })
    }

    fn peak(&self) -> f64 {
        self.alpha.mapv(peak).sum() - peak(self.alpha.sum())
    }

    /// ln E xₖ − E ln xₖ.
    fn jensen_gaps(&self) -> Array1<f64> {
        self.alpha.mapv(ln_minus_digamma) - ln_minus_digamma(self.alpha.sum())
    }

    pub(super) fn ln_pdf(&self, x: &[f64]) -> f64 {
        let is_inside = self.is_beta || (x.iter().sum::<f64>() - 1.0).abs() < SUM_TOLERANCE;
        if !is_inside || x.iter().any(|x| !(0.0..=1.0).contains(x)) {
            return f64::NEG_INFINITY;
        }
        let (total, lost) = self.total();
        let gap = |k: usize| x[k].mul_add(total, -self.alpha[k]) + x[k] * lost;
        let term = |(k, &a): (usize, &f64)| {
            let (ln_x, gap) = x
                .get(k)
                .map_or_else(|| ((-x[0]).ln_1p(), -gap(0)), |x| (x.ln(), gap(k)));
            match ln_x {
                f64::NEG_INFINITY if a == 1.0 => 1.0 + total.ln(),
                f64::NEG_INFINITY => (a - 1.0) * ln_x,
                _ => -a * excess(ln_x + total.ln() - a.ln(), gap / a) - ln_x,
            }
        };
        self.peak() + self.alpha.iter().enumerate().map(term).sum::<f64>()
    }

    pub(super) fn entropy(&self) -> f64 {
        let ln_means = self.alpha.ln() - self.alpha.sum().ln();
        (&self.alpha - 1.0).dot(&self.jensen_gaps()) + ln_means.sum() - self.peak()
    }

    pub(super) fn kl(&self, other: &Self) -> f64 {
        let (ours, theirs) = (self.total(), other.total());
        let of_mean = |(&a, &b): (&f64, &f64)| {
            let gap = cross(a, theirs.0, b, ours.0) + (a * theirs.1 - b * ours.1);
            b * excess(
                a.ln() - b.ln() + theirs.0.ln() - ours.0.ln(),
                gap / (b * ours.0),
            )
        };
        self.alpha
            .iter()
            .zip(&other.alpha)
            .map(of_mean)
            .sum::<f64>()
            + self.peak()
            - other.peak()
            - (&self.alpha - &other.alpha).dot(&self.jensen_gaps())
    }
}

impl Centred for Dirichlet {
    fn statistic(&self, x: &[f64]) -> Option<Params> {
        let logs: Array1<f64> = x
            .iter()
            .map(|x| x.ln())
            .chain(self.is_beta.then(|| (-x[0]).ln_1p()))
            .collect();
        let is_inside = logs.sum().is_finite() && (logs.exp().sum() - 1.0).abs() < 1e-9;
        is_inside.then(|| Params::new().with_vector("alpha", logs))
    }

    fn log_base(&self, statistic: &Params) -> f64 {
        -statistic.total()
    }

    fn natural(&self, parameters: &[Matrix]) -> Result<Params> {
        Ok(Params::new().with_vector("alpha", parameters[0].row(0).to_owned()))
    }

    fn parameters(&self, eta: &Params) -> Result<Vec<Matrix>> {
        Ok(vec![eta.vector("alpha")?.insert_axis(Axis(0)).to_owned()])
    }

    fn value(&self, z: &[f64]) -> Vec<f64> {
        let steps = if self.is_beta { &[z[0], -z[0]] } else { z };
        self.shares((&self.alpha + 1.0).ln() + &ArrayView1::from(steps) * 0.5)
    }

    fn on_the_line(&self, u: f64) -> Option<(f64, f64)> {
        let (a, b) = (self.alpha[0], self.alpha[1]);
        let x = 1.0 / (1.0 + b / a * (-u * (1.0 / a + 1.0 / b).sqrt()).exp());
        self.is_beta.then(|| (x, x.ln() + (-x).ln_1p()))
    }

    fn draw(&self, _: &[Matrix], rng: &mut dyn Rng) -> Result<Vec<f64>> {
        let mut x = self.shares(self.alpha.mapv(|a| ln_gamma_variable(a, rng)));
        // Rounding must not put a draw where the density is 0.
        if self.is_beta && self.alpha[1] > 1.0 {
            x[0] = x[0].min(1_f64.next_down());
        }
        Ok(x)
    }
}
