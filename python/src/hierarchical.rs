//! The sampler for hierarchical models.

use niw::hierarchical::{DefaultPrior, Model};
use niw::rand::SeedableRng;
use niw::rand::rngs::Xoshiro256PlusPlus;
use numpy::{PyArray2, PyArray3, PyArray4, ToPyArray};
use pyo3::prelude::*;

use crate::bridge::warnings;
use crate::distributions::Distributions;
use crate::groups::{Given, into_groups, owned};
use crate::interrupt::Interrupt;
use crate::mixture::Mixture;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    prior: Option<Py<Mixture>>,
    /// Whether the default prior is the invariant one, and its scale.
    default: (bool, f64),
    shared_prior: Option<(Vec<f64>, Vec<f64>)>,
    residual_prior: Option<Py<Distributions>>,
    names: Option<Vec<String>>,
    shared_names: Option<Vec<String>>,
    chains: usize,
    draws: Option<usize>,
    bytes_for_groups: usize,
    seed: u64,
    show: Py<PyAny>,
}

#[derive(IntoPyObject)]
pub struct Fit<'py> {
    mu: Bound<'py, PyArray3<f64>>,
    cov: Bound<'py, PyArray4<f64>>,
    shared: Bound<'py, PyArray3<f64>>,
    residual_sd: Option<Bound<'py, PyArray2<f64>>>,
    group_mean: Bound<'py, PyArray2<f64>>,
    group_cov: Bound<'py, PyArray3<f64>>,
    rhat: f64,
    ess_bulk: f64,
    ess_tail: f64,
    warnings: Vec<(String, String)>,
    /// Each quantity's name, with its mean and its interval.
    _table: Vec<(String, f64, [f64; 2])>,
    /// Each quantity's R̂, and its bulk and tail effective sample sizes.
    _diagnostics: Vec<[f64; 3]>,
    _theta: Option<Bound<'py, PyArray4<f64>>>,
    _text: String,
}

#[pyfunction]
pub fn sample<'py>(
    py: Python<'py>,
    groups: Vec<Given<'py>>,
    options: Options,
) -> PyResult<Fit<'py>> {
    let interrupt = &Interrupt::new();
    let data = owned(groups, interrupt)?;
    let residual = options
        .residual_prior
        .as_ref()
        .map(|p| p.borrow(py).0[0].sigma_marginal());
    let found = interrupt.run(py, || {
        let groups = into_groups(data);
        let default = match options.default {
            (true, scale) => DefaultPrior::invariant().scale(scale),
            (false, scale) => DefaultPrior::huang_wand().scale(scale),
        };
        let mut model = Model::new(&groups)
            .chains(options.chains)
            .default_prior(default)
            .keep_groups(options.bytes_for_groups);
        model = options
            .prior
            .iter()
            .map(|prior| prior.get().joint.clone())
            .fold(model, Model::prior);
        model = residual.into_iter().fold(model, Model::residual_prior);
        model = options.names.iter().fold(model, Model::names);
        model = options.shared_names.iter().fold(model, Model::shared_names);
        model = options.draws.into_iter().fold(model, Model::draws);
        if let Some((mean, sd)) = options.shared_prior.clone() {
            model = model.shared_prior(mean.into(), sd.into());
        }
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(options.seed);
        model.sample_with_progress(rng, |progress| interrupt.report(&options.show, progress))
    })?;
    let rows = found.quantities().iter();
    Ok(Fit {
        mu: found.mu().to_pyarray(py),
        cov: found.cov().to_pyarray(py),
        shared: found.shared().to_pyarray(py),
        residual_sd: found.residual_sd().map(|draws| draws.to_pyarray(py)),
        group_mean: found.group_mean().to_pyarray(py),
        group_cov: found.group_cov().to_pyarray(py),
        rhat: found.rhat(),
        ess_bulk: found.ess_bulk(),
        ess_tail: found.ess_tail(),
        warnings: warnings(found.warnings()),
        _diagnostics: rows
            .clone()
            .map(|row| [row.rhat(), row.ess_bulk(), row.ess_tail()])
            .collect(),
        _theta: found.theta().map(|draws| draws.to_pyarray(py)),
        _table: rows
            .map(|row| (row.name().to_owned(), row.mean(), row.interval()))
            .collect(),
        _text: found.to_string(),
    })
}
