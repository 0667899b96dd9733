//! The same family under other names.

use ndarray::{Array1, Array2};

use super::Niw;
use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::dense::square;
use crate::math::validate;

/// The normal-Wishart over (μ, Λ = Σ⁻¹): Λ ~ Wishart(W, ν) and μ | Λ ~ N(μ₀, (λΛ)⁻¹).
///
/// It is the [`Niw`] with Ψ = W⁻¹. See [Conventions](crate::guide::conventions).
#[derive(Clone, Debug, PartialEq)]
pub struct NormalWishart {
    niw: Niw,
    scale: Array2<f64>,
}

impl NormalWishart {
    /// Takes the parameters, with `scale` the matrix W for which E\[Λ\] = νW.
    ///
    /// # Errors
    /// As [`Niw::new`], with W in the place of Ψ; or if W⁻¹ overflows.
    pub fn new(mu0: Array1<f64>, lambda: f64, scale: Array2<f64>, nu: f64) -> Result<Self> {
        let d = mu0.len();
        let scale = square(d, validate::symmetric("W", &scale, d)?);
        let psi = Cholesky::of_input("W", &scale, d)?.into_inverse();
        validate::no_overflow("W⁻¹", psi.iter().copied())?;
        Ok(Self {
            niw: Niw::new(mu0, lambda, square(d, psi), nu)?,
            scale,
        })
    }

    /// The location μ₀.
    pub fn mu0(&self) -> &Array1<f64> {
        self.niw.mu0()
    }

    /// λ.
    pub fn lambda(&self) -> f64 {
        self.niw.lambda()
    }

    /// The scale W = Ψ⁻¹.
    pub fn scale(&self) -> &Array2<f64> {
        &self.scale
    }

    /// The degrees of freedom ν.
    pub fn nu(&self) -> f64 {
        self.niw.nu()
    }

    /// The distribution of (μ, Λ⁻¹).
    pub fn niw(&self) -> &Niw {
        &self.niw
    }
}

/// The normal-inverse-gamma: σ² ~ inverse-gamma(a, b) and μ | σ² ~ N(μ₀, σ²/λ).
///
/// It is the [`Niw`] with d = 1, ν = 2a and Ψ = 2b. See [Conventions](crate::guide::conventions).
#[derive(Clone, Debug, PartialEq)]
pub struct NormalInverseGamma(Niw);

impl NormalInverseGamma {
    /// Takes the parameters, with `shape` = a and `scale` = b.
    ///
    /// # Errors
    /// If a value is not finite, one of the last three is not positive, or 2a or 2b overflows.
    pub fn new(mu0: f64, lambda: f64, shape: f64, scale: f64) -> Result<Self> {
        let (mu0, lambda) = (validate::finite("μ₀", mu0)?, validate::finite("λ", lambda)?);
        let nu = 2.0 * validate::positive("the shape", shape)?;
        let psi = 2.0 * validate::positive("the scale", scale)?;
        Niw::from_computed(vec![mu0], lambda, vec![psi], nu).map(Self)
    }

    /// The location μ₀.
    pub fn mu0(&self) -> f64 {
        self.0.mu0()[0]
    }

    /// λ.
    pub fn lambda(&self) -> f64 {
        self.0.lambda()
    }

    /// The shape a = ν/2.
    pub fn shape(&self) -> f64 {
        self.0.nu() / 2.0
    }

    /// The scale b = Ψ/2.
    pub fn scale(&self) -> f64 {
        self.0.psi()[[0, 0]] / 2.0
    }

    /// The same distribution as an NIW with d = 1.
    pub fn niw(&self) -> &Niw {
        &self.0
    }
}

impl Niw {
    /// The distribution of (μ, Σ⁻¹).
    ///
    /// # Errors
    /// If Ψ⁻¹ overflows.
    pub fn normal_wishart(&self) -> Result<NormalWishart> {
        let scale = self.factor().inverse();
        validate::no_overflow("Ψ⁻¹", scale.iter().copied())?;
        Ok(NormalWishart {
            niw: self.clone(),
            scale: square(self.dim(), scale),
        })
    }

    /// The same distribution as a normal-inverse-gamma.
    ///
    /// # Errors
    /// Unless d = 1.
    pub fn normal_inverse_gamma(&self) -> Result<NormalInverseGamma> {
        validate::dimension_at_most("the normal-inverse-gamma", self.dim(), 1)?;
        Ok(NormalInverseGamma(self.clone()))
    }
}
