//! The diagonal of the inverse Fisher information, in standard parameters.
//!
//! In the coordinates (μ₀, λ, Ψ/ν, ν) the information is block diagonal, so it inverts in closed
//! form, and only the block of ν needs a derivative: it is f′(ν)/2.

use ndarray::{Array1, Array2};

use crate::distribution::InverseWishart;
use crate::error::Result;
use crate::math::validate;
use crate::params::Niw;
use crate::reverse::root::slope;

/// The standard errors of a fit: large-sample ones from [`Niw::standard_errors`], or Monte Carlo ones
/// from [`Diagnosis::mcse`](crate::Diagnosis::mcse).
#[derive(Clone, Debug, PartialEq)]
pub struct StandardErrors {
    pub(super) mu0: Array1<f64>,
    pub(super) lambda: f64,
    pub(super) psi: Array2<f64>,
    pub(super) nu: f64,
}

impl StandardErrors {
    /// Of each entry of μ₀.
    pub fn mu0(&self) -> &Array1<f64> {
        &self.mu0
    }

    /// Of λ.
    pub fn lambda(&self) -> f64 {
        self.lambda
    }

    /// Of each entry of Ψ.
    pub fn psi(&self) -> &Array2<f64> {
        &self.psi
    }

    /// Of ν.
    pub fn nu(&self) -> f64 {
        self.nu
    }

    pub(super) fn finite(self) -> Result<Self> {
        let all = self
            .mu0
            .iter()
            .chain(&self.psi)
            .copied()
            .chain([self.lambda, self.nu]);
        validate::no_overflow("the standard errors", all).map(|()| self)
    }
}

impl Niw {
    /// The large-sample standard errors of a fit to this many **independent** draws of this
    /// distribution. For the draws of a Markov chain, use [`Chains`](crate::Chains).
    ///
    /// # Errors
    /// If `draws` is not positive and finite, or on overflow.
    pub fn standard_errors(&self, draws: f64) -> Result<StandardErrors> {
        let (n, psi) = (
            validate::positive("the number of draws", draws)?,
            self.psi(),
        );
        let nu = (2.0 / (slope(self.dim(), self.gap()) * n)).sqrt();
        let sizes = psi.diag().mapv(|psi| psi.sqrt());
        let per_draw = (self.nu() * n).sqrt().recip();
        let of_psi = |(i, j): (usize, usize)| {
            (psi[[i, j]].hypot(sizes[i] * sizes[j]) * per_draw)
                .hypot(psi[[i, j]] * (nu / self.nu()))
        };
        let errors = StandardErrors {
            mu0: &sizes * (per_draw / self.lambda().sqrt()),
            lambda: self.lambda() * (2.0 / (self.dim() as f64 * n)).sqrt(),
            psi: Array2::from_shape_fn(psi.dim(), of_psi),
            nu,
        };
        errors.finite()
    }
}

impl InverseWishart {
    /// The standard errors of (Ψ, ν), as [`Niw::standard_errors`].
    ///
    /// # Errors
    /// As [`Niw::standard_errors`].
    pub fn standard_errors(&self, draws: f64) -> Result<(Array2<f64>, f64)> {
        self.0
            .standard_errors(draws)
            .map(|errors| (errors.psi, errors.nu))
    }
}
