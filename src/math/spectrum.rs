//! The eigenvalues of a symmetric matrix, with two derivatives from perturbation theory.

use ndarray::{Array1, Array2, ArrayRef2};

use super::dense::square;
use super::{Number, kernel, validate};
use crate::error::{Error, Result};

/// For second derivatives, eigenvalues are kept this far apart, relative to the largest.
const LEAST_GAP: f64 = 1e-9;

/// The eigenvalues of a symmetric matrix, in rising order.
///
/// A repeated eigenvalue has no derivative, but a symmetric function of all of them, such as Σ exp λᵢ, has. Its first
/// derivatives are then exact. Its second ones keep about 7 digits, so a check of them may be inconclusive.
///
/// # Errors
/// If `a` is empty, or not square, finite and symmetric; or if `T` carries more than two derivatives.
pub fn eigenvalues<T: Number>(a: &ArrayRef2<T>) -> Result<Array1<T>> {
    if T::NDERIV > 2 {
        return Err(Error::DerivativeOrder { order: T::NDERIV });
    }
    let d = validate::dimension(a.nrows())?;
    let a = square(d, validate::symmetric("the matrix", a, d)?);
    let size = match a.fold(0.0, |size: f64, x| size.max(x.re().abs())) {
        0.0 => 1.0,
        size => size,
    };
    let scaled: Vec<f64> = a.iter().map(|x| x.re() / size).collect();
    let pairs = kernel::eigenvectors(d, &scaled);
    validate::same_dimension(pairs.len(), d)?;
    let mut values: Vec<f64> = pairs.iter().map(|pair| pair.0 * size).collect();
    if T::NDERIV == 2 {
        (1..d).for_each(|k| values[k] = values[k].max(values[k - 1] + LEAST_GAP * size));
    }
    // The dual part of the matrix, in the eigenvectors of its real part.
    let vectors = Array2::from_shape_fn((d, d), |(k, i)| T::from(pairs[k].1[i]));
    let step = vectors.dot(&a.mapv(|x| x - x.re())).dot(&vectors.t());
    Ok(Array1::from_shape_fn(d, |k| {
        let others = (0..d).filter(|&l| l != k && T::NDERIV == 2);
        let second: T = others
            .map(|l| step[[k, l]] / (values[k] - values[l]) * step[[k, l]])
            .sum();
        step[[k, k]] + second + values[k]
    }))
}
