//! The partial derivatives of the two functions that define A, one dual number at a time.

use crate::log_partition::{potential, psi_entry};
use crate::math::real::Point;

/// The arguments, with the one in this place marked as the variable.
#[inline(always)]
fn seeded<T: Point, const K: usize>(at: [T; K], place: usize) -> [T::Dual; K] {
    let mut duals = [at[place].variable(); K];
    for k in 0..K {
        if k != place {
            duals[k] = at[k].constant();
        }
    }
    duals
}

/// The derivatives of A by ln|Ψ|, η₃ and η₄.
#[inline(always)]
pub(super) fn potential_partials<T: Point>(d: usize, at: [T; 3]) -> [T; 3] {
    #[inline(always)]
    fn by<T: Point>(place: usize, d: usize, at: [T; 3]) -> T {
        let [ln_det_psi, eta3, eta4] = seeded(at, place);
        T::value_and_slope(potential(d, ln_det_psi, eta3, eta4)).1
    }
    [by(0, d, at), by(1, d, at), by(2, d, at)]
}

/// The derivatives of Ψᵢⱼ by η₁ᵢⱼ, η₂ᵢ, η₂ⱼ and η₃.
#[inline(always)]
pub(super) fn entry_partials<T: Point>(at: [T; 4]) -> [T; 4] {
    #[inline(always)]
    fn by<T: Point>(place: usize, at: [T; 4]) -> T {
        let [eta1_ij, eta2_i, eta2_j, eta3] = seeded(at, place);
        T::value_and_slope(psi_entry(eta1_ij, eta2_i, eta2_j, eta3)).1
    }
    [by(0, at), by(1, at), by(2, at), by(3, at)]
}
