//! The multivariate Student's t. statrs's forms |scale| itself, which overflows in large units.

use ndarray::{Array1, Array2, ArrayRef1};
use statrs::consts::LN_PI;
use statrs::distribution::StudentsT;

use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::flat;
use crate::math::special::{SERIES_FROM, ln_gamma, stirling_remainder};
use crate::math::validate;
use crate::params::Niw;

/// A multivariate Student's t, from [`Niw::predictive`] or [`Niw::mu_marginal`].
///
/// ```
/// use niw::statrs::distribution::ContinuousCDF;
/// use niw::{Niw, ndarray::array};
///
/// let p = Niw::new(array![1.0, -2.0], 2.5, array![[4.0, 2.0], [2.0, 3.0]], 7.5)?;
/// let first = p.mu_marginal()?.coordinates()[0];
/// let interval = (first.inverse_cdf(0.025), first.inverse_cdf(0.975));
/// assert!(interval.0 < 1.0 && 1.0 < interval.1);
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct StudentT {
    location: Array1<f64>,
    scale: Array2<f64>,
    degrees_of_freedom: f64,
    /// The factor of `scale`.
    factor: Cholesky,
}

impl StudentT {
    /// The distribution of a normal about μ₀ with covariance `inflation` × Σ.
    pub(super) fn new(niw: &Niw, inflation: f64) -> Result<Self> {
        let multiplier = inflation / niw.gap();
        let scale = niw.psi() * multiplier;
        if !scale.diag().iter().all(|entry| entry.is_normal()) {
            return Err(Error::Overflow {
                name: "the scale of Student's t",
            });
        }
        let (psi, root) = (niw.factor(), multiplier.sqrt());
        let factor = Cholesky::from_fn(niw.dim(), |i, j| psi.column(j)[i - j] * root);
        Ok(Self {
            location: niw.mu0().clone(),
            scale,
            degrees_of_freedom: niw.gap(),
            factor,
        })
    }

    /// The centre.
    pub fn location(&self) -> &Array1<f64> {
        &self.location
    }

    /// The scale matrix. With k > 2 degrees of freedom, the covariance is k/(k − 2) times it.
    pub fn scale(&self) -> &Array2<f64> {
        &self.scale
    }

    /// The degrees of freedom.
    pub fn degrees_of_freedom(&self) -> f64 {
        self.degrees_of_freedom
    }

    /// The distribution of each coordinate alone, for statrs's quantiles and tail areas.
    pub fn coordinates(&self) -> Vec<StudentsT> {
        let coordinate = |(&location, scale): (&f64, &f64)| {
            StudentsT::new(location, scale.sqrt(), self.degrees_of_freedom)
                .expect("validated in `new`")
        };
        self.location
            .iter()
            .zip(self.scale.diag())
            .map(coordinate)
            .collect()
    }

    /// The log density at `x`.
    ///
    /// # Errors
    /// If `x` has the wrong length or is not finite, or on overflow.
    pub fn ln_pdf(&self, x: &ArrayRef1<f64>) -> Result<f64> {
        validate::array("the point", x, &[self.location.len()])?;
        let (k, half_d) = (self.degrees_of_freedom, x.len() as f64 / 2.0);
        let distance = self.factor.squared_distance(x, flat(&self.location));
        let constant = ln_gamma_ratio(k / 2.0, half_d)
            - half_d * (k.ln() + LN_PI)
            - 0.5 * self.factor.ln_det();
        validate::result(
            "the log density",
            constant - (k / 2.0 + half_d) * (distance / k).ln_1p(),
        )
    }
}

/// ln Γ(a + b) − ln Γ(a), without their cancellation at large a.
fn ln_gamma_ratio(a: f64, b: f64) -> f64 {
    if a < SERIES_FROM {
        return ln_gamma(a + b) - ln_gamma(a);
    }
    (a + b - 0.5) * (b / a).ln_1p() + b * (a.ln() - 1.0) + stirling_remainder(a + b)
        - stirling_remainder(a)
}
