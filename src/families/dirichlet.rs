//! The Dirichlet distribution. Its statistic is ln x, η is α, and h = Π 1/xₖ.

use ndarray::{Array1, ArrayView1, Axis};
use rand::distr::{Distribution, Open01};
use rand::{Rng, RngExt};
use statrs::distribution::Gamma;

use super::centred::{Centred, Matrix};
use crate::error::Result;
use crate::family::Params;
use crate::math::{Number, ln_beta};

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
        // A gamma variable with a small shape underflows, but its logarithm does not.
        let ln_gamma_variable = |a: f64| {
            let larger = Gamma::new(a + 1.0, 1.0).map_or(f64::NAN, |gamma| gamma.sample(rng));
            larger.ln() + rng.sample::<f64, _>(Open01).ln() / a
        };
        Ok(self.shares(self.alpha.mapv(ln_gamma_variable)))
    }
}
