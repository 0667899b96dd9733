//! Plain triangular loops, for any number type.

use super::BadPivot;
use super::dense::{add_scaled, dot, rounding};
use crate::math::real::Number;
use crate::math::special::{recip, sqrt};

pub(super) fn factorise<T: Number>(d: usize, a: &mut [T]) -> Result<(), BadPivot> {
    let rounding = rounding(d);
    for j in 0..d {
        let (done, rest) = a.split_at_mut(j * d);
        let column = &mut rest[j..d];
        let floor = rounding * column[0].re().abs();
        for k in 0..j {
            let earlier = &done[k * d + j..(k + 1) * d];
            add_scaled(column, -earlier[0], earlier);
        }
        let pivot = column[0];
        if pivot.re() > floor {
            column[0] = sqrt(pivot);
            let scale = recip(column[0]);
            column[1..].iter_mut().for_each(|entry| *entry *= scale);
        } else {
            return Err(BadPivot::new(j, pivot.re()));
        }
    }
    Ok(())
}

/// Overwrites L with the lower triangle of (LLᵀ)⁻¹.
pub(super) fn invert<T: Number>(d: usize, l: &mut [T]) {
    // X = L⁻¹, from the last column back.
    for j in (0..d).rev() {
        let (head, later) = l.split_at_mut((j + 1) * d);
        let column = &mut head[j * d..];
        column[j] = recip(column[j]);
        for k in (j + 1..d).rev() {
            let (factor, x) = (
                -column[k] * column[j],
                &later[(k - j - 1) * d + k..(k - j) * d],
            );
            column[k] = T::zero();
            add_scaled(&mut column[k..], factor, x);
        }
    }
    // XᵀX overwrites X in the order in which its entries stop being needed.
    for j in 0..d {
        for i in j..d {
            l[j * d + i] = dot(&l[i * d + i..(i + 1) * d], &l[j * d + i..(j + 1) * d]);
        }
    }
}

/// b ← L⁻¹b. A `b` shorter than d stands for one that begins with zeros.
#[inline(always)]
pub(crate) fn solve_lower<T: Number>(d: usize, l: &[T], b: &mut [T]) {
    for (k, j) in (d - b.len()..d).enumerate() {
        let (column, (head, tail)) = (&l[j * (d + 1)..(j + 1) * d], b.split_at_mut(k + 1));
        head[k] = divide(head[k], column[0]);
        add_scaled(tail, -head[k], &column[1..]);
    }
}

#[inline(always)]
pub(super) fn solve<T: Number>(d: usize, l: &[T], b: &mut [T]) -> T {
    solve_lower(d, l, b);
    let square = dot(b, b);
    for j in (0..d).rev() {
        let column = &l[j * (d + 1)..(j + 1) * d];
        b[j] = divide(b[j] - dot(&column[1..], &b[j + 1..]), column[0]);
    }
    square
}

/// num-dual's quotient rule multiplies a by b′, which overflows long before a/b does.
fn divide<T: Number>(a: T, b: T) -> T {
    if T::NDERIV == 0 { a / b } else { a * recip(b) }
}
