//! The matrix-normal-inverse-Wishart: Σ ~ IW(Ψ, ν), and the p × d matrix B has mean M, row covariance V and column
//! covariance Σ.
//!
//! With Λ = Σ⁻¹, its statistic is (−½Λ, ½ ln|Λ|, BΛ, −½BΛBᵀ), and η is (Ψ + MᵀV⁻¹M, ν, V⁻¹M, V⁻¹). At p = 1 those are the
//! note's. At p = 0 it is the inverse-Wishart, and at d = 1 the inverse-gamma.

use std::f64::consts::LN_2;

use rand::Rng;
use rand::distr::Distribution;
use statrs::consts::LN_SQRT_2PI;

use super::centred::{Centred, Matrix, Root, inverse, normals, one, sandwich, with_rows};
use crate::distribution::InverseWishart;
use crate::error::Result;
use crate::family::Params;
use crate::math::{Number, ln_det, ln_multigamma, solve};

pub(super) fn log_partition<T: Number>(eta: &Params<T>) -> Result<T> {
    let (mut psi, nu) = (eta.matrix("scatter")?.to_owned(), eta.scalar("nu")?);
    let (d, mut a) = (psi.nrows(), T::zero());
    if let (Ok(linear), Ok(precision)) = (eta.matrix("linear"), eta.matrix("quadratic")) {
        psi = psi - linear.t().dot(&solve(&precision, &linear)?);
        a = -ln_det(&precision)? * (0.5 * d as f64) + LN_SQRT_2PI * linear.len() as f64;
    }
    Ok(a - nu * 0.5 * (ln_det(&psi)? - d as f64 * LN_2) + ln_multigamma(nu * 0.5, d)?)
}

/// Its parameters are M, V, Ψ and ν. Its value is B, and then Σ or else Λ.
#[derive(Clone, Debug)]
pub(super) struct MatrixNormal {
    mean: Matrix,
    /// Of V, and of Ψ/ν.
    rows: Root,
    columns: Root,
    nu: f64,
    gives_precision: bool,
}

impl MatrixNormal {
    pub(super) fn new(parameters: &[Matrix], gives_precision: bool) -> Result<Self> {
        let (mean, nu) = (parameters[0].clone(), parameters[3][[0, 0]]);
        InverseWishart::new(parameters[2].clone(), nu)?;
        let (rows, columns) = (
            Root::new(&parameters[1])?,
            Root::new(&(&parameters[2] / nu))?,
        );
        Ok(Self {
            mean,
            rows,
            columns,
            nu,
            gives_precision,
        })
    }

    fn standardised(&self, b: &Matrix) -> Matrix {
        self.rows
            .inverse
            .dot(&(b - &self.mean))
            .dot(&self.columns.inverse.t())
    }

    /// The value whose standardised B and Σ are these.
    fn restored(&self, b: &Matrix, sigma: &Matrix) -> Result<Vec<f64>> {
        let b = &self.mean + self.rows.lower.dot(b).dot(&self.columns.lower.t());
        let matrix = match self.gives_precision {
            true => sandwich(&self.columns.inverse.t().to_owned(), &inverse(sigma)?),
            false => sandwich(&self.columns.lower, sigma),
        };
        Ok(b.into_iter().chain(matrix).collect())
    }
}

fn blocks(scatter: Matrix, nu: f64, linear: Matrix, quadratic: Matrix) -> Params {
    let of_sigma = Params::new()
        .with_symmetric("scatter", scatter)
        .with_scalar("nu", nu);
    match linear.is_empty() {
        true => of_sigma,
        false => of_sigma
            .with_matrix("linear", linear)
            .with_symmetric("quadratic", quadratic),
    }
}

impl Centred for MatrixNormal {
    fn statistic(&self, x: &[f64]) -> Option<Params> {
        let (p, d) = self.mean.dim();
        let (b, matrix) = (
            self.standardised(&with_rows(p, d, x)),
            with_rows(d, d, &x[p * d..]),
        );
        Root::new(&matrix).ok()?;
        let precision = match self.gives_precision {
            true => sandwich(&self.columns.lower.t().to_owned(), &matrix),
            false => inverse(&sandwich(&self.columns.inverse, &matrix)).ok()?,
        };
        Some(blocks(
            &precision * -0.5,
            0.5 * ln_det(&precision).ok()?,
            b.dot(&precision),
            sandwich(&b, &precision) * -0.5,
        ))
    }

    /// h = |Λ|^(p + d + 1)/2, or |Λ|^(p − d − 1)/2 for a density in Λ, with the Jacobian of the standardisation.
    fn log_base(&self, statistic: &Params) -> f64 {
        let (p, d) = (self.mean.nrows() as f64, self.mean.ncols() as f64);
        let power = if self.gives_precision {
            p - d - 1.0
        } else {
            p + d + 1.0
        };
        let half_ln_det = statistic.scalar("nu").unwrap_or(f64::NAN) - 0.5 * self.columns.ln_det;
        power * half_ln_det - 0.5 * d * self.rows.ln_det
    }

    fn natural(&self, parameters: &[Matrix]) -> Result<Params> {
        let (mean, precision) = (
            self.standardised(&parameters[0]),
            inverse(&sandwich(&self.rows.inverse, &parameters[1]))?,
        );
        let scatter = sandwich(&self.columns.inverse, &parameters[2])
            + sandwich(&mean.t().to_owned(), &precision);
        Ok(blocks(
            scatter,
            parameters[3][[0, 0]],
            precision.dot(&mean),
            precision,
        ))
    }

    fn parameters(&self, eta: &Params) -> Result<Vec<Matrix>> {
        let block = |name: &str, columns: usize| {
            eta.matrix(name)
                .map_or(Matrix::zeros((0, columns)), |block| block.to_owned())
        };
        let (linear, v) = (
            block("linear", self.mean.ncols()),
            inverse(&block("quadratic", 0))?,
        );
        let psi = &eta.matrix("scatter")? - sandwich(&linear.t().to_owned(), &v);
        Ok(vec![
            &self.mean
                + self
                    .rows
                    .lower
                    .dot(&v.dot(&linear))
                    .dot(&self.columns.lower.t()),
            sandwich(&self.rows.lower, &v),
            sandwich(&self.columns.lower, &psi),
            one(eta.scalar("nu")?),
        ])
    }

    fn value(&self, z: &[f64]) -> Vec<f64> {
        let (p, d) = self.mean.dim();
        let factor = Matrix::from_shape_fn((d, d), |(i, j)| match 0.3 * z[(p + i) * d + j] {
            step if i == j => step.exp(),
            step => f64::from(i > j) * step / (d as f64).sqrt(),
        });
        let sigma = sandwich(&factor, &Matrix::eye(d));
        self.restored(&with_rows(p, d, z), &sigma)
            .unwrap_or(vec![f64::NAN; z.len()])
    }

    fn on_the_line(&self, u: f64) -> Option<(f64, f64)> {
        let sign = if self.gives_precision { -1.0 } else { 1.0 };
        let ln_x = sign * self.columns.ln_det + u * (2.0 / self.nu).sqrt();
        (self.mean.dim() == (0, 1)).then(|| (ln_x.exp(), ln_x))
    }

    fn draw(&self, _: &[Matrix], rng: &mut dyn Rng) -> Result<Vec<f64>> {
        let (p, d) = self.mean.dim();
        let draw = InverseWishart::new(Matrix::eye(d) * self.nu, self.nu)?
            .sampler()?
            .sample(rng);
        self.restored(
            &with_rows(p, d, &normals(p * d, rng)).dot(&draw.cholesky().t()),
            &draw.sigma()?,
        )
    }
}
