//! The mode, and the moments of μ and Σ where they exist.

use ndarray::{Array1, Array2};

use crate::params::Niw;

/// Moments are `None` where their integral diverges. An entry too large for `f64` is infinite.
impl Niw {
    /// The joint mode (μ₀, Ψ/(ν + d + 2)).
    pub fn mode(&self) -> (Array1<f64>, Array2<f64>) {
        (
            self.mu0().clone(),
            self.psi() / (self.nu() + (self.dim() + 2) as f64),
        )
    }

    /// E\[μ\] = μ₀, if ν > d.
    pub fn mu_mean(&self) -> Option<Array1<f64>> {
        self.nu_above(0).map(|_| self.mu0().clone())
    }

    /// Cov\[μ\] = Ψ/λ(ν − d − 1), if ν > d + 1.
    pub fn mu_covariance(&self) -> Option<Array2<f64>> {
        self.sigma_mean().map(|mean| mean / self.lambda())
    }

    /// E\[Σ\] = Ψ/(ν − d − 1), if ν > d + 1.
    pub fn sigma_mean(&self) -> Option<Array2<f64>> {
        self.nu_above(1).map(|excess| self.psi() / excess)
    }

    /// The variance of each entry of Σ, if ν > d + 3.
    pub fn sigma_variance(&self) -> Option<Array2<f64>> {
        self.sigma_sd().map(|sd| sd.pow2())
    }

    /// The standard deviation of each entry of Σ, if ν > d + 3. It stays in range where the
    /// variance would not.
    pub fn sigma_sd(&self) -> Option<Array2<f64>> {
        let (excess, psi) = (self.nu_above(3)?, self.psi());
        let sd = |(i, j): (usize, usize)| {
            let size = psi[[i, i]].sqrt() * psi[[j, j]].sqrt();
            let correlation = psi[[i, j]] / size;
            let (above, below) = (
                (excess + 4.0) / (excess + 3.0),
                (excess + 2.0) / (excess + 3.0),
            );
            size / (excess + 2.0) * ((above * correlation * correlation + below) / excess).sqrt()
        };
        Some(Array2::from_shape_fn(psi.dim(), sd))
    }

    /// ν − d − `margin`, if it is positive.
    fn nu_above(&self, margin: usize) -> Option<f64> {
        Some(self.nu() - (self.dim() + margin) as f64).filter(|&excess| excess > 0.0)
    }
}
