//! Small helpers for square matrices stored as flat slices.

use std::ops::Range;

use ndarray::{Array2, ArrayRef, ArrayRef1, ArrayView2, Dimension};

use super::{Size, vectorised};
use crate::math::real::{Mask, Number, Real};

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
    /// The standard adapters are not sure to be inlined, and a call would empty the vector registers.
    struct Diagonal<'a, T>(Range<usize>, &'a [T]);

    impl<T: Copy> Iterator for Diagonal<'_, T> {
        type Item = T;

        #[inline(always)]
        fn next(&mut self) -> Option<T> {
            Some(self.1[self.0.next()? * (self.0.end + 1)])
        }

        fn size_hint(&self) -> (usize, Option<usize>) {
            self.0.size_hint()
        }
    }

    Diagonal(0..d, entries)
}

/// Four running sums, because one would make each addition wait for the last.
#[inline(always)]
pub(crate) fn dot<T: Real>(a: &[T], b: &[T]) -> T {
    let length = a.len().min(b.len());
    let ((a_fours, a_rest), (b_fours, b_rest)) =
        (a[..length].as_chunks::<4>(), b[..length].as_chunks::<4>());
    let zero = -T::from(0.0);
    let mut rest = zero;
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        rest += a * b;
    }
    if a_fours.is_empty() {
        return rest;
    }
    let mut sums = [zero; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        for k in 0..4 {
            sums[k] += a[k] * b[k];
        }
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

/// y += a·x.
#[inline(always)]
pub(crate) fn add_scaled<T: Real>(y: &mut [T], a: T, x: &[T]) {
    for (y, &x) in y.iter_mut().zip(x) {
        *y += a * x;
    }
}

/// y ← a·y.
#[inline(always)]
pub(crate) fn scale<T: Real>(y: &mut [T], a: T) {
    for y in y {
        *y *= a;
    }
}

/// Ax, for a symmetric A. Four rows at a time, so that the sums are stored less often.
#[inline(always)]
pub(crate) fn symmetric_times<T: Real, N: Size<T>>(size: N, a: &[T], x: &[T]) -> N::Vector {
    let (d, mut image) = (size.get(), size.zero_vector());
    vectorised!(T: d, {
        let d = size.get();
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
#[inline(always)]
pub(crate) fn is_exactly_symmetric<T: Real>(d: usize, a: &[T]) -> bool {
    // A difference is 0 only between equal, finite numbers.
    let mut agrees = T::from(0.0).finite();
    for i in 0..d {
        for j in 0..i + 1 {
            let difference = a[i * d + j] - a[j * d + i];
            agrees = agrees & difference.at_most(0.0) & difference.at_least(0.0);
        }
    }
    agrees.all()
}

/// Copies the entries after the diagonal of each row into their mirror images.
#[inline(always)]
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

/// ABAᵀ, symmetric to the bit.
pub(crate) fn congruence(a: &Array2<f64>, b: &Array2<f64>) -> Vec<f64> {
    let mut entries: Vec<f64> = a.dot(b).dot(&a.t()).into_iter().collect();
    mirror(a.nrows(), &mut entries);
    entries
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

/// An orthonormal basis of the rows' span, by Gram-Schmidt. A row adds nothing if all but rounding of
/// it lies in the span of those before it.
pub(crate) fn orthonormal_rows(rows: ArrayView2<'_, f64>) -> Array2<f64> {
    let (width, mut basis) = (rows.ncols(), Array2::zeros((0, rows.ncols())));
    let length = |row: &ArrayRef1<f64>| row.fold(0.0, |sum: f64, &x| sum.hypot(x));
    for row in rows.rows() {
        if basis.nrows() == width {
            break;
        }
        let mut rest = row.to_owned();
        // The second pass removes what rounding left of the first.
        for _ in 0..2 {
            rest -= &basis.t().dot(&basis.dot(&rest));
        }
        if length(&rest) > 1e-13 * length(&row) {
            basis
                .push_row((&rest / length(&rest)).view())
                .expect("rows of one width");
        }
    }
    basis
}
