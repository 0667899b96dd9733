//! (μ₀, λ, Ψ, ν).

use std::fmt;
use std::sync::OnceLock;

use ndarray::{Array1, Array2};

use super::{Blocks, Natural};
use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{flat, square};
use crate::math::validate;

/// A normal-inverse-Wishart distribution: Σ ~ inverse-Wishart(Ψ, ν) and μ | Σ ~ N(μ₀, Σ/λ).
///
/// Every value is a proper distribution. ν is any real number above d − 1.
///
/// ```
/// use niw::Niw;
/// use niw::ndarray::array;
///
/// let prior = Niw::new(array![0.0, 0.0], 1.0, array![[2.0, 0.5], [0.5, 1.0]], 4.5)?;
/// let posterior = prior.posterior(&array![[1.0, 2.0], [0.5, 1.0]])?;
/// assert_eq!(posterior.nu(), 6.5);
/// assert!(posterior.kl(&prior)? > 0.0);
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone)]
pub struct Niw {
    mu0: Array1<f64>,
    lambda: f64,
    psi: Array2<f64>,
    nu: f64,
    /// Empty only while Ψ is known to factorise and nobody has needed the factor.
    factor: OnceLock<Cholesky>,
}

impl Niw {
    /// Takes the standard parameters. Asymmetry in Ψ at the level of six printed digits is
    /// averaged away.
    ///
    /// # Errors
    /// If d = 0, the shapes differ, an entry is not finite, λ ≤ 0, ν ≤ d − 1, or Ψ is not symmetric
    /// and positive definite.
    pub fn new(mu0: Array1<f64>, lambda: f64, psi: Array2<f64>, nu: f64) -> Result<Self> {
        let d = mu0.len();
        let psi = validate::symmetric("Ψ", &psi, d)?;
        validate::array("μ₀", &mu0, &[d])?;
        let (lambda, nu) = (validate::finite("λ", lambda)?, validate::finite("ν", nu)?);
        Self::from_computed(mu0.to_vec(), lambda, psi, nu)
    }

    /// Validates parameters that arithmetic produced, with Ψ symmetric by construction.
    pub(crate) fn from_computed(
        mu0: Vec<f64>,
        lambda: f64,
        psi: Vec<f64>,
        nu: f64,
    ) -> Result<Self> {
        let d = mu0.len();
        validate::no_overflow("λ or ν", [lambda, nu])?;
        validate::lambda_and_nu(d, lambda, nu)?;
        validate::no_overflow("μ₀", mu0.iter().copied())?;
        validate::no_overflow("Ψ", psi.iter().copied())?;
        let factor = Cholesky::new(d, psi.clone()).map_err(|pivot| pivot.of("Ψ"))?;
        Ok(Self {
            factor: factor.into(),
            ..Self::from_proven(mu0, lambda, psi, nu)
        })
    }

    /// Takes parameters that the caller has proven valid, which saves a factorisation.
    pub(crate) fn from_proven(mu0: Vec<f64>, lambda: f64, psi: Vec<f64>, nu: f64) -> Self {
        Self {
            psi: square(mu0.len(), psi),
            mu0: mu0.into(),
            lambda,
            nu,
            factor: OnceLock::new(),
        }
    }

    /// The location μ₀.
    pub fn mu0(&self) -> &Array1<f64> {
        &self.mu0
    }

    /// λ: the prior sample size for μ, whose covariance given Σ is Σ/λ.
    pub fn lambda(&self) -> f64 {
        self.lambda
    }

    /// The scale matrix Ψ.
    pub fn psi(&self) -> &Array2<f64> {
        &self.psi
    }

    /// The degrees of freedom ν.
    pub fn nu(&self) -> f64 {
        self.nu
    }

    /// The dimension d of μ.
    pub fn dim(&self) -> usize {
        self.mu0.len()
    }

    /// The natural parameters η = (Ψ + λμ₀μ₀ᵀ, λμ₀, λ, ν).
    ///
    /// η₁ loses digits of Ψ when λμ₀μ₀ᵀ dwarfs it. The methods of `Niw` centre first, and do not.
    pub fn natural(&self) -> Natural {
        self.natural_with_location(self.mu0.to_vec())
    }

    /// η of μ − μ₀, which holds Ψ exactly.
    pub(crate) fn centred_natural(&self) -> Natural {
        self.natural_with_location(vec![0.0; self.dim()])
    }

    fn natural_with_location(&self, mu0: Vec<f64>) -> Natural {
        Natural(Blocks::natural(
            mu0,
            self.lambda,
            flat(&self.psi).to_vec(),
            self.nu,
        ))
    }

    /// The same distribution about another μ₀, with another λ. Both must be valid.
    pub(crate) fn with_normal(self, mu0: Vec<f64>, lambda: f64) -> Self {
        Self {
            mu0: mu0.into(),
            lambda,
            ..self
        }
    }

    /// The distribution of (μ + shift, Σ).
    pub(crate) fn translated(&self, shift: impl Iterator<Item = f64>) -> Self {
        let mu0 = self.mu0().iter().zip(shift).map(|(mu, s)| mu + s);
        self.clone().with_normal(mu0.collect(), self.lambda())
    }

    /// x = ν − (d − 1), the distance from the edge of the domain.
    pub(crate) fn gap(&self) -> f64 {
        self.nu - (self.dim() - 1) as f64
    }

    /// The Cholesky factor of Ψ.
    pub(crate) fn factor(&self) -> &Cholesky {
        let factorise = || Cholesky::new(self.dim(), flat(&self.psi).to_vec());
        self.factor
            .get_or_init(|| factorise().expect("Ψ was proven positive definite"))
    }
}

impl PartialEq for Niw {
    fn eq(&self, other: &Self) -> bool {
        (&self.mu0, self.lambda, &self.psi, self.nu)
            == (&other.mu0, other.lambda, &other.psi, other.nu)
    }
}

impl fmt::Debug for Niw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Niw")
            .field("mu0", &self.mu0)
            .field("lambda", &self.lambda)
            .field("psi", &self.psi)
            .field("nu", &self.nu)
            .finish()
    }
}
