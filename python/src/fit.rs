//! Draws on their way into the library's `Chains`, and the fit that comes out.

use niw::ndarray::Axis;
use niw::{Components, Mixture, Notation, Sigma, StandardErrors, Weight, Worst};
use pyo3::prelude::*;

use crate::bridge::{
    Matrices, Scalars, Vectors, as_niw, at_item, by_parameter, detached, guarded, push_niw,
    warnings,
};
use crate::interrupt::Interrupt;
use crate::mixture::{Parts, parts};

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
    rhat: Option<f64>,
    ess_bulk: Option<f64>,
    ess_tail: Option<f64>,
    warnings: Vec<(String, String)>,
}

type Warnings = Vec<(String, String)>;

pub fn flatten(errors: &StandardErrors) -> Vec<f64> {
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
                chains: niw::Chains::new(d)?.with_notation(Notation::Python),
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
    fn fit(&self, py: Python<'_>) -> PyResult<Fit> {
        detached(py, || {
            let (fit, draws, mut parameters) =
                (self.chains.fit()?, self.chains.accumulator(), Vec::new());
            let (sigma, diagnosis) = (fit.sigma(), fit.diagnosis());
            match fit.estimate() {
                Some(found) => push_niw(&mut parameters, found.niw()),
                None => push_niw(&mut parameters, &as_niw(sigma.inverse_wishart())?),
            }
            let errors = fit
                .estimate()
                .map_or(sigma.rounding_errors(), |found| found.rounding_errors());
            Ok(Fit {
                parameters,
                standard_errors: flatten(fit.standard_errors()),
                mcse: diagnosis.mcse().map(flatten),
                rounding_errors: by_parameter(errors),
                check: sigma.check().map(|check| check.to_string()),
                draws: draws.draws(),
                effective_draws: draws.effective_draws(),
                rhat: diagnosis.rhat().map(Worst::value),
                ess_bulk: diagnosis.ess_bulk().map(Worst::value),
                ess_tail: diagnosis.ess_tail().map(Worst::value),
                warnings: warnings(diagnosis.warnings()),
            })
        })
    }

    /// The mixture, and the warnings that bear on it. Without a count, BIC chooses one.
    fn fit_mixture(&self, py: Python<'_>, count: Option<usize>) -> PyResult<(Parts, Warnings)> {
        let interrupt = Interrupt::new();
        interrupt.run(py, || {
            let found = self
                .chains
                .fit_mixture(count.map_or(Components::Auto, Components::Count), |_| {
                    interrupt.poll()
                })?;
            let parts = match found.mixture() {
                Some(mixture) => parts(mixture),
                None => {
                    let sigma = found.sigma_marginal();
                    let components = sigma
                        .components()
                        .iter()
                        .map(as_niw)
                        .collect::<niw::Result<_>>()?;
                    parts(&Mixture::new(sigma.weights().to_vec(), components)?)
                }
            };
            Ok((parts, warnings(found.warnings_with(&self.chains.fit()?))))
        })
    }
}

#[pyfunction]
pub fn column_name(text: &str) -> (&str, Vec<String>) {
    niw::column_name::base_and_subscripts(text)
}
