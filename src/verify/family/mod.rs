//! The checks of a user's own derivation. They compare; [`crate::family`] differentiates.

mod compare;
mod derivation;
mod derivatives;
mod moments;
mod normaliser;
mod point;
mod report;
mod reverse;
mod slip;
mod summary;

pub use derivation::Derivation;
pub use derivatives::{assert_gradient, check_fisher_product, check_gradient};
pub use moments::check_moments;
pub use normaliser::check_normaliser;
pub use report::{BlockReport, GradientReport, Mismatch, Report};
pub use reverse::check_reverse;
pub use slip::Slip;
pub use summary::{DerivationReport, Formula, FormulaReport};
