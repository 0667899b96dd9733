//! Numerical checks of derivations: the note's, and your own.
//!
//! [`note()`] tests the note's formulas, and `niw verify` prints its report. For your own family, start
//! with [the guide](crate::guide::checking).
//!
//! | To test | Use |
//! |---|---|
//! | Formulas for the mean, Fisher information, reverse map, entropy and KL, at many points | [`Derivation`] |
//! | A posterior, a Gibbs conditional, a mean-field update or an ELBO | [`updates`] |
//! | That A normalises the density | [`check_density`] for one variable, or [`check_normaliser`] from draws |
//! | How A depends on η, from draws alone | [`check_moments`] |
//! | One gradient | [`check_gradient`], or [`assert_gradient`] in a test |
//! | One product with the Hessian of A | [`check_fisher_product`] |
//! | One answer of a reverse map | [`check_reverse`] |

mod compare;
mod family;
mod note;
mod report;
mod slip;
pub mod updates;

pub use crate::family::{LogPartition, Params};
pub use family::{
    Derivation, DerivationReport, Formula, FormulaReport, Support, assert_gradient, check_density,
    check_fisher_product, check_gradient, check_moments, check_normaliser, check_reverse,
};
pub use note::{Claim, NoteReport, Verdict, note};
pub use report::{BlockReport, GradientReport, Mismatch, Report};
pub use slip::Slip;
