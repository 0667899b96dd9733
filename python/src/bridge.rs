//! Errors, the GIL, and arrays on their way between Python and the library.

use std::panic::{AssertUnwindSafe, catch_unwind};

use niw::family::Params;
use niw::ndarray::{Array1, Array2, ArrayD, ArrayView1, ArrayView2, ArrayView3, Axis};
use niw::{Error, ErrorKind, Niw, Result};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;

pyo3::create_exception!(
    _niw,
    Refusal,
    PyValueError,
    "The cause, the item's place in the call or None, the kind, and the group, row and column."
);

pub type Scalars<'py> = PyReadonlyArray1<'py, f64>;
pub type Vectors<'py> = PyReadonlyArray2<'py, f64>;
pub type Matrices<'py> = PyReadonlyArray3<'py, f64>;

/// For each item, all of its results in one row.
pub type Rows<'py> = Bound<'py, PyArray2<f64>>;

/// Runs `work`, and turns its error or its panic into a [`Refusal`].
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> PyResult<T> {
    let (error, index) = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) if error.kind() == ErrorKind::OutOfMemory => {
            return Err(PyMemoryError::new_err(error.to_string()));
        }
        Ok(Err(Error::Item { index, cause })) => (*cause, index.first().copied()),
        Ok(Err(error)) => (error, None),
        Err(_) => {
            let cause = "niw has a fault that this input shows; please report it";
            return Err(Refusal::new_err((
                cause,
                None::<usize>,
                ErrorKind::Unsupported.to_string(),
                [None::<usize>; 3],
            )));
        }
    };
    let (cause, place) = (
        in_python(&error.to_string()),
        [error.group(), error.row(), error.column()],
    );
    Err(Refusal::new_err((
        cause,
        index,
        error.kind().to_string(),
        place,
    )))
}

/// The library's advice, in Python's names.
pub fn in_python(text: &str) -> String {
    let names = [
        ("for `.re()`, ", ""),
        ("`lift`", "`niw.special.lift`"),
        ("`niw::math`", "`scipy.special`"),
    ];
    names.iter().fold(text.to_owned(), |text, (rust, python)| {
        text.replace(rust, python)
    })
}

/// [`guarded`], without the GIL.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    py.detach(|| guarded(work))
}

pub fn at_item(index: usize) -> impl FnOnce(Error) -> Error {
    move |cause| Error::Item {
        index: vec![index],
        cause: Box::new(cause),
    }
}

/// Lets `item` append the results of each of `count` items, which must all be as many.
pub fn rows<'py>(
    py: Python<'py>,
    count: usize,
    mut item: impl FnMut(usize, &mut Vec<f64>) -> Result<()> + Send,
) -> PyResult<Rows<'py>> {
    let table = detached(py, || {
        let mut values = Vec::new();
        (0..count).try_for_each(|index| item(index, &mut values).map_err(at_item(index)))?;
        Ok(
            Array2::from_shape_vec((count, values.len() / count.max(1)), values)
                .expect("rows of one width"),
        )
    })?;
    Ok(table.into_pyarray(py))
}

/// The four blocks of η or m, or (Ψ, μ₀, λ, ν), for some items.
#[derive(FromPyObject)]
pub struct Blocks<'py>(
    pub Matrices<'py>,
    pub Vectors<'py>,
    pub Scalars<'py>,
    pub Scalars<'py>,
);

#[derive(Clone, Copy)]
pub struct Views<'a>(
    pub ArrayView3<'a, f64>,
    pub ArrayView2<'a, f64>,
    pub ArrayView1<'a, f64>,
    pub ArrayView1<'a, f64>,
);

impl Blocks<'_> {
    pub fn views(&self) -> Views<'_> {
        Views(
            self.0.as_array(),
            self.1.as_array(),
            self.2.as_array(),
            self.3.as_array(),
        )
    }
}

impl Views<'_> {
    pub fn count(&self) -> usize {
        self.2.len()
    }

    /// One item, through a constructor such as `Mean::new`.
    pub fn item<T>(
        &self,
        index: usize,
        new: impl FnOnce(Array2<f64>, Array1<f64>, f64, f64) -> Result<T>,
    ) -> Result<T> {
        new(
            self.0.index_axis(Axis(0), index).to_owned(),
            self.1.row(index).to_owned(),
            self.2[index],
            self.3[index],
        )
    }

    pub fn niw(&self, index: usize) -> Result<Niw> {
        self.item(index, |psi, mu0, lambda, nu| Niw::new(mu0, lambda, psi, nu))
    }
}

pub fn push_niw(row: &mut Vec<f64>, p: &Niw) {
    row.extend(p.psi().iter().chain(p.mu0()).chain(&[p.lambda(), p.nu()]));
}

pub fn push_natural(row: &mut Vec<f64>, eta: &niw::Natural) {
    row.extend(
        eta.eta1()
            .iter()
            .chain(eta.eta2())
            .chain(&[eta.eta3(), eta.eta4()]),
    );
}

pub fn push_mean(row: &mut Vec<f64>, m: &niw::Mean) {
    row.extend(m.m1().iter().chain(m.m2()).chain(&[m.m3(), m.m4()]));
}

pub fn push_draw(row: &mut Vec<f64>, draw: &niw::Draw, as_factor: bool) -> Result<()> {
    row.extend(draw.mu());
    row.extend(if as_factor {
        draw.cholesky().clone()
    } else {
        draw.sigma()?
    });
    Ok(())
}

pub fn by_parameter(errors: niw::ParameterErrors) -> [f64; 4] {
    [errors.mu0(), errors.lambda(), errors.psi(), errors.nu()]
}

/// Python holds an inverse-Wishart as the NIW with μ₀ = 0 and λ = 1.
pub fn as_niw(sigma: &niw::InverseWishart) -> Result<Niw> {
    Niw::new(
        Array1::zeros(sigma.dim()),
        1.0,
        sigma.psi().clone(),
        sigma.nu(),
    )
}

/// A result is finite.
pub fn finite(name: &'static str, row: &[f64]) -> Result<()> {
    if row.iter().all(|x| x.is_finite()) {
        Ok(())
    } else {
        Err(Error::Overflow { name })
    }
}

/// Adds a block of any rank that a family takes.
pub fn with_block<T>(
    params: Params<T>,
    name: &str,
    values: ArrayD<T>,
    symmetric: bool,
) -> Result<Params<T>>
where
    T: Copy,
{
    let too_many_axes = |_| Error::Parameter {
        name: name.to_owned(),
        problem: "must be a scalar, a vector or a matrix".to_owned(),
    };
    Ok(match values.ndim() {
        0 => params.with_scalar(name, values[[]]),
        1 => params.with_vector(name, values.into_dimensionality().map_err(too_many_axes)?),
        _ if symmetric => {
            params.with_symmetric(name, values.into_dimensionality().map_err(too_many_axes)?)
        }
        _ => params.with_matrix(name, values.into_dimensionality().map_err(too_many_axes)?),
    })
}

/// Each warning's kind and message.
pub fn warnings<'a>(all: impl IntoIterator<Item = &'a niw::Warning>) -> Vec<(String, String)> {
    let pair = |warning: &niw::Warning| (warning.kind().to_string(), warning.to_string());
    all.into_iter().map(pair).collect()
}
