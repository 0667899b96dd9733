//! ∇A in O(d³), by dual numbers and one matrix rule: d ln|Ψ| = ⟨Ψ⁻¹, dΨ⟩.
//!
//! An entry of Ψ depends on four numbers and the potential on three, so a few dual numbers
//! differentiate both. The matrix rule joins them.

use super::partials::{entry_partials, potential_partials};
use super::value::factorise_psi;
use crate::error::Result;
use crate::log_partition::psi_entry;
use crate::math::cholesky::ln_product;
use crate::math::dense::{flat, mirror};
use crate::math::kernel::{Size, with_size};
use crate::math::{Number, validate};
use crate::params::{Blocks, Mean, Natural, Niw, Parts, Units, View};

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
    let view = eta.0.view();
    if !Units::are_ordinary(view) {
        return forward_in_own_units(eta);
    }
    with_size!(eta.dim(), |d| match gradient(d, view) {
        Ok(m) => Ok(Mean(m.into_blocks())),
        Err(error) => Err(eta.0.blame("η", error)),
    })
}

#[cold]
fn forward_in_own_units(eta: &Natural) -> Result<Mean> {
    in_own_units(&eta.0, |eta| {
        gradient(eta.dim(), eta.view()).map(Parts::into_blocks)
    })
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

/// Takes a gradient in the units in which Ψ and λ are near 1.
pub(crate) fn in_own_units(
    eta: &Blocks,
    gradient: impl Fn(&Blocks) -> Result<Blocks>,
) -> Result<Blocks> {
    // An improper η is reported with the caller's numbers.
    factorise_psi(eta.dim(), eta.view())?;
    let units = Units::of(eta.dim(), flat(&eta.matrix), eta.third);
    let mut m = units.divide(&gradient(&units.divide(eta))?);
    m.fourth -= units.logarithms().0;
    validate::moments(flat(&m.matrix), flat(&m.vector), [m.third, m.fourth])?;
    Ok(m)
}

/// ∇A. When `T` is itself a dual number, the result carries a Hessian-vector product.
#[inline(always)]
pub(crate) fn gradient<T: Number, N: Size<T>>(size: N, eta: View<'_, T>) -> Result<Parts<N, T>> {
    let (d, eta) = (size.get(), eta.sized(size));
    let factor = factorise_psi(size, eta)?;
    let (ln_det, mut m1, mut m2) = (factor.ln_det(), factor.into_inverse(), size.zero_vector());
    let [by_ln_det, mut m3, m4] = potential_partials(d, [ln_det, eta.third, eta.fourth]);

    for j in 0..d {
        let (mut for_m2_j, mut for_m3) = (T::zero(), T::zero());
        for i in j..d {
            let by_psi_ij = by_ln_det * m1[j * d + i];
            let [by_eta1, by_eta2_i, by_eta2_j, by_eta3] = entry_partials([
                eta.matrix[j * d + i],
                eta.vector[i],
                eta.vector[j],
                eta.third,
            ]);
            m1[j * d + i] = by_psi_ij * by_eta1;
            // Past the diagonal, each entry speaks for its mirror image too.
            let by_both = by_psi_ij * if i == j { 1.0 } else { 2.0 };
            m2[i] += by_both * by_eta2_i;
            for_m2_j += by_both * by_eta2_j;
            for_m3 += by_both * by_eta3;
        }
        m2[j] += for_m2_j;
        m3 += for_m3;
    }
    mirror(d, &mut m1);

    validate::moments(&m1, &m2, [m3, m4])?;
    Ok(Parts {
        matrix: m1,
        vector: m2,
        third: m3,
        fourth: m4,
    })
}

/// ∇A at a point whose Ψ is diagonal, so that M₁ is too.
pub(crate) struct DiagonalGradient<N: Size> {
    /// The diagonal of M₁.
    pub(crate) m1: N::Vector,
    pub(crate) m2: N::Vector,
    pub(crate) m3: f64,
    pub(crate) m4: f64,
    /// What A makes of an entry of Ψ beside the diagonal, which should be 0.
    pub(crate) off_diagonal: f64,
}

/// [`gradient`] at Ψ = ψI, where the matrix rule needs no factorisation and takes O(d) time.
pub(crate) fn diagonal_gradient<N: Size>(
    size: N,
    mu0: &[f64],
    lambda: f64,
    psi: f64,
    nu: f64,
) -> DiagonalGradient<N> {
    let d = size.get();
    let eta = |i: usize, j: usize| {
        let eta1_ij = lambda * mu0[i] * mu0[j] + if i == j { psi } else { 0.0 };
        [eta1_ij, lambda * mu0[i], lambda * mu0[j], lambda]
    };
    let entry =
        |[eta1_ij, eta2_i, eta2_j, eta3]: [f64; 4]| psi_entry(eta1_ij, eta2_i, eta2_j, eta3);
    let ln_det = ln_product((0..d).map(|i| entry(eta(i, i))));
    let [by_ln_det, mut m3, m4] = potential_partials(d, [ln_det, lambda, nu]);

    let (mut m1, mut m2) = (size.zero_vector(), size.zero_vector());
    for i in 0..d {
        let by_psi_ii = by_ln_det / entry(eta(i, i));
        let [by_eta1, by_eta2_i, by_eta2_j, by_eta3] = entry_partials(eta(i, i));
        m1[i] = by_psi_ii * by_eta1;
        m2[i] = by_psi_ii * (by_eta2_i + by_eta2_j);
        m3 += by_psi_ii * by_eta3;
    }
    let off_diagonal = if d > 1 { entry(eta(1, 0)) } else { 0.0 };
    DiagonalGradient {
        m1,
        m2,
        m3,
        m4,
        off_diagonal,
    }
}
