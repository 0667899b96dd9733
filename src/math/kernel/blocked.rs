//! Routines for large `f64` matrices, on faer's kernels and one thread.
//!
//! Entries above the diagonal of L mean nothing here: faer uses them as scratch.

use std::mem::MaybeUninit;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{LltError, cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::BlockStructure::{
    Rectangular, TriangularLower, TriangularUpper,
};
use faer::linalg::matmul::triangular::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};

use super::dense::{diagonal, mirror, rounding};
use super::{BadPivot, tiled};

/// faer's workspace for a factorisation is one column. This many bytes hold it up to d = 1,024.
const STACK_WORKSPACE: usize = 8 * 1024 + 256;

/// `original` is scratch for d entries.
pub(super) fn factorise(d: usize, a: &mut [f64], original: &mut [f64]) -> Result<(), BadPivot> {
    if d <= tiled::LARGEST {
        return tiled::factorise(d, a);
    }
    original
        .iter_mut()
        .zip(diagonal(d, a))
        .for_each(|(to, from)| *to = from);
    let needed = cholesky_in_place_scratch::<f64>(d, Par::Seq, Default::default());
    let (mut stack, mut heap) = ([MaybeUninit::uninit(); STACK_WORKSPACE], None);
    let workspace: &mut [MaybeUninit<u8>] = if needed.unaligned_bytes_required() <= STACK_WORKSPACE
    {
        &mut stack
    } else {
        heap.insert(MemBuffer::new(needed))
    };
    let outcome = cholesky_in_place(
        MatMut::from_column_major_slice_mut(a, d, d),
        Default::default(),
        Par::Seq,
        MemStack::new(workspace),
        Default::default(),
    );
    let failed = outcome
        .err()
        .map(|LltError::NonPositivePivot { index }| index);
    let rounding = rounding(d);
    for (j, root) in diagonal(d, a).enumerate().take(failed.unwrap_or(d)) {
        let accepted = root * root > rounding * original[j];
        if !accepted {
            return Err(BadPivot::new(j, root * root));
        }
    }
    // faer reports only the index; the finished part of that row gives the pivot.
    failed.map_or(Ok(()), |j| {
        let squares: f64 = (0..j).map(|k| a[k * d + j].powi(2)).sum();
        Err(BadPivot::new(j, original[j] - squares))
    })
}

/// The entries of scratch that [`invert`] needs.
pub(super) fn inverse_scratch(d: usize) -> usize {
    if d <= tiled::LARGEST {
        0
    } else {
        tiled::LARGEST.pow(2)
    }
}

/// Overwrites L with (LLᵀ)⁻¹.
pub(super) fn invert(d: usize, l: &mut [f64], scratch: &mut [f64]) {
    if d <= tiled::LARGEST {
        return tiled::invert(d, l);
    }
    invert_in_halves(MatMut::from_column_major_slice_mut(l, d, d), scratch);
    mirror(d, l);
}

/// With L = [A 0; B C] and Y = C⁻¹BA⁻¹, the inverse is [(AAᵀ)⁻¹ + YᵀY, ·; −C⁻ᵀY, (CCᵀ)⁻¹].
fn invert_in_halves(mut l: MatMut<'_, f64>, scratch: &mut [f64]) {
    let (d, seq) = (l.nrows(), Par::Seq);
    if d <= tiled::LARGEST {
        let copy = &mut scratch[..d * d];
        MatMut::from_column_major_slice_mut(copy, d, d).copy_from(l.rb());
        tiled::invert(d, copy);
        return l.copy_from(MatRef::from_column_major_slice(copy, d, d));
    }
    let half = (d / 2).next_multiple_of(32);
    let (mut a, _, mut y, c) = l.split_at_mut(half, half);
    solve_upper_triangular_in_place(a.rb().transpose(), y.rb_mut().transpose_mut(), seq);
    solve_lower_triangular_in_place(c.rb(), y.rb_mut(), seq);
    invert_in_halves(a.rb_mut(), scratch);
    matmul(
        a,
        TriangularLower,
        Accum::Add,
        y.rb().transpose(),
        Rectangular,
        y.rb(),
        Rectangular,
        1.0,
        seq,
    );
    solve_upper_triangular_in_place(c.rb().transpose(), y.rb_mut(), seq);
    y *= faer::Scale(-1.0);
    invert_in_halves(c, scratch);
}

/// Overwrites the symmetric A with LᵀAL.
pub(super) fn congruence(d: usize, l: &[f64], a: &mut [f64]) {
    let (l, mut right) = (
        MatRef::from_column_major_slice(l, d, d),
        Mat::<f64>::zeros(d, d),
    );
    let (replace, seq) = (Accum::Replace, Par::Seq);
    let matrix = MatMut::from_column_major_slice_mut(a, d, d);
    matmul(
        right.rb_mut(),
        Rectangular,
        replace,
        matrix.rb(),
        Rectangular,
        l,
        TriangularLower,
        1.0,
        seq,
    );
    matmul(
        matrix,
        TriangularLower,
        replace,
        l.transpose(),
        TriangularUpper,
        right.rb(),
        Rectangular,
        1.0,
        seq,
    );
    mirror(d, a);
}

/// The eigenvalues of a symmetric matrix, in rising order; one infinity if it is not finite.
pub(crate) fn eigenvalues(d: usize, a: &[f64]) -> Vec<f64> {
    let size = a
        .iter()
        .fold(f64::MIN_POSITIVE, |size, x| size.max(x.abs()));
    let scaled = Mat::from_fn(d, d, |i, j| a[j * d + i] / size);
    let found = scaled
        .is_all_finite()
        .then(|| scaled.self_adjoint_eigenvalues(Side::Lower).ok());
    found.flatten().map_or(vec![f64::INFINITY], |values| {
        values.iter().map(|x| x * size).collect()
    })
}

/// The eigenvalues of a finite symmetric matrix in rising order, each with its unit vector.
pub(crate) fn eigenvectors(d: usize, a: &[f64]) -> Vec<(f64, Vec<f64>)> {
    let found = MatRef::from_row_major_slice(a, d, d).self_adjoint_eigen(Side::Lower);
    found.map_or(Vec::new(), |found| {
        let pair = |k: usize| (found.S()[k], found.U().col(k).iter().copied().collect());
        (0..d).map(pair).collect()
    })
}
