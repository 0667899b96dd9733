//! A mixture. Without μ, its components have μ₀ = 0 and λ = 1.

use niw::ndarray::Axis;
use niw::rand::SeedableRng;
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use pyo3::prelude::*;

use crate::bridge::{
    Matrices, Rows, Vectors, as_niw, detached, guarded, push_draw, push_niw, rows, warnings,
};
use crate::distributions::Distributions;

#[pyclass(module = "niw._niw", frozen)]
pub struct Mixture {
    pub joint: niw::Mixture,
    /// Present if there is no μ.
    alone: Option<niw::Mixture<niw::InverseWishart>>,
}

/// The weights, and the components' Ψ, μ₀, λ and ν end to end.
pub type Parts = (Vec<f64>, Vec<f64>);

pub fn parts(mixture: &niw::Mixture) -> Parts {
    let mut parameters = Vec::new();
    mixture
        .components()
        .iter()
        .for_each(|p| push_niw(&mut parameters, p));
    (mixture.weights().to_vec(), parameters)
}

#[pymethods]
impl Mixture {
    #[new]
    fn new(weights: Vec<f64>, components: &Distributions, has_mu: bool) -> PyResult<Self> {
        let joint = guarded(|| niw::Mixture::new(weights, components.0.clone()))?;
        Ok(Self {
            alone: (!has_mu).then(|| joint.sigma_marginal()),
            joint,
        })
    }

    fn weights(&self) -> Vec<f64> {
        self.joint.weights().to_vec()
    }

    fn logpdf<'py>(
        &self,
        py: Python<'py>,
        mu: Vectors<'py>,
        sigma: Matrices<'py>,
    ) -> PyResult<Rows<'py>> {
        let (mu, sigma) = (mu.as_array(), sigma.as_array());
        rows(py, mu.nrows(), |k, row| {
            let sigma = sigma.index_axis(Axis(0), k);
            row.push(match &self.alone {
                Some(alone) => alone.ln_pdf(&sigma)?,
                None => self.joint.ln_pdf(&mu.row(k), &sigma)?,
            });
            Ok(())
        })
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        seed: u64,
        as_factor: bool,
    ) -> PyResult<Rows<'py>> {
        let (sampler, mut rng) = (
            guarded(|| self.joint.sampler())?,
            Xoshiro256PlusPlus::seed_from_u64(seed),
        );
        rows(py, count, |_, row| {
            push_draw(row, &sampler.sample(&mut rng), as_factor)
        })
    }

    fn posterior(&self, py: Python<'_>, data: Vectors<'_>) -> PyResult<Parts> {
        let data = data.as_array();
        detached(py, || Ok(parts(&self.joint.posterior(&data)?)))
    }

    fn ln_marginal_likelihood<'py>(
        &self,
        py: Python<'py>,
        data: Matrices<'py>,
    ) -> PyResult<Rows<'py>> {
        let data = data.as_array();
        rows(py, data.len_of(Axis(0)), |k, row| {
            self.joint
                .ln_marginal_likelihood(&data.index_axis(Axis(0), k))
                .map(|x| row.push(x))
        })
    }

    fn robustify(&self, vague: &Distributions, weight: f64) -> PyResult<Parts> {
        guarded(|| Ok(parts(&self.joint.robustify(&vague.0[0], weight)?)))
    }

    fn merge(&self, py: Python<'_>) -> PyResult<Parts> {
        detached(py, || {
            let merged = match &self.alone {
                Some(alone) => as_niw(alone.merge()?.inverse_wishart())?,
                None => self.joint.merge()?.niw().clone(),
            };
            Ok(parts(&merged.into()))
        })
    }

    /// The code, and any warning about it.
    fn to_code(&self, py: Python<'_>, target: &str) -> PyResult<(String, Vec<(String, String)>)> {
        detached(py, || {
            let (code, warning) = match &self.alone {
                Some(alone) => (alone.to_code(target.parse()?)?, alone.export_warning()),
                None => (
                    self.joint.to_code(target.parse()?)?,
                    self.joint.export_warning(),
                ),
            };
            Ok((code, warnings(&warning)))
        })
    }
}
