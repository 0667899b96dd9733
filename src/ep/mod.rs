//! Expectation propagation (EP) with an NIW base family.
//!
//! [`fit`] takes a hierarchical model from its data to its posterior in one call. For any other model,
//! [`Ep`] runs the iteration on tilted moments that you supply. Start with [the guide](crate::guide::ep).
//!
//! The approximation is η = η₀ + Σ ηᵢ: a prior and one site for each factor of the likelihood. The
//! cavity of site i is η − ηᵢ, and its tilted distribution is the cavity times that factor.

mod groups;
mod report;
mod rule;
mod settings;
mod state;

pub use crate::hierarchical::{Group, LogLikelihood, Noise};
pub use groups::{Fit, fit, fit_with_progress};
pub use report::Report;
pub use rule::Rule;
pub use settings::{Schedule, Settings};
pub use state::Ep;
