//! The whole result of fitting chains, with or without μ.

use super::diagnosis::Diagnosis;
use super::stream::Chains;
use crate::error::Result;
use crate::fit::{InverseWishartEstimate, StandardErrors};
use crate::reverse::Estimate;

/// The answer of [`Chains::fit`].
#[derive(Clone, Debug)]
pub struct Fit {
    estimate: Option<Estimate>,
    sigma: InverseWishartEstimate,
    standard_errors: StandardErrors,
    diagnosis: Diagnosis,
}

impl Fit {
    /// The NIW with its evidence, or `None` if some draws have no μ.
    pub fn estimate(&self) -> Option<&Estimate> {
        self.estimate.as_ref()
    }

    /// The inverse-Wishart of Σ alone with its evidence, which exists either way.
    pub fn sigma(&self) -> &InverseWishartEstimate {
        &self.sigma
    }

    /// The large-sample standard errors, for independent draws and the weights' effective sample size. Without μ, those
    /// of μ₀ and λ are 0. For a Markov chain, use [`Diagnosis::mcse`].
    pub fn standard_errors(&self) -> &StandardErrors {
        &self.standard_errors
    }

    /// As [`Chains::diagnose`].
    pub fn diagnosis(&self) -> &Diagnosis {
        &self.diagnosis
    }
}

impl Chains {
    /// The maximum-likelihood NIW if every draw has μ, and otherwise the inverse-Wishart, with its diagnosis.
    ///
    /// # Errors
    /// As [`diagnose`](Self::diagnose).
    pub fn fit(&self) -> Result<Fit> {
        let (total, draws) = (&self.total, self.total.effective_draws());
        let estimate = total
            .enough()?
            .all_have_mu
            .then(|| total.fit())
            .transpose()?;
        let (sigma, standard_errors) = match &estimate {
            Some(found) => (
                InverseWishartEstimate::new(found.clone()),
                found.niw().standard_errors(draws)?,
            ),
            None => {
                let sigma = total.fit_inverse_wishart()?;
                let mut errors = sigma.inverse_wishart().0.standard_errors(draws)?;
                errors.mu0.fill(0.0);
                (
                    sigma,
                    StandardErrors {
                        lambda: 0.0,
                        ..errors
                    },
                )
            }
        };
        Ok(Fit {
            estimate,
            sigma,
            standard_errors,
            diagnosis: self.diagnose()?,
        })
    }
}
