//! Families as a user would write them.

use std::f64::consts::{LN_2, TAU};

use niw::Result;
use niw::family::{LogPartition, Params};
use niw::math::{Number, ln_det, ln_gamma, ln_multigamma};
use niw::ndarray::{Array1, Array2};

/// Declares a family whose A is this expression.
macro_rules! family {
    ($visibility:vis $name:ident, |$eta:ident| $body:expr) => {
        $visibility struct $name;

        impl LogPartition for $name {
            fn log_partition<T: Number>(&self, $eta: &Params<T>) -> niw::Result<T> {
                Ok($body)
            }
        }
    };
}

pub(crate) use family;

family!(pub Dirichlet, |eta| {
    let alpha = eta.vector("alpha")?;
    alpha.iter().map(|&a| ln_gamma(a)).sum::<Result<T>>()? - ln_gamma(alpha.sum())?
});

pub fn alpha(values: Array1<f64>) -> Params {
    Params::new().with_vector("alpha", values)
}

// The statistic is (ln x, −x).
family!(pub Gamma, |eta| ln_gamma(eta.scalar("a")?)? - eta.scalar("a")? * eta.scalar("b")?.ln());

pub fn ab(a: f64, b: f64) -> Params {
    Params::new().with_scalar("a", a).with_scalar("b", b)
}

// The statistic is (x, −x²/2).
family!(pub Normal, |eta| {
    let (a, b) = (eta.scalar("a")?, eta.scalar("b")?);
    (a * a / b - b.ln()) * 0.5
});

family!(pub Bernoulli, |eta| eta.scalar("x")?.exp().ln_1p());
family!(pub Poisson, |eta| eta.scalar("x")?.exp());

pub fn x(value: f64) -> Params {
    Params::new().with_scalar("x", value)
}

family!(pub LnDet, |eta| ln_det(&eta.matrix("x")?)?);

pub fn symmetric(values: Array2<f64>) -> Params {
    Params::new().with_symmetric("x", values)
}

family!(pub UserNiw, |eta| {
    let (eta1, eta2) = (eta.matrix("1")?, eta.vector("2")?);
    let (lambda, nu, d) = (eta.scalar("3")?, eta.scalar("4")?, eta2.len());
    let psi = Array2::from_shape_fn((d, d), |(i, j)| eta1[[i, j]] - eta2[i] * eta2[j] / lambda);
    (nu * LN_2 - lambda.ln() + TAU.ln()) * (d as f64 / 2.0) - nu * 0.5 * ln_det(&psi)? + ln_multigamma(nu * 0.5, d)?
});

pub fn four(blocks: &impl crate::support::FourBlocks) -> Params {
    let [matrix, vector, third, fourth] = blocks.blocks();
    let d = vector.len();
    Params::new()
        .with_symmetric("1", Array2::from_shape_vec((d, d), matrix).unwrap())
        .with_vector("2", vector.into())
        .with_scalar("3", third[0])
        .with_scalar("4", fourth[0])
}

pub fn natural(eta: &Params) -> niw::Natural {
    let (matrix, vector) = (
        eta.matrix("1").unwrap().to_owned(),
        eta.vector("2").unwrap().to_owned(),
    );
    niw::Natural::new(
        matrix,
        vector,
        eta.scalar("3").unwrap(),
        eta.scalar("4").unwrap(),
    )
    .unwrap()
}
