//! One cluster of a mixture. Its steps are too short to be worth releasing the GIL.

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::bridge::{guarded, push_niw};
use crate::distributions::Distributions;

#[pyclass(module = "niw._niw")]
pub struct Posterior(niw::Posterior);

#[pymethods]
impl Posterior {
    #[new]
    #[pyo3(signature = (prior, snapshot=None))]
    fn new(prior: &Distributions, snapshot: Option<Vec<u64>>) -> PyResult<Self> {
        guarded(|| match snapshot {
            Some(snapshot) => niw::Posterior::resume(&prior.0[0], &snapshot).map(Self),
            None => Ok(Self(niw::Posterior::new(&prior.0[0]))),
        })
    }

    fn snapshot(&self) -> Vec<u64> {
        self.0.snapshot()
    }

    fn copy(&self) -> Self {
        Self(self.0.clone())
    }

    fn observations(&self) -> u64 {
        self.0.observations()
    }

    fn observe(&mut self, x: PyReadonlyArray1<'_, f64>) -> PyResult<()> {
        guarded(|| self.0.observe(&x.as_array()))
    }

    fn forget(&mut self, x: PyReadonlyArray1<'_, f64>) -> PyResult<()> {
        guarded(|| self.0.forget(&x.as_array()))
    }

    fn ln_predictive(&self, x: PyReadonlyArray1<'_, f64>) -> PyResult<f64> {
        guarded(|| self.0.ln_predictive(&x.as_array()))
    }

    fn ln_marginal_likelihood(&self) -> PyResult<f64> {
        guarded(|| self.0.ln_marginal_likelihood())
    }

    /// Ψ, μ₀, λ and ν in one list.
    fn parameters(&self) -> PyResult<Vec<f64>> {
        let mut row = Vec::new();
        guarded(|| self.0.niw().map(|p| push_niw(&mut row, &p))).map(|()| row)
    }
}
