//! The forward map, the reverse map and KL, each with its exact pullback.

use candle_core::{Shape, Tensor};

use super::coordinates::{by_natural, by_standard};
use super::kernel::{Inputs, Kernel, Output};
use super::{Mean, Natural, Niw, row};
use crate::error::{Error, Result};
use crate::math::dense::flat;
use crate::math::validate;
use crate::{ad, batch, params};

/// The forward map m = ∇A(η) of each item. Its gradient is a Fisher product.
///
/// # Errors
/// [`Error::Item`] around any error of [`niw::forward`](crate::forward).
pub fn forward(eta: &Natural) -> Result<Mean> {
    Forward::map(&eta.0).map(Mean)
}

/// The reverse map of each item, checked by AD. [`Niw::natural`] gives η.
///
/// Its gradient is an inverse-Fisher product, by the implicit function theorem: no Newton step is
/// differentiated.
///
/// # Errors
/// [`Error::Item`] around any error of [`niw::reverse`](crate::reverse()).
pub fn reverse(m: &Mean) -> Result<Niw> {
    Reverse::map(&m.0).map(Niw)
}

/// KL(p ‖ q) of each pair of items, with the batches broadcast against each other.
///
/// # Errors
/// If the dimensions, the batches or the types do not match; or [`Error::Item`] around any error of
/// [`niw::Niw::new`](crate::Niw::new) or [`niw::Niw::kl`](crate::Niw::kl).
pub fn kl(p: &Niw, q: &Niw) -> Result<Tensor> {
    let (ours, theirs) = (&p.0.frame, &q.0.frame);
    validate::same_dimension(ours.d, theirs.d)?;
    if ours.dtype != theirs.dtype {
        return Err(Error::Tensor {
            message: format!("p has type {:?}, but q has {:?}", ours.dtype, theirs.dtype),
        });
    }
    let batch = Shape::from(ours.batch.clone())
        .broadcast_shape_binary_op(&theirs.batch.clone().into(), "kl")?
        .into_dims();
    let (p, q) = (p.0.broadcast(batch.clone())?, q.0.broadcast(batch)?);
    p.frame.leave(
        &Kl::column(&p.frame, &[p.rows()?, q.rows()?].concat())?,
        &[],
    )
}

struct Forward;

impl Kernel for Forward {
    const NAME: &'static str = "niw-forward";
    const OUTPUT: Output = Output::Blocks;

    fn values(inputs: &Inputs<'_>) -> Result<Vec<f64>> {
        inputs.batched(batch::forward, |m| {
            [flat(&m.m1), flat(&m.m2), flat(&m.m3), flat(&m.m4)]
        })
    }

    /// The Jacobian is the Fisher information, which is its own transpose.
    fn pullback(
        d: usize,
        eta: &[f64],
        _: &[f64],
        cotangent: &[f64],
        gradient: &mut [f64],
    ) -> Result<()> {
        let direction = params::Natural(row::read_cotangent(d, cotangent)?);
        row::write(
            gradient,
            &ad::fisher_product(&row::read(d, eta, params::Natural::new)?, &direction)?.0,
        );
        Ok(())
    }
}

struct Reverse;

impl Kernel for Reverse {
    const NAME: &'static str = "niw-reverse";
    const OUTPUT: Output = Output::Blocks;

    fn values(inputs: &Inputs<'_>) -> Result<Vec<f64>> {
        inputs.batched(batch::reverse, |p| {
            [flat(&p.psi), flat(&p.mu0), flat(&p.lambda), flat(&p.nu)]
        })
    }

    fn pullback(
        d: usize,
        _: &[f64],
        niw: &[f64],
        cotangent: &[f64],
        gradient: &mut [f64],
    ) -> Result<()> {
        let niw = row::read_niw(d, niw)?;
        row::write(
            gradient,
            &niw.inverse_fisher_product(&by_natural(&niw, row::read_cotangent(d, cotangent)?))?
                .0,
        );
        Ok(())
    }
}

struct Kl;

impl Kl {
    fn read(d: usize, pair: &[f64]) -> Result<(params::Niw, params::Niw)> {
        let (p, q) = pair.split_at(pair.len() / 2);
        Ok((row::read_niw(d, p)?, row::read_niw(d, q)?))
    }
}

impl Kernel for Kl {
    const NAME: &'static str = "niw-kl";
    const OUTPUT: Output = Output::Scalar;

    fn values(inputs: &Inputs<'_>) -> Result<Vec<f64>> {
        inputs.each_row(|d, pair, kl| {
            let (p, q) = Self::read(d, pair)?;
            kl[0] = p.kl(&q)?;
            Ok(())
        })
    }

    /// ∂KL/∂η_p = F_p(η_p − η_q) and ∂KL/∂η_q = m_q − m_p. Each is taken about its own μ₀, because a
    /// common shift changes nothing.
    fn pullback(
        d: usize,
        pair: &[f64],
        _: &[f64],
        cotangent: &[f64],
        gradient: &mut [f64],
    ) -> Result<()> {
        let (p, q) = Self::read(d, pair)?;
        let about = |niw: &params::Niw, origin: &params::Niw| {
            niw.clone()
                .with_normal((niw.mu0() - origin.mu0()).to_vec(), niw.lambda())
        };
        let (centred_p, centred_q) = (about(&p, &p), about(&q, &q));
        let by_p = ad::fisher_product(
            &centred_p.natural(),
            &(centred_p.natural() - about(&q, &p).natural()),
        )?;
        let by_q = centred_q.mean_parameters()? - about(&p, &q).mean_parameters()?;
        let (for_p, for_q) = gradient.split_at_mut(pair.len() / 2);
        row::write(for_p, &by_standard(&centred_p, by_p * cotangent[0]));
        row::write(for_q, &by_standard(&centred_q, by_q * cotangent[0]));
        Ok(())
    }
}
