//! A batch of validated NIWs. Each method's `which` gives the distribution of each item of the call.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use niw::ndarray::Axis;
use niw::rand::SeedableRng;
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::{Error, Niw, Result, StudentT};
use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;

use crate::bridge::{
    Blocks, Matrices, Rows, Scalars, Vectors, at_item, detached, finite, push_draw, push_mean,
    push_niw, rows,
};

type Which<'py> = PyReadonlyArray1<'py, i64>;

#[pyclass(module = "niw._niw")]
pub struct Distributions(pub Vec<Niw>);

impl Distributions {
    fn each<'py>(
        &self,
        which: &Which<'py>,
        mut item: impl FnMut(&Niw, usize, &mut Vec<f64>) -> Result<()> + Send,
    ) -> PyResult<Rows<'py>> {
        self.each_with(which, |_| Ok(()), |p, (), k, row| item(p, k, row))
    }

    /// As [`each`](Self::each), with something that is prepared once for each distribution.
    fn each_with<'py, T: Send>(
        &self,
        which: &Which<'py>,
        prepare: impl Fn(&Niw) -> Result<T> + Sync,
        mut item: impl FnMut(&Niw, &T, usize, &mut Vec<f64>) -> Result<()> + Send,
    ) -> PyResult<Rows<'py>> {
        let (places, mut prepared) = (which.as_array(), HashMap::new());
        rows(which.py(), places.len(), |k, row| {
            let p = &self.0[places[k] as usize];
            let ready = match prepared.entry(places[k]) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => entry.insert(prepare(p)?),
            };
            item(p, ready, k, row)
        })
    }
}

fn student(is_predictive: bool) -> fn(&Niw) -> Result<StudentT> {
    if is_predictive {
        Niw::predictive
    } else {
        Niw::mu_marginal
    }
}

fn no_moment(p: &Niw, requirement: &'static str) -> Error {
    Error::OutOfRange {
        name: "ν",
        value: p.nu(),
        requirement,
    }
}

#[pymethods]
impl Distributions {
    #[new]
    fn new() -> Self {
        Self(Vec::new())
    }

    /// Validates and adds (Ψ, μ₀, λ, ν).
    fn extend(&mut self, py: Python<'_>, parameters: Blocks<'_>) -> PyResult<()> {
        let parameters = parameters.views();
        self.0
            .try_reserve(parameters.count())
            .map_err(|error| PyMemoryError::new_err(error.to_string()))?;
        detached(py, || {
            (0..parameters.count()).try_for_each(|k| {
                parameters
                    .niw(k)
                    .map(|p| self.0.push(p))
                    .map_err(at_item(k))
            })
        })
    }

    fn mean_parameters<'py>(&self, which: Which<'py>) -> PyResult<Rows<'py>> {
        self.each(&which, |p, _, row| {
            p.mean_parameters().map(|m| push_mean(row, &m))
        })
    }

    fn mode<'py>(&self, which: Which<'py>) -> PyResult<Rows<'py>> {
        self.each(&which, |p, _, row| {
            let (mu, sigma) = p.mode();
            row.extend(mu.iter().chain(&sigma));
            Ok(())
        })
    }

    fn mean<'py>(&self, which: Which<'py>) -> PyResult<Rows<'py>> {
        self.each(&which, |p, _, row| {
            let sigma = p
                .sigma_mean()
                .ok_or_else(|| no_moment(p, "above d + 1 for Σ to have a mean"))?;
            row.extend(p.mu0().iter().chain(&sigma));
            Ok(())
        })
    }

    fn variance<'py>(&self, which: Which<'py>) -> PyResult<Rows<'py>> {
        self.each(&which, |p, _, row| {
            let both = p.mu_covariance().zip(p.sigma_variance());
            let (mu, sigma) =
                both.ok_or_else(|| no_moment(p, "above d + 3 for Σ to have a variance"))?;
            row.extend(mu.diag().iter().chain(&sigma));
            Ok(())
        })
    }

    fn entropy<'py>(&self, which: Which<'py>) -> PyResult<Rows<'py>> {
        self.each(&which, |p, _, row| {
            row.push(p.entropy());
            Ok(())
        })
    }

    fn kl<'py>(&self, which: Which<'py>, others: &Self, theirs: Which<'py>) -> PyResult<Rows<'py>> {
        let theirs = theirs.as_array();
        self.each(&which, |p, k, row| {
            p.kl(&others.0[theirs[k] as usize]).map(|kl| row.push(kl))
        })
    }

    fn logpdf<'py>(
        &self,
        which: Which<'py>,
        mu: Vectors<'py>,
        sigma: Matrices<'py>,
    ) -> PyResult<Rows<'py>> {
        let (mu, sigma) = (mu.as_array(), sigma.as_array());
        self.each(&which, |p, k, row| {
            p.ln_pdf(&mu.row(k), &sigma.index_axis(Axis(0), k))
                .map(|x| row.push(x))
        })
    }

    fn sigma_logpdf<'py>(&self, which: Which<'py>, sigma: Matrices<'py>) -> PyResult<Rows<'py>> {
        let sigma = sigma.as_array();
        self.each_with(
            &which,
            |p| Ok(p.sigma_marginal()),
            |_, marginal, k, row| {
                marginal
                    .ln_pdf(&sigma.index_axis(Axis(0), k))
                    .map(|x| row.push(x))
            },
        )
    }

    /// A property of the inverse-Wishart of Σ, by its name.
    fn of_sigma<'py>(&self, which: Which<'py>, name: &str, draws: f64) -> PyResult<Rows<'py>> {
        self.each(&which, |p, _, row| {
            let sigma = p.sigma_marginal();
            let no_variance = || no_moment(p, "above d + 3 for Σ to have a variance");
            match name {
                "entropy" => row.push(sigma.entropy()),
                "mode" => row.extend(sigma.mode()),
                "variance" => row.extend(sigma.variance().ok_or_else(no_variance)?),
                "sd" => row.extend(sigma.sd().ok_or_else(no_variance)?),
                _ => sigma
                    .standard_errors(draws)
                    .map(|(psi, nu)| row.extend(psi.into_iter().chain([nu])))?,
            }
            Ok(())
        })
    }

    fn sample<'py>(&self, which: Which<'py>, seed: u64, as_factor: bool) -> PyResult<Rows<'py>> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        self.each_with(&which, Niw::sampler, |_, sampler, _, row| {
            push_draw(row, &sampler.sample(&mut rng), as_factor)
        })
    }

    #[pyo3(signature = (which, data, weights=None))]
    fn posterior<'py>(
        &self,
        which: Which<'py>,
        data: Matrices<'py>,
        weights: Option<Vectors<'py>>,
    ) -> PyResult<Rows<'py>> {
        let (data, weights) = (data.as_array(), weights.as_ref().map(Vectors::as_array));
        self.each(&which, |p, k, row| {
            let data = data.index_axis(Axis(0), k);
            let posterior = weights.map_or_else(
                || p.posterior(&data),
                |weights| p.posterior_weighted(&data, &weights.row(k)),
            );
            posterior.map(|posterior| push_niw(row, &posterior))
        })
    }

    fn ln_marginal_likelihood<'py>(
        &self,
        which: Which<'py>,
        data: Matrices<'py>,
    ) -> PyResult<Rows<'py>> {
        let data = data.as_array();
        self.each(&which, |p, k, row| {
            p.ln_marginal_likelihood(&data.index_axis(Axis(0), k))
                .map(|x| row.push(x))
        })
    }

    fn expected_ln_likelihood<'py>(
        &self,
        which: Which<'py>,
        data: Matrices<'py>,
    ) -> PyResult<Rows<'py>> {
        let data = data.as_array();
        self.each(&which, |p, k, row| {
            p.expected_ln_likelihood(&data.index_axis(Axis(0), k))
                .map(|values| row.extend(values))
        })
    }

    /// The scale matrix and the degrees of freedom of the predictive, or of μ's marginal.
    fn student<'py>(&self, which: Which<'py>, is_predictive: bool) -> PyResult<Rows<'py>> {
        self.each(&which, |p, _, row| {
            student(is_predictive)(p)
                .map(|t| row.extend(t.scale().iter().chain(&[t.degrees_of_freedom()])))
        })
    }

    fn student_logpdf<'py>(
        &self,
        which: Which<'py>,
        x: Vectors<'py>,
        is_predictive: bool,
    ) -> PyResult<Rows<'py>> {
        let x = x.as_array();
        self.each_with(&which, student(is_predictive), |_, t, k, row| {
            t.ln_pdf(&x.row(k)).map(|x| row.push(x))
        })
    }

    fn student_tail<'py>(
        &self,
        which: Which<'py>,
        x: Vectors<'py>,
        is_predictive: bool,
        is_upper: bool,
    ) -> PyResult<Rows<'py>> {
        let (x, tail) = (
            x.as_array(),
            if is_upper {
                StudentT::sf
            } else {
                StudentT::cdf
            },
        );
        self.each_with(&which, student(is_predictive), |_, t, k, row| {
            tail(t, &x.row(k)).map(|values| row.extend(values))
        })
    }

    fn student_sample<'py>(
        &self,
        which: Which<'py>,
        seed: u64,
        is_predictive: bool,
    ) -> PyResult<Rows<'py>> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        self.each_with(&which, student(is_predictive), |_, t, _, row| {
            let start = row.len();
            row.extend(t.sample(&mut rng));
            finite("a draw of Student's t", &row[start..])
        })
    }

    fn student_quantile<'py>(
        &self,
        which: Which<'py>,
        p: Scalars<'py>,
        is_predictive: bool,
    ) -> PyResult<Rows<'py>> {
        let p = p.as_array();
        self.each_with(&which, student(is_predictive), |_, t, k, row| {
            t.quantile(p[k]).map(|values| row.extend(values))
        })
    }
}
