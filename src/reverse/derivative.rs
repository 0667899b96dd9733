//! The derivative of the reverse map, which is the inverse of the Fisher information.

use num_dual::{Dual, Dual64, implicit_derivative};

use super::closed_forms::ClosedForms;
use super::root::g;
use crate::ad::forward;
use crate::error::Result;
use crate::math::dense::flat;
use crate::math::validate;
use crate::params::{Blocks, Mean, Natural, Niw, Space, Units};

/// F⁻¹·v, where F = ∇²A(η): the derivative of [`reverse`](crate::reverse()) along `direction`, at
/// the mean parameters of η. It turns a gradient into a natural gradient.
///
/// Dual numbers pass through the closed forms, and the implicit function theorem differentiates the
/// root. It takes O(d³) time and O(d²) memory.
///
/// # Errors
/// If η is not proper (see [`Natural::niw`]), if the dimensions differ, or on overflow or underflow.
///
/// ```
/// use niw::{Natural, fisher_product, inverse_fisher_product};
/// use niw::ndarray::array;
///
/// let eta = Natural::new(array![[3.0]], array![1.0], 1.0, 4.0)?;
/// let v = Natural::new(array![[0.1]], array![0.2], 0.3, 0.4)?;
/// let back = inverse_fisher_product(&eta, &fisher_product(&eta, &v)?)?;
/// assert!((back.eta4() - 0.4).abs() < 1e-13);
/// # Ok::<(), niw::Error>(())
/// ```
pub fn inverse_fisher_product(eta: &Natural, direction: &Mean) -> Result<Natural> {
    eta.niw()?.inverse_fisher_product(direction)
}

impl Niw {
    pub(crate) fn inverse_fisher_product(&self, direction: &Mean) -> Result<Natural> {
        validate::same_dimension(self.dim(), direction.dim())?;
        direction.0.validate("the direction")?;
        let name = "the inverse-Fisher product";
        let (psi, mu0) = (flat(self.psi()).to_vec(), self.mu0().to_vec());
        let at = Blocks::new(psi, mu0, self.lambda(), self.nu());
        if Units::are_moderate(&at, &direction.0) {
            let product = derivative(&at, &direction.0)?;
            return product.validate(name).map(|()| Natural(product));
        }
        let units = Units::of(self.dim(), flat(self.psi()), self.lambda());
        let at = units.standard(self);
        let may_underflow =
            Units::has_tiny_entries(self.psi().iter().chain(self.mu0()).copied(), &at);
        at.validate(name)?;
        units
            .through(name, (&direction.0, Space::Mean), may_underflow, |v| {
                derivative(&at, v)
            })
            .map(Natural)
    }
}

/// The derivative at (Ψ, μ₀, λ, ν). It works about μ₀, where m₂ = 0 and nothing cancels in λ.
fn derivative(at: &Blocks, direction: &Blocks) -> Result<Blocks> {
    let (d, mu0) = (at.dim(), &at.vector);
    let mut centred_direction = Mean(direction.clone());
    centred_direction.translate(flat(&-mu0));
    let m = forward(&Natural(Blocks::new(
        flat(&at.matrix).to_vec(),
        vec![0.0; d],
        at.of_lambda,
        at.of_nu,
    )))?;
    let forms = ClosedForms::new(d, m.0.zip(&centred_direction.0, Dual64::new).view())?;

    // The root is known, so c takes its value from it and only its derivative from m.
    let gap = at.of_nu - (d - 1) as f64;
    let c = Dual64::new(g(d, gap), forms.c.eps);
    let f = |x: Dual<Dual64>, c: &Dual<Dual64>| *c - g(d, x);
    let nu = implicit_derivative(f, gap, &c) + (d - 1) as f64;

    let mu0 = forms
        .mu0
        .iter()
        .zip(mu0)
        .map(|(&shift, &mu)| shift + mu)
        .collect();
    let lambda = Dual64::from(d as f64) / forms.d_over_lambda;
    let psi = forms
        .covariance
        .into_iter()
        .map(|entry| entry * nu)
        .collect();
    Ok(Blocks::natural(mu0, lambda, psi, nu).map(|eta| eta.eps))
}
