//! The NIW as the conjugate prior of rows drawn from N(μ, Σ).

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, ArrayView1, Axis};
use statrs::consts::LN_SQRT_2PI;

use super::StudentT;
use crate::ad::forward;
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
        self.validate_rows(rows)?;
        let Some(origin) = rows.rows().into_iter().next() else {
            return Ok(self.clone());
        };
        let (mut centred, n) = (&rows.view() - &origin, rows.nrows() as f64);
        let mean = centred.sum_axis(Axis(0)) / n;
        centred -= &mean;
        self.updated(n, origin, mean, &centred.t().dot(&centred))
    }

    /// The posterior when each row counts as often as its weight says, as in variational EM. Weights
    /// need not be whole numbers, and rows of weight 0 change nothing.
    ///
    /// # Errors
    /// As [`posterior`](Self::posterior); if there is not one weight for each row; or
    /// [`Error::Item`](crate::Error::Item) with the row of a negative or non-finite weight.
    pub fn posterior_weighted(
        &self,
        rows: &ArrayRef2<f64>,
        weights: &ArrayRef1<f64>,
    ) -> Result<Self> {
        self.validate_rows(rows)?;
        validate::shape("the vector of weights", weights.shape(), &[rows.nrows()])?;
        for (row, &weight) in weights.iter().enumerate() {
            validate::weight(weight).map_err(|error| error.at_item(vec![row]))?;
        }
        let counted: Vec<usize> = (0..rows.nrows())
            .filter(|&row| weights[row] > 0.0)
            .collect();
        let Some(&heaviest) = counted
            .iter()
            .max_by(|&&a, &&b| weights[a].total_cmp(&weights[b]))
        else {
            return Ok(self.clone());
        };
        let (origin, weights) = (rows.row(heaviest), weights.select(Axis(0), &counted));
        let (mut centred, n) = (rows.select(Axis(0), &counted) - origin, weights.sum());
        let mean = (&weights / n).dot(&centred);
        centred -= &mean;
        centred *= &weights.sqrt().insert_axis(Axis(1));
        self.updated(n, origin, mean, &centred.t().dot(&centred))
    }

    /// E ln N(x | μ, Σ) for each row x, with (μ, Σ) drawn from this distribution.
    ///
    /// It is ⟨m, (xxᵀ, x, 1, 1)⟩ − (d/2) ln 2π, with the mean parameters m from the AD forward map.
    /// Both are taken about μ₀, so data far from 0 lose nothing.
    ///
    /// # Errors
    /// As [`posterior`](Self::posterior).
    pub fn expected_ln_likelihood(&self, rows: &ArrayRef2<f64>) -> Result<Array1<f64>> {
        self.validate_rows(rows)?;
        if rows.is_empty() {
            return Ok(Array1::zeros(0));
        }
        let (m, x) = (forward(&self.centred_natural())?, &rows.view() - self.mu0());
        let constant = m.m3() + m.m4() - self.dim() as f64 * LN_SQRT_2PI;
        let values = ((x.dot(m.m1()) + m.m2()) * &x).sum_axis(Axis(1)) + constant;
        validate::no_overflow("the expected log-likelihood", values.iter().copied())
            .map(|()| values)
    }

    fn validate_rows(&self, rows: &ArrayRef2<f64>) -> Result<()> {
        if rows.dim() == (0, 0) {
            return Ok(());
        }
        validate::array("the matrix of rows", rows, &[rows.nrows(), self.dim()])
    }

    /// The posterior of n rows whose mean is `origin` + `mean`, and which have this scatter about it.
    pub(crate) fn updated(
        &self,
        n: f64,
        origin: ArrayView1<'_, f64>,
        mean: Array1<f64>,
        scatter: &Array2<f64>,
    ) -> Result<Self> {
        let (d, surprise) = (self.dim(), &origin - self.mu0() + &mean);
        let lambda = self.lambda() + n;
        let mut psi: Vec<f64> = (scatter + self.psi()).into_iter().collect();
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
