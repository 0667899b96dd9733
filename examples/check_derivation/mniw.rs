//! The matrix-normal-inverse-Wishart, the conjugate prior of multivariate linear regression.
//!
//! Σ ~ inverse-Wishart(Ψ, ν) is n × n, and the n × p coefficients are matrix normal about M, with
//! row covariance Σ and column precision K. Its natural parameters are (Ψ + MKMᵀ, MK, K, ν).

use std::f64::consts::{LN_2, TAU};

use niw::Result;
use niw::math::{Number, ln_det, ln_multigamma, solve};
use niw::ndarray::{Array2, array};
use niw::statrs::function::gamma::digamma;
use niw::verify::{LogPartition, Params};

pub struct Mniw;

impl LogPartition for Mniw {
    fn log_partition<T: Number>(&self, eta: &Params<T>) -> Result<T> {
        let (eta1, eta2) = (eta.matrix("eta1")?, eta.matrix("eta2")?);
        let (k, nu) = (eta.matrix("eta3")?, eta.scalar("eta4")?);
        let (n, p) = (eta2.nrows() as f64, eta2.ncols() as f64);
        let psi = &eta1 - &eta2.dot(&solve(&k, &eta2.t())?);
        Ok(ln_det(&k)? * (-n / 2.0) - nu * 0.5 * ln_det(&psi)?
            + n * p / 2.0 * TAU.ln()
            + nu * (n / 2.0 * LN_2)
            + ln_multigamma(nu * 0.5, eta2.nrows())?)
    }
}

/// The four blocks, of the natural parameters or of a gradient.
#[derive(Clone)]
pub struct Blocks {
    pub matrices: [Array2<f64>; 3],
    pub scalar: f64,
}

impl Blocks {
    pub fn params(&self) -> Params {
        let [first, second, third] = self.matrices.clone();
        Params::new()
            .with_symmetric("eta1", first)
            .with_matrix("eta2", second)
            .with_symmetric("eta3", third)
            .with_scalar("eta4", self.scalar)
    }
}

/// A point with n = 2 and p = 3, whose responses are in this unit, and its forward map by hand.
pub fn point_and_forward_map(unit: f64) -> Result<(Blocks, Blocks)> {
    let m = array![[1.0, -0.5, 0.25], [0.3, 2.0, -1.0]] * unit;
    let k = array![[2.0, 0.4, -0.3], [0.4, 1.5, 0.2], [-0.3, 0.2, 1.0]];
    let (psi, nu) = (array![[3.0, 1.0], [1.0, 2.0]] * (unit * unit), 5.5);
    let n = psi.nrows();

    let m1 = solve(&psi, &Array2::eye(n))? * (-nu / 2.0);
    let m2 = solve(&psi, &m)? * nu;
    let m3 = (solve(&k, &Array2::eye(k.nrows()))? * n as f64 + m.t().dot(&m2)) * -0.5;
    let digammas: f64 = (0..n).map(|i| digamma((nu - i as f64) / 2.0)).sum();
    let m4 = 0.5 * (n as f64 * LN_2 - ln_det(&psi)? + digammas);

    let eta = Blocks {
        matrices: [psi + m.dot(&k).dot(&m.t()), m.dot(&k), k],
        scalar: nu,
    };
    Ok((
        eta,
        Blocks {
            matrices: [m1, m2, m3],
            scalar: m4,
        },
    ))
}
