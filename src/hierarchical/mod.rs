//! Hierarchical models: groups with their own coefficients θⱼ ~ N(μ, Σ).

pub(crate) mod group;
pub(crate) mod link;
pub(crate) mod rows;

pub use group::{Group, LogLikelihood, Noise, SharedLogLikelihood};
