//! The standard families, and the updates that follow from a log joint.

use niw::families;
use niw::family::Params;
use niw::rand::SeedableRng;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::verify::updates::{self, AnyFactor, Claims, Constraint};
use numpy::{PyArray1, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use std::cell::OnceCell;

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

#[pyclass(frozen, from_py_object)]
#[derive(Clone)]
pub struct Density(updates::Density);

#[pymethods]
impl Density {
    /// The function turns its own failures into NaN, so all that it raises is an interrupt.
    #[new]
    fn new(function: Py<PyAny>, low: f64, high: f64, near: Option<f64>) -> PyResult<Self> {
        let call = move |x: f64| {
            Python::attach(|py| function.call1(py, (x,))?.extract(py))
                .map_err(|_: PyErr| niw::Error::Cancelled)
        };
        match guarded(|| Ok(updates::Density::new(call, low..high, near)))? {
            Err(niw::Error::Cancelled) => Err(pyo3::exceptions::PyKeyboardInterrupt::new_err(())),
            found => guarded(|| found.map(Self)),
        }
    }

    fn logpdf(&self, x: f64) -> PyResult<f64> {
        guarded(|| self.0.ln_pdf(x))
    }
}

#[derive(FromPyObject)]
pub enum Any {
    Standard(Factor),
    Scalar(Density),
}

type Factors = Vec<(String, Any)>;

#[pyclass(frozen)]
pub struct Derived(updates::Derived);

#[pymethods]
impl Derived {
    #[new]
    fn new(py: Python<'_>, log_joint: Py<PyAny>, q: Factors) -> PyResult<Self> {
        let interrupt = &Interrupt::new();
        interrupt.run(py, || {
            updates::derive_any(calling(&log_joint, interrupt), &borrowed(&q)).map(Self)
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

/// `prepare` sees the blocks once, and gives a function of all their entries in a row. That gives `None` for an
/// exception, which far out is no error.
fn calling(prepare: &Py<PyAny>, interrupt: &Interrupt) -> impl Fn(&Params) -> niw::Result<f64> {
    let prepared = OnceCell::new();
    move |at| {
        let value: Option<f64> = interrupt.call(|py| {
            let function = match prepared.get() {
                Some(function) => function,
                None => {
                    let function = prepare.call1(py, (named(py, at),))?;
                    prepared.get_or_init(|| function)
                }
            };
            let mut entries = Vec::new();
            at.blocks()
                .for_each(|block| entries.extend(block.1.as_slice().unwrap_or_default()));
            function
                .call1(py, (PyArray1::<f64>::from_vec(py, entries),))?
                .extract(py)
        })?;
        value.ok_or(niw::Error::Empty { items: "value" })
    }
}

fn borrowed(q: &Factors) -> Vec<(&str, AnyFactor)> {
    let any = |factor: &Any| match factor {
        Any::Standard(factor) => factor.0.clone().into(),
        Any::Scalar(density) => density.0.clone().into(),
    };
    q.iter()
        .map(|(name, factor)| (name.as_str(), any(factor)))
        .collect()
}

/// The factors, the log evidence and the error.
#[pyfunction]
pub fn project(
    py: Python<'_>,
    log_joint: Py<PyAny>,
    q: Factors,
    onto: Vec<(String, Factor)>,
) -> PyResult<(Vec<Factor>, Option<f64>, f64)> {
    let (interrupt, onto): (_, Vec<_>) = (
        &Interrupt::new(),
        onto.iter()
            .map(|each| (each.0.as_str(), each.1.0.clone()))
            .collect(),
    );
    let found = interrupt.run(py, || {
        updates::project(calling(&log_joint, interrupt), &borrowed(&q), &onto)
    })?;
    Ok((
        found.factors().cloned().map(Factor).collect(),
        found.log_evidence(),
        found.error(),
    ))
}

#[pyfunction]
pub fn check_updates(
    py: Python<'_>,
    log_joint: Py<PyAny>,
    q: Factors,
    update: Factors,
    projection: Vec<(String, Factor)>,
    maximum: Vec<(String, PyReadonlyArrayDyn<'_, f64>, Option<String>)>,
    numbers: [Option<f64>; 3],
) -> PyResult<Report> {
    let [log_evidence, elbo, expected_log_joint] = numbers;
    let mut claims = Claims::new();
    for (name, factor) in &update {
        claims = match factor {
            Any::Standard(factor) => claims.update(name, factor.0.clone()),
            Any::Scalar(density) => claims.density(name, density.0.clone()),
        };
    }
    for (name, factor) in &projection {
        claims = claims.projection(name, factor.0.clone());
    }
    for (name, value, constraint) in &maximum {
        let constraint = match constraint.as_deref() {
            Some("positive") => Constraint::Positive,
            Some("simplex") => Constraint::Simplex,
            Some("positive-definite") => Constraint::PositiveDefinite,
            _ => Constraint::Free,
        };
        claims = claims.maximum(name, value.as_array().to_owned(), constraint);
    }
    let claims = log_evidence.into_iter().fold(claims, Claims::log_evidence);
    let claims = elbo.into_iter().fold(claims, Claims::elbo);
    let claims = expected_log_joint
        .into_iter()
        .fold(claims, Claims::expected_log_joint);
    let interrupt = &Interrupt::new();
    let report = interrupt.run(py, || {
        updates::check_any(calling(&log_joint, interrupt), &borrowed(&q), &claims)
    })?;
    Ok(Report::at_one_point("update", &report))
}
