//! Routines for `f64` matrices whose size the compiler knows.
//!
//! Each works on whole rows, with zeros in the unused triangle. That is up to three times the
//! arithmetic of a triangular loop, but a row stays in vector registers and no loop has a remainder.

use std::array::from_fn;

use super::BadPivot;
use super::dense::rounding;

fn rows<const D: usize>(entries: &[f64]) -> &[[f64; D]] {
    &entries.as_chunks().0[..D]
}

fn rows_mut<const D: usize>(entries: &mut [f64]) -> &mut [[f64; D]] {
    &mut entries.as_chunks_mut().0[..D]
}

/// y += a·x.
#[inline(always)]
fn add_row<const D: usize>(y: &mut [f64; D], a: f64, x: &[f64; D]) {
    for i in 0..D {
        y[i] += a * x[i];
    }
}

#[inline(always)]
pub(super) fn factorise<const D: usize>(a: &mut [f64]) -> Result<(), BadPivot> {
    let a = rows_mut::<D>(a);
    for j in 0..D {
        let (mut column, mut pivot) = (a[j], a[j][j]);
        let floor = rounding(D) * pivot.abs();
        for earlier in &a[..j] {
            add_row(&mut column, -earlier[j], earlier);
            pivot -= earlier[j] * earlier[j];
        }
        let accepted = pivot > floor;
        if !accepted {
            return Err(BadPivot::new(j, pivot));
        }
        let root = pivot.sqrt();
        let scale = root.recip();
        a[j] = from_fn(|i| if i > j { column[i] * scale } else { 0.0 });
        a[j][j] = root;
    }
    Ok(())
}

/// Overwrites L with (LLᵀ)⁻¹ = XᵀX, where X = L⁻¹.
#[inline(always)]
pub(super) fn invert<const D: usize>(l: &mut [f64]) {
    let l = rows_mut::<D>(l);
    let mut x = [[0.0; D]; D];
    for i in 0..D {
        let (mut row, scale) = ([0.0; D], l[i][i].recip());
        for k in 0..i {
            add_row(&mut row, -l[k][i] * scale, &x[k]);
        }
        x[i] = row;
        x[i][i] = scale;
    }
    for (j, inverse) in l.iter_mut().enumerate() {
        let mut row = [0.0; D];
        for later in &x[j..] {
            add_row(&mut row, later[j], later);
        }
        *inverse = row;
    }
}

/// Overwrites the symmetric A with LᵀAL.
#[inline(always)]
pub(super) fn congruence<const D: usize>(l: &[f64], a: &mut [f64]) {
    let (l, a) = (rows::<D>(l), rows_mut::<D>(a));
    let mut transposed = [[0.0; D]; D];
    for j in 0..D {
        for (column, entry) in transposed.iter_mut().zip(left_row(l, j, a)) {
            column[j] = entry;
        }
    }
    for (j, row) in a.iter_mut().enumerate() {
        *row = left_row(l, j, &transposed);
    }
}

/// Row j of LᵀA.
#[inline(always)]
fn left_row<const D: usize>(l: &[[f64; D]], j: usize, a: &[[f64; D]]) -> [f64; D] {
    let mut row = [0.0; D];
    for k in j..D {
        add_row(&mut row, l[j][k], &a[k]);
    }
    row
}

/// b ← (LLᵀ)⁻¹b. Returns |L⁻¹b|². Each entry is one scalar sum, because a vector load of entries
/// that were just stored one by one would stall.
pub(super) fn solve<const D: usize>(l: &[f64], b: &mut [f64]) -> f64 {
    let (l, b, mut square) = (rows::<D>(l), &mut b[..D], 0.0);
    // No entry then waits for a division.
    let scales: [f64; D] = from_fn(|i| l[i][i].recip());
    for i in 0..D {
        b[i] = (0..i).fold(b[i], |rest, k| rest - l[k][i] * b[k]) * scales[i];
        square += b[i] * b[i];
    }
    for i in (0..D).rev() {
        b[i] = (i + 1..D).rev().fold(b[i], |rest, k| rest - l[i][k] * b[k]) * scales[i];
    }
    square
}
