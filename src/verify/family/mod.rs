//! The checks of a user's own derivation. They compare; [`crate::family`] differentiates.

mod density;
mod derivation;
mod derivatives;
mod moments;
mod normaliser;
mod point;
mod quadrature;
mod reverse;
mod summary;

pub use density::{Support, check_density};
pub use derivation::Derivation;
pub use derivatives::{assert_gradient, check_fisher_product, check_gradient};
pub use moments::check_moments;
pub use normaliser::check_normaliser;
pub use reverse::check_reverse;
pub use summary::{DerivationReport, Formula, FormulaReport};
