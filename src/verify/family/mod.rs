//! The checks of a user's own derivation. They compare; [`crate::family`] differentiates.

mod compare;
mod derivatives;
mod moments;
mod report;
mod reverse;
mod slip;

pub use derivatives::{assert_gradient, check_fisher_product, check_gradient};
pub use moments::check_moments;
pub use report::{BlockReport, GradientReport, Mismatch, Report};
pub use reverse::check_reverse;
pub use slip::Slip;
