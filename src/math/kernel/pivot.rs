//! How a factorisation fails.

use crate::error::Error;

/// A Cholesky pivot that is negative, or zero to within rounding.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BadPivot {
    pub(crate) index: usize,
    pub(crate) pivot: f64,
}

impl BadPivot {
    /// The error for a finite matrix of this name.
    pub(crate) fn of(self, name: &'static str) -> Error {
        let Self { index, pivot } = self;
        Error::NotPositiveDefinite { name, index, pivot }
    }

    /// The error for the Ψ that natural parameters imply, which every engine words alike.
    pub(crate) fn of_implied_psi(self) -> Error {
        self.of("Ψ = η₁ − η₂η₂ᵀ/η₃")
    }

    pub(super) fn new(index: usize, pivot: f64) -> Self {
        // Entries far too large for their diagonal can overflow into ∞ − ∞.
        let pivot = if pivot.is_nan() {
            f64::NEG_INFINITY
        } else {
            pivot
        };
        Self { index, pivot }
    }
}
