//! Routines for matrices of [`Lanes`](super::Lanes), and the sizes that use them.
//!
//! The vectors run across the problems, so the loops are the textbook's triangular ones. They add in the order of
//! [`small`](super::small), and so round as it does.

use super::dense::rounding;
use super::storage::{Lent, Spares, Stack};
use super::{BadPivot, PlainSize, Size};
use crate::math::real::{Mask, Point};

/// Lanes are used up to this dimension.
pub(crate) const LARGEST_IN_LANES: usize = 16;

/// A small d that the compiler knows.
#[derive(Clone, Copy)]
pub(crate) struct Unrolled<const D: usize>;

/// Any d, with storage that is allocated for the first items of a batch only.
#[derive(Clone, Copy)]
pub(crate) struct Recycled<'a, T>(pub(crate) usize, pub(crate) &'a Spares<T>);

/// The routines, for a d of at most `$most`.
macro_rules! routines {
    ($most:expr) => {
        #[inline(always)]
        fn factorise(self, a: &mut Self::Matrix) -> Result<(), BadPivot> {
            factorise::<T, $most>(Size::<T>::get(self), a)
        }

        #[inline(always)]
        fn invert(self, l: &mut Self::Matrix) {
            invert::<T, $most>(Size::<T>::get(self), l);
        }

        #[inline(always)]
        fn solve(self, l: &[T], b: &mut [T]) -> T {
            solve(
                Size::<T>::get(self),
                l,
                b,
                &mut Size::<T>::zero_vector(self),
            )
        }
    };
}

impl<T: Point, const D: usize> Size<T> for Unrolled<D> {
    type Vector = Stack<1, D, T>;
    type Matrix = Stack<D, D, T>;

    fn get(self) -> usize {
        D
    }

    #[inline(always)]
    fn zero_vector(self) -> Self::Vector {
        Stack([[T::from(0.0); D]])
    }

    #[inline(always)]
    fn zero_matrix(self) -> Self::Matrix {
        Stack([[T::from(0.0); D]; D])
    }

    #[inline(always)]
    fn matrix(self, entries: &[T]) -> Self::Matrix {
        Stack(*entries.as_chunks().0.first_chunk().expect("d × d entries"))
    }

    routines!(D);
}

impl<'a, T: Point> Size<T> for Recycled<'a, T> {
    type Vector = Lent<'a, T>;
    type Matrix = Lent<'a, T>;

    fn get(self) -> usize {
        self.0
    }

    #[inline(always)]
    fn zero_vector(self) -> Lent<'a, T> {
        self.1.filled(self.0, T::from(0.0))
    }

    #[inline(always)]
    fn zero_matrix(self) -> Lent<'a, T> {
        self.1.filled(self.0 * self.0, T::from(0.0))
    }

    fn matrix(self, given: &[T]) -> Lent<'a, T> {
        self.1.lend(|entries| entries.extend_from_slice(given))
    }

    routines!(LARGEST_IN_LANES);
}

impl<T: Point, const D: usize> PlainSize<T> for Unrolled<D> {
    #[inline(always)]
    fn congruence(self, l: &Self::Matrix, a: &mut Self::Matrix) {
        congruence::<T, D>(D, l, a);
    }
}

impl<T: Point> PlainSize<T> for Recycled<'_, T> {
    #[inline(always)]
    fn congruence(self, l: &Self::Matrix, a: &mut Self::Matrix) {
        congruence::<T, LARGEST_IN_LANES>(self.0, l, a);
    }
}

/// `for k in 0..count`, written out. These loops are so short that entering them would cost more than their work.
#[inline(always)]
pub(crate) fn written_out<const MOST: usize>(count: usize, mut body: impl FnMut(usize)) {
    macro_rules! steps {
        ($($k:literal)*) => {$(
            if const { $k >= MOST } || $k >= count {
                return;
            }
            body($k);
        )*};
    }
    const { assert!(MOST <= 16) };
    steps!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
}

/// A loop over rows, which is written out too if d is small.
#[inline(always)]
fn each_row<const MOST: usize>(d: usize, mut body: impl FnMut(usize)) {
    if const { MOST < LARGEST_IN_LANES } {
        written_out::<MOST>(d, body);
    } else {
        for row in 0..d {
            body(row);
        }
    }
}

#[inline(always)]
fn sum_of_products<T: Point, const MOST: usize>(a: &[T], b: &[T]) -> T {
    let (b, mut sum) = (&b[..a.len()], a[0].splat(-0.0));
    written_out::<MOST>(
        a.len(),
        #[inline(always)]
        |k| sum += a[k] * b[k],
    );
    sum
}

/// The other triangle receives a copy of L, so that its rows are contiguous too.
#[cfg_attr(not(debug_assertions), inline(always))]
fn factorise<T: Point, const MOST: usize>(d: usize, a: &mut [T]) -> Result<(), BadPivot> {
    let (a, rounding, mut scale) = (&mut a[..d * d], rounding(d), T::from(0.0));
    for j in 0..d {
        for i in j..d {
            let mut entry = a[j * d + i];
            let (ours, theirs) = (&a[j * d..][..j], &a[i * d..][..j]);
            written_out::<MOST>(
                j,
                #[inline(always)]
                |k| entry -= ours[k] * theirs[k],
            );
            if i > j {
                (a[j * d + i], a[i * d + j]) = (entry * scale, entry * scale);
            } else if entry.above(a[j * d + j].abs() * rounding).all() {
                a[j * d + j] = entry.sqrt();
                scale = a[j * d + j].recip();
            } else {
                return Err(BadPivot::new(j, entry.value()));
            }
        }
    }
    Ok(())
}

/// Overwrites L with (LLᵀ)⁻¹ = XᵀX, where X = L⁻¹.
#[cfg_attr(not(debug_assertions), inline(always))]
fn invert<T: Point, const MOST: usize>(d: usize, l: &mut [T]) {
    let l = &mut l[..d * d];
    for i in 0..d {
        let scale = l[i * d + i].recip();
        for entry in &mut l[i * d..][..i] {
            *entry = -*entry * scale;
        }
        for j in 0..i {
            l[j * d + i] = sum_of_products::<T, MOST>(&l[i * d..][j..i], &l[j * d..][j..i]);
        }
        l[i * d + i] = scale;
    }
    for j in 0..d {
        for i in j..d {
            let entry = sum_of_products::<T, MOST>(&l[j * d..][i..d], &l[i * d..][i..d]);
            (l[j * d + i], l[i * d + j]) = (entry, entry);
        }
    }
}

/// b ← (LLᵀ)⁻¹b. Returns |L⁻¹b|².
#[cfg_attr(not(debug_assertions), inline(always))]
fn solve<T: Point>(d: usize, l: &[T], b: &mut [T], scales: &mut [T]) -> T {
    let (l, b, mut square) = (&l[..d * d], &mut b[..d], T::from(0.0));
    for i in 0..d {
        let mut rest = b[i];
        for (&entry, &known) in l[i * d..][..i].iter().zip(&*b) {
            rest -= entry * known;
        }
        scales[i] = l[i * d + i].recip();
        b[i] = rest * scales[i];
        square += b[i] * b[i];
    }
    for i in (0..d).rev() {
        let mut rest = b[i];
        for k in (i + 1..d).rev() {
            rest -= l[i * d + k] * b[k];
        }
        b[i] = rest * scales[i];
    }
    square
}

/// Overwrites the symmetric A with LᵀAL.
#[cfg_attr(not(debug_assertions), inline(always))]
fn congruence<T: Point, const MOST: usize>(d: usize, l: &[T], a: &mut [T]) {
    let (l, a) = (&l[..d * d], &mut a[..d * d]);
    // Row j of the result needs only the rows and columns of A from j on. Row j of LᵀA takes its place first.
    each_row::<MOST>(
        d,
        #[inline(always)]
        |j| {
            for i in j..d {
                a[j * d + i] = sum_of_products::<T, MOST>(&a[i * d..][j..d], &l[j * d..][j..d]);
            }
            for i in j..d {
                let entry = sum_of_products::<T, MOST>(&l[i * d..][i..d], &a[j * d..][i..d]);
                (a[j * d + i], a[i * d + j]) = (entry, entry);
            }
        },
    );
}
