//! The maps and the checks of a user's own family.

use std::collections::HashMap;

use niw::family::{self, Parametrisation, Params};
use niw::ndarray::{Array2, ArrayD, Axis};
use niw::verify::{self, BlockReport, Derivation, Slip};
use niw::{Error, Result};
use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::bridge::{Rows, Vectors, guarded, with_block};
use crate::interrupt::Interrupt;
use crate::trace::{Recording, Traced};

/// Each block's name, its values, and whether it is symmetric.
#[derive(FromPyObject)]
pub struct Blocks<'py>(Vec<(String, PyReadonlyArrayDyn<'py, f64>, bool)>);

type Named<'py> = Vec<(String, Bound<'py, PyArrayDyn<f64>>)>;

impl Blocks<'_> {
    fn params(&self) -> PyResult<Params> {
        guarded(|| {
            self.0
                .iter()
                .try_fold(Params::new(), |params, (name, values, symmetric)| {
                    with_block(params, name, values.as_array().to_owned(), *symmetric)
                })
        })
    }

    /// The parameters of each draw, from blocks with the draws first.
    fn draws(&self) -> PyResult<Vec<Params>> {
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

fn named<'py>(py: Python<'py>, params: &Params) -> Named<'py> {
    let array = |values: ArrayD<f64>| values.into_pyarray(py);
    params
        .blocks()
        .map(|(name, values)| (name.to_owned(), array(values.to_owned())))
        .collect()
}

/// Runs `work` on a traced function, without the GIL.
fn with_traced<T: Send>(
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

/// The arguments of Python's `Finding`.
#[derive(IntoPyObject)]
pub struct Finding {
    claim: String,
    name: String,
    passed: bool,
    inconclusive: bool,
    slip: Option<&'static str>,
    points: Vec<usize>,
    index: Option<Vec<usize>>,
    claimed: Option<f64>,
    computed: Option<f64>,
}

/// Whether it passed, its text, and its findings.
type Report = (bool, String, Vec<Finding>);

fn finding(claim: &str, points: &[usize], block: &BlockReport) -> Finding {
    let worst = block.mismatches().first();
    Finding {
        claim: claim.to_owned(),
        name: block.name().to_owned(),
        passed: block.passed(),
        inconclusive: block.inconclusive(),
        slip: block.slip().map(|slip| match slip {
            Slip::Sign => "sign",
            Slip::Factor(_) => "factor",
            Slip::Offset(_) => "constant",
            Slip::SwappedArguments => "swapped",
            Slip::HessianOfA => "hessian",
            Slip::Transposed => "transposed",
            Slip::DoubledOffDiagonals => "doubled-off-diagonals",
            Slip::HalvedOffDiagonals => "halved-off-diagonals",
            _ => "not-finite",
        }),
        points: points.to_vec(),
        index: worst.map(|entry| entry.index().to_vec()),
        claimed: worst.map(verify::Mismatch::claimed),
        computed: worst.map(verify::Mismatch::computed),
    }
}

fn at_one_point(claim: &str, report: &verify::Report) -> Report {
    let findings = report
        .blocks()
        .iter()
        .map(|block| finding(claim, &[], block));
    (report.passed(), report.to_string(), findings.collect())
}

/// Calls one of the user's formulas on some points.
fn call<T>(
    interrupt: &Interrupt,
    formula: &Py<PyAny>,
    points: &[&Params],
    read: impl FnOnce(Bound<'_, PyAny>) -> PyResult<T>,
) -> Result<T> {
    interrupt.call(|py| {
        let points = PyTuple::new(py, points.iter().map(|point| named(py, point)))?;
        read(formula.bind(py).call1(points)?)
    })
}

#[pyfunction]
pub fn family_check(
    py: Python<'_>,
    a: Vec<Recording<'_>>,
    natural: Vec<Recording<'_>>,
    points: Vec<Blocks<'_>>,
    formulas: HashMap<String, Py<PyAny>>,
) -> PyResult<Report> {
    let interrupt = &Interrupt::new();
    let (a, natural) = (Traced::new(a, interrupt)?, Traced::new(natural, interrupt)?);
    let points = points
        .iter()
        .map(Blocks::params)
        .collect::<PyResult<Vec<_>>>()?;
    let blocks = |result: Bound<'_, PyAny>| result.extract::<Blocks<'_>>()?.params();
    let number = |result: Bound<'_, PyAny>| result.extract::<f64>();
    let matrix = |result: Bound<'_, PyAny>| -> PyResult<Array2<f64>> {
        Ok(result.extract::<Vectors<'_>>()?.as_array().to_owned())
    };
    let report = interrupt.run(py, || {
        let mut derivation = Derivation::new(&a, &natural);
        for (name, f) in &formulas {
            derivation = match name.as_str() {
                "mean" => derivation.mean(move |at| call(interrupt, f, &[at], blocks)),
                "fisher" => derivation.fisher(move |at| call(interrupt, f, &[at], matrix)),
                "reverse" => derivation.reverse(move |m| call(interrupt, f, &[m], blocks)),
                "entropy" => derivation.entropy(move |at| call(interrupt, f, &[at], number)),
                "kl" => derivation.kl(move |p, q| call(interrupt, f, &[p, q], number)),
                _ => derivation.mean_log_base(move |at| call(interrupt, f, &[at], number)),
            };
        }
        derivation.check(&points)
    })?;
    let findings = report.formulas().iter().flat_map(|report| {
        let blocks = report.worst().blocks().iter();
        blocks.map(|block| finding(&report.formula().to_string(), report.worst_points(), block))
    });
    Ok((report.passed(), report.to_string(), findings.collect()))
}

/// With ln h and ln q of each draw it checks the normaliser, and without them the moments.
#[pyfunction]
pub fn family_check_draws(
    py: Python<'_>,
    a: Recording<'_>,
    eta: Blocks<'_>,
    statistics: Blocks<'_>,
    logs: Option<(Vec<f64>, Vec<f64>)>,
) -> PyResult<Report> {
    let (eta, statistics) = (eta.params()?, statistics.draws()?);
    with_traced(py, a, |a| -> Result<Report, Error> {
        let Some((log_base, log_proposal)) = logs else {
            return Ok(at_one_point(
                "moments",
                &verify::check_moments(a, &eta, statistics)?,
            ));
        };
        let draws = statistics.into_iter().zip(log_base).zip(log_proposal);
        let report = verify::check_normaliser(a, &eta, draws.map(|((s, h), q)| (s, h, q)))?;
        Ok(at_one_point("normaliser", &report))
    })
}
