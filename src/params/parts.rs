//! The four blocks of η or m, in whatever storage a kernel gives them.

use std::slice::{from_mut, from_ref};

use super::Blocks;
use crate::math::dense::{flat, flat_mut};
use crate::math::kernel::Size;
use crate::math::real::{Number, Real};

/// Borrowed blocks: a symmetric matrix row by row, a vector and two scalars.
#[derive(Clone, Copy)]
pub(crate) struct View<'a, T = f64> {
    pub(crate) matrix: &'a [T],
    pub(crate) vector: &'a [T],
    pub(crate) of_lambda: T,
    pub(crate) of_nu: T,
}

impl<T: Real> View<'_, T> {
    pub(crate) fn to_blocks(self) -> Blocks<T>
    where
        T: Number,
    {
        Blocks::new(
            self.matrix.to_vec(),
            self.vector.to_vec(),
            self.of_lambda,
            self.of_nu,
        )
    }

    /// The same blocks, with lengths that the compiler knows if it knows d.
    #[inline(always)]
    pub(crate) fn sized(self, d: impl Size<T>) -> Self {
        Self {
            matrix: &self.matrix[..d.get() * d.get()],
            vector: &self.vector[..d.get()],
            ..self
        }
    }
}

impl<'a, T> View<'a, T> {
    /// (η₁, η₂, η₃, η₄) or (M₁, m₂, m₃, m₄), so that a formula can use the note's names.
    #[inline(always)]
    pub(crate) fn blocks(self) -> (&'a [T], &'a [T], T, T) {
        (self.matrix, self.vector, self.of_lambda, self.of_nu)
    }

    pub(crate) fn slices(&self) -> [&[T]; 4] {
        [
            self.matrix,
            self.vector,
            from_ref(&self.of_lambda),
            from_ref(&self.of_nu),
        ]
    }
}

/// Owned blocks.
pub(crate) struct Parts<N: Size<T>, T: Real = f64> {
    pub(crate) matrix: N::Matrix,
    pub(crate) vector: N::Vector,
    pub(crate) of_lambda: T,
    pub(crate) of_nu: T,
}

impl<N: Size<T>, T: Real> Parts<N, T> {
    #[inline(always)]
    pub(crate) fn view(&self) -> View<'_, T> {
        View {
            matrix: &self.matrix,
            vector: &self.vector,
            of_lambda: self.of_lambda,
            of_nu: self.of_nu,
        }
    }

    #[inline(always)]
    pub(crate) fn into_blocks(self) -> Blocks<T>
    where
        T: Number,
    {
        Blocks::new(
            self.matrix.into(),
            self.vector.into(),
            self.of_lambda,
            self.of_nu,
        )
    }
}

impl<T: Number> Blocks<T> {
    pub(crate) fn slices_mut(&mut self) -> [&mut [T]; 4] {
        [
            flat_mut(&mut self.matrix),
            flat_mut(&mut self.vector),
            from_mut(&mut self.of_lambda),
            from_mut(&mut self.of_nu),
        ]
    }

    pub(crate) fn view(&self) -> View<'_, T> {
        View {
            matrix: flat(&self.matrix),
            vector: flat(&self.vector),
            of_lambda: self.of_lambda,
            of_nu: self.of_nu,
        }
    }
}
