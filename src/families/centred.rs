//! What each family states, with its statistic centred on one of its members.
//!
//! The statistic is that of the variable in the member's own origin and units. So nothing cancels far from 0.

use ndarray::Array2;
use rand::distr::{Distribution, Open01};
use rand::{Rng, RngExt};
use statrs::distribution::{Gamma, Normal};

use crate::error::Result;
use crate::family::Params;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{congruence, square};

/// A scalar is a 1 × 1 matrix here, and a vector is a row.
pub(crate) type Matrix = Array2<f64>;

/// A value of the variable is the flat list of its entries.
pub(crate) trait Centred {
    /// s(x), or `None` outside the support.
    fn statistic(&self, x: &[f64]) -> Option<Params>;

    /// ln h. It is affine in the statistic, so it also gives E ln h from the moments.
    fn log_base(&self, statistic: &Params) -> f64;

    /// η of any member of the family.
    fn natural(&self, parameters: &[Matrix]) -> Result<Params>;

    /// The inverse of that map.
    fn parameters(&self, eta: &Params) -> Result<Vec<Matrix>>;

    /// A value from any real numbers, one for each entry. Zeros give a typical value.
    fn value(&self, z: &[f64]) -> Vec<f64>;

    /// For a continuous scalar: a value that lies about `u` standard deviations from the centre, and the log of its
    /// derivative in u, up to a constant.
    fn on_the_line(&self, _u: f64) -> Option<(f64, f64)> {
        None
    }

    fn draw(&self, parameters: &[Matrix], rng: &mut dyn Rng) -> Result<Vec<f64>>;
}

/// The Cholesky factor of a covariance, which may be 0 × 0.
#[derive(Clone, Debug)]
pub(super) struct Root {
    pub(super) lower: Matrix,
    pub(super) inverse: Matrix,
    /// Of the covariance.
    pub(super) ln_det: f64,
}

impl Root {
    pub(super) fn new(covariance: &Matrix) -> Result<Self> {
        if covariance.is_empty() {
            return Ok(Self {
                lower: Matrix::eye(0),
                inverse: Matrix::eye(0),
                ln_det: 0.0,
            });
        }
        let factor = Cholesky::of_input("the matrix", covariance, covariance.nrows())?;
        Ok(Self {
            lower: factor.to_array(),
            inverse: factor.inverse_factor(),
            ln_det: factor.ln_det(),
        })
    }
}

/// Of a positive definite matrix.
pub(crate) fn inverse(a: &Matrix) -> Result<Matrix> {
    Ok(sandwich(
        &Root::new(a)?.inverse.reversed_axes(),
        &Matrix::eye(a.nrows()),
    ))
}

/// ABAᵀ, exactly symmetric.
pub(super) fn sandwich(a: &Matrix, b: &Matrix) -> Matrix {
    square(
        a.nrows(),
        if a.is_empty() {
            vec![0.0; a.nrows().pow(2)]
        } else {
            congruence(a, b)
        },
    )
}

pub(crate) fn with_rows(rows: usize, columns: usize, entries: &[f64]) -> Matrix {
    Matrix::from_shape_fn((rows, columns), |(i, j)| entries[i * columns + j])
}

pub(super) fn one(x: f64) -> Matrix {
    with_rows(1, 1, &[x])
}

pub(crate) fn normals(count: usize, rng: &mut dyn Rng) -> Vec<f64> {
    Normal::standard().sample_iter(rng).take(count).collect()
}

/// The logarithm of a gamma variable, which does not underflow when the shape is small.
pub(super) fn ln_gamma_variable(shape: f64, rng: &mut dyn Rng) -> f64 {
    let larger = Gamma::new(shape + 1.0, 1.0).map_or(f64::NAN, |gamma| gamma.sample(rng));
    larger.ln() + rng.sample::<f64, _>(Open01).ln() / shape
}
