//! The forms in which a draw of Σ arrives, and the sufficient statistic of a draw.

use ndarray::{Array2, ArrayRef1, ArrayRef2};

use super::pool::rounding_of;
use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::{diagonal, dot};
use crate::math::kernel::Size;
use crate::math::validate;
use crate::params::{Mean, Parts};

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
pub(super) struct Factored<N: Size> {
    factor: Cholesky<f64, N>,
    source: Source,
}

/// Where a factor came from.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    /// The caller, so that no factorisation has rounded it.
    Given,
    Covariance,
    /// It is the factor of Σ⁻¹.
    Precision,
}

/// What one draw adds to a fit.
pub(super) struct Contribution<N: Size> {
    pub(super) size: N,
    pub(super) statistic: Parts<N>,
    /// The diagonal of Σ.
    pub(super) variances: N::Vector,
    /// The relative error that factorising the draw left in its statistic.
    pub(super) rounding: f64,
}

impl<'a> Sigma<'a> {
    pub(super) fn matrix(self) -> &'a ArrayRef2<f64> {
        match self {
            Self::Covariance(matrix)
            | Self::Precision(matrix)
            | Self::Cholesky(matrix)
            | Self::SdCorrelation(_, matrix)
            | Self::SdCorrelationCholesky(_, matrix) => matrix,
        }
    }

    pub(super) fn sd(self) -> Option<&'a ArrayRef1<f64>> {
        match self {
            Self::SdCorrelation(sd, _) | Self::SdCorrelationCholesky(sd, _) => Some(sd),
            _ => None,
        }
    }

    /// What a message calls the matrix.
    pub(super) fn symbol(self) -> &'static str {
        match self {
            Self::Covariance(_) => "Σ",
            Self::Precision(_) => "Σ⁻¹",
            Self::Cholesky(_) | Self::SdCorrelationCholesky(..) => "L",
            Self::SdCorrelation(..) => "corr",
        }
    }

    /// The same draw, with an upper-triangular factor transposed into `storage`.
    pub(super) fn with_lower_factor(self, storage: &'a mut Option<Array2<f64>>) -> Self {
        let is_upper = |u: &ArrayRef2<f64>| {
            u.is_square() && (1..u.nrows()).all(|i| (0..i).all(|j| u[[i, j]] == 0.0))
        };
        match self {
            Self::Cholesky(u) if is_upper(u) => Self::Cholesky(storage.insert(u.t().to_owned())),
            Self::SdCorrelationCholesky(sd, u) if is_upper(u) => {
                Self::SdCorrelationCholesky(sd, storage.insert(u.t().to_owned()))
            }
            other => other,
        }
    }

    /// Σ itself, row by row, for a draw that has been accepted.
    pub(super) fn entries<N: Size>(self, d: N) -> N::Matrix {
        if let Self::Covariance(given) = self {
            return d.copy_of(given);
        }
        match self.factorise(d).expect("an accepted draw") {
            Factored {
                factor,
                source: Source::Precision,
            } => factor.into_inverse(),
            Factored { factor, .. } => factor.product(),
        }
    }

    pub(super) fn factorise<N: Size>(self, d: N) -> Result<Factored<N>> {
        let of_input = |name: &'static str, source: Source| {
            Cholesky::of_input(name, self.matrix(), d).map(|factor| Factored { factor, source })
        };
        let (factor, source) = match self {
            Self::Covariance(_) => return of_input("Σ", Source::Covariance),
            Self::Precision(_) => return of_input("Σ⁻¹", Source::Precision),
            Self::Cholesky(factor) => (adopt("the Cholesky factor", factor, d)?, Source::Given),
            Self::SdCorrelation(sd, _) => {
                let name = "the correlation matrix";
                let Factored { factor, source } = of_input(name, Source::Covariance)?;
                (scale(sd, name, &factor)?, source)
            }
            Self::SdCorrelationCholesky(sd, factor) => {
                let factor = adopt("the Cholesky factor", factor, d)?;
                (
                    scale(sd, "the implied correlation matrix", &factor)?,
                    Source::Given,
                )
            }
        };
        Ok(Factored { factor, source })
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

fn adopt<N: Size>(name: &'static str, factor: &ArrayRef2<f64>, d: N) -> Result<Cholesky<f64, N>> {
    validate::array(name, factor, &[validate::dimension(d.get())?, d.get()])?;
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

fn scale<N: Size>(
    sd: &ArrayRef1<f64>,
    name: &'static str,
    correlation: &Cholesky<f64, N>,
) -> Result<Cholesky<f64, N>> {
    let d = correlation.size();
    validate::array("the standard deviation", sd, &[d.get()])?;
    for (i, &variance) in correlation.product_diagonal().iter().enumerate() {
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

impl<N: Size> Factored<N> {
    /// m₄ = −½ ln|Σ|.
    pub(super) fn m4(&self) -> f64 {
        let half = if self.source == Source::Precision {
            0.5
        } else {
            -0.5
        };
        half * self.factor.ln_det()
    }

    /// s(μ, Σ), given its m₄. The quadratic form is a sum of squares, so a nearly singular Σ⁻¹ cannot
    /// cancel it.
    #[inline(always)]
    pub(super) fn contribution(&self, mut mu: N::Vector, m4: f64) -> Contribution<N> {
        let (factor, source) = (&self.factor, self.source);
        let (size, d) = (factor.size(), factor.dim());
        let (quadratic_form, variances, mut precision);
        if source == Source::Precision {
            let whitened = factor.transpose_times(&mu);
            (quadratic_form, mu, precision) = (
                dot(&whitened, &whitened),
                factor.times(&whitened),
                factor.product(),
            );
            let (sigma, mut entries) = (factor.inverse(), size.zero_vector());
            entries
                .iter_mut()
                .zip(diagonal(d, &sigma))
                .for_each(|(to, from)| *to = from);
            variances = entries;
        } else {
            (quadratic_form, variances) = (factor.solve(&mut mu), factor.product_diagonal());
            precision = factor.inverse();
        }
        let kappa: f64 = diagonal(d, &precision)
            .zip(variances.iter())
            .map(|(p, v)| p * v)
            .sum();
        let amplification = if source == Source::Given { 1.0 } else { kappa };
        precision.iter_mut().for_each(|entry| *entry *= -0.5);
        Contribution {
            size,
            statistic: Parts {
                matrix: precision,
                vector: mu,
                of_lambda: -0.5 * quadratic_form,
                of_nu: m4,
            },
            variances,
            rounding: rounding_of(amplification),
        }
    }
}

impl Mean {
    /// The sufficient statistic s(μ, Σ) = (−½Σ⁻¹, Σ⁻¹μ, −½μᵀΣ⁻¹μ, −½ ln|Σ|) of one draw.
    ///
    /// # Errors
    /// As [`Accumulator::push`](crate::Accumulator::push).
    pub fn statistic(mu: &ArrayRef1<f64>, sigma: Sigma<'_>) -> Result<Self> {
        validate::array("μ", mu, &[mu.len()])?;
        let sigma = sigma.factorise(mu.len())?;
        let m4 = sigma.m4();
        let statistic = Self(sigma.contribution(mu.to_vec(), m4).statistic.into_blocks());
        statistic.0.validate("s(μ, Σ)").map(|()| statistic)
    }
}
