//! The checks of a user's own family or function.

use std::collections::HashMap;

use niw::Result;
use niw::family::{Identity, Params};
use niw::ndarray::Array2;
use niw::verify::{self, Derivation, Formula, Support};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::bridge::Vectors;
use crate::family::{Blocks, named, with_traced};
use crate::interrupt::Interrupt;
use crate::report::Report;
use crate::trace::{Recording, Traced};

/// One of the user's formulas.
#[derive(Clone, Copy)]
struct Claim<'a>(&'a Py<PyAny>, &'a Interrupt);

impl Claim<'_> {
    fn call<T>(
        self,
        points: &[&Params],
        read: impl FnOnce(Bound<'_, PyAny>) -> PyResult<T>,
    ) -> Result<T> {
        self.1.call(|py| {
            let points = PyTuple::new(py, points.iter().map(|point| named(py, point)))?;
            read(self.0.bind(py).call1(points)?)
        })
    }

    fn blocks(self, at: &Params) -> Result<Params> {
        self.call(&[at], |result| result.extract::<Blocks<'_>>()?.params())
    }

    fn matrix(self, at: &Params) -> Result<Array2<f64>> {
        self.call(&[at], |result| {
            Ok(result.extract::<Vectors<'_>>()?.as_array().to_owned())
        })
    }

    fn number(self, points: &[&Params]) -> Result<f64> {
        self.call(points, |result| result.extract())
    }
}

/// `digits` is by the name of the formula.
#[pyfunction]
pub fn family_check(
    py: Python<'_>,
    a: Vec<Recording<'_>>,
    natural: Vec<Recording<'_>>,
    points: Vec<Blocks<'_>>,
    formulas: HashMap<String, Py<PyAny>>,
    digits: HashMap<String, u32>,
    kl_to: Option<Blocks<'_>>,
) -> PyResult<Report> {
    let interrupt = &Interrupt::new();
    let (a, natural) = (Traced::new(a, interrupt)?, Traced::new(natural, interrupt)?);
    let points = points
        .iter()
        .map(Blocks::params)
        .collect::<PyResult<Vec<_>>>()?;
    let kl_to = kl_to.as_ref().map(Blocks::params).transpose()?;
    let report = interrupt.run(py, || {
        let (mut family, mut function) = (
            Derivation::new(&a, &natural),
            Derivation::new(&a, &Identity),
        );
        for (name, formula) in &formulas {
            let claim = Claim(formula, interrupt);
            match name.as_str() {
                "gradient" => function = function.gradient(move |at| claim.blocks(at)),
                "hessian" => function = function.hessian(move |at| claim.matrix(at)),
                "mean" => family = family.mean(move |at| claim.blocks(at)),
                "fisher" => family = family.fisher(move |at| claim.matrix(at)),
                "reverse" => family = family.reverse(move |m| claim.blocks(m)),
                "entropy" => family = family.entropy(move |at| claim.number(&[at])),
                "kl" => family = family.kl(move |p, q| claim.number(&[p, q])),
                _ => family = family.mean_log_base(move |at| claim.number(&[at])),
            }
        }
        use Formula::{Entropy, Fisher, Gradient, Hessian, Kl, Mean, Reverse};
        for formula in [Gradient, Hessian, Mean, Fisher, Reverse, Entropy, Kl] {
            if let Some(&digits) = digits.get(&formula.to_string()) {
                (family, function) = (
                    family.digits(formula, digits),
                    function.digits(formula, digits),
                );
            }
        }
        match kl_to {
            _ if formulas.contains_key("gradient") || formulas.contains_key("hessian") => {
                function.check(&points)
            }
            Some(q) => family.kl_to(q).check(&points),
            None => family.check(&points),
        }
    })?;
    Ok(Report::of_derivation(&report))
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
    with_traced(py, a, |a| {
        let Some((log_base, log_proposal)) = logs else {
            return Ok(Report::at_one_point(
                "moments",
                &verify::check_moments(a, &eta, statistics)?,
            ));
        };
        let draws = statistics.into_iter().zip(log_base).zip(log_proposal);
        let report = verify::check_normaliser(a, &eta, draws.map(|((s, h), q)| (s, h, q)))?;
        Ok(Report::at_one_point("normaliser", &report))
    })
}

/// The support is the two ends of an interval, or else the points. `density` gives s(x) and ln h(x).
#[pyfunction]
pub fn family_check_density(
    py: Python<'_>,
    a: Recording<'_>,
    eta: Blocks<'_>,
    support: Vec<f64>,
    is_interval: bool,
    density: Py<PyAny>,
) -> PyResult<Report> {
    let interrupt = &Interrupt::new();
    let (a, eta) = (Traced::new(vec![a], interrupt)?, eta.params()?);
    let support = match support[..] {
        [low, high] if is_interval => Support::Interval(low, high),
        _ => Support::Points(support),
    };
    let density = |x: f64| {
        interrupt.call(|py| {
            let (statistic, log_base): (Blocks<'_>, f64) =
                density.bind(py).call1((x,))?.extract()?;
            Ok((statistic.params()?, log_base))
        })
    };
    let report = interrupt.run(py, || verify::check_density(&a, &eta, &support, density))?;
    Ok(Report::at_one_point("density", &report))
}
