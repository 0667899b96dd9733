//! The NIW as the conjugate prior of rows drawn from N(μ, Σ).

use ndarray::{ArrayRef2, Axis};
use statrs::consts::LN_SQRT_2PI;

use super::StudentT;
use crate::error::Result;
use crate::math::dense::{add_outer, mirror};
use crate::math::validate;
use crate::params::Niw;

impl Niw {
    /// The posterior, given one observation from N(μ, Σ) in each row. No rows give the prior.
    ///
    /// It works on centred values, so data far from 0 lose nothing.
    ///
    /// # Errors
    /// If `rows` has not d columns or is not finite, or on overflow.
    pub fn posterior(&self, rows: &ArrayRef2<f64>) -> Result<Self> {
        let (d, n) = (self.dim(), rows.nrows() as f64);
        if rows.dim() != (0, 0) {
            validate::array("the matrix of rows", rows, &[rows.nrows(), d])?;
        }
        let Some(origin) = rows.rows().into_iter().next() else {
            return Ok(self.clone());
        };
        let mut centred = &rows.view() - &origin;
        let mean = centred.sum_axis(Axis(0)) / n;
        centred -= &mean;
        let surprise = &origin - self.mu0() + &mean;

        let lambda = self.lambda() + n;
        let mut psi: Vec<f64> = (centred.t().dot(&centred) + self.psi())
            .into_iter()
            .collect();
        mirror(d, &mut psi);
        add_outer(&mut psi, self.lambda() / lambda * n, &surprise.to_vec());
        // Start from whichever weighs more, so that the lighter one cannot cost digits.
        let mu0 = if n > self.lambda() {
            mean - surprise * (self.lambda() / lambda) + origin
        } else {
            surprise * (n / lambda) + self.mu0()
        };
        Self::from_computed(mu0.to_vec(), lambda, psi, self.nu() + n)
    }

    /// ln p(rows) = A(posterior) − A(prior) − (nd/2) ln 2π, with μ and Σ integrated out.
    ///
    /// As a difference of two values of A, its absolute error is about 1e-16 × |A|.
    ///
    /// # Errors
    /// As [`posterior`](Self::posterior).
    pub fn ln_marginal_likelihood(&self, rows: &ArrayRef2<f64>) -> Result<f64> {
        let gain = self.posterior(rows)?.log_partition()? - self.log_partition()?;
        Ok(gain - rows.len() as f64 * LN_SQRT_2PI)
    }

    /// The distribution of a new observation: Student's t with ν − d + 1 degrees of freedom,
    /// location μ₀ and scale Ψ(λ + 1)/λ(ν − d + 1).
    ///
    /// # Errors
    /// If the scale leaves the range of `f64`.
    pub fn predictive(&self) -> Result<StudentT> {
        StudentT::new(self, 1.0 + self.lambda().recip())
    }

    /// The distribution of μ alone: Student's t with ν − d + 1 degrees of freedom, location μ₀ and
    /// scale Ψ/λ(ν − d + 1).
    ///
    /// # Errors
    /// If the scale leaves the range of `f64`.
    pub fn mu_marginal(&self) -> Result<StudentT> {
        StudentT::new(self, self.lambda().recip())
    }
}
