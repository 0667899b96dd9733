//! Vectors and matrices that live on the stack, or in recycled buffers.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

/// R rows of C entries, on the stack.
#[derive(Clone, Debug)]
pub(crate) struct Stack<const R: usize, const C: usize>(pub(super) [[f64; C]; R]);

impl<const R: usize, const C: usize> Deref for Stack<R, C> {
    type Target = [f64];
    fn deref(&self) -> &[f64] {
        self.0.as_flattened()
    }
}

impl<const R: usize, const C: usize> DerefMut for Stack<R, C> {
    fn deref_mut(&mut self) -> &mut [f64] {
        self.0.as_flattened_mut()
    }
}

impl<const R: usize, const C: usize> From<Stack<R, C>> for Vec<f64> {
    fn from(entries: Stack<R, C>) -> Self {
        entries.to_vec()
    }
}

/// The buffers that earlier items of a batch have finished with.
#[derive(Debug, Default)]
pub(crate) struct Spares(RefCell<Vec<Vec<f64>>>);

impl Spares {
    /// `length` zeros.
    pub(super) fn lend(&self, length: usize) -> Lent<'_> {
        let mut spares = self.0.borrow_mut();
        let fitting = spares.iter().position(|spare| spare.len() == length);
        let mut entries = fitting.map_or_else(|| vec![0.0; length], |k| spares.swap_remove(k));
        entries.fill(0.0);
        Lent {
            entries,
            owner: self,
        }
    }
}

/// A buffer that goes back to its [`Spares`] when it is dropped.
#[derive(Debug)]
pub(crate) struct Lent<'a> {
    entries: Vec<f64>,
    owner: &'a Spares,
}

impl Drop for Lent<'_> {
    fn drop(&mut self) {
        self.owner
            .0
            .borrow_mut()
            .push(std::mem::take(&mut self.entries));
    }
}

impl Deref for Lent<'_> {
    type Target = [f64];
    fn deref(&self) -> &[f64] {
        &self.entries
    }
}

impl DerefMut for Lent<'_> {
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.entries
    }
}

impl From<Lent<'_>> for Vec<f64> {
    fn from(entries: Lent<'_>) -> Self {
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
