//! The posterior of a hierarchical model, by Markov chain Monte Carlo. Start with [the guide](crate::guide::hierarchical).
//!
//! ```text
//! (μ, Σ) ~ prior      θⱼ ~ N(μ, Σ)      β ~ normal      linear predictor of group j = xⱼθⱼ + sharedⱼβ + offset
//! ```
//!
//! Describe each [`Group`], and call [`Model::sample`].

// Each module uses only those listed before it.
// The data: `group`, `link` and `rows`.
// The priors, and the coordinates in which they are standard: `random`, `half_t`, `invariant`, `default_prior`, `scales` and `prior`.
// The quadratic stand-in for the likelihood, and the normal that it implies: `surrogate`, `data` and `joint`.
// The sampler: `proposal`, `moves`, `conditionals`, `chain` and `start`. The answer: `group_draws`, `summary`, `result`, `run` and `model`.
// For EP: `laplace`.
mod chain;
mod conditionals;
mod data;
mod default_prior;
pub(crate) mod group;
mod group_draws;
mod half_t;
mod invariant;
mod joint;
pub(crate) mod laplace;
pub(crate) mod link;
mod model;
mod moves;
mod prior;
mod proposal;
mod random;
mod result;
pub(crate) mod rows;
mod run;
mod scales;
mod start;
mod summary;
mod surrogate;
#[cfg(test)]
mod tests;

pub use default_prior::DefaultPrior;
pub use group::{Group, LogLikelihood, Noise, SharedLogLikelihood};
pub use model::Model;
pub use result::Fit;
pub use run::Progress;
pub use summary::Quantity;
