//! The prior that groups share.

use niw::ndarray::Axis;
use niw::{Parameter, empirical_bayes};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::bridge::{Vectors, push_niw};
use crate::fit::flatten;
use crate::interrupt::Interrupt;

#[pyclass(module = "niw._niw", frozen)]
pub struct EmpiricalBayes(empirical_bayes::Fit);

/// Each list of numbers holds Ψ, μ₀, λ and ν.
#[derive(IntoPyObject)]
struct Results<'py> {
    prior: Vec<f64>,
    standard_errors: Vec<f64>,
    posteriors: Bound<'py, PyArray1<f64>>,
    log_likelihood: f64,
    converged: bool,
    /// Of ν and of λ.
    unbounded: [bool; 2],
}

#[pymethods]
impl EmpiricalBayes {
    /// The groups' rows lie end to end.
    #[new]
    fn new(py: Python<'_>, rows: Vectors<'_>, sizes: Vec<usize>) -> PyResult<Self> {
        let mut rest = rows.as_array();
        let groups = sizes.into_iter().map(move |size| {
            let group;
            (group, rest) = rest.split_at(Axis(0), size);
            group
        });
        let interrupt = Interrupt::new();
        interrupt.run(py, || {
            empirical_bayes::fit_with_progress(groups, || interrupt.poll()).map(Self)
        })
    }

    fn results<'py>(&self, py: Python<'py>) -> Results<'py> {
        let (Self(found), mut prior, mut posteriors) = (self, Vec::new(), Vec::new());
        push_niw(&mut prior, found.niw());
        found
            .posteriors()
            .iter()
            .for_each(|p| push_niw(&mut posteriors, p));
        Results {
            prior,
            standard_errors: flatten(found.standard_errors()),
            posteriors: posteriors.into_pyarray(py),
            log_likelihood: found.ln_likelihood(),
            converged: found.converged(),
            unbounded: [found.is_nu_unbounded(), found.is_lambda_unbounded()],
        }
    }

    /// Its ends, and whether their searches converged.
    fn interval(&self, py: Python<'_>, of_nu: bool) -> PyResult<([f64; 2], bool)> {
        let (interrupt, parameter) = (
            Interrupt::new(),
            if of_nu {
                Parameter::Nu
            } else {
                Parameter::Lambda
            },
        );
        let found = interrupt.run(py, || self.0.interval(parameter, || interrupt.poll()))?;
        Ok((found.ends(), found.converged()))
    }

    fn text(&self) -> String {
        self.0.to_string()
    }
}
