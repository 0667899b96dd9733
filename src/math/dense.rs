//! Small helpers for square matrices stored as flat slices.

use ndarray::{Array2, ArrayRef, ArrayRef2, Dimension};

use super::Number;

/// The entries of an array that this crate built, which are always in standard order.
#[inline(always)]
pub(crate) fn flat<T, D: Dimension>(array: &ArrayRef<T, D>) -> &[T] {
    array.as_slice().expect("stored in standard order")
}

/// The entries of a d × d matrix, with a length that the compiler knows if it knows d.
#[inline(always)]
pub(crate) fn entries<T>(d: usize, matrix: &ArrayRef2<T>) -> &[T] {
    &flat(matrix)[..d * d]
}

#[inline(always)]
pub(crate) fn square<T>(d: usize, entries: Vec<T>) -> Array2<T> {
    Array2::from_shape_vec((d, d), entries).expect("d × d entries")
}

/// −0 adds as 0 does, and avoids `calloc`, which is slow for small blocks.
#[inline(always)]
pub(crate) fn zeros<T: Number>(d: usize) -> Vec<T> {
    vec![-T::zero(); d]
}

#[inline(always)]
pub(crate) fn diagonal<T: Copy>(d: usize, entries: &[T]) -> impl Iterator<Item = T> {
    (0..d).map(move |i| entries[i * (d + 1)])
}

#[inline(always)]
pub(crate) fn dot<T: Number>(a: &[T], b: &[T]) -> T {
    a.iter().zip(b).fold(T::zero(), |sum, (&a, &b)| sum + a * b)
}

/// y += a·x.
#[inline(always)]
pub(crate) fn add_scaled<T: Number>(y: &mut [T], a: T, x: &[T]) {
    y.iter_mut().zip(x).for_each(|(y, &x)| *y += a * x);
}

/// Copies the entries after the diagonal of each row into their mirror images.
#[inline(always)]
pub(crate) fn mirror<T: Copy>(d: usize, entries: &mut [T]) {
    // A strip at a time, so that the strided reads stay in cache.
    const STRIP: usize = 32;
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
#[inline(always)]
pub(crate) fn add_outer<T: Number>(matrix: &mut [T], weight: T, v: &[T]) {
    let d = v.len();
    for (i, row) in matrix.chunks_exact_mut(d).enumerate() {
        // The weight goes with the earlier index on both sides of the diagonal.
        for (entry, &earlier) in row[..i].iter_mut().zip(v) {
            *entry += (weight * earlier) * v[i];
        }
        add_scaled(&mut row[i..], weight * v[i], &v[i..]);
    }
}

/// The relative rounding error of a sum of d terms, with room for a few operations around it.
#[inline(always)]
pub(crate) fn rounding(d: usize) -> f64 {
    (2.0 + (d as f64).sqrt()) * f64::EPSILON
}

/// The greatest power of two that is at most `x`, which scales without rounding.
pub(crate) fn power_of_two_below(x: f64) -> f64 {
    const EXPONENT_BITS: u64 = 0x7ff << 52;
    f64::from_bits(x.to_bits() & EXPONENT_BITS).max(f64::MIN_POSITIVE)
}

/// Calls `f`, compiled anew for each small d. There, loops cost more than their arithmetic.
/// What `f` calls must be inlined for that, which is why the kernels are `#[inline(always)]`.
#[inline(always)]
pub(crate) fn unrolled_if_small<R>(d: usize, f: impl FnOnce(usize) -> R) -> R {
    match d {
        1 => f(1),
        2 => f(2),
        3 => f(3),
        4 => f(4),
        _ => f(d),
    }
}
