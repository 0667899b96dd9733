//! The standard families, and the updates that follow from a log joint.

use niw::families;
use niw::family::Params;
use niw::rand::SeedableRng;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::verify::updates::{self, Claims};
use pyo3::prelude::*;

use crate::bridge::{Rows, Vectors, guarded, rows};
use crate::family::{Blocks, Named, named};
use crate::interrupt::Interrupt;
use crate::report::Report;

#[pyclass(frozen, from_py_object)]
#[derive(Clone)]
pub struct Factor(families::Factor);

#[pymethods]
impl Factor {
    #[new]
    fn new(family: &str, parameters: Blocks<'_>) -> PyResult<Self> {
        let parameters = parameters.params()?;
        guarded(|| families::Factor::new(family, &parameters).map(Self))
    }

    fn parameters<'py>(&self, py: Python<'py>) -> Named<'py> {
        named(py, self.0.parameters())
    }

    fn shapes(&self) -> Vec<Vec<usize>> {
        self.0.shapes()
    }

    fn logpdf<'py>(&self, py: Python<'py>, x: Vectors<'py>) -> PyResult<Rows<'py>> {
        let x = x.as_array();
        rows(py, x.nrows(), |k, row| {
            self.0.ln_pdf(&x.row(k).to_vec()).map(|ln_p| row.push(ln_p))
        })
    }

    fn sample<'py>(&self, py: Python<'py>, count: usize, seed: u64) -> PyResult<Rows<'py>> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        rows(py, count, |_, row| {
            self.0.sample(&mut rng).map(|x| row.extend(x))
        })
    }

    fn entropy(&self) -> PyResult<f64> {
        guarded(|| self.0.entropy())
    }

    fn kl(&self, other: &Self) -> PyResult<f64> {
        guarded(|| self.0.kl(&other.0))
    }
}

#[pyclass(frozen)]
pub struct Derived(updates::Derived);

#[pymethods]
impl Derived {
    #[new]
    fn new(py: Python<'_>, log_joint: Py<PyAny>, q: Vec<(String, Factor)>) -> PyResult<Self> {
        let interrupt = &Interrupt::new();
        interrupt.run(py, || {
            updates::derive(calling(&log_joint, interrupt), &borrowed(&q)).map(Self)
        })
    }

    fn update(&self, name: &str) -> PyResult<Option<Factor>> {
        guarded(|| Ok(self.0.update(name)?.cloned().map(Factor)))
    }

    fn expected_log_joint(&self) -> PyResult<f64> {
        guarded(|| self.0.expected_log_joint())
    }

    fn elbo(&self) -> PyResult<f64> {
        guarded(|| self.0.elbo())
    }

    fn log_evidence(&self) -> Option<f64> {
        self.0.log_evidence()
    }

    fn error(&self) -> f64 {
        self.0.error()
    }
}

fn calling(log_joint: &Py<PyAny>, interrupt: &Interrupt) -> impl Fn(&Params) -> niw::Result<f64> {
    move |at| interrupt.call(|py| log_joint.call1(py, (named(py, at),))?.extract(py))
}

fn borrowed(q: &[(String, Factor)]) -> Vec<(&str, families::Factor)> {
    q.iter()
        .map(|(name, factor)| (name.as_str(), factor.0.clone()))
        .collect()
}

#[pyfunction]
pub fn check_updates(
    py: Python<'_>,
    log_joint: Py<PyAny>,
    q: Vec<(String, Factor)>,
    update: Vec<(String, Factor)>,
    log_evidence: Option<f64>,
    elbo: Option<f64>,
    expected_log_joint: Option<f64>,
) -> PyResult<Report> {
    let claims = borrowed(&update)
        .into_iter()
        .fold(Claims::new(), |claims, (name, factor)| {
            claims.update(name, factor)
        });
    let claims = log_evidence.into_iter().fold(claims, Claims::log_evidence);
    let claims = elbo.into_iter().fold(claims, Claims::elbo);
    let claims = expected_log_joint
        .into_iter()
        .fold(claims, Claims::expected_log_joint);
    let interrupt = &Interrupt::new();
    let report = interrupt.run(py, || {
        updates::check(calling(&log_joint, interrupt), &borrowed(&q), &claims)
    })?;
    Ok(Report::at_one_point("update", &report))
}
