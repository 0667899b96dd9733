//! A(η) in any number type.

use crate::error::Result;
use crate::log_partition::{potential, psi_entry};
use crate::math::cholesky::{BadPivot, Cholesky};
use crate::math::dense::flat;
use crate::math::{Number, validate};
use crate::params::{Blocks, Natural, Niw};

/// The log-partition function A(η), in O(d³) time.
///
/// ```text
/// A(η) = −(d/2) ln η₃ − (η₄/2) ln|η₁ − η₂η₂ᵀ/η₃| + (d/2) ln 2π + (η₄d/2) ln 2 + ln Γ_d(η₄/2)
/// ```
///
/// # Errors
/// If η is not proper (see [`Natural::niw`]), or on overflow.
pub fn log_partition(eta: &Natural) -> Result<f64> {
    evaluate(&eta.0)
        .and_then(|a| validate::result("A(η)", a))
        .map_err(|error| eta.0.blame("η", error))
}

impl Niw {
    /// A(η) of this distribution, without the digits that forming η₁ would lose.
    ///
    /// # Errors
    /// On overflow, which needs ν near 1e305.
    pub fn log_partition(&self) -> Result<f64> {
        let ln_det_psi = self.factor().ln_det();
        validate::result(
            "A(η)",
            potential(self.dim(), ln_det_psi, self.lambda(), self.nu()),
        )
    }
}

/// A(η), with whatever derivatives `T` carries through every operation.
pub(super) fn evaluate<T: Number>(eta: &Blocks<T>) -> Result<T> {
    let (eta3, eta4) = (eta.third, eta.fourth);
    let factor = factorise_psi(flat(&eta.matrix).to_vec(), flat(&eta.vector), eta3, eta4)?;
    Ok(potential(eta.dim(), factor.ln_det(), eta3, eta4))
}

/// The Cholesky factor of Ψ, if η is proper. It takes the memory of η₁.
#[inline(always)]
pub(super) fn factorise_psi<T: Number>(
    mut eta1: Vec<T>,
    eta2: &[T],
    eta3: T,
    eta4: T,
) -> Result<Cholesky<T>> {
    let d = eta2.len();
    validate::no_overflow("η", [eta3.re(), eta4.re()])?;
    validate::lambda_and_nu(d, eta3.re(), eta4.re())?;
    for (j, &eta2_j) in eta2.iter().enumerate() {
        for (entry, &eta2_i) in eta1[j * (d + 1)..(j + 1) * d].iter_mut().zip(&eta2[j..]) {
            *entry = psi_entry(*entry, eta2_i, eta2_j, eta3);
        }
    }
    Cholesky::new(d, eta1).map_err(BadPivot::of_implied_psi)
}
