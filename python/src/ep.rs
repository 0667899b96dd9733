//! Expectation propagation for hierarchical models.

use niw::ep;
use numpy::{PyArray2, PyArray3, ToPyArray};
use pyo3::prelude::*;

use crate::bridge::{push_niw, warnings};
use crate::distributions::Distributions;
use crate::groups::{Given, into_groups, owned};
use crate::interrupt::Interrupt;

#[derive(IntoPyObject)]
pub struct Fit<'py> {
    /// Ψ, μ₀, λ and ν.
    parameters: Vec<f64>,
    converged: bool,
    message: String,
    integration_error: f64,
    sweeps: usize,
    mu_cov: Option<Bound<'py, PyArray2<f64>>>,
    warnings: Vec<(String, String)>,
    log_evidence: Option<f64>,
    loo: Option<Vec<f64>>,
    group_mean: Bound<'py, PyArray2<f64>>,
    group_cov: Bound<'py, PyArray3<f64>>,
}

#[pyfunction]
pub fn ep_fit<'py>(
    py: Python<'py>,
    prior: &Distributions,
    groups: Vec<Given<'py>>,
    show: Py<PyAny>,
) -> PyResult<Fit<'py>> {
    let interrupt = &Interrupt::new();
    let (count, data) = (groups.len(), owned(groups, interrupt)?);
    let found = interrupt.run(py, || {
        let mut updates = 0;
        ep::fit_with_progress(&prior.0[0], &into_groups(data), || {
            updates += 1;
            interrupt.report(
                &show,
                format_args!("EP: pass {} over the groups", updates / count.max(1) + 1),
            )
        })
    })?;
    let mut parameters = Vec::new();
    push_niw(&mut parameters, found.niw());
    Ok(Fit {
        parameters,
        converged: found.converged(),
        message: found.to_string(),
        integration_error: found.integration_error(),
        sweeps: found.sweeps(),
        mu_cov: found.mu_cov().map(|matrix| matrix.to_pyarray(py)),
        warnings: warnings(found.warnings()),
        log_evidence: found.log_evidence(),
        loo: found.loo().map(|loo| loo.to_vec()),
        group_mean: found.group_mean().to_pyarray(py),
        group_cov: found.group_cov().to_pyarray(py),
    })
}
