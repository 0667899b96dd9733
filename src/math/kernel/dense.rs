//! Small helpers for square matrices stored as flat slices.

use ndarray::{Array2, ArrayRef, Dimension};

use super::{Size, vectorised};
use crate::math::Number;

/// The entries of an array that this crate built, which are always in standard order.
pub(crate) fn flat<T, D: Dimension>(array: &ArrayRef<T, D>) -> &[T] {
    array.as_slice().expect("stored in standard order")
}

pub(crate) fn flat_mut<T, D: Dimension>(array: &mut ArrayRef<T, D>) -> &mut [T] {
    array.as_slice_mut().expect("stored in standard order")
}

pub(crate) fn square<T>(d: usize, entries: Vec<T>) -> Array2<T> {
    Array2::from_shape_vec((d, d), entries).expect("d × d entries")
}

pub(crate) fn diagonal<T: Copy>(d: usize, entries: &[T]) -> impl Iterator<Item = T> {
    (0..d).map(move |i| entries[i * (d + 1)])
}

/// Four running sums, because one would make each addition wait for the last.
#[inline(always)]
pub(crate) fn dot<T: Number>(a: &[T], b: &[T]) -> T {
    let length = a.len().min(b.len());
    let ((a_fours, a_rest), (b_fours, b_rest)) =
        (a[..length].as_chunks::<4>(), b[..length].as_chunks::<4>());
    let rest = a_rest
        .iter()
        .zip(b_rest)
        .fold(-T::zero(), |sum, (&a, &b)| sum + a * b);
    if a_fours.is_empty() {
        return rest;
    }
    let mut sums = [-T::zero(); 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        (0..4).for_each(|k| sums[k] += a[k] * b[k]);
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

/// y += a·x.
#[inline(always)]
pub(crate) fn add_scaled<T: Number>(y: &mut [T], a: T, x: &[T]) {
    y.iter_mut().zip(x).for_each(|(y, &x)| *y += a * x);
}

/// Ax, for a symmetric A. Four rows at a time, so that the sums are stored less often.
pub(crate) fn symmetric_times<N: Size>(size: N, a: &[f64], x: &[f64]) -> N::Vector {
    let (d, mut image) = (size.get(), size.zero_vector());
    vectorised!(d, {
        let (sums, (fours, rest)) = (&mut image[..d], x[..d].as_chunks::<4>());
        for (k, x) in fours.iter().enumerate() {
            let rows = [0, 1, 2, 3].map(|j| &a[(4 * k + j) * d..][..d]);
            for i in 0..d {
                sums[i] += (x[0] * rows[0][i] + x[1] * rows[1][i])
                    + (x[2] * rows[2][i] + x[3] * rows[3][i]);
            }
        }
        for (j, &x) in rest.iter().enumerate() {
            add_scaled(sums, x, &a[(4 * fours.len() + j) * d..][..d]);
        }
    });
    image
}

/// Whether a matrix is finite, and symmetric to the bit.
#[inline]
pub(crate) fn is_exactly_symmetric<T: Number>(d: usize, a: &[T]) -> bool {
    // A difference is 0 only between equal, finite numbers.
    let row_agrees = |i: usize| {
        (0..i + 1).fold(true, |all, j| {
            all & (a[i * d + j].re() - a[j * d + i].re() == 0.0)
        })
    };
    (0..d).all(row_agrees)
}

/// Copies the entries after the diagonal of each row into their mirror images.
#[inline]
pub(crate) fn mirror<T: Copy>(d: usize, entries: &mut [T]) {
    // A strip at a time, so that the strided reads stay in cache.
    const STRIP: usize = 8;
    for start in (0..d).step_by(STRIP) {
        for i in start + 1..d {
            let (above, row) = entries.split_at_mut(i * d);
            for j in start..i.min(start + STRIP) {
                row[j] = above[j * d + i];
            }
        }
    }
}

/// matrix += weight·vvᵀ, symmetric to the bit.
#[inline]
pub(crate) fn add_outer<T: Number>(matrix: &mut [T], weight: T, v: &[T]) {
    let d = v.len();
    vectorised!(
        d,
        for (i, (row, &v_i)) in matrix.chunks_exact_mut(d).zip(v).enumerate() {
            // The weight goes with the earlier index on both sides of the diagonal.
            for (entry, &earlier) in row[..i].iter_mut().zip(v) {
                *entry += (weight * earlier) * v_i;
            }
            add_scaled(&mut row[i..], weight * v_i, &v[i..]);
        }
    );
}

/// The relative rounding error of a sum of d terms, with room for a few operations around it.
#[inline]
pub(crate) fn rounding(d: usize) -> f64 {
    (2.0 + (d as f64).sqrt()) * f64::EPSILON
}

/// ⌊log₂|x|⌋, or 0 for zero and for what is not finite.
#[inline]
pub(crate) fn binary_exponent(x: f64) -> i32 {
    match x.abs() {
        x if x.is_normal() => (x.to_bits() >> 52) as i32 - 1023,
        x if x.is_subnormal() => x.to_bits().ilog2() as i32 - 1074,
        _ => 0,
    }
}

/// x·2ᵉ, which is exact unless it leaves the range of `f64`.
pub(crate) fn times_power_of_two(mut x: f64, mut e: i32) -> f64 {
    while e != 0 {
        let step = e.clamp(-1000, 1000);
        x *= f64::from_bits(((1023 + step) as u64) << 52);
        e -= step;
    }
    x
}

/// a + b rounded, and exactly what the rounding lost.
#[inline]
pub(crate) fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}
