//! Estimation: from draws, from mixtures, and from raw groups.

mod accumulator;
mod average;
mod chains;
pub mod empirical_bayes;
mod estimate;
mod merge;
mod pool;
#[cfg(feature = "serde")]
mod serial;
mod sigma;
mod standard_errors;
mod summary;

pub use accumulator::Accumulator;
pub(crate) use chains::Halves;
pub use chains::{
    Chains, Components, Diagnosis, Fit, MixtureFit, Notation, Quantiles, Warning, WarningKind,
    Weight, Worst,
};
pub use estimate::InverseWishartEstimate;
pub use sigma::Sigma;
pub use standard_errors::StandardErrors;
pub use summary::Summary;
