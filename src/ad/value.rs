//! A(η) in any number type.

use crate::error::Result;
use crate::log_partition::{potential, psi_entry};
use crate::math::cholesky::Cholesky;
use crate::math::kernel::{BadPivot, Size};
use crate::math::real::{Number, Real};
use crate::math::validate;
use crate::params::{Blocks, Natural, Niw, View};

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
        .map_err(|error| eta.0.first_cause("η", error))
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
    let ln_det_psi = factorise_psi(eta.dim(), eta.view())?.ln_det();
    let (_, _, eta3, eta4) = eta.view().blocks();
    Ok(potential(eta.dim(), ln_det_psi, eta3, eta4))
}

/// The Cholesky factor of Ψ, if η is proper.
#[inline(always)]
pub(super) fn factorise_psi<T: Real, N: Size<T>>(
    size: N,
    eta: View<'_, T>,
) -> Result<Cholesky<T, N>> {
    let (d, (eta1, eta2, eta3, eta4)) = (size.get(), eta.sized(size).blocks());
    validate::no_overflow("η", [eta3, eta4])?;
    validate::lambda_and_nu(d, eta3, eta4)?;
    let mut psi = size.matrix(eta1);
    for j in 0..d {
        for (entry, &eta2_i) in psi[j * (d + 1)..(j + 1) * d].iter_mut().zip(&eta2[j..]) {
            *entry = psi_entry(*entry, eta2_i, eta2[j], eta3);
        }
    }
    Cholesky::new(size, psi).map_err(BadPivot::of_implied_psi)
}
