//! Numerical checks of derivations: the note's, and your own.
//!
//! - [`note()`] tests every claim of the note. `niw verify` prints its report.
//! - [`check_gradient`] and [`assert_gradient`] hold a hand-derived gradient of any log-partition
//!   function against AD. Start with [the guide](crate::guide::checking).

mod gradient;
mod note;

pub use gradient::{
    BlockReport, GradientReport, LogPartition, Mismatch, Params, Slip, assert_gradient,
    check_gradient,
};
pub use note::{Claim, NoteReport, Verdict, note};
