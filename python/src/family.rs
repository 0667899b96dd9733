//! The maps of a user's own family.

use niw::Result;
use niw::family::{self, Parametrisation, Params};
use niw::ndarray::{ArrayD, Axis};
use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArrayDyn};
use pyo3::prelude::*;

use crate::bridge::{Rows, guarded, with_block};
use crate::interrupt::Interrupt;
use crate::trace::{Recording, Traced};

/// Each block's name, its values, and whether it is symmetric.
#[derive(FromPyObject)]
pub struct Blocks<'py>(Vec<(String, PyReadonlyArrayDyn<'py, f64>, bool)>);

pub type Named<'py> = Vec<(String, Bound<'py, PyArrayDyn<f64>>)>;

impl Blocks<'_> {
    pub fn params(&self) -> PyResult<Params> {
        guarded(|| {
            self.0
                .iter()
                .try_fold(Params::new(), |params, (name, values, symmetric)| {
                    with_block(params, name, values.as_array().to_owned(), *symmetric)
                })
        })
    }

    /// The parameters of each draw, from blocks with the draws first.
    pub fn draws(&self) -> PyResult<Vec<Params>> {
        let draw = |k: usize| {
            self.0
                .iter()
                .try_fold(Params::new(), |params, (name, values, _)| {
                    with_block(
                        params,
                        name,
                        values.as_array().index_axis(Axis(0), k).to_owned(),
                        false,
                    )
                })
        };
        guarded(|| (0..self.0[0].1.as_array().shape()[0]).map(draw).collect())
    }
}

pub fn named<'py>(py: Python<'py>, params: &Params) -> Named<'py> {
    let array = |values: ArrayD<f64>| values.into_pyarray(py);
    params
        .blocks()
        .map(|(name, values)| (name.to_owned(), array(values.to_owned())))
        .collect()
}

/// Runs `work` on a traced function, without the GIL.
pub fn with_traced<T: Send>(
    py: Python<'_>,
    recording: Recording<'_>,
    work: impl FnOnce(&Traced<'_>) -> Result<T> + Send,
) -> PyResult<T> {
    let interrupt = Interrupt::new();
    let traced = Traced::new(vec![recording], &interrupt)?;
    interrupt.run(py, || work(&traced))
}

/// The outputs of a traced function.
#[pyfunction]
pub fn evaluate<'py>(
    py: Python<'py>,
    function: Recording<'py>,
    at: Blocks<'py>,
) -> PyResult<Named<'py>> {
    let at = at.params()?;
    Ok(named(
        py,
        &with_traced(py, function, |function| function.natural(&at))?,
    ))
}

#[pyfunction]
pub fn family_value(py: Python<'_>, a: Recording<'_>, eta: Blocks<'_>) -> PyResult<f64> {
    let eta = eta.params()?;
    with_traced(py, a, |a| family::log_partition(a, &eta))
}

#[pyfunction]
pub fn family_forward<'py>(
    py: Python<'py>,
    a: Recording<'py>,
    eta: Blocks<'py>,
) -> PyResult<Named<'py>> {
    let eta = eta.params()?;
    Ok(named(
        py,
        &with_traced(py, a, |a| family::forward(a, &eta))?,
    ))
}

#[pyfunction]
pub fn family_fisher<'py>(
    py: Python<'py>,
    a: Recording<'py>,
    eta: Blocks<'py>,
) -> PyResult<Rows<'py>> {
    let eta = eta.params()?;
    Ok(with_traced(py, a, |a| family::fisher(a, &family::Identity, &eta))?.into_pyarray(py))
}

#[pyfunction]
pub fn family_kl(py: Python<'_>, a: Recording<'_>, p: Blocks<'_>, q: Blocks<'_>) -> PyResult<f64> {
    let (p, q) = (p.params()?, q.params()?);
    with_traced(py, a, |a| family::kl(a, &p, &q))
}

/// η, its relative error, and the steps taken.
#[pyfunction]
pub fn family_reverse<'py>(
    py: Python<'py>,
    a: Recording<'py>,
    m: Blocks<'py>,
    start: Blocks<'py>,
) -> PyResult<(Named<'py>, f64, usize)> {
    let (m, start) = (m.params()?, start.params()?);
    let found = with_traced(py, a, |a| family::reverse(a, &m, &start))?;
    Ok((
        named(py, found.natural()),
        found.relative_error(),
        found.iterations(),
    ))
}
