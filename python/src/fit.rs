//! Draws on their way into the library's `Chains`, and the fit that comes out.

use niw::ndarray::{Array1, Axis};
use niw::{Niw, Sigma, StandardErrors, Weight};
use pyo3::prelude::*;

use crate::bridge::{Matrices, Scalars, Vectors, at_item, detached, guarded, push_niw};

#[pyclass(module = "niw._niw")]
pub struct Chains {
    chains: niw::Chains,
    /// The keyword under which the matrix was given.
    form: String,
    has_log_weights: bool,
}

/// Each list of numbers holds Ψ, μ₀, λ and ν.
#[derive(IntoPyObject)]
struct Fit {
    parameters: Vec<f64>,
    standard_errors: Vec<f64>,
    mcse: Option<Vec<f64>>,
    rounding_errors: [f64; 4],
    check: Option<String>,
    draws: u64,
    effective_draws: f64,
    warnings: Vec<(String, String)>,
}

fn flatten(errors: &StandardErrors) -> Vec<f64> {
    errors
        .psi()
        .iter()
        .chain(errors.mu0())
        .copied()
        .chain([errors.lambda(), errors.nu()])
        .collect()
}

#[pymethods]
impl Chains {
    #[new]
    fn new(d: usize, form: String, has_log_weights: bool) -> PyResult<Self> {
        guarded(|| {
            Ok(Self {
                chains: niw::Chains::new(d)?,
                form,
                has_log_weights,
            })
        })
    }

    fn skip(&mut self, chain: &str, rows: u64) {
        (0..rows).for_each(|_| self.chains.skip(chain));
    }

    /// `sd` is read only beside a correlation.
    #[pyo3(signature = (chain, matrices, sd, weights, mu=None))]
    fn push(
        &mut self,
        chain: &str,
        matrices: Matrices<'_>,
        sd: Vectors<'_>,
        weights: Scalars<'_>,
        mu: Option<Vectors<'_>>,
    ) -> PyResult<()> {
        let py = matrices.py();
        let (matrices, sd, weights, mu) = (
            matrices.as_array(),
            sd.as_array(),
            weights.as_array(),
            mu.as_ref().map(Vectors::as_array),
        );
        detached(py, || {
            weights.iter().enumerate().try_for_each(|(k, &weight)| {
                let (matrix, sd, mu) = (
                    matrices.index_axis(Axis(0), k),
                    sd.row(k),
                    mu.as_ref().map(|mu| mu.row(k)),
                );
                let sigma = match self.form.as_str() {
                    "precision" => Sigma::Precision(&matrix),
                    "cholesky" => Sigma::Cholesky(&matrix),
                    "corr" => Sigma::SdCorrelation(&sd, &matrix),
                    "corr_cholesky" => Sigma::SdCorrelationCholesky(&sd, &matrix),
                    _ => Sigma::Covariance(&matrix),
                };
                let weight = if self.has_log_weights {
                    Weight::Log(weight)
                } else {
                    Weight::Plain(weight)
                };
                self.chains
                    .push(chain, mu.as_deref(), sigma, weight)
                    .map_err(at_item(k))
            })
        })
    }

    /// Without the mean, μ₀ and λ are placeholders.
    fn fit(&self, py: Python<'_>, with_mean: bool) -> PyResult<Fit> {
        detached(py, || {
            let draws = self.chains.accumulator();
            let (p, errors, check) = if with_mean {
                let found = draws.fit()?;
                (found.niw().clone(), found.rounding_errors(), found.check())
            } else {
                let found = draws.fit_inverse_wishart()?;
                let sigma = found.inverse_wishart();
                (
                    Niw::new(
                        Array1::zeros(sigma.dim()),
                        1.0,
                        sigma.psi().clone(),
                        sigma.nu(),
                    )?,
                    found.rounding_errors(),
                    found.check(),
                )
            };
            let (diagnosis, mut parameters) = (self.chains.diagnose()?, Vec::new());
            push_niw(&mut parameters, &p);
            Ok(Fit {
                parameters,
                standard_errors: flatten(&p.standard_errors(draws.effective_draws())?),
                mcse: diagnosis.mcse().map(flatten),
                rounding_errors: [errors.mu0(), errors.lambda(), errors.psi(), errors.nu()],
                check: check.map(|check| check.to_string()),
                draws: draws.draws(),
                effective_draws: draws.effective_draws(),
                warnings: diagnosis
                    .warnings()
                    .iter()
                    .map(|warning| (warning.kind().to_string(), warning.to_string()))
                    .collect(),
            })
        })
    }
}
