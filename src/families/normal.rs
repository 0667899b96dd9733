//! The normal distribution. With x = m + Lz, its statistic is (z, −½zzᵀ), and η is (precision × mean, precision) of z.

use ndarray::{ArrayView1, Axis};
use rand::Rng;
use statrs::consts::LN_SQRT_2PI;

use super::centred::{Centred, Matrix, Root, inverse, normals, sandwich};
use super::stirling::stein;
use crate::error::Result;
use crate::family::Params;
use crate::math::{Number, ln_det, solve};

pub(super) fn log_partition<T: Number>(eta: &Params<T>) -> Result<T> {
    let (linear, precision) = (eta.vector("linear")?, eta.matrix("quadratic")?);
    Ok((linear.dot(&solve(&precision, &linear)?) - ln_det(&precision)?) * 0.5)
}

/// Its parameters are the mean and the covariance.
#[derive(Clone, Debug)]
pub(super) struct Normal {
    mean: Matrix,
    root: Root,
}

impl Normal {
    pub(super) fn new(parameters: &[Matrix]) -> Result<Self> {
        Ok(Self {
            mean: parameters[0].clone(),
            root: Root::new(&parameters[1])?,
        })
    }

    pub(super) fn ln_pdf(&self, x: &[f64]) -> f64 {
        let z = self
            .root
            .inverse
            .dot(&(&ArrayView1::from(x) - &self.mean.row(0)));
        self.log_base(&Params::new()) - 0.5 * z.dot(&z)
    }

    pub(super) fn entropy(&self) -> f64 {
        0.5 * self.mean.len() as f64 - self.log_base(&Params::new())
    }

    /// The divergence from this one of the member with these parameters. `cov` is this one's.
    pub(super) fn kl_of(&self, cov: &Matrix, other: &[Matrix]) -> Option<f64> {
        let shift = self.root.inverse.dot(&(&other[0] - &self.mean).row(0));
        Some(0.5 * (stein(1.0, &other[1], 1.0, cov)? + shift.dot(&shift)))
    }
}

impl Centred for Normal {
    fn statistic(&self, x: &[f64]) -> Option<Params> {
        let z = self
            .root
            .inverse
            .dot(&(&ArrayView1::from(x) - &self.mean.row(0)));
        let quadratic = &z.view().insert_axis(Axis(1)) * &z * -0.5;
        Some(
            Params::new()
                .with_vector("linear", z)
                .with_symmetric("quadratic", quadratic),
        )
    }

    fn log_base(&self, _: &Params) -> f64 {
        -LN_SQRT_2PI * self.mean.len() as f64 - 0.5 * self.root.ln_det
    }

    fn natural(&self, parameters: &[Matrix]) -> Result<Params> {
        let mean = self.root.inverse.dot(&(&parameters[0] - &self.mean).row(0));
        let precision = inverse(&sandwich(&self.root.inverse, &parameters[1]))?;
        Ok(Params::new()
            .with_vector("linear", precision.dot(&mean))
            .with_symmetric("quadratic", precision))
    }

    fn parameters(&self, eta: &Params) -> Result<Vec<Matrix>> {
        let covariance = inverse(&eta.matrix("quadratic")?.to_owned())?;
        let mean = &self.mean + self.root.lower.dot(&covariance.dot(&eta.vector("linear")?));
        Ok(vec![mean, sandwich(&self.root.lower, &covariance)])
    }

    fn value(&self, z: &[f64]) -> Vec<f64> {
        (self.root.lower.dot(&ArrayView1::from(z)) + self.mean.row(0)).to_vec()
    }

    fn on_the_line(&self, u: f64) -> Option<(f64, f64)> {
        (self.mean.len() == 1).then(|| (self.value(&[u])[0], 0.0))
    }

    fn draw(&self, _: &[Matrix], rng: &mut dyn Rng) -> Result<Vec<f64>> {
        Ok(self.value(&normals(self.mean.len(), rng)))
    }
}
