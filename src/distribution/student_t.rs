//! The multivariate Student's t. statrs's forms |scale| itself, which overflows in large units.

use ndarray::{Array1, Array2, ArrayRef1};
use statrs::consts::LN_PI;
use statrs::distribution::StudentsT;

use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::flat;
use crate::math::special::ln_gamma_ratio;
use crate::math::{student, validate};
use crate::params::Niw;

/// A multivariate Student's t, from [`Niw::predictive`] or [`Niw::mu_marginal`].
///
/// ```
/// use niw::{Niw, ndarray::array};
///
/// let p = Niw::new(array![1.0, -2.0], 2.5, array![[4.0, 2.0], [2.0, 3.0]], 7.5)?;
/// let mu = p.mu_marginal()?;
/// let (low, high) = (mu.quantile(0.025)?, mu.quantile(0.975)?);
/// assert!(low[0] < 1.0 && 1.0 < high[0]);
/// assert!((mu.sf(&high)?[1] - 0.025).abs() < 1e-14);
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct StudentT {
    location: Array1<f64>,
    scale: Array2<f64>,
    degrees_of_freedom: f64,
    /// The factor of `scale`.
    pub(super) factor: Cholesky,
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

    /// For each coordinate alone, the value that it falls below with probability `p`.
    ///
    /// Its distance from the centre is right to 1e-10, from 0.05 to 1e15 degrees of freedom and for
    /// tails down to 1e-12. A `p` near 1 holds few digits of its tail, so mirror the lower quantile.
    ///
    /// # Errors
    /// If `p` is not strictly between 0 and 1, or a quantile overflows.
    pub fn quantile(&self, p: f64) -> Result<Array1<f64>> {
        if !(p > 0.0 && p < 1.0) {
            return Err(Error::OutOfRange {
                name: "the probability",
                value: p,
                requirement: "strictly between 0 and 1",
            });
        }
        let values = self.scale.diag().sqrt() * student::quantile(self.degrees_of_freedom, p)
            + &self.location;
        validate::no_overflow("the quantile", values.iter().copied()).map(|()| values)
    }

    /// For each coordinate alone, the probability that it is at most xᵢ. It is as accurate as
    /// [`quantile`](Self::quantile).
    ///
    /// # Errors
    /// If `x` has the wrong length or is not finite, or its distance from the centre overflows.
    pub fn cdf(&self, x: &ArrayRef1<f64>) -> Result<Array1<f64>> {
        self.tails(x, -1.0)
    }

    /// The survival function 1 − [`cdf`](Self::cdf), with all its digits when it is small.
    ///
    /// # Errors
    /// As [`cdf`](Self::cdf).
    pub fn sf(&self, x: &ArrayRef1<f64>) -> Result<Array1<f64>> {
        self.tails(x, 1.0)
    }

    fn tails(&self, x: &ArrayRef1<f64>, side: f64) -> Result<Array1<f64>> {
        validate::array("the point", x, &[self.location.len()])?;
        let t = (&x.view() - &self.location) / self.scale.diag().sqrt();
        validate::no_overflow("the standardised point", t.iter().copied())?;
        Ok(t.mapv(|t| student::upper_tail(self.degrees_of_freedom, side * t)))
    }

    /// The distribution of each coordinate alone, as statrs's type.
    ///
    /// **Do not take quantiles or tail areas from it** outside 1 to 10,000 degrees of freedom, or
    /// for tails below 1e-6. Inside that range they are good to 1e-8.
    /// In statrs 0.19, `inverse_cdf` is wrong at 0.05 and at 1e7, and does not return from 2e7 on,
    /// and `cdf` loses digits as they grow. Use [`quantile`](Self::quantile), [`cdf`](Self::cdf) and
    /// [`sf`](Self::sf).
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
