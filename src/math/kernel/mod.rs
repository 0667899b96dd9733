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
//! So Cholesky's loop is written four times beside faer's. [`loops`] takes dual numbers and [`across`] takes lanes, which faer
//! cannot. [`small`] and [`tiled`] are there for speed: faer took 1.4 to 1.5 times as long as [`tiled`], and the benchmark's row
//! against LAPACK guards both.
//!
//! A matrix is a flat slice. A Cholesky factor L is stored column by column.

mod across;
mod blocked;
pub(crate) mod dense;
pub(crate) mod exponential;
pub(crate) mod instructions;
mod lanes;
mod logarithm;
mod loops;
mod pivot;
mod rank_one;
mod size;
mod small;
mod storage;
mod tangent;
mod tiled;

pub(crate) use across::{LARGEST_IN_LANES, Recycled, Unrolled, written_out};
pub(crate) use blocked::{eigenvalues, eigenvectors};
pub(crate) use instructions::InstructionSet;
pub(crate) use lanes::{Lanes, MOST_LANES, Packed};
pub(crate) use loops::solve_lower;
pub(crate) use pivot::BadPivot;
pub(crate) use rank_one::Ldl;
pub(crate) use size::{Fixed, PlainSize, Size, in_own_frame, with_size};
pub(crate) use storage::{Spares, with_scratch};

/// Evaluates an expression with AVX2, if this processor has it and the loops are
/// at least this long, so that it pays. That alone changes no bit of the result.
///
/// Code that also runs on lanes names its number type first. Lanes have chosen their instructions already.
macro_rules! vectorised {
    ($number:ident: $d:expr, $body:expr) => {
        $crate::math::kernel::vectorised!(if $number::LANES == 1 { $d } else { 0 }, $body)
    };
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
    // One more copy of each loop, for AVX-512, would lengthen every build.
    if d >= 7 {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = pulp::x86::V3::try_new() {
            return pulp::Simd::vectorize(avx2, work);
        }
    }
    work()
}
