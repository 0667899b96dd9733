//! η = (Ψ + λμ₀μ₀ᵀ, λμ₀, λ, ν).

use ndarray::{Array1, Array2};

use super::blocks::{Blocks, vector_operators};
use super::{Mean, Niw};
use crate::error::Result;
use crate::math::dense::{add_outer, flat};
use crate::math::{Number, validate};

/// Natural parameters η = (η₁, η₂, η₃, η₄) = (Ψ + λμ₀μ₀ᵀ, λμ₀, λ, ν).
///
/// This is a vector, with `+`, `-` and scaling, and need not be a proper distribution: the sites
/// of expectation propagation are not. η₁ is a full symmetric matrix.
///
/// Operators never panic. If one overflows, or its operands differ in dimension, its result is not
/// finite, and every function that is given that result returns the cause as an error.
///
/// ```
/// use niw::Natural;
/// use niw::ndarray::array;
///
/// let eta = Natural::new(array![[3.0]], array![1.0], 1.0, 4.0)?;
/// assert_eq!((&eta * 2.0).niw()?.nu(), 8.0);
/// assert!((&eta - &eta).niw().is_err());
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Natural(pub(crate) Blocks);

vector_operators!(Natural);

impl Natural {
    /// Becomes the natural parameters of μ + shift. They need not be proper.
    pub(crate) fn translate(&mut self, shift: &[f64]) {
        let Blocks {
            matrix,
            vector,
            of_lambda,
            ..
        } = &mut self.0;
        let middle: Vec<f64> = vector
            .iter()
            .zip(shift)
            .map(|(eta2, s)| eta2 + 0.5 * *of_lambda * s)
            .collect();
        for ((i, j), entry) in matrix.indexed_iter_mut() {
            *entry += middle[i] * shift[j] + shift[i] * middle[j];
        }
        vector
            .iter_mut()
            .zip(shift)
            .for_each(|(eta2, s)| *eta2 += *of_lambda * s);
    }

    /// Takes the four blocks. Asymmetry in η₁ at the level of six printed digits is averaged away.
    ///
    /// # Errors
    /// If d = 0, the shapes differ, an entry is not finite, or η₁ is not symmetric.
    pub fn new(eta1: Array2<f64>, eta2: Array1<f64>, eta3: f64, eta4: f64) -> Result<Self> {
        Blocks::validated(["η₁", "η₂", "η₃", "η₄"], &eta1, &eta2, eta3, eta4).map(Self)
    }

    /// η₁ = Ψ + λμ₀μ₀ᵀ.
    pub fn eta1(&self) -> &Array2<f64> {
        &self.0.matrix
    }

    /// η₂ = λμ₀.
    pub fn eta2(&self) -> &Array1<f64> {
        &self.0.vector
    }

    /// η₃ = λ.
    pub fn eta3(&self) -> f64 {
        self.0.of_lambda
    }

    /// η₄ = ν.
    pub fn eta4(&self) -> f64 {
        self.0.of_nu
    }

    /// The dimension d of μ.
    pub fn dim(&self) -> usize {
        self.0.dim()
    }

    /// The distribution with these natural parameters.
    ///
    /// # Errors
    /// If η is not proper: η₃ ≤ 0, η₄ ≤ d − 1, or η₁ − η₂η₂ᵀ/η₃ is not positive definite.
    pub fn niw(&self) -> Result<Niw> {
        self.0.validate("η")?;
        let (lambda, nu) = (self.eta3(), self.eta4());
        validate::lambda_and_nu(self.dim(), lambda, nu)?;
        let mu0 = self
            .eta2()
            .iter()
            .map(|eta2| eta2 / lambda)
            .collect::<Vec<f64>>();
        let mut psi = flat(self.eta1()).to_vec();
        add_outer(&mut psi, -lambda, &mu0);
        Niw::from_computed(mu0, lambda, psi, nu)
    }

    /// ⟨η, m⟩ = tr(η₁M₁) + η₂ᵀm₂ + η₃m₃ + η₄m₄.
    ///
    /// # Errors
    /// If the dimensions differ, or the sum overflows.
    pub fn dot(&self, m: &Mean) -> Result<f64> {
        validate::same_dimension(self.dim(), m.dim())?;
        self.0.validate("η")?;
        m.0.validate("m")?;
        validate::result("⟨η, m⟩", self.0.dot(&m.0))
    }
}

/// Turns (Ψ, μ₀) into (η₁, η₂) in place.
pub(crate) fn make_natural<T: Number>(psi: &mut [T], mu0: &mut [T], lambda: T) {
    add_outer(psi, lambda, mu0);
    mu0.iter_mut().for_each(|entry| *entry *= lambda);
}

impl<T: Number> Blocks<T> {
    /// η from the standard parameters, in their memory.
    pub(crate) fn natural(mut mu0: Vec<T>, lambda: T, mut psi: Vec<T>, nu: T) -> Self {
        make_natural(&mut psi, &mut mu0, lambda);
        Self::new(psi, mu0, lambda, nu)
    }
}
