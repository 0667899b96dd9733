//! The categorical distribution of an index. Its statistic is the indicator of each index, η is ln p, and h = 1.

use ndarray::{Array1, Axis};
use rand::{Rng, RngExt};

use super::centred::{Centred, Matrix};
use crate::error::Result;
use crate::family::Params;
use crate::math::{Number, ln_sum_exp};

/// It stands for ln 0, since η must be finite. Its exponential is 0.
const IMPOSSIBLE: f64 = -1e3;

pub(super) fn log_partition<T: Number>(eta: &Params<T>) -> Result<T> {
    ln_sum_exp(eta.vector("logits")?.iter().copied())
}

/// Its parameter is the vector p of this many probabilities.
#[derive(Clone, Debug)]
pub(super) struct Categorical(pub(super) usize);

impl Centred for Categorical {
    fn statistic(&self, x: &[f64]) -> Option<Params> {
        let indicators = Array1::from_shape_fn(self.0, |k| f64::from(k as f64 == x[0]));
        (indicators.sum() == 1.0).then(|| Params::new().with_vector("logits", indicators))
    }

    fn log_base(&self, _: &Params) -> f64 {
        0.0
    }

    fn natural(&self, parameters: &[Matrix]) -> Result<Params> {
        Ok(Params::new().with_vector(
            "logits",
            parameters[0].row(0).mapv(|p| p.ln().max(IMPOSSIBLE)),
        ))
    }

    fn parameters(&self, eta: &Params) -> Result<Vec<Matrix>> {
        let odds = (&eta.vector("logits")? - log_partition(eta)?).exp();
        Ok(vec![(&odds / odds.sum()).insert_axis(Axis(0))])
    }

    fn value(&self, z: &[f64]) -> Vec<f64> {
        vec![(1e3 * z[0].abs()).floor() % self.0 as f64]
    }

    fn draw(&self, parameters: &[Matrix], rng: &mut dyn Rng) -> Result<Vec<f64>> {
        let mut rest = rng.random::<f64>() * parameters[0].sum();
        let index = parameters[0].iter().position(|p| {
            rest -= p;
            rest < 0.0
        });
        Ok(vec![index.unwrap_or(self.0 - 1) as f64])
    }
}
