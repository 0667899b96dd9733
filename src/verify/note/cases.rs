//! The distributions on which the claims are tested.

use std::fmt;

use ndarray::{Array1, Array2, Axis};
use rand::RngExt;
use rand::distr::Distribution;
use statrs::distribution::Normal;

use super::Rng;
use super::elimination::invert;
use crate::ad::forward;
use crate::error::Result;
use crate::math::ln_det;
use crate::params::Niw;

pub(super) const DIMENSIONS: [usize; 6] = [1, 2, 3, 5, 8, 13];

#[derive(Clone, Copy)]
struct Regime {
    name: &'static str,
    /// ν − (d − 1).
    gap: f64,
    lambda: f64,
    /// μ₀ in standard deviations.
    offset: f64,
    /// Units run from this many decades below 1 to as many above.
    decades: f64,
    /// About the condition number of Ψ, once its units are taken out.
    condition: f64,
}

const ORDINARY: Regime = Regime {
    name: "ordinary",
    gap: 6.0,
    lambda: 2.0,
    offset: 1.0,
    decades: 0.0,
    condition: 1.0,
};

const REGIMES: [Regime; 10] = [
    ORDINARY,
    Regime {
        name: "ν below d",
        gap: 0.6,
        ..ORDINARY
    },
    Regime {
        name: "ν near d − 1",
        gap: 1e-5,
        lambda: 0.5,
        ..ORDINARY
    },
    Regime {
        name: "large ν",
        gap: 3e3,
        ..ORDINARY
    },
    Regime {
        name: "small λ",
        lambda: 1e-6,
        ..ORDINARY
    },
    Regime {
        name: "large λ, μ₀ = 0",
        lambda: 1e6,
        offset: 0.0,
        ..ORDINARY
    },
    Regime {
        name: "μ₀ five deviations out",
        offset: 5.0,
        ..ORDINARY
    },
    Regime {
        name: "mixed units",
        decades: 12.0,
        ..ORDINARY
    },
    Regime {
        name: "ill-conditioned",
        condition: 1e8,
        ..ORDINARY
    },
    Regime {
        name: "far from the origin",
        offset: 1e4,
        ..ORDINARY
    },
];

pub(super) struct Case {
    regime: Regime,
    pub(super) niw: Niw,
}

impl Case {
    /// Whether forming η or m costs this case many digits.
    pub(super) fn is_hard(&self) -> bool {
        self.regime.condition > 1.0 || self.regime.offset > 5.0
    }

    /// The relative error that rounding η causes in a hard case: 8ε(κ + qλ/ν), as in the check.
    pub(super) fn rounding(&self) -> f64 {
        if !self.is_hard() {
            return 0.0;
        }
        let eta1 = self.niw.natural().eta1().diag().to_owned();
        8.0 * f64::EPSILON * invert(self.niw.psi()).0.diag().dot(&eta1)
    }

    /// c = ln|−2M₁| − 2m₄, from the AD forward map.
    pub(super) fn c(&self) -> Result<f64> {
        let m = forward(&self.niw.centred_natural())?;
        Ok(ln_det(&(m.m1() * -2.0))? - 2.0 * m.m4())
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "d = {}, ν = {:.6}, {}",
            self.niw.dim(),
            self.niw.nu(),
            self.regime.name
        )
    }
}

pub(super) fn generate(rng: &mut Rng) -> Vec<Case> {
    let pairs = DIMENSIONS
        .into_iter()
        .flat_map(|d| REGIMES.map(|regime| (d, regime)));
    pairs
        .map(|(d, regime)| Case {
            regime,
            niw: distribution(d, regime, rng),
        })
        .collect()
}

fn distribution(d: usize, regime: Regime, rng: &mut Rng) -> Niw {
    let gap = regime.gap * rng.random_range(0.75..1.5);
    let nu = (d - 1) as f64 + gap;
    let units = Array1::from_shape_simple_fn(d, || {
        10_f64.powf(regime.decades * rng.random_range(-1.0..1.0))
    });
    let root = Array2::from_shape_simple_fn((d, d), || Normal::standard().sample(rng));
    let mut shape = root.dot(&root.t()) / d as f64 + Array2::<f64>::eye(d);
    let mut mu0 = Array1::from_shape_simple_fn(d, || Normal::standard().sample(rng));
    if regime.condition > 1.0 {
        // One long axis, oblique to every coordinate, with μ₀ a standard deviation along it.
        let long = root
            .row(0)
            .mapv(|x| (regime.condition / d as f64).sqrt().copysign(x));
        shape += &(&long.view().insert_axis(Axis(1)) * &long);
        mu0 += &long;
    }
    let psi = shape * &units * units.view().insert_axis(Axis(1)) * nu.max(1.0);
    mu0 = mu0 * &units * regime.offset;
    Niw::new(mu0, regime.lambda, psi, nu).expect("a Gram matrix plus I is positive definite")
}
