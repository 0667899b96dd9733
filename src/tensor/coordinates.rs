//! Between standard and natural parameters, for values and for gradients.
//!
//! A gradient with respect to η pairs with η as mean parameters do, so it shifts with μ as they do.
//! About μ₀, the two kinds of gradient differ only by the factor λ in η₂ = λμ₀.

use super::kernel::{Inputs, Kernel, Output};
use super::row;
use crate::error::Result;
use crate::math::dense::flat;
use crate::params::{Blocks, Mean, Natural, Niw};

/// From the gradient with respect to (Ψ, μ₀, λ, ν) to the one with respect to η.
pub(super) fn by_natural(at: &Niw, mut by_standard: Blocks) -> Mean {
    by_standard.vector /= at.lambda();
    let mut gradient = Mean(by_standard);
    gradient.translate(flat(at.mu0()));
    gradient
}

/// From the gradient with respect to η to the one with respect to (Ψ, μ₀, λ, ν).
pub(super) fn by_standard(at: &Niw, mut by_natural: Mean) -> Blocks {
    by_natural.translate(flat(&-at.mu0()));
    by_natural.0.vector *= at.lambda();
    by_natural.0
}

pub(super) struct ToNatural;

impl Kernel for ToNatural {
    const NAME: &'static str = "niw-to-natural";
    const OUTPUT: Output = Output::Blocks;

    fn values(inputs: &Inputs<'_>) -> Result<Vec<f64>> {
        inputs.each_row(|d, niw, eta| {
            row::write(eta, &row::read_niw(d, niw)?.natural().0);
            Ok(())
        })
    }

    fn pullback(
        d: usize,
        niw: &[f64],
        _: &[f64],
        cotangent: &[f64],
        gradient: &mut [f64],
    ) -> Result<()> {
        row::write(
            gradient,
            &by_standard(
                &row::read_niw(d, niw)?,
                Mean(row::read_cotangent(d, cotangent)?),
            ),
        );
        Ok(())
    }
}

pub(super) struct ToStandard;

impl Kernel for ToStandard {
    const NAME: &'static str = "niw-to-standard";
    const OUTPUT: Output = Output::Blocks;

    fn values(inputs: &Inputs<'_>) -> Result<Vec<f64>> {
        inputs.each_row(|d, eta, niw| {
            row::write_niw(niw, &row::read(d, eta, Natural::new)?.niw()?);
            Ok(())
        })
    }

    fn pullback(
        d: usize,
        _: &[f64],
        niw: &[f64],
        cotangent: &[f64],
        gradient: &mut [f64],
    ) -> Result<()> {
        row::write(
            gradient,
            &by_natural(&row::read_niw(d, niw)?, row::read_cotangent(d, cotangent)?).0,
        );
        Ok(())
    }
}
