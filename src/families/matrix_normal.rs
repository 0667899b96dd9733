//! The matrix-normal-inverse-Wishart: Σ ~ IW(Ψ, ν), and the p × d matrix B has mean M, row covariance V and column
//! covariance Σ.
//!
//! With Λ = Σ⁻¹, its statistic is (−½Λ, ½ ln|Λ|, BΛ, −½BΛBᵀ), and η is (Ψ + MᵀV⁻¹M, ν, V⁻¹M, V⁻¹). At p = 1 those are the
//! note's. At p = 0 it is the inverse-Wishart, and at d = 1 the inverse-gamma.

use std::cmp::Ordering;
use std::f64::consts::LN_2;

use rand::Rng;
use rand::distr::Distribution;
use statrs::consts::{LN_PI, LN_SQRT_2PI};

use super::centred::{
    Centred, Matrix, Root, inverse, ln_gamma_variable, normals, one, sandwich, with_rows,
};
use super::stirling::{peak, stein};
use crate::distribution::InverseWishart;
use crate::error::{Error, Result};
use crate::family::Params;
use crate::math::special::{ln_gamma_ratio, ln_minus_digamma};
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
    /// Ψ, or a Wishart's own scale Ψ⁻¹, whose inversion would cost digits.
    scale: Scale,
    row_cov: Matrix,
}

#[derive(Clone, Debug)]
enum Scale {
    Psi(Matrix),
    Inverse(Matrix),
}

impl MatrixNormal {
    pub(super) fn new(
        parameters: &[Matrix],
        gives_precision: bool,
        inverse_psi: Option<&Matrix>,
    ) -> Result<Self> {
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
            scale: inverse_psi.map_or_else(
                || Scale::Psi(parameters[2].clone()),
                |w| Scale::Inverse(w.clone()),
            ),
            row_cov: parameters[1].clone(),
        })
    }

    /// d (a ln a − a) − ln Γ_d(a), for a = ν/2.
    fn peak(&self) -> f64 {
        let a = 0.5 * self.nu;
        let term = |j: f64| peak(a) + ln_gamma_ratio(a - 0.5 * j, 0.5 * j) - 0.5 * j * LN_PI;
        (0..self.mean.ncols()).map(|j| term(j as f64)).sum()
    }

    /// ln|E Λ| − E ln|Λ|.
    fn jensen_gap(&self) -> f64 {
        let term = |j: f64| ln_minus_digamma(0.5 * (self.nu - j)) + (j / (self.nu - j)).ln_1p();
        (0..self.mean.ncols()).map(|j| term(j as f64)).sum()
    }

    /// The terms of the log density that do not depend on η, from ln|Σ|.
    fn ln_volume(&self, ln_det: f64) -> f64 {
        let statistic = Params::new().with_scalar("nu", 0.5 * (self.columns.ln_det - ln_det));
        self.log_base(&statistic) - LN_SQRT_2PI * self.mean.len() as f64
    }

    /// `None` outside the support.
    pub(super) fn ln_pdf(&self, x: &[f64]) -> Option<f64> {
        let ((p, d), nu) = (self.mean.dim(), self.nu);
        let matrix = with_rows(d, d, &x[p * d..]);
        if self.gives_precision && x == [0.0] {
            let ln_rate = self.columns.ln_det;
            return Some(if nu == 2.0 {
                ln_rate
            } else {
                (2.0 - nu) * f64::INFINITY
            });
        }
        let loss = match &self.scale {
            Scale::Inverse(scale) => stein(1.0, &matrix, nu, scale),
            Scale::Psi(psi) if self.gives_precision => stein(psi[[0, 0]], &matrix, nu, &one(1.0)),
            Scale::Psi(psi) => stein(1.0, psi, nu, &matrix),
        }?;
        let root = match d {
            1 => Root {
                lower: matrix.sqrt(),
                inverse: matrix.sqrt().recip(),
                ln_det: matrix[[0, 0]].ln(),
            },
            _ => Root::new(&matrix).ok()?,
        };
        let (whitener, ln_det) = match self.gives_precision {
            true => (root.lower, -root.ln_det),
            false => (root.inverse.reversed_axes(), root.ln_det),
        };
        let z = self
            .rows
            .inverse
            .dot(&(with_rows(p, d, x) - &self.mean))
            .dot(&whitener);
        Some(self.peak() + self.ln_volume(ln_det) - 0.5 * (nu * loss + z.pow2().sum()))
    }

    pub(super) fn entropy(&self) -> f64 {
        let gap = self.jensen_gap();
        0.5 * (self.nu * gap + self.mean.len() as f64)
            - self.peak()
            - self.ln_volume(self.columns.ln_det + gap)
    }

    pub(super) fn kl(&self, other: &Self) -> Option<f64> {
        let loss = match (&self.scale, &other.scale) {
            (Scale::Psi(ours), Scale::Psi(theirs)) => stein(self.nu, theirs, other.nu, ours),
            (Scale::Inverse(ours), Scale::Inverse(theirs)) => {
                stein(self.nu, ours, other.nu, theirs)
            }
            _ => None,
        }?;
        let shift = other
            .rows
            .inverse
            .dot(&(&self.mean - &other.mean))
            .dot(&self.columns.inverse.t());
        let of_rows = self.mean.ncols() as f64 * stein(1.0, &self.row_cov, 1.0, &other.row_cov)?;
        let of_nu = self.peak() - other.peak() - 0.5 * (self.nu - other.nu) * self.jensen_gap();
        Some(of_nu + 0.5 * (other.nu * loss + of_rows + shift.pow2().sum()))
    }

    /// Bartlett's decomposition: Λ = TTᵀ for a triangular T, so nothing is inverted unless there is a B.
    fn draw_with_precision(&self, rng: &mut dyn Rng) -> Result<Vec<f64>> {
        let (p, d) = self.mean.dim();
        let t = Matrix::from_shape_fn((d, d), |(i, j)| match i.cmp(&j) {
            Ordering::Less => 0.0,
            Ordering::Equal => (0.5
                * (ln_gamma_variable(0.5 * (self.nu - i as f64), rng) + (2.0 / self.nu).ln()))
            .exp(),
            Ordering::Greater => normals(1, rng)[0] / self.nu.sqrt(),
        });
        let mut z = with_rows(p, d, &normals(p * d, rng));
        for (i, j) in (0..p).flat_map(|i| (0..d).rev().map(move |j| (i, j))) {
            z[[i, j]] =
                (z[[i, j]] - (j + 1..d).map(|k| z[[i, k]] * t[[k, j]]).sum::<f64>()) / t[[j, j]];
        }
        let b = &self.mean + self.rows.lower.dot(&z).dot(&self.columns.lower.t());
        let precision = sandwich(&self.columns.inverse.t().dot(&t), &Matrix::eye(d));
        let x: Vec<f64> = b.into_iter().chain(precision).collect();
        x.iter()
            .all(|x| x.is_finite())
            .then_some(x)
            .ok_or(Error::Overflow { name: "a draw" })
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
        if self.gives_precision {
            return self.draw_with_precision(rng);
        } else if (p, d) == (0, 1) {
            let ln_x =
                self.columns.ln_det + (0.5 * self.nu).ln() - ln_gamma_variable(0.5 * self.nu, rng);
            return Ok(vec![ln_x.exp().clamp(f64::MIN_POSITIVE, f64::MAX)]);
        }
        let draw = InverseWishart::new(Matrix::eye(d) * self.nu, self.nu)?
            .sampler()?
            .sample(rng);
        self.restored(
            &with_rows(p, d, &normals(p * d, rng)).dot(&draw.cholesky().t()),
            &draw.sigma()?,
        )
    }
}
