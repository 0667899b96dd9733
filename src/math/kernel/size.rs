//! A dimension d, with the storage and the routines that suit it.

use std::any::Any;
use std::ops::DerefMut;

use ndarray::ArrayRef2;

use super::dense::mirror;
use super::storage::Stack;
use super::{BadPivot, blocked, loops, small, vectorised};
use crate::math::real::{Number, Real};

/// For longer copies glibc uses `rep movsb`, which on AMD's Zen 3 is many times slower between
/// buffers that lie nearly a whole number of pages apart, as two matrices often do.
const COPIED_AT_ONCE: usize = 128;

/// The dimension d, for entries of type `T`.
pub(crate) trait Size<T: Real = f64>: Copy {
    /// d entries.
    type Vector: DerefMut<Target = [T]> + Into<Vec<T>>;
    /// d × d entries.
    type Matrix: DerefMut<Target = [T]> + Into<Vec<T>>;

    fn get(self) -> usize;

    fn zero_vector(self) -> Self::Vector;

    fn zero_matrix(self) -> Self::Matrix;

    #[inline(always)]
    fn vector(self, entries: &[T]) -> Self::Vector {
        let mut vector = self.zero_vector();
        vector.copy_from_slice(entries);
        vector
    }

    fn matrix(self, entries: &[T]) -> Self::Matrix;

    /// The entries of a d × d array in any memory order, row by row.
    #[inline(always)]
    fn copy_of(self, array: &ArrayRef2<T>) -> Self::Matrix {
        array.as_slice().map_or_else(
            || {
                let mut entries = self.zero_matrix();
                entries
                    .iter_mut()
                    .zip(array)
                    .for_each(|(to, &from)| *to = from);
                entries
            },
            |entries| self.matrix(entries),
        )
    }

    /// Overwrites A with L, reading each row from its diagonal on. A pivot within its own rounding
    /// error counts as zero.
    fn factorise(self, a: &mut Self::Matrix) -> Result<(), BadPivot>;

    /// Overwrites L with (LLᵀ)⁻¹, symmetric to the bit.
    fn invert(self, l: &mut Self::Matrix);

    /// b ← (LLᵀ)⁻¹b. Returns |L⁻¹b|².
    fn solve(self, l: &[T], b: &mut [T]) -> T;
}

/// A size whose entries carry no derivatives. Only those need the check's routine.
pub(crate) trait PlainSize<T: Real = f64>: Size<T> {
    /// Overwrites the symmetric A with LᵀAL.
    fn congruence(self, l: &Self::Matrix, a: &mut Self::Matrix);
}

impl<const D: usize> PlainSize for Fixed<D> {
    fn congruence(self, l: &Self::Matrix, a: &mut Self::Matrix) {
        vectorised!(D, small::congruence::<D>(l, a));
    }
}

impl PlainSize for usize {
    fn congruence(self, l: &Vec<f64>, a: &mut Vec<f64>) {
        blocked::congruence(self, l, a);
    }
}

/// Evaluates an expression with `$size` bound to a [`Fixed`] size if d has one, and otherwise to d
/// itself. `fixed` and `else` give the two cases their own code.
macro_rules! with_size {
    ([$($n:literal)*] $d:expr, $size:ident, $body:expr, $otherwise:expr) => {
        match $d {
            $($n => {
                let $size = $crate::math::kernel::Fixed::<$n>;
                $body
            })*
            _ => $otherwise,
        }
    };
    ($d:expr, |$size:ident| $body:expr) => {
        $crate::math::kernel::with_size!($d, fixed |$size| $body, else {
            let $size = $d;
            $body
        })
    };
    ($d:expr, fixed |$size:ident| $body:expr, else $otherwise:expr) => {
        $crate::math::kernel::with_size!(
            [1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16] $d, $size, $body, $otherwise
        )
    };
}

pub(crate) use with_size;

/// Runs one arm of [`with_size`]. An unoptimised build would otherwise keep the variables of all the arms on the stack
/// at once, which can overflow it.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn in_own_frame<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// A d that the compiler knows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fixed<const D: usize>;

impl<const D: usize> Fixed<D> {
    #[inline]
    fn factorise_slice(self, a: &mut [f64]) -> Result<(), BadPivot> {
        vectorised!(D, small::factorise::<D>(a))
    }

    fn invert_slice(self, l: &mut [f64]) {
        vectorised!(D, small::invert::<D>(l));
    }
}

impl<const D: usize> Size for Fixed<D> {
    type Vector = Stack<1, D>;
    type Matrix = Stack<D, D>;

    fn get(self) -> usize {
        D
    }

    fn zero_vector(self) -> Self::Vector {
        Stack([[0.0; D]])
    }

    fn zero_matrix(self) -> Self::Matrix {
        Stack([[0.0; D]; D])
    }

    fn matrix(self, entries: &[f64]) -> Self::Matrix {
        Stack(*entries.as_chunks().0.first_chunk().expect("d × d entries"))
    }

    #[inline]
    fn factorise(self, a: &mut Self::Matrix) -> Result<(), BadPivot> {
        self.factorise_slice(a)
    }

    fn invert(self, l: &mut Self::Matrix) {
        self.invert_slice(l);
    }

    #[inline]
    fn solve(self, l: &[f64], b: &mut [f64]) -> f64 {
        small::solve::<D>(l, b)
    }
}

/// On `f64` this gives the same bits as the other sizes, so all agree on which matrices factorise.
impl<T: Number> Size<T> for usize {
    type Vector = Vec<T>;
    type Matrix = Vec<T>;

    fn get(self) -> usize {
        self
    }

    fn zero_vector(self) -> Vec<T> {
        vec![T::zero(); self]
    }

    fn zero_matrix(self) -> Vec<T> {
        vec![T::zero(); self * self]
    }

    fn matrix(self, entries: &[T]) -> Vec<T> {
        let mut matrix = Vec::with_capacity(entries.len());
        entries
            .chunks(COPIED_AT_ONCE)
            .for_each(|piece| matrix.extend_from_slice(piece));
        matrix
    }

    fn factorise(self, a: &mut Vec<T>) -> Result<(), BadPivot> {
        let Some(floats) = as_floats(a) else {
            return loops::factorise(self, a);
        };
        with_size!(self, fixed |d| d.factorise_slice(floats), else {
            blocked::factorise(self, floats, &mut vec![0.0; self])
        })
    }

    fn solve(self, l: &[T], b: &mut [T]) -> T {
        vectorised!(self, loops::solve(self, l, b))
    }

    fn invert(self, l: &mut Vec<T>) {
        let Some(floats) = as_floats(l) else {
            loops::invert(self, l);
            return mirror(self, l);
        };
        with_size!(self, fixed |d| d.invert_slice(floats), else {
            blocked::invert(self, floats, &mut vec![0.0; blocked::inverse_scratch(self)]);
        });
    }
}

/// `Some` exactly when the entries are `f64`; the compiler resolves the test.
fn as_floats(entries: &mut impl Any) -> Option<&mut Vec<f64>> {
    (entries as &mut dyn Any).downcast_mut()
}
