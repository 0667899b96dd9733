//! The factorisation and inverse of large `f64` matrices, on faer's kernels and one thread.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{LltError, cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::BlockStructure::{
    Rectangular, TriangularLower, TriangularUpper,
};
use faer::linalg::matmul::triangular::matmul;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, Par};

use super::cholesky::BadPivot;
use super::dense::{diagonal, rounding};

/// faer's inverse needs a second matrix. Above this size, fresh pages for it cost more than halving.
const LARGEST_COPIED: usize = 128;

pub(super) fn factorise(d: usize, a: &mut [f64]) -> Result<(), BadPivot> {
    let original: Vec<f64> = diagonal(d, a).collect();
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(
        d,
        Par::Seq,
        Default::default(),
    ));
    let outcome = cholesky_in_place(
        MatMut::from_column_major_slice_mut(a, d, d),
        Default::default(),
        Par::Seq,
        MemStack::new(&mut scratch),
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

/// Overwrites L with the lower triangle of (LLᵀ)⁻¹.
pub(super) fn invert(d: usize, l: &mut [f64]) {
    invert_in_halves(MatMut::from_column_major_slice_mut(l, d, d));
}

/// With L = [A 0; B C] and Y = C⁻¹BA⁻¹, the inverse is [(AAᵀ)⁻¹ + YᵀY, ·; −C⁻ᵀY, (CCᵀ)⁻¹].
fn invert_in_halves(l: MatMut<'_, f64>) {
    let (d, seq) = (l.nrows(), Par::Seq);
    if d <= LARGEST_COPIED {
        let mut x = Mat::<f64>::zeros(d, d);
        invert_lower_triangular(x.rb_mut(), l.rb(), seq);
        return matmul(
            l,
            TriangularLower,
            Accum::Replace,
            x.transpose(),
            TriangularUpper,
            x.rb(),
            TriangularLower,
            1.0,
            seq,
        );
    }
    let half = (d / 2).next_multiple_of(32);
    let (mut a, _, mut y, c) = l.split_at_mut(half, half);
    solve_upper_triangular_in_place(a.rb().transpose(), y.rb_mut().transpose_mut(), seq);
    solve_lower_triangular_in_place(c.rb(), y.rb_mut(), seq);
    invert_in_halves(a.rb_mut());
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
    invert_in_halves(c);
}
