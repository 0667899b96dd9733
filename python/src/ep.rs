//! Expectation propagation for hierarchical models.

use niw::ep::{self, Group, LogLikelihood, Noise};
use niw::family::{LogPartition, Params};
use niw::math::Number;
use niw::ndarray::{Array1, Array2, ArrayView1};
use numpy::{PyArray2, PyArray3, ToPyArray};
use pyo3::prelude::*;

use crate::bridge::{Scalars, Vectors, push_niw};
use crate::distributions::Distributions;
use crate::interrupt::Interrupt;
use crate::trace::{Recording, Traced};

/// A kind with its design matrix and two columns; a normal group with a covariance; or a traced function.
#[derive(FromPyObject)]
pub enum Given<'py> {
    Rows(String, Vectors<'py>, Scalars<'py>, Scalars<'py>),
    Correlated(Vectors<'py>, Scalars<'py>, Vectors<'py>),
    Traced(Recording<'py>),
}

/// The same, without the GIL.
enum Data<'a> {
    Normal(Array2<f64>, Array1<f64>, Noise),
    Binomial(Array2<f64>, Array1<f64>, Array1<f64>),
    Poisson(Array2<f64>, Array1<f64>, Array1<f64>),
    Traced(Traced<'a>),
}

impl<'a> Data<'a> {
    fn new(given: Given<'_>, interrupt: &'a Interrupt) -> PyResult<Self> {
        Ok(match given {
            Given::Traced(recording) => Self::Traced(Traced::new(vec![recording], interrupt)?),
            Given::Correlated(x, y, cov) => {
                let noise = Noise::Covariance(cov.as_array().to_owned());
                Self::Normal(x.as_array().to_owned(), y.as_array().to_owned(), noise)
            }
            Given::Rows(kind, x, y, more) => {
                let (x, y, more) = (
                    x.as_array().to_owned(),
                    y.as_array().to_owned(),
                    more.as_array().to_owned(),
                );
                match kind.as_str() {
                    "Binomial" => Self::Binomial(x, y, more),
                    "Poisson" => Self::Poisson(x, y, more),
                    _ => Self::Normal(x, y, Noise::Variances(more)),
                }
            }
        })
    }

    fn into_group(self) -> Group<'a> {
        match self {
            Self::Normal(x, y, noise) => Group::normal(x, y, noise),
            Self::Binomial(x, successes, trials) => Group::binomial(x, successes, trials),
            Self::Poisson(x, counts, offset) => Group::poisson(x, counts, offset),
            Self::Traced(function) => Group::likelihood(function),
        }
    }
}

impl LogLikelihood for Traced<'_> {
    fn ln_likelihood<T: Number>(&self, theta: ArrayView1<'_, T>) -> niw::Result<T> {
        self.log_partition(&Params::empty().with_vector("theta", theta.to_owned()))
    }
}

#[derive(IntoPyObject)]
pub struct Fit<'py> {
    /// Ψ, μ₀, λ and ν.
    parameters: Vec<f64>,
    converged: bool,
    message: String,
    integration_error: f64,
    sweeps: usize,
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
) -> PyResult<Fit<'py>> {
    let interrupt = &Interrupt::new();
    let data = groups.into_iter().map(|given| Data::new(given, interrupt));
    let data = data.collect::<PyResult<Vec<_>>>()?;
    let found = interrupt.run(py, || {
        let groups: Vec<Group<'_>> = data.into_iter().map(Data::into_group).collect();
        ep::fit_with_progress(&prior.0[0], &groups, || interrupt.poll())
    })?;
    let mut parameters = Vec::new();
    push_niw(&mut parameters, found.niw());
    Ok(Fit {
        parameters,
        converged: found.converged(),
        message: found.to_string(),
        integration_error: found.integration_error(),
        sweeps: found.sweeps(),
        log_evidence: found.log_evidence(),
        loo: found.loo().map(|loo| loo.to_vec()),
        group_mean: found.group_mean().to_pyarray(py),
        group_cov: found.group_cov().to_pyarray(py),
    })
}
