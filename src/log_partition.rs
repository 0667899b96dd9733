//! The log-partition function, written once:
//!
//! ```text
//! A(η) = −(d/2) ln η₃ − (η₄/2) ln|Ψ| + (d/2) ln 2π + (η₄d/2) ln 2 + ln Γ_d(η₄/2),
//!    Ψ = η₁ − η₂η₂ᵀ/η₃.
//! ```
//!
//! Every engine evaluates these two functions, and joins them with its own ln|·|. They are inlined
//! so that each pass of AD keeps only the terms that it needs.

use std::f64::consts::LN_2;
use std::ops::{Add, Div, Mul, Sub};

use statrs::consts::LN_SQRT_2PI;

use crate::math::{real::Real, special};

/// Entry (i, j) of Ψ.
#[inline(always)]
pub(crate) fn psi_entry<T: Term>(eta1_ij: T, eta2_i: T, eta2_j: T, eta3: T) -> T {
    eta1_ij - eta2_i * (eta2_j / eta3)
}

/// A, given ln|Ψ|.
#[inline(always)]
pub(crate) fn potential<T: Term>(d: usize, ln_det_psi: T, eta3: T, eta4: T) -> T {
    let (dim, half_nu) = (d as f64, eta4 * 0.5);
    eta3.log() * (-dim / 2.0) - half_nu.clone() * ln_det_psi
        + dim * LN_SQRT_2PI
        + half_nu.clone() * (dim * LN_2)
        + half_nu.ln_multigamma(d)
}

/// What A needs of a number: a float, a dual number, vector lanes or a tensor.
pub(crate) trait Term:
    Clone
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    /// The natural logarithm.
    fn log(self) -> Self;
    fn ln_multigamma(self, d: usize) -> Self;
}

impl<T: Real> Term for T {
    #[inline(always)]
    fn log(self) -> Self {
        self.ln()
    }

    #[inline(always)]
    fn ln_multigamma(self, d: usize) -> Self {
        special::ln_multigamma(self, d)
    }
}
