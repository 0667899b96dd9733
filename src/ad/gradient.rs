//! ∇A in O(d³), by dual numbers and one matrix rule: d ln|Ψ| = ⟨Ψ⁻¹, dΨ⟩.
//!
//! An entry of Ψ depends on four numbers and the potential on three, so short dual vectors
//! differentiate both. The matrix rule joins them.

use num_dual::DualSVec;

use super::value::factorise_psi;
use crate::error::Result;
use crate::log_partition::{potential, psi_entry};
use crate::math::dense::{diagonal, flat, mirror};
use crate::math::{Number, validate};
use crate::params::{Blocks, Mean, Natural, Niw};

/// The forward map m = ∇A(η), by automatic differentiation, in O(d³) time and O(d²) memory.
///
/// # Errors
/// If η is not proper (see [`Natural::niw`]), or on overflow.
///
/// ```
/// use niw::Niw;
/// use niw::ndarray::array;
///
/// let p = Niw::new(array![1.0], 2.0, array![[4.0]], 6.0)?;
/// let m = niw::forward(&p.natural())?;
/// assert_eq!(m.m1()[[0, 0]], -0.75); // −ν/2Ψ
/// # Ok::<(), niw::Error>(())
/// ```
pub fn forward(eta: &Natural) -> Result<Mean> {
    gradient(&eta.0)
        .map(Mean)
        .map_err(|error| eta.0.blame("η", error))
}

impl Niw {
    /// The forward map of this distribution, without the digits that forming η₁ would lose.
    ///
    /// # Errors
    /// On overflow.
    pub fn mean_parameters(&self) -> Result<Mean> {
        let mut m = forward(&self.centred_natural())?;
        m.translate(flat(self.mu0()));
        m.0.intact("m").map(|()| m)
    }
}

/// ∇A. When `T` is itself a dual number, the result carries a Hessian-vector product.
#[inline]
pub(super) fn gradient<T: Number>(eta: &Blocks<T>) -> Result<Blocks<T>> {
    let (d, eta1, eta2) = (eta.dim(), flat(&eta.matrix), flat(&eta.vector));
    let factor = factorise_psi(eta)?;
    let [by_ln_det, mut m3, m4] = partials(
        [factor.ln_det(), eta.third, eta.fourth],
        |[ln_det, eta3, eta4]| potential(d, ln_det, eta3, eta4),
    );

    // Ψ⁻¹ becomes M₁ in place. An entry below the diagonal speaks for its mirror image too.
    let mut m1 = factor.into_half_inverse();
    let mut m2 = vec![T::zero(); d];
    for j in 0..d {
        let chain = |inverse_ij: T, eta1_ij: T, eta2_i: T| {
            let at = [eta1_ij, eta2_i, eta2[j], eta.third];
            let by_psi_ij = by_ln_det * inverse_ij;
            partials(at, |[a, b, c, e]| psi_entry(a, b, c, e)).map(|partial| by_psi_ij * partial)
        };
        let (head, end) = (j * (d + 1), (j + 1) * d);
        let (mut below_m2, mut below_m3) = (T::zero(), T::zero());
        let outputs = m1[head + 1..end].iter_mut().zip(&mut m2[j + 1..]);
        let inputs = eta1[head + 1..end].iter().zip(&eta2[j + 1..]);
        for ((m1_ij, m2_i), (&eta1_ij, &eta2_i)) in outputs.zip(inputs) {
            let [by_eta1, by_eta2_i, by_eta2_j, by_eta3] = chain(*m1_ij, eta1_ij, eta2_i);
            *m1_ij = by_eta1;
            *m2_i += by_eta2_i * 2.0;
            below_m2 += by_eta2_j;
            below_m3 += by_eta3;
        }
        let [by_eta1, by_eta2_i, by_eta2_j, by_eta3] = chain(m1[head], eta1[head], eta2[j]);
        m1[head] = by_eta1;
        m2[j] += by_eta2_i + by_eta2_j + below_m2 * 2.0;
        m3 += by_eta3 + below_m3 * 2.0;
    }
    mirror(d, &mut m1);

    // The diagonal of a definite matrix bounds its other entries.
    let largest = diagonal(d, &m1).chain(m2.iter().copied()).chain([m3, m4]);
    validate::no_overflow("m", largest.map(|x| x.re()))?;
    Ok(Blocks::new(m1, m2, m3, m4))
}

/// The N partial derivatives of `f`, from one evaluation.
#[inline(always)]
fn partials<T: Number, const N: usize>(
    at: [T; N],
    f: impl FnOnce([DualSVec<T, N>; N]) -> DualSVec<T, N>,
) -> [T; N] {
    let seeded = std::array::from_fn(|lane| DualSVec::from_re(at[lane]).derivative(lane));
    f(seeded).eps.0.map_or([T::zero(); N], Into::into)
}
