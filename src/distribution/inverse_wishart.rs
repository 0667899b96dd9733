//! The distribution of Σ alone.

use ndarray::{Array1, Array2, ArrayRef2};

use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::validate;
use crate::params::Niw;

/// An inverse-Wishart distribution, with density ∝ |Σ|^(−(ν + d + 1)/2) exp(−½ tr ΨΣ⁻¹), as in SciPy
/// and Stan.
///
/// [`Accumulator::fit_inverse_wishart`](crate::Accumulator::fit_inverse_wishart) fits one to draws.
#[derive(Clone, Debug, PartialEq)]
pub struct InverseWishart(
    /// The NIW with μ₀ = 0 and λ = 1, whose normal factor cancels from every result.
    pub(crate) Niw,
);

impl InverseWishart {
    /// Takes the scale Ψ and the degrees of freedom ν.
    ///
    /// # Errors
    /// As [`Niw::new`].
    pub fn new(psi: Array2<f64>, nu: f64) -> Result<Self> {
        Niw::new(Array1::zeros(psi.nrows()), 1.0, psi, nu).map(Self)
    }

    /// The scale matrix Ψ.
    pub fn psi(&self) -> &Array2<f64> {
        self.0.psi()
    }

    /// The degrees of freedom ν.
    pub fn nu(&self) -> f64 {
        self.0.nu()
    }

    /// The dimension d.
    pub fn dim(&self) -> usize {
        self.0.dim()
    }

    /// The log density at Σ, with respect to its lower triangle.
    ///
    /// # Errors
    /// If Σ is not d × d, finite, symmetric and positive definite, or the result overflows.
    pub fn ln_pdf(&self, sigma: &ArrayRef2<f64>) -> Result<f64> {
        let factor = Cholesky::of_input("Σ", sigma, self.dim())?;
        validate::result("the log density", self.0.sigma_ln_pdf(&factor))
    }

    /// The differential entropy, as [`Niw::entropy`].
    pub fn entropy(&self) -> f64 {
        self.0.entropy_with_base(self.dim() + 1)
    }

    /// KL(self ‖ other), as [`Niw::kl`].
    ///
    /// # Errors
    /// If the dimensions differ, or on overflow.
    pub fn kl(&self, other: &Self) -> Result<f64> {
        self.0.kl(&other.0)
    }

    /// The mode Ψ/(ν + d + 1).
    pub fn mode(&self) -> Array2<f64> {
        self.psi() / (self.nu() + (self.dim() + 1) as f64)
    }

    /// As [`Niw::sigma_mean`].
    pub fn mean(&self) -> Option<Array2<f64>> {
        self.0.sigma_mean()
    }

    /// As [`Niw::sigma_variance`].
    pub fn variance(&self) -> Option<Array2<f64>> {
        self.0.sigma_variance()
    }

    /// As [`Niw::sigma_sd`].
    pub fn sd(&self) -> Option<Array2<f64>> {
        self.0.sigma_sd()
    }
}

impl Niw {
    /// The distribution of Σ alone.
    pub fn sigma_marginal(&self) -> InverseWishart {
        InverseWishart(self.clone().with_normal(vec![0.0; self.dim()], 1.0))
    }
}

#[cfg(feature = "serde")]
mod serial {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

    use super::InverseWishart;
    use crate::params::serial::Matrix;

    #[derive(Serialize, Deserialize)]
    #[serde(rename = "InverseWishart")]
    struct Keys {
        psi: Matrix,
        nu: f64,
    }

    impl Serialize for InverseWishart {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            Keys {
                psi: Matrix::of(self.psi()),
                nu: self.nu(),
            }
            .serialize(serializer)
        }
    }

    impl<'de> Deserialize<'de> for InverseWishart {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            let Keys { psi, nu } = Keys::deserialize(deserializer)?;
            Self::new(psi.array("psi")?, nu).map_err(de::Error::custom)
        }
    }
}
