//! What follows from your own log-partition function A: the forward map, the Fisher information,
//! the entropy, the Kullback-Leibler divergence and the reverse map.
//!
//! Write A once, as a [`LogPartition`]. Its *domain* is wherever it returns a finite value.
//! [The guide](crate::guide::checking) takes one family through all of this, and through the checks.
//!
//! ```
//! use niw::family::{self, LogPartition, Params};
//! use niw::math::{Number, ln_gamma};
//! use niw::ndarray::{Array1, array};
//!
//! struct Dirichlet;
//!
//! impl LogPartition for Dirichlet {
//!     fn log_partition<T: Number>(&self, eta: &Params<T>) -> niw::Result<T> {
//!         let alpha = eta.vector("alpha")?;
//!         Ok(alpha.iter().map(|&a| ln_gamma(a)).sum::<niw::Result<T>>()? - ln_gamma(alpha.sum())?)
//!     }
//! }
//!
//! let m = family::forward(&Dirichlet, &Params::new().with_vector("alpha", array![0.5, 2.0, 7.0]))?;
//! let found = family::reverse(&Dirichlet, &m, &Params::new().with_vector("alpha", Array1::ones(3)))?;
//! assert!((found.natural().vector("alpha")?[2] - 7.0).abs() < 1e-12);
//! # Ok::<(), niw::Error>(())
//! ```
//!
//! A *free coordinate* is one number of the parameters; the entries (i, j) and (j, i) of a symmetric
//! matrix are one. Such a matrix is paired by the trace, so its gradient is symmetric, and no
//! off-diagonal entry is doubled. The coordinates are ordered block by block and row by row, and a
//! symmetric matrix gives its lower triangle.

pub(crate) mod audit;
mod boundary;
mod coordinates;
pub(crate) mod derivatives;
mod divergence;
mod edge;
pub(crate) mod hessian;
mod newton;
pub(crate) mod noise;
mod objective;
pub(crate) mod parametrisation;
mod params;

pub(crate) use coordinates::Coordinate;
pub use divergence::kl;
pub use newton::{Solution, reverse};
pub use parametrisation::{Identity, Parametrisation, fisher};
pub(crate) use params::Block;
pub use params::Params;

use crate::error::Result;
use crate::math::{Number, validate};
use derivatives::{Along, gradient, inside};

/// A scalar function of named parameters, written once for every number type.
///
/// Build it from arithmetic and from [`niw::math`](crate::math).
pub trait LogPartition {
    /// The value at `params`.
    ///
    /// # Errors
    /// Whatever the pieces return: a missing name, or a point outside the domain.
    fn log_partition<T: Number>(&self, params: &Params<T>) -> Result<T>;
}

/// A(η).
///
/// # Errors
/// If η is empty, not finite or outside the domain.
pub fn log_partition(family: &impl LogPartition, eta: &Params) -> Result<f64> {
    inside(family, &eta.validated()?, "η")
}

/// The forward map m = ∇A(η), from one evaluation of A for each free coordinate.
///
/// This assumes that AD is right. [`check_gradient`](crate::verify::check_gradient) also tests AD itself.
///
/// # Errors
/// If η is empty, not finite or outside the domain, or if a derivative is not finite.
pub fn forward(family: &impl LogPartition, eta: &Params) -> Result<Params> {
    let eta = eta.validated()?;
    inside(family, &eta, "η")?;
    finite_gradient(family, &eta, "the gradient of A")
}

/// F·v, where F = ∇²A(η) is the Fisher information: the derivative of [`forward`] along `direction`.
///
/// num-dual squares the argument of `ln`, `recip` and `/` for a second derivative, so keep those
/// within 1e±100. [`check_fisher_product`](crate::verify::check_fisher_product) notices if they are not.
///
/// # Errors
/// As [`forward`]; or if `direction` is not finite, or differs from η in names or shapes.
pub fn fisher_product(
    family: &impl LogPartition,
    eta: &Params,
    direction: &Params,
) -> Result<Params> {
    let eta = eta.validated()?;
    let direction = &direction.shaped_like(&eta, "the direction")?;
    inside(family, &eta, "η")?;
    finite_gradient(&Along { family, direction }, &eta, "the Fisher product")
}

/// The entropy A − ⟨η, m⟩ − E ln h, where h is the base measure and `mean_log_base` is E ln h.
///
/// # Errors
/// As [`forward`]; or if `mean_log_base` is not finite.
pub fn entropy(family: &impl LogPartition, eta: &Params, mean_log_base: f64) -> Result<f64> {
    let eta = eta.validated()?;
    let a = inside(family, &eta, "η")?;
    let direction = &eta;
    let pairing = Along { family, direction }.log_partition(&eta)?;
    validate::result(
        "the entropy",
        a - pairing - validate::finite("E ln h", mean_log_base)?,
    )
}

fn finite_gradient(family: &impl LogPartition, at: &Params, name: &'static str) -> Result<Params> {
    let slopes = gradient(family, at, 1.0)?;
    validate::no_overflow(name, slopes.iter().copied())?;
    Ok(at.with_values(&slopes))
}
