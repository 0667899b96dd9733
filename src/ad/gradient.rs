//! ∇A in O(d³), by dual numbers and one matrix rule: d ln|Ψ| = ⟨Ψ⁻¹, dΨ⟩.
//!
//! An entry of Ψ depends on four numbers and the potential on three, so a few dual numbers
//! differentiate both. The matrix rule joins them.

use super::partials::{entry_partials, potential_partials};
use super::value::factorise_psi;
use crate::error::Result;
use crate::log_partition::psi_entry;
use crate::math::dense::{flat, mirror};
use crate::math::kernel::{Size, in_own_frame, with_size};
use crate::math::real::Point;
use crate::math::validate;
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
    with_size!(eta.dim(), |d| in_own_frame(
        #[inline(always)]
        || match gradient(d, view) {
            Ok(m) => Ok(Mean(m.into_blocks())),
            Err(error) => Err(eta.0.first_cause("η", error)),
        }
    ))
}

#[cold]
fn forward_in_own_units(eta: &Natural) -> Result<Mean> {
    in_own_units(&eta.0, |eta| {
        gradient(eta.dim(), eta.view()).map(Parts::into_blocks)
    })
    .map(Mean)
    .map_err(|error| eta.0.first_cause("η", error))
}

impl Niw {
    /// The forward map of this distribution, without the digits that forming η₁ would lose.
    ///
    /// # Errors
    /// On overflow.
    pub fn mean_parameters(&self) -> Result<Mean> {
        let mut m = forward(&self.centred_natural())?;
        m.translate(flat(self.mu0()));
        m.0.validate("m").map(|()| m)
    }
}

/// Takes a gradient in the units in which Ψ and λ are near 1.
pub(crate) fn in_own_units(
    eta: &Blocks,
    gradient: impl Fn(&Blocks) -> Result<Blocks>,
) -> Result<Blocks> {
    // An improper η is reported with the caller's numbers.
    factorise_psi(eta.dim(), eta.view())?;
    let units = Units::of(eta.dim(), flat(&eta.matrix), eta.of_lambda);
    let mut m = units.divide(&gradient(&units.divide(eta))?);
    m.of_nu -= units.logarithms().0;
    validate::moments(flat(&m.matrix), flat(&m.vector), [m.of_lambda, m.of_nu])?;
    Ok(m)
}

/// ∇A. When `T` is itself a dual number, the result carries a Hessian-vector product.
#[inline(always)]
pub(crate) fn gradient<T: Point, N: Size<T>>(size: N, eta: View<'_, T>) -> Result<Parts<N, T>> {
    let (d, eta) = (size.get(), eta.sized(size));
    let (_, _, eta3, eta4) = eta.blocks();
    // A = potential(ln|Ψ|, η₃, η₄), where Ψ = η₁ − η₂η₂ᵀ/η₃.
    let psi = factorise_psi(size, eta)?;
    let (ln_det, mut m1) = (psi.ln_det(), psi.into_inverse());
    let [by_ln_det, by_eta3, by_eta4] = potential_partials(d, [ln_det, eta3, eta4]);
    // ∂A/∂Ψ = (∂A/∂ln|Ψ|) Ψ⁻¹, and the chain rule takes that on to η₁, η₂ and η₃.
    let (m2, m3) = chain_through_psi(size, eta, by_ln_det, &mut m1, by_eta3);

    validate::moments(&m1, &m2, [m3, by_eta4])?;
    Ok(Parts {
        matrix: m1,
        vector: m2,
        of_lambda: m3,
        of_nu: by_eta4,
    })
}

/// Overwrites Ψ⁻¹ with M₁. Gives m₂, and `m3` with the part that comes through Ψ added.
#[inline(always)]
fn chain_through_psi<T: Point, N: Size<T>>(
    size: N,
    eta: View<'_, T>,
    by_ln_det: T,
    m1: &mut [T],
    mut m3: T,
) -> (N::Vector, T) {
    let (eta1, eta2, eta3, _) = eta.blocks();
    let (d, mut m2) = (size.get(), size.zero_vector());
    for j in 0..d {
        let (mut for_m2_j, mut for_m3) = (T::from(0.0), T::from(0.0));
        for i in j..d {
            let by_psi_ij = by_ln_det * m1[j * d + i];
            let [by_eta1, by_eta2_i, by_eta2_j, by_eta3] =
                entry_partials([eta1[j * d + i], eta2[i], eta2[j], eta3]);
            m1[j * d + i] = by_psi_ij * by_eta1;
            // An entry beside the diagonal counts twice, for itself and for its transpose.
            let by_both = by_psi_ij * if i == j { 1.0 } else { 2.0 };
            m2[i] += by_both * by_eta2_i;
            for_m2_j += by_both * by_eta2_j;
            for_m3 += by_both * by_eta3;
        }
        m2[j] += for_m2_j;
        m3 += for_m3;
    }
    mirror(d, m1);
    (m2, m3)
}

/// ∇A at a point whose Ψ is diagonal, so that M₁ is too.
pub(crate) struct DiagonalGradient<N: Size<T>, T: Point> {
    /// The diagonal of M₁.
    pub(crate) m1: N::Vector,
    pub(crate) m2: N::Vector,
    pub(crate) m3: T,
    pub(crate) m4: T,
    /// What A makes of an entry of Ψ beside the diagonal, which should be 0.
    pub(crate) off_diagonal: T,
}

/// [`gradient`] at Ψ = ψI, where the matrix rule needs no factorisation and takes O(d) time.
#[inline(always)]
pub(crate) fn diagonal_gradient<T: Point, N: Size<T>>(
    size: N,
    mu0: &[T],
    lambda: f64,
    psi: f64,
    nu: T,
) -> DiagonalGradient<N, T> {
    #[inline(always)]
    fn eta<T: Point>(mu0: &[T], lambda: f64, psi_ij: f64, i: usize, j: usize) -> [T; 4] {
        [
            mu0[i] * lambda * mu0[j] + psi_ij,
            mu0[i] * lambda,
            mu0[j] * lambda,
            T::from(lambda),
        ]
    }
    #[inline(always)]
    fn entry<T: Point>([eta1_ij, eta2_i, eta2_j, eta3]: [T; 4]) -> T {
        psi_entry(eta1_ij, eta2_i, eta2_j, eta3)
    }

    let (d, mut m1, mut m2) = (size.get(), size.zero_vector(), size.zero_vector());
    let ln_det = T::from(d as f64 * psi.ln());
    let [by_ln_det, mut m3, m4] = potential_partials(d, [ln_det, T::from(lambda), nu]);
    for i in 0..d {
        let by_psi_ii = by_ln_det / entry(eta(mu0, lambda, psi, i, i));
        let [by_eta1, by_eta2_i, by_eta2_j, by_eta3] = entry_partials(eta(mu0, lambda, psi, i, i));
        m1[i] = by_psi_ii * by_eta1;
        m2[i] = by_psi_ii * (by_eta2_i + by_eta2_j);
        m3 += by_psi_ii * by_eta3;
    }
    let off_diagonal = if d > 1 {
        entry(eta(mu0, lambda, 0.0, 1, 0))
    } else {
        T::from(0.0)
    };
    DiagonalGradient {
        m1,
        m2,
        m3,
        m4,
        off_diagonal,
    }
}
