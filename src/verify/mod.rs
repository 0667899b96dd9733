//! Numerical checks of derivations: the note's, and your own.
//!
//! [`note()`] tests the note's formulas, and `niw verify` prints its report. For your own family, start
//! with [the guide](crate::guide::checking).
//!
//! | You derived | Check it with |
//! |---|---|
//! | A itself | [`check_moments`] |
//! | Its gradient | [`check_gradient`], or [`assert_gradient`] in a test |
//! | The Fisher information | [`check_fisher_product`] |
//! | The reverse map | [`check_reverse`] |

mod family;
mod note;

pub use crate::family::{LogPartition, Params};
pub use family::{
    BlockReport, GradientReport, Mismatch, Report, Slip, assert_gradient, check_fisher_product,
    check_gradient, check_moments, check_reverse,
};
pub use note::{Claim, NoteReport, Verdict, note};
