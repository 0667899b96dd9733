//! The forward and reverse maps, their derivatives, and the check.

use niw::batch::{self, Estimates, Items, Moments, Results};
use niw::ndarray::{Array1, Array2, Array3, Axis};
use niw::{Estimate, Mean, Natural, Result, Reverse, Sigma, analytic};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::bridge::{
    Blocks, Matrices, Rows, Vectors, Views, by_parameter, detached, guarded, push_mean,
    push_natural, rows,
};

fn items<'a>(views: &'a Views<'_>) -> Result<Items<'a>> {
    Items::new(&views.0, &views.1, &views.2, &views.3)
}

fn options(digits: Option<u32>) -> Reverse {
    digits.into_iter().fold(Reverse::new(), Reverse::digits)
}

/// Unless `strict`, an item with no answer is NaN.
fn values<T>(results: Results<T>, strict: bool) -> Result<T> {
    if strict {
        results.complete()
    } else {
        Ok(results.into_parts().0)
    }
}

type Arrays<'py> = Vec<Bound<'py, PyAny>>;

fn four(
    py: Python<'_>,
    matrices: Array3<f64>,
    vectors: Array2<f64>,
    of_lambda: Array1<f64>,
    of_nu: Array1<f64>,
) -> Arrays<'_> {
    let arrays = [
        matrices.into_dyn(),
        vectors.into_dyn(),
        of_lambda.into_dyn(),
        of_nu.into_dyn(),
    ];
    arrays.map(|array| array.into_pyarray(py).into_any()).into()
}

fn moments(py: Python<'_>, m: Moments) -> Arrays<'_> {
    four(py, m.m1, m.m2, m.m3, m.m4)
}

/// Ψ, μ₀, λ, ν, the rounding errors, the resolution and the Newton steps.
fn estimates<'py>(py: Python<'py>, found: Estimates) -> Arrays<'py> {
    let mut arrays = four(py, found.psi, found.mu0, found.lambda, found.nu);
    arrays.extend([
        found.rounding_errors.into_pyarray(py).into_any(),
        found.resolution.into_pyarray(py).into_any(),
        found.iterations.into_pyarray(py).into_any(),
    ]);
    arrays
}

#[pyfunction]
pub fn instruction_set() -> PyResult<&'static str> {
    guarded(batch::instruction_set)
}

#[pyfunction]
pub fn forward<'py>(py: Python<'py>, eta: Blocks<'py>, strict: bool) -> PyResult<Arrays<'py>> {
    let eta = eta.views();
    Ok(moments(
        py,
        detached(py, || values(batch::forward(items(&eta)?), strict))?,
    ))
}

#[pyfunction]
pub fn reverse<'py>(
    py: Python<'py>,
    m: Blocks<'py>,
    strict: bool,
    digits: Option<u32>,
    check: bool,
) -> PyResult<Arrays<'py>> {
    let (m, options) = (m.views(), options(digits).check(check));
    Ok(estimates(
        py,
        detached(py, || values(options.run_batch(items(&m)?)?, strict))?,
    ))
}

#[pyfunction]
pub fn analytic_forward<'py>(py: Python<'py>, eta: Blocks<'py>) -> PyResult<Arrays<'py>> {
    let eta = eta.views();
    Ok(moments(
        py,
        detached(py, || analytic::forward_batch(items(&eta)?).complete())?,
    ))
}

#[pyfunction]
pub fn analytic_reverse<'py>(py: Python<'py>, m: Blocks<'py>) -> PyResult<Arrays<'py>> {
    let m = m.views();
    Ok(estimates(
        py,
        detached(py, || analytic::reverse_batch(items(&m)?).complete())?,
    ))
}

/// The standard parameters of natural ones.
#[pyfunction]
pub fn standard<'py>(py: Python<'py>, eta: Blocks<'py>) -> PyResult<Arrays<'py>> {
    let eta = eta.views();
    let p = detached(py, || batch::standard(items(&eta)?).complete())?;
    Ok(four(py, p.psi, p.mu0, p.lambda, p.nu))
}

/// The natural parameters of standard ones, which are valid or NaN.
#[pyfunction]
pub fn natural<'py>(py: Python<'py>, p: Blocks<'py>) -> PyResult<Arrays<'py>> {
    let p = p.views();
    let eta = detached(py, || items(&p).map(batch::natural))?;
    Ok(four(py, eta.eta1, eta.eta2, eta.eta3, eta.eta4))
}

#[pyfunction]
pub fn statistic<'py>(
    py: Python<'py>,
    mu: Vectors<'py>,
    sigma: Matrices<'py>,
) -> PyResult<Rows<'py>> {
    let (mu, sigma) = (mu.as_array(), sigma.as_array());
    rows(py, mu.nrows(), |k, row| {
        let sigma = Sigma::Covariance(&sigma.index_axis(Axis(0), k));
        Mean::statistic(&mu.row(k), sigma).map(|s| push_mean(row, &s))
    })
}

#[pyfunction]
pub fn log_partition<'py>(py: Python<'py>, eta: Blocks<'py>) -> PyResult<Rows<'py>> {
    let eta = eta.views();
    rows(py, eta.count(), |k, row| {
        niw::log_partition(&eta.item(k, Natural::new)?).map(|a| row.push(a))
    })
}

fn resolution(found: &Estimate) -> f64 {
    found
        .check()
        .map_or(f64::INFINITY, |check| check.resolution())
}

/// Whether each candidate passed, its errors in μ₀, λ, Ψ and ν, and the resolution. Unless `strict`, a candidate
/// that cannot be checked fails with infinite errors.
#[pyfunction]
pub fn check<'py>(
    py: Python<'py>,
    m: Blocks<'py>,
    candidates: Blocks<'py>,
    are_natural: bool,
    tolerance: f64,
    digits: Option<u32>,
    strict: bool,
) -> PyResult<Rows<'py>> {
    let (m, candidates, options) = (m.views(), candidates.views(), options(digits));
    rows(py, m.count(), |k, row| {
        let m = m.item(k, Mean::new)?;
        let verdict = if are_natural {
            candidates
                .item(k, Natural::new)
                .and_then(|eta| options.run_check_natural(&m, &eta))
        } else {
            candidates.niw(k).and_then(|p| options.run_check(&m, &p))
        };
        match verdict {
            Ok(verdict) => {
                row.push(f64::from(verdict.within(tolerance)));
                row.extend(by_parameter(verdict.errors()));
                row.push(verdict.resolution());
            }
            Err(error) if strict => return Err(error),
            Err(_) => {
                row.push(0.0);
                row.extend([f64::INFINITY; 4]);
                row.push(resolution(&options.run(&m)?));
            }
        }
        Ok(())
    })
}

/// F·v or F⁻¹·v, where F = ∇²A(η). Unless `strict`, an item with no answer is NaN.
#[pyfunction]
pub fn fisher_product<'py>(
    py: Python<'py>,
    eta: Blocks<'py>,
    directions: Blocks<'py>,
    inverse: bool,
    strict: bool,
) -> PyResult<Rows<'py>> {
    let (eta, directions) = (eta.views(), directions.views());
    let width = eta.1.ncols() * (eta.1.ncols() + 1) + 2;
    rows(py, eta.count(), |k, row| {
        let product = eta.item(k, Natural::new).and_then(|eta| {
            if inverse {
                niw::inverse_fisher_product(&eta, &directions.item(k, Mean::new)?)
                    .map(|v| push_natural(row, &v))
            } else {
                niw::fisher_product(&eta, &directions.item(k, Natural::new)?)
                    .map(|v| push_mean(row, &v))
            }
        });
        row.resize((k + 1) * width, f64::NAN);
        if strict { product } else { Ok(()) }
    })
}
