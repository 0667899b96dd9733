//! The forms in which a draw of Σ arrives, and the sufficient statistic of a draw.

use ndarray::{ArrayRef1, ArrayRef2};

use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::{diagonal, dot};
use crate::math::validate;
use crate::params::{Blocks, Mean};

/// How far from 1 printing can move the variance of a standardised variable. The test is there to
/// catch a covariance given as a correlation.
const UNIT_VARIANCE_SLACK: f64 = 0.02;

/// A draw of Σ, in the form that the sampler gave it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Sigma<'a> {
    /// Σ itself.
    Covariance(&'a ArrayRef2<f64>),
    /// Σ⁻¹.
    Precision(&'a ArrayRef2<f64>),
    /// The lower-triangular L, with a positive diagonal, for which Σ = LLᵀ.
    Cholesky(&'a ArrayRef2<f64>),
    /// Standard deviations, and a correlation matrix.
    SdCorrelation(&'a ArrayRef1<f64>, &'a ArrayRef2<f64>),
    /// Standard deviations, and the lower Cholesky factor of a correlation matrix.
    SdCorrelationCholesky(&'a ArrayRef1<f64>, &'a ArrayRef2<f64>),
}

/// A validated draw of Σ.
pub(super) enum Factored {
    Covariance(Cholesky),
    Precision(Cholesky),
}

impl Sigma<'_> {
    pub(super) fn factorise(self, d: usize) -> Result<Factored> {
        let covariance = match self {
            Self::Precision(precision) => {
                return Cholesky::of_input("Σ⁻¹", precision, d).map(Factored::Precision);
            }
            Self::Covariance(sigma) => Cholesky::of_input("Σ", sigma, d)?,
            Self::Cholesky(factor) => adopt("the Cholesky factor", factor, d)?,
            Self::SdCorrelation(sd, matrix) => {
                let name = "the correlation matrix";
                scale(sd, name, &Cholesky::of_input(name, matrix, d)?)?
            }
            Self::SdCorrelationCholesky(sd, factor) => scale(
                sd,
                "the implied correlation matrix",
                &adopt("the Cholesky factor", factor, d)?,
            )?,
        };
        Ok(Factored::Covariance(covariance))
    }
}

fn require(
    holds: bool,
    name: &'static str,
    index: &[usize],
    value: f64,
    requirement: &'static str,
) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(Error::InvalidEntry {
            name,
            index: index.to_vec(),
            value,
            requirement,
        })
    }
}

fn adopt(name: &'static str, factor: &ArrayRef2<f64>, d: usize) -> Result<Cholesky> {
    validate::array(name, factor, &[validate::dimension(d)?, d])?;
    for ((i, j), &value) in factor.indexed_iter() {
        require(i != j || value > 0.0, name, &[i, j], value, "positive")?;
        require(
            i >= j || value == 0.0,
            name,
            &[i, j],
            value,
            "0, because the factor is lower triangular",
        )?;
    }
    Ok(Cholesky::from_fn(d, |i, j| factor[[i, j]]))
}

fn scale(sd: &ArrayRef1<f64>, name: &'static str, correlation: &Cholesky) -> Result<Cholesky> {
    let d = correlation.dim();
    validate::array("the standard deviation", sd, &[d])?;
    for (i, variance) in row_squares(correlation).into_iter().enumerate() {
        require(
            sd[i] > 0.0,
            "the standard deviation",
            &[i],
            sd[i],
            "positive",
        )?;
        require(
            (variance - 1.0).abs() <= UNIT_VARIANCE_SLACK,
            name,
            &[i, i],
            variance,
            "1",
        )?;
    }
    Ok(Cholesky::from_fn(d, |i, j| {
        sd[i] * correlation.column(j)[i - j]
    }))
}

/// The diagonal of LLᵀ.
fn row_squares(factor: &Cholesky) -> Vec<f64> {
    let mut sums = vec![0.0; factor.dim()];
    for j in 0..factor.dim() {
        sums[j..]
            .iter_mut()
            .zip(factor.column(j))
            .for_each(|(sum, entry)| *sum += entry * entry);
    }
    sums
}

impl Factored {
    /// m₄ = −½ ln|Σ|.
    pub(super) fn m4(&self) -> f64 {
        match self {
            Self::Covariance(factor) => -0.5 * factor.ln_det(),
            Self::Precision(factor) => 0.5 * factor.ln_det(),
        }
    }

    /// The diagonal of Σ.
    pub(super) fn variances(&self) -> Vec<f64> {
        match self {
            Self::Covariance(factor) => row_squares(factor),
            Self::Precision(factor) => {
                diagonal(factor.dim(), &factor.clone().into_half_inverse()).collect()
            }
        }
    }

    /// s(μ, Σ). The quadratic form is a sum of squares, so a nearly singular Σ⁻¹ cannot cancel it.
    pub(super) fn statistic(self, mut mu: Vec<f64>) -> Mean {
        let m4 = self.m4();
        let (quadratic_form, mut precision) = match self {
            Self::Covariance(factor) => (factor.solve(&mut mu), factor.into_inverse()),
            Self::Precision(factor) => {
                let whitened: Vec<f64> = (0..mu.len())
                    .map(|j| dot(factor.column(j), &mu[j..]))
                    .collect();
                mu = factor.times(&whitened);
                (dot(&whitened, &whitened), factor.product())
            }
        };
        precision.iter_mut().for_each(|entry| *entry *= -0.5);
        Mean(Blocks::new(precision, mu, -0.5 * quadratic_form, m4))
    }
}

impl Mean {
    /// The sufficient statistic s(μ, Σ) = (−½Σ⁻¹, Σ⁻¹μ, −½μᵀΣ⁻¹μ, −½ ln|Σ|) of one draw.
    ///
    /// # Errors
    /// As [`Accumulator::push`](crate::Accumulator::push).
    pub fn statistic(mu: &ArrayRef1<f64>, sigma: Sigma<'_>) -> Result<Self> {
        validate::array("μ", mu, &[mu.len()])?;
        let statistic = sigma.factorise(mu.len())?.statistic(mu.to_vec());
        statistic.0.intact("s(μ, Σ)").map(|()| statistic)
    }
}
