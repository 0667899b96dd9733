//! Storage, sizes and inner loops: the tuning of the linear algebra.
//!
//! The maps are written once, generic over a [`Size`], which gives them their vectors and matrices
//! and picks the routine for each O(d³) step.
//!
//! | Size | Storage | Routines |
//! |---|---|---|
//! | [`Fixed`], for d ≤ 16 | The stack | [`small`] |
//! | `usize` | The heap | [`small`], [`tiled`] or [`blocked`] for `f64`, and [`loops`] for dual numbers |
//! | [`Unrolled`], for [`Lanes`] at d ≤ 4 | The stack | [`across`] |
//! | [`Recycled`], for [`Lanes`] at d ≤ 16 | Buffers that items hand on | [`across`] |
//!
//! A matrix is a flat slice. A Cholesky factor L is stored column by column.

mod across;
mod blocked;
pub(crate) mod dense;
mod lanes;
mod loops;
mod pivot;
mod rank_one;
mod size;
mod small;
mod storage;
mod tangent;
mod tiled;

pub(crate) use across::{LARGEST_IN_LANES, Recycled, Unrolled};
pub(crate) use blocked::eigenvalues;
pub(crate) use lanes::{LANES, Lanes};
pub(crate) use loops::solve_lower;
pub(crate) use pivot::BadPivot;
pub(crate) use rank_one::Ldl;
pub(crate) use size::{Fixed, Size, with_size};
pub(crate) use storage::{Spares, with_scratch};

/// Evaluates an expression with the widest vector instructions that this processor has, if its loops are
/// at least this long, so that it pays. That alone changes no bit of the result.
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
