//! Storage, sizes and inner loops: all the tuning of the crate.
//!
//! The maps are written once, generic over a [`Size`], which gives them their vectors and matrices
//! and picks the routine for each O(d³) step.
//!
//! | Size | Storage | Routines |
//! |---|---|---|
//! | [`Fixed`], for d ≤ 16 | The stack | [`small`] |
//! | `usize` | The heap | [`small`] or [`blocked`] for `f64`, and [`loops`] for dual numbers |
//! | [`Recycled`], for batches of larger d | Buffers that items hand on | [`blocked`] |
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

pub(crate) use blocked::eigenvalues;
pub(crate) use pivot::BadPivot;
pub(crate) use rank_one::Ldl;
pub(crate) use size::{Fixed, Recycled, Size, with_size};
pub(crate) use storage::{Spares, with_scratch};
