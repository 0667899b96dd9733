//! Posteriors, Gibbs conditionals, mean-field updates, projections and maxima, derived from a log joint density and checked
//! against yours.
//!
//! [The guide](crate::guide::updates) takes a model from paper to a verdict, and gives the method.
//!
//! The log joint is called on plain numbers. It gets a [`Params`](super::Params) with one block for each variable, or for a
//! pair named `theta` the blocks `theta.0` and `theta.1`. To hold a variable fixed, leave it out of q.

mod analysis;
mod claims;
mod climb;
mod cloud;
mod conditional;
mod density;
mod derived;
mod edges;
mod expansion;
mod joint;
mod lattice;
mod law;
mod line;
mod maximum;
mod optimum;
mod projection;
mod rule;
mod slice;
mod space;
mod support;
mod verdict;

pub use claims::{Claims, check, check_any};
pub use density::Density;
pub use derived::{Derived, derive, derive_any};
pub use law::AnyFactor;
pub use maximum::Constraint;
pub use projection::{Projection, project};
