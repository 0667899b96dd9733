//! Expectation propagation (EP) with an NIW base family.
//!
//! The approximation is θ = η₀ + Σ θᵢ: a prior and one site for each factor of the likelihood. The
//! cavity of site i is θ − θᵢ. A model supplies only the mean parameters of each tilted
//! distribution, which is the cavity times that factor. Start with [the guide](crate::guide::ep).

mod report;
mod rule;
mod settings;
mod state;

pub use report::Report;
pub use rule::Rule;
pub use settings::{Schedule, Settings};
pub use state::Ep;
