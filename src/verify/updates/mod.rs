//! Posteriors, Gibbs conditionals and mean-field updates, derived from a log joint density and checked against yours.
//!
//! [The guide](crate::guide::updates) takes a model from paper to a verdict, and gives the method.
//!
//! The log joint is called on plain numbers. It gets a [`Params`](super::Params) with one block for each factor of q, or
//! for a pair named `theta` the blocks `theta.0` and `theta.1`. To hold a variable fixed, leave it out of q.

mod analysis;
mod claims;
mod derived;
mod expansion;
mod joint;
mod rule;

pub use claims::{Claims, check};
pub use derived::{Derived, derive};
