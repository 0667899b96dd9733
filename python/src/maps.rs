//! The forward and reverse maps, their derivatives, and the check.

use niw::batch::{self, Items, Results};
use niw::{Mean, Natural, Result, Reverse};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::bridge::{Blocks, Rows, Views, detached, push_mean, push_natural, push_niw, rows};

fn items<'a>(views: &'a Views<'_>) -> Result<Items<'a>> {
    Items::new(&views.0, &views.1, &views.2, &views.3)
}

/// Unless `strict`, an item with no answer is NaN.
fn values<T>(results: Results<T>, strict: bool) -> Result<T> {
    if strict {
        results.complete()
    } else {
        Ok(results.into_parts().0)
    }
}

#[pyfunction]
pub fn forward<'py>(
    py: Python<'py>,
    eta: Blocks<'py>,
    strict: bool,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let eta = eta.views();
    let m = detached(py, || values(batch::forward(items(&eta)?), strict))?;
    let arrays = [
        m.m1.into_dyn(),
        m.m2.into_dyn(),
        m.m3.into_dyn(),
        m.m4.into_dyn(),
    ];
    Ok(arrays.map(|array| array.into_pyarray(py).into_any()).into())
}

/// Ψ, μ₀, λ, ν, the rounding errors and the resolution.
#[pyfunction]
pub fn reverse<'py>(
    py: Python<'py>,
    m: Blocks<'py>,
    strict: bool,
    digits: Option<u32>,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let (m, options) = (
        m.views(),
        digits.map_or_else(Reverse::new, |digits| Reverse::new().digits(digits)),
    );
    let found = detached(py, || values(options.run_batch(items(&m)?)?, strict))?;
    let arrays = [
        found.psi.into_dyn(),
        found.mu0.into_dyn(),
        found.lambda.into_dyn(),
        found.nu.into_dyn(),
        found.rounding_errors.into_dyn(),
        found.resolution.into_dyn(),
    ];
    Ok(arrays.map(|array| array.into_pyarray(py).into_any()).into())
}

/// The standard parameters of natural ones.
#[pyfunction]
pub fn standard<'py>(py: Python<'py>, eta: Blocks<'py>) -> PyResult<Rows<'py>> {
    let eta = eta.views();
    rows(py, eta.count(), |k, row| {
        eta.item(k, Natural::new)?.niw().map(|p| push_niw(row, &p))
    })
}

/// Whether each candidate passed, its errors in μ₀, λ, Ψ and ν, and the resolution.
#[pyfunction]
pub fn check<'py>(
    py: Python<'py>,
    m: Blocks<'py>,
    candidates: Blocks<'py>,
    are_natural: bool,
    tolerance: f64,
) -> PyResult<Rows<'py>> {
    let (m, candidates) = (m.views(), candidates.views());
    rows(py, m.count(), |k, row| {
        let m = m.item(k, Mean::new)?;
        let verdict = if are_natural {
            niw::check_natural(&m, &candidates.item(k, Natural::new)?)?
        } else {
            niw::check(&m, &candidates.niw(k)?)?
        };
        let (passed, errors) = (verdict.within(tolerance), verdict.errors());
        row.extend([
            f64::from(passed),
            errors.mu0(),
            errors.lambda(),
            errors.psi(),
            errors.nu(),
            verdict.resolution(),
        ]);
        Ok(())
    })
}

/// F·v or F⁻¹·v, where F = ∇²A(η). An item with no answer is NaN.
#[pyfunction]
pub fn fisher_product<'py>(
    py: Python<'py>,
    eta: Blocks<'py>,
    directions: Blocks<'py>,
    inverse: bool,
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
        if product.is_err() {
            row.resize((k + 1) * width, f64::NAN);
        }
        Ok(())
    })
}
