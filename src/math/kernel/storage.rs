//! Vectors and matrices that live on the stack, or in recycled buffers.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

/// R rows of C entries, on the stack.
#[derive(Clone, Debug)]
pub(crate) struct Stack<const R: usize, const C: usize, T = f64>(pub(super) [[T; C]; R]);

impl<const R: usize, const C: usize, T> Deref for Stack<R, C, T> {
    type Target = [T];
    fn deref(&self) -> &[T] {
        self.0.as_flattened()
    }
}

impl<const R: usize, const C: usize, T> DerefMut for Stack<R, C, T> {
    fn deref_mut(&mut self) -> &mut [T] {
        self.0.as_flattened_mut()
    }
}

impl<const R: usize, const C: usize, T: Clone> From<Stack<R, C, T>> for Vec<T> {
    fn from(entries: Stack<R, C, T>) -> Self {
        entries.to_vec()
    }
}

/// The buffers that earlier items of a batch have finished with.
pub(crate) struct Spares<T>(RefCell<Vec<Vec<T>>>);

impl<T: Copy> Spares<T> {
    pub(crate) fn new() -> Self {
        Self(RefCell::default())
    }

    #[inline(always)]
    pub(super) fn filled(&self, length: usize, value: T) -> Lent<'_, T> {
        self.lend(|entries| entries.resize(length, value))
    }

    /// A buffer, which `fill` gets empty.
    pub(super) fn lend(&self, fill: impl FnOnce(&mut Vec<T>)) -> Lent<'_, T> {
        let mut entries = self.0.borrow_mut().pop().unwrap_or_default();
        entries.clear();
        fill(&mut entries);
        Lent {
            entries,
            owner: self,
        }
    }
}

/// A buffer that goes back to its [`Spares`] when it is dropped.
pub(crate) struct Lent<'a, T> {
    entries: Vec<T>,
    owner: &'a Spares<T>,
}

impl<T> Drop for Lent<'_, T> {
    fn drop(&mut self) {
        self.owner
            .0
            .borrow_mut()
            .push(std::mem::take(&mut self.entries));
    }
}

impl<T> Deref for Lent<'_, T> {
    type Target = [T];
    #[inline]
    fn deref(&self) -> &[T] {
        &self.entries
    }
}

impl<T> DerefMut for Lent<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.entries
    }
}

impl<T: Copy> From<Lent<'_, T>> for Vec<T> {
    fn from(entries: Lent<'_, T>) -> Self {
        entries.to_vec()
    }
}

/// Lends `length` numbers of any value. A thread allocates only when it needs more than before.
#[inline]
pub(crate) fn with_scratch<R>(length: usize, work: impl FnOnce(&mut [f64]) -> R) -> R {
    thread_local!(static SCRATCH: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) });
    match [0.0; 16].get_mut(..length) {
        Some(stack) => work(stack),
        None => SCRATCH.with_borrow_mut(|scratch| {
            scratch.resize(scratch.len().max(length), 0.0);
            work(&mut scratch[..length])
        }),
    }
}
