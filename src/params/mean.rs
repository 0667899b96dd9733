//! m = E[s(μ, Σ)].

use ndarray::{Array1, Array2};

use super::blocks::{Blocks, vector_operators};
use crate::error::Result;
use crate::math::dense::{dot, flat};

/// Mean parameters m = (M₁, m₂, m₃, m₄): the expectation of the sufficient statistic
/// s(μ, Σ) = (−½Σ⁻¹, Σ⁻¹μ, −½μᵀΣ⁻¹μ, −½ ln|Σ|).
///
/// Like [`Natural`](crate::Natural), this is a vector with `+`, `-` and scaling, whose operators
/// never panic. It need not belong to any distribution; [`reverse`](crate::reverse()) says whether
/// it does. M₁ is a full symmetric matrix, and its off-diagonal entries are not doubled.
#[derive(Clone, Debug, PartialEq)]
pub struct Mean(pub(crate) Blocks);

vector_operators!(Mean);

impl Mean {
    /// Takes the four blocks. Asymmetry in M₁ at the level of six printed digits is averaged away.
    ///
    /// # Errors
    /// If d = 0, the shapes differ, an entry is not finite, or M₁ is not symmetric.
    pub fn new(m1: Array2<f64>, m2: Array1<f64>, m3: f64, m4: f64) -> Result<Self> {
        Blocks::validated(["M₁", "m₂", "m₃", "m₄"], &m1, &m2, m3, m4).map(Self)
    }

    /// M₁ = −½ E\[Σ⁻¹\].
    pub fn m1(&self) -> &Array2<f64> {
        &self.0.matrix
    }

    /// m₂ = E\[Σ⁻¹μ\].
    pub fn m2(&self) -> &Array1<f64> {
        &self.0.vector
    }

    /// m₃ = −½ E\[μᵀΣ⁻¹μ\].
    pub fn m3(&self) -> f64 {
        self.0.of_lambda
    }

    /// m₄ = −½ E\[ln|Σ|\].
    pub fn m4(&self) -> f64 {
        self.0.of_nu
    }

    /// The dimension d of μ.
    pub fn dim(&self) -> usize {
        self.0.dim()
    }

    /// Turns the moments of μ into those of μ + `shift`. The map is linear, so it serves a
    /// direction too.
    pub(crate) fn translate(&mut self, shift: &[f64]) {
        let Blocks {
            matrix,
            vector,
            of_lambda,
            ..
        } = &mut self.0;
        let rows = flat(matrix).chunks_exact(shift.len());
        for ((row, m2), shift_i) in rows.zip(vector).zip(shift) {
            let pull = dot(row, shift);
            *of_lambda += shift_i * (pull - *m2);
            *m2 -= 2.0 * pull;
        }
    }
}
