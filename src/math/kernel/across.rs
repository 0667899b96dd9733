//! Routines for matrices of [`Lanes`], and the sizes that use them.
//!
//! The vectors run across the problems, so the loops are the textbook's triangular ones. They add in the order of
//! [`small`](super::small), and so round as it does.

use super::dense::rounding;
use super::lanes::Lanes;
use super::storage::{Lent, Spares, Stack};
use super::{BadPivot, Size};
use crate::math::real::{Mask, Point, Real};

/// Lanes are used up to this dimension.
pub(crate) const LARGEST_IN_LANES: usize = 16;

/// A small d that the compiler knows.
#[derive(Clone, Copy)]
pub(crate) struct Unrolled<const D: usize>;

/// Any d, with storage that is allocated for the first items of a batch only.
#[derive(Clone, Copy)]
pub(crate) struct Recycled<'a>(pub(crate) usize, pub(crate) &'a Spares);

macro_rules! routines {
    () => {
        #[inline(always)]
        fn factorise(self, a: &mut Self::Matrix) -> Result<(), BadPivot> {
            factorise(self.get(), a)
        }

        #[inline(always)]
        fn invert(self, l: &mut Self::Matrix) {
            invert(self.get(), l);
        }

        #[inline(always)]
        fn solve(self, l: &[Lanes], b: &mut [Lanes]) -> Lanes {
            solve(self.get(), l, b, &mut self.zero_vector())
        }

        #[inline(always)]
        fn congruence(self, l: &Self::Matrix, a: &mut Self::Matrix) {
            congruence(self.get(), l, a);
        }
    };
}

impl<const D: usize> Size<Lanes> for Unrolled<D> {
    type Vector = Stack<1, D, Lanes>;
    type Matrix = Stack<D, D, Lanes>;

    fn get(self) -> usize {
        D
    }

    #[inline(always)]
    fn zero_vector(self) -> Self::Vector {
        Stack([[Lanes::from(0.0); D]])
    }

    #[inline(always)]
    fn zero_matrix(self) -> Self::Matrix {
        Stack([[Lanes::from(0.0); D]; D])
    }

    #[inline(always)]
    fn matrix(self, entries: &[Lanes]) -> Self::Matrix {
        Stack(*entries.as_chunks().0.first_chunk().expect("d × d entries"))
    }

    routines!();
}

impl<'a> Size<Lanes> for Recycled<'a> {
    type Vector = Lent<'a>;
    type Matrix = Lent<'a>;

    fn get(self) -> usize {
        self.0
    }

    #[inline(always)]
    fn zero_vector(self) -> Lent<'a> {
        self.1.filled(self.0, Lanes::from(0.0))
    }

    #[inline(always)]
    fn zero_matrix(self) -> Lent<'a> {
        self.1.filled(self.0 * self.0, Lanes::from(0.0))
    }

    fn matrix(self, given: &[Lanes]) -> Lent<'a> {
        self.1.lend(|entries| entries.extend_from_slice(given))
    }

    routines!();
}

#[inline(always)]
fn sum_of_products(a: &[Lanes], b: &[Lanes]) -> Lanes {
    let mut sum = a[0] * b[0];
    for (&a, &b) in a[1..].iter().zip(&b[1..]) {
        sum += a * b;
    }
    sum
}

/// The other triangle receives a copy of L, so that its rows are contiguous too.
#[inline(always)]
fn factorise(d: usize, a: &mut [Lanes]) -> Result<(), BadPivot> {
    let (a, rounding, mut scale) = (&mut a[..d * d], rounding(d), Lanes::from(0.0));
    for j in 0..d {
        for i in j..d {
            let mut entry = a[j * d + i];
            for (&ours, &theirs) in a[j * d..][..j].iter().zip(&a[i * d..][..j]) {
                entry -= ours * theirs;
            }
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
#[inline(always)]
fn invert(d: usize, l: &mut [Lanes]) {
    let l = &mut l[..d * d];
    for i in 0..d {
        let scale = l[i * d + i].recip();
        for entry in &mut l[i * d..][..i] {
            *entry = -*entry * scale;
        }
        for j in 0..i {
            l[j * d + i] = sum_of_products(&l[i * d..][j..i], &l[j * d..][j..i]);
        }
        l[i * d + i] = scale;
    }
    for j in 0..d {
        for i in j..d {
            let entry = sum_of_products(&l[j * d..][i..d], &l[i * d..][i..d]);
            (l[j * d + i], l[i * d + j]) = (entry, entry);
        }
    }
}

/// b ← (LLᵀ)⁻¹b. Returns |L⁻¹b|².
#[inline(always)]
fn solve(d: usize, l: &[Lanes], b: &mut [Lanes], scales: &mut [Lanes]) -> Lanes {
    let (l, b, mut square) = (&l[..d * d], &mut b[..d], Lanes::from(0.0));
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
#[inline(always)]
fn congruence(d: usize, l: &[Lanes], a: &mut [Lanes]) {
    let (l, a) = (&l[..d * d], &mut a[..d * d]);
    let mut storage = [Lanes::from(0.0); LARGEST_IN_LANES];
    let column = &mut storage[..d];
    // Column j of the result needs only the rows and columns of A from j on.
    for j in 0..d {
        for i in j..d {
            column[i] = sum_of_products(&a[i * d..][j..d], &l[j * d..][j..d]);
        }
        for i in j..d {
            let entry = sum_of_products(&l[i * d..][i..d], &column[i..]);
            (a[j * d + i], a[i * d + j]) = (entry, entry);
        }
    }
}
