//! A map θ ↦ η from the user's own parameters, and the Fisher information JᵀFJ in them.

use ndarray::Array2;
use num_dual::{Dual64, HyperDual64};

use super::derivatives::inside;
use super::{Coordinate, LogPartition, Params};
use crate::error::Result;
use crate::math::dense::square;
use crate::math::{Number, validate};

/// The map from your own parameters θ, such as a shape and a scale, to the natural parameters η.
///
/// Like A, it is written once for every number type. [The guide](crate::guide::checking) has an example.
pub trait Parametrisation {
    /// η, with the names that A reads. Start it with [`Params::empty`].
    ///
    /// # Errors
    /// Whatever the pieces return: a missing name, or a point outside the domain.
    fn natural<T: Number>(&self, theta: &Params<T>) -> Result<Params<T>>;
}

/// The [`Parametrisation`] whose parameters are η itself.
#[derive(Clone, Copy, Debug)]
pub struct Identity;

impl Parametrisation for Identity {
    fn natural<T: Number>(&self, theta: &Params<T>) -> Result<Params<T>> {
        Ok(theta.clone())
    }
}

/// A(η(θ)), as a function of θ.
pub(crate) struct Composed<'a, F, P>(pub(crate) &'a F, pub(crate) &'a P);

impl<F: LogPartition, P: Parametrisation> LogPartition for Composed<'_, F, P> {
    fn log_partition<T: Number>(&self, theta: &Params<T>) -> Result<T> {
        self.0.log_partition(&self.1.natural(theta)?)
    }
}

/// The Fisher information JᵀFJ in your own parameters θ, where J is the Jacobian of `map` and
/// F = ∇²A(η). Unless the map is linear, this is not the Hessian of A(η(θ)).
///
/// Rows and columns are the [free coordinates](super) of θ. With [`Identity`] it is F itself. With n
/// coordinates it evaluates A about n²/2 times.
///
/// # Errors
/// If θ is malformed or has over 200 free coordinates, if η is outside the domain, or on overflow.
pub fn fisher(
    family: &impl LogPartition,
    map: &impl Parametrisation,
    theta: &Params,
) -> Result<Array2<f64>> {
    theta.small_enough()?;
    let theta = theta.validated()?;
    let eta = map.natural(&theta)?.validated()?;
    inside(family, &eta, "η")?;
    let (columns, n) = (jacobian(map, &theta)?, theta.coordinates().len());
    let mut entries = vec![0.0; n * n];
    for (k, first) in columns.iter().enumerate() {
        let seeded = eta.zip(first, |x, v| HyperDual64::new(x, v, 0.0, 0.0));
        for (l, second) in columns[..=k].iter().enumerate() {
            let duals = seeded.zip(second, |x, v| HyperDual64::new(x.re, x.eps1, v, 0.0));
            let entry = family.log_partition(&duals)?.eps1eps2;
            (entries[k * n + l], entries[l * n + k]) = (entry, entry);
        }
    }
    validate::no_overflow("the Fisher information", entries.iter().copied())?;
    Ok(square(n, entries))
}

/// ∂η/∂θₖ for each free coordinate k.
pub(crate) fn jacobian(map: &impl Parametrisation, theta: &Params) -> Result<Vec<Params>> {
    let column = |coordinate: &Coordinate| {
        let mut duals = theta.map(Dual64::from_re);
        duals.update(coordinate, |x| x.eps = 1.0);
        Ok(map.natural(&duals)?.map(|eta| eta.eps))
    };
    theta.coordinates().iter().map(column).collect()
}
