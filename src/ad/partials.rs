//! The partial derivatives of the two functions that define A, one dual number at a time.
//!
//! A `DualSVec` knows when it is a constant. Once a pass is inlined, the compiler drops all the work
//! that does not depend on the seeded argument.

use num_dual::DualSVec;

use crate::log_partition::{potential, psi_entry};
use crate::math::Number;

/// The arguments, with the one in this place marked as the variable.
#[inline(always)]
fn seeded<T: Number, const K: usize>(at: [T; K], place: usize) -> [DualSVec<T, 1>; K] {
    let mut duals = at.map(DualSVec::from_re);
    duals[place] = duals[place].derivative(0);
    duals
}

/// The derivatives of A by ln|Ψ|, η₃ and η₄.
#[inline(always)]
pub(super) fn potential_partials<T: Number>(d: usize, at: [T; 3]) -> [T; 3] {
    #[inline(always)]
    fn by<T: Number>(place: usize, d: usize, at: [T; 3]) -> T {
        let [ln_det_psi, eta3, eta4] = seeded(at, place);
        potential(d, ln_det_psi, eta3, eta4).eps.unwrap()
    }
    [by(0, d, at), by(1, d, at), by(2, d, at)]
}

/// The derivatives of Ψᵢⱼ by η₁ᵢⱼ, η₂ᵢ, η₂ⱼ and η₃.
#[inline(always)]
pub(super) fn entry_partials<T: Number>(at: [T; 4]) -> [T; 4] {
    #[inline(always)]
    fn by<T: Number>(place: usize, at: [T; 4]) -> T {
        let [eta1_ij, eta2_i, eta2_j, eta3] = seeded(at, place);
        psi_entry(eta1_ij, eta2_i, eta2_j, eta3).eps.unwrap()
    }
    [by(0, at), by(1, at), by(2, at), by(3, at)]
}
