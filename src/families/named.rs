//! A constructor for each family. Each fails as [`Factor::new`] does.

#![expect(clippy::missing_errors_doc, reason = "each fails as Factor::new does")]

use ndarray::{Array1, Array2};

use super::Factor;
use crate::distribution::InverseWishart;
use crate::error::{Error, Result};
use crate::family::Params;
use crate::params::Niw;

fn of_two(family: &str, names: [&str; 2], first: f64, second: f64) -> Result<Factor> {
    Factor::new(
        family,
        &Params::new()
            .with_scalar(names[0], first)
            .with_scalar(names[1], second),
    )
}

/// The normal distribution with this mean and variance.
pub fn normal(mean: f64, var: f64) -> Result<Factor> {
    of_two("Normal", ["mean", "var"], mean, var)
}

/// The gamma distribution, whose mean is `shape / rate`.
pub fn gamma(shape: f64, rate: f64) -> Result<Factor> {
    of_two("Gamma", ["shape", "rate"], shape, rate)
}

/// The distribution of 1/x, where x is gamma with the rate `scale`.
pub fn inverse_gamma(shape: f64, scale: f64) -> Result<Factor> {
    of_two("InverseGamma", ["shape", "scale"], shape, scale)
}

/// The beta distribution, whose mean is `a / (a + b)`.
pub fn beta(a: f64, b: f64) -> Result<Factor> {
    of_two("Beta", ["a", "b"], a, b)
}

/// The distribution of a value that is 1 with probability `p`, and else 0.
pub fn bernoulli(p: f64) -> Result<Factor> {
    Factor::new("Bernoulli", &Params::new().with_scalar("p", p))
}

/// The distribution of an index, counted from 0.
pub fn categorical(p: Array1<f64>) -> Result<Factor> {
    Factor::new("Categorical", &Params::new().with_vector("p", p))
}

/// The Dirichlet distribution of two or more shares.
pub fn dirichlet(alpha: Array1<f64>) -> Result<Factor> {
    Factor::new("Dirichlet", &Params::new().with_vector("alpha", alpha))
}

/// The normal distribution of a vector.
pub fn multivariate_normal(mean: Array1<f64>, cov: Array2<f64>) -> Result<Factor> {
    Factor::new(
        "MultivariateNormal",
        &Params::new()
            .with_vector("mean", mean)
            .with_matrix("cov", cov),
    )
}

/// The Wishart distribution, whose mean is `nu * scale`.
pub fn wishart(scale: Array2<f64>, nu: f64) -> Result<Factor> {
    Factor::new(
        "Wishart",
        &Params::new()
            .with_matrix("scale", scale)
            .with_scalar("nu", nu),
    )
}

/// The pair (μ, Λ), where Λ is Wishart, and μ is normal with the precision `lam * Λ`.
pub fn normal_wishart(mu0: Array1<f64>, lam: f64, scale: Array2<f64>, nu: f64) -> Result<Factor> {
    let of_mu = Params::new()
        .with_vector("mu0", mu0)
        .with_scalar("lam", lam);
    Factor::new(
        "NormalWishart",
        &of_mu.with_matrix("scale", scale).with_scalar("nu", nu),
    )
}

/// The pair (β, σ²), where σ² is inverse-gamma, and β is normal with the covariance `σ² * cov`.
pub fn normal_inverse_gamma(
    mean: Array1<f64>,
    cov: Array2<f64>,
    shape: f64,
    scale: f64,
) -> Result<Factor> {
    let of_beta = Params::new()
        .with_vector("mean", mean)
        .with_matrix("cov", cov);
    Factor::new(
        "NormalInverseGamma",
        &of_beta
            .with_scalar("shape", shape)
            .with_scalar("scale", scale),
    )
}

/// The pair (B, Σ), where Σ is inverse-Wishart, and the p × d matrix B is normal with Cov(Bᵢⱼ, Bₖₗ) = `row_cov`ᵢₖ Σⱼₗ.
pub fn matrix_normal_inverse_wishart(
    mean: Array2<f64>,
    row_cov: Array2<f64>,
    psi: Array2<f64>,
    nu: f64,
) -> Result<Factor> {
    let of_b = Params::new()
        .with_matrix("mean", mean)
        .with_matrix("row_cov", row_cov);
    Factor::new(
        "MatrixNormalInverseWishart",
        &of_b.with_matrix("psi", psi).with_scalar("nu", nu),
    )
}

/// Its value is the pair (μ, Σ), and its parameters are `mu0`, `lam`, `psi` and `nu`.
impl TryFrom<&Niw> for Factor {
    type Error = Error;

    fn try_from(p: &Niw) -> Result<Self> {
        let of_mu = Params::new()
            .with_vector("mu0", p.mu0().clone())
            .with_scalar("lam", p.lambda());
        Self::new(
            "Niw",
            &of_mu
                .with_matrix("psi", p.psi().clone())
                .with_scalar("nu", p.nu()),
        )
    }
}

impl TryFrom<&InverseWishart> for Factor {
    type Error = Error;

    fn try_from(p: &InverseWishart) -> Result<Self> {
        Self::new(
            "InverseWishart",
            &Params::new()
                .with_matrix("psi", p.psi().clone())
                .with_scalar("nu", p.nu()),
        )
    }
}
