//! Storage, sizes and inner loops: all the tuning of the crate.
//!
//! The maps are written once, generic over a [`Size`], which gives them their vectors and matrices
//! and picks the routine for each O(d³) step.
//!
//! | Size | Storage | Routines |
//! |---|---|---|
//! | [`Fixed`], for d ≤ 16 | The stack | [`small`] |
//! | `usize` | The heap | [`small`], [`tiled`] or [`blocked`] for `f64`, and [`loops`] for dual numbers |
//! | [`Recycled`], for batches of larger d | Buffers that items hand on | [`tiled`] or [`blocked`] |
//!
//! A matrix is a flat slice. A Cholesky factor L is stored column by column.

mod blocked;
pub(crate) mod dense;
mod loops;
mod pivot;
mod rank_one;
mod size;
mod small;
mod storage;
mod tiled;

pub(crate) use blocked::eigenvalues;
pub(crate) use loops::solve_lower;
pub(crate) use pivot::BadPivot;
pub(crate) use rank_one::Ldl;
pub(crate) use size::{Fixed, Recycled, Size, with_size};
pub(crate) use storage::{Spares, with_scratch};

/// Evaluates an expression with the widest vector instructions that this processor has, if d is
/// large enough for that to pay. That alone changes no bit of the result.
macro_rules! vectorised {
    ($d:expr, $body:expr) => {
        $crate::math::kernel::dispatch(
            $d,
            #[inline(always)]
            || $body,
        )
    };
}

pub(crate) use vectorised;

#[inline(always)]
pub(crate) fn dispatch<R>(d: usize, work: impl FnOnce() -> R) -> R {
    if d < 7 {
        work()
    } else {
        pulp::Arch::new().dispatch(work)
    }
}
