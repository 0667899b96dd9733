//! The problem that `baseline.py` states.

use niw::ndarray::{Array1, Array2};
use niw::{Mean, Niw};

pub const DIMENSIONS: [usize; 8] = [1, 2, 4, 8, 16, 64, 256, 1000];

pub struct Problem {
    pub niw: Niw,
    pub mean: Mean,
    /// ln|−2M₁| − 2m₄.
    pub c: f64,
}

impl Problem {
    pub fn new(d: usize) -> niw::Result<Self> {
        let psi = Array2::from_shape_fn((d, d), |(i, j)| 0.5_f64.powi(i.abs_diff(j) as i32));
        let niw = Niw::new(Array1::ones(d), 2.0, psi, d as f64 + 10.0)?;
        let mean = niw.mean_parameters()?;
        let c = niw::math::ln_det(&(mean.m1() * -2.0))? - 2.0 * mean.m4();
        Ok(Self { niw, mean, c })
    }
}

/// Algorithm 1 with the tolerance of `baseline.py`.
pub fn algorithm_1(d: usize) -> niw::analytic::Algorithm1 {
    niw::analytic::Algorithm1::new().epsilon(1e-12 * d as f64)
}
