//! ∇A in O(d³), by dual numbers and one matrix rule: d ln|Ψ| = ⟨Ψ⁻¹, dΨ⟩.
//!
//! An entry of Ψ depends on four numbers and the potential on three, so a few dual
//! numbers differentiate both. The matrix rule joins them.

use num_dual::{Dual, DualSVec};

use super::value::factorise_psi;
use crate::error::Result;
use crate::log_partition::{potential, psi_entry};
use crate::math::dense::{entries, flat, mirror, unrolled_if_small, zeros};
use crate::math::{Number, validate};
use crate::params::{Blocks, Mean, Natural, Niw, make_natural};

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
    unrolled_if_small(
        eta.dim(),
        #[inline(always)]
        |_| gradient(&eta.0),
    )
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

/// ∇A as plain vectors, which are cheaper to make than arrays.
pub(crate) struct Gradient<T = f64> {
    pub(crate) m1: Vec<T>,
    pub(crate) m2: Vec<T>,
    pub(crate) m3: T,
    pub(crate) m4: T,
}

/// ∇A. When `T` is itself a dual number, the result carries a Hessian-vector product.
#[inline(always)]
pub(super) fn gradient<T: Number>(eta: &Blocks<T>) -> Result<Blocks<T>> {
    let (d, eta1) = (eta.dim(), entries(eta.dim(), &eta.matrix));
    let eta1_row = |j: usize| eta1[j * (d + 1)..(j + 1) * d].iter().copied();
    let Gradient { m1, m2, m3, m4 } = gradient_in(
        eta1.to_vec(),
        eta1_row,
        flat(&eta.vector),
        eta.third,
        eta.fourth,
    )?;
    Ok(Blocks::new(m1, m2, m3, m4))
}

/// ∇A at `niw.natural()`, in one matrix of memory.
#[inline(always)]
pub(crate) fn gradient_at(niw: &Niw) -> Result<Gradient> {
    let (d, psi, mu0) = (niw.dim(), entries(niw.dim(), niw.psi()), flat(niw.mu0()));
    let (mut eta1, mut eta2) = (psi.to_vec(), mu0.to_vec());
    make_natural(&mut eta1, &mut eta2, niw.lambda());
    let eta1_row = |j: usize| {
        let (psi_row, eta2_j) = (&psi[j * (d + 1)..(j + 1) * d], eta2[j]);
        psi_row
            .iter()
            .zip(&mu0[j..])
            .map(move |(psi, mu)| psi + eta2_j * mu)
    };
    gradient_in(eta1, eta1_row, &eta2, niw.lambda(), niw.nu())
}

/// `eta1` becomes Ψ⁻¹ and then M₁, so `eta1_row(j)` gives its row j again, from the diagonal on.
#[inline(always)]
fn gradient_in<T: Number, Row: Iterator<Item = T>>(
    eta1: Vec<T>,
    eta1_row: impl Fn(usize) -> Row,
    eta2: &[T],
    eta3: T,
    eta4: T,
) -> Result<Gradient<T>> {
    let d = eta2.len();
    let factor = factorise_psi(eta1, eta2, eta3, eta4)?;
    let at = [factor.ln_det(), eta3, eta4];
    let [by_ln_det, mut m3, m4] = potential_partials(d, at);

    let mut m1 = factor.into_half_inverse();
    let mut m2 = zeros(d);
    for (j, &eta2_j) in eta2.iter().enumerate() {
        let outputs = m1[j * (d + 1)..(j + 1) * d].iter_mut().zip(&mut m2[j..]);
        let inputs = eta1_row(j).zip(&eta2[j..]);
        let (mut for_m2_j, mut for_m3, mut copies) = (T::zero(), T::zero(), 1.0);
        for ((m1_ij, m2_i), (eta1_ij, &eta2_i)) in outputs.zip(inputs) {
            let at = [eta1_ij, eta2_i, eta2_j, eta3];
            let [by_eta1, by_eta2_i, by_eta2_j, by_eta3] = entry_partials(at);
            let by_psi_ij = by_ln_det * *m1_ij;
            *m1_ij = by_psi_ij * by_eta1;
            *m2_i += by_psi_ij * copies * by_eta2_i;
            for_m2_j += by_psi_ij * copies * by_eta2_j;
            for_m3 += by_psi_ij * copies * by_eta3;
            // Past the diagonal, each entry speaks for its mirror image too.
            copies = 2.0;
        }
        m2[j] += for_m2_j;
        m3 += for_m3;
    }
    mirror(d, &mut m1);

    validate::moments(&m1, &m2, [m3, m4])?;
    Ok(Gradient { m1, m2, m3, m4 })
}

/// The derivatives of A by ln|Ψ|, η₃ and η₄. A dual vector knows when it is a constant, so only the
/// last of the three passes works through ln Γ.
fn potential_partials<T: Number>(d: usize, at: [T; 3]) -> [T; 3] {
    #[inline(always)]
    fn by<T: Number>(lane: usize, d: usize, at: [T; 3]) -> T {
        let mut at = at.map(DualSVec::<T, 1>::from_re);
        at[lane] = at[lane].derivative(0);
        potential(d, at[0], at[1], at[2]).eps.unwrap()
    }
    [by(0, d, at), by(1, d, at), by(2, d, at)]
}

/// The derivatives of Ψᵢⱼ by η₁ᵢⱼ, η₂ᵢ, η₂ⱼ and η₃. Four scalar passes always inline into the loop
/// over entries, which a four-lane pass does not.
#[inline(always)]
fn entry_partials<T: Number>(at: [T; 4]) -> [T; 4] {
    #[inline(always)]
    fn by<T: Number>(lane: usize, at: [T; 4]) -> T {
        let seeded = |k: usize| Dual::new(at[k], if k == lane { T::one() } else { T::zero() });
        psi_entry(seeded(0), seeded(1), seeded(2), seeded(3)).eps
    }
    [by(0, at), by(1, at), by(2, at), by(3, at)]
}
