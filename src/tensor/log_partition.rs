//! The crate's one definition of A(η), evaluated on tensors.
//!
//! candle differentiates the arithmetic itself. The custom operations are ln|·|, ln Γ_d, the change of units and
//! a check that the result is in range.

use std::ops::{Add, Div, Mul, Sub};

use candle_core::{Device, Tensor, Var};
use num_dual::Dual64;

use super::Natural;
use super::batch::Frame;
use super::kernel::{Inputs, Kernel, Output};
use super::units::Change;
use crate::error::{Error, Result};
use crate::log_partition::{Term, potential, psi_entry};
use crate::math::cholesky::Cholesky;
use crate::math::dense::flat;
use crate::math::kernel::BadPivot;
use crate::math::special;
use crate::params::{self, Blocks};

/// A(η) of each item, with shape `[...]`. `backward` through it gives the mean parameters, by
/// reverse-mode AD.
///
/// # Errors
/// [`Error::Item`] around any error of [`niw::log_partition`](crate::log_partition()).
pub fn log_partition(eta: &Natural) -> Result<Tensor> {
    let (frame, d) = (&eta.0.frame, eta.0.frame.d);
    let rows = eta.0.rows()?;
    if frame.count() == 0 {
        // candle's arithmetic drops empty operands from the graph, and their gradients with them.
        return frame.leave(&InRange::column(frame, &rows)?, &[]);
    }
    let units = Change::of(frame, &rows)?;
    let [eta1, eta2, eta3, eta4] = units.apply(&rows)?;
    let node = |tensor: candle_core::Result<Tensor>| Node {
        frame,
        value: tensor.map_err(Error::from),
    };
    let count = frame.count();
    let eta1 = eta1.reshape((count, d, d))?;

    let symmetric = node(Ok(eta1.clone())) * 0.5 + node(eta1.t()) * 0.5;
    let psi = psi_entry(
        symmetric,
        node(eta2.unsqueeze(1)),
        node(eta2.unsqueeze(2)),
        node(eta3.reshape((count, 1, 1))),
    );
    let ln_det = LnDet::column(frame, &[psi.value?.reshape((count, d * d))?])?;
    let a = potential(
        d,
        node(Ok(ln_det)),
        node(Ok(eta3.clone())),
        node(Ok(eta4.clone())),
    ) + node(Ok(units.remainder(&eta4)?));
    frame.leave(&InRange::column(frame, &[a.value?])?, &[])
}

/// ∇A from candle's backward pass: an independent check by reverse-mode AD.
pub(crate) fn forward_by_backward(eta: &params::Natural) -> Result<params::Mean> {
    let (d, cpu) = (eta.dim(), &Device::Cpu);
    let eta1 = Var::from_slice(flat(eta.eta1()), (d, d), cpu)?;
    let eta2 = Var::from_slice(flat(eta.eta2()), d, cpu)?;
    let (eta3, eta4) = (Var::new(eta.eta3(), cpu)?, Var::new(eta.eta4(), cpu)?);
    let gradients = log_partition(&Natural::new(&eta1, &eta2, &eta3, &eta4)?)?.backward()?;
    let by = |variable: &Var| -> Result<Vec<f64>> {
        let missing = || Error::Tensor {
            message: "a gradient is missing".to_owned(),
        };
        Ok(gradients
            .get(variable)
            .ok_or_else(missing)?
            .flatten_all()?
            .to_vec1()?)
    };
    Ok(params::Mean(Blocks::new(
        by(&eta1)?,
        by(&eta2)?,
        by(&eta3)?[0],
        by(&eta4)?[0],
    )))
}

/// A tensor that carries its first error along, so that it can have plain operators.
#[derive(Clone)]
struct Node<'a> {
    frame: &'a Frame,
    value: Result<Tensor>,
}

impl Node<'_> {
    fn then<E: Into<Error>>(self, f: impl FnOnce(Tensor) -> Result<Tensor, E>) -> Self {
        Self {
            value: self.value.and_then(|tensor| f(tensor).map_err(Into::into)),
            ..self
        }
    }
}

macro_rules! broadcasting {
    ($($operator:ident $method:ident $candle:ident),*) => {$(
        impl $operator for Node<'_> {
            type Output = Self;
            fn $method(self, other: Self) -> Self {
                self.then(|tensor| Ok::<_, Error>(tensor.$candle(&other.value?)?))
            }
        }
    )*};
}

broadcasting!(Add add broadcast_add, Sub sub broadcast_sub, Mul mul broadcast_mul, Div div broadcast_div);

impl Add<f64> for Node<'_> {
    type Output = Self;
    fn add(self, constant: f64) -> Self {
        self.then(|tensor| tensor.affine(1.0, constant))
    }
}

impl Mul<f64> for Node<'_> {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        self.then(|tensor| tensor.affine(factor, 0.0))
    }
}

impl Term for Node<'_> {
    fn log(self) -> Self {
        self.then(|tensor| tensor.log())
    }

    fn ln_multigamma(self, d: usize) -> Self {
        let frame = Frame {
            d,
            ..self.frame.clone()
        };
        self.then(|tensor| LnMultigamma::column(&frame, &[tensor]))
    }
}

/// The identity. Like every kernel, it refuses a result that the caller's type cannot hold.
struct InRange;

impl Kernel for InRange {
    const NAME: &'static str = "niw-in-range";
    const OUTPUT: Output = Output::Scalar;

    fn values(inputs: &Inputs<'_>) -> Result<Vec<f64>> {
        inputs.each_row(|_, input, output| {
            output.copy_from_slice(input);
            Ok(())
        })
    }

    fn pullback(
        _: usize,
        _: &[f64],
        _: &[f64],
        cotangent: &[f64],
        gradient: &mut [f64],
    ) -> Result<()> {
        gradient.copy_from_slice(cotangent);
        Ok(())
    }
}

struct LnDet;

impl LnDet {
    fn factorise(d: usize, psi: &[f64]) -> Result<Cholesky> {
        Cholesky::new(d, psi.to_vec()).map_err(BadPivot::of_implied_psi)
    }
}

impl Kernel for LnDet {
    const NAME: &'static str = "niw-ln-det";
    const OUTPUT: Output = Output::Scalar;

    fn values(inputs: &Inputs<'_>) -> Result<Vec<f64>> {
        inputs.each_row(|d, psi, ln_det| {
            ln_det[0] = Self::factorise(d, psi)?.ln_det();
            Ok(())
        })
    }

    fn pullback(
        d: usize,
        psi: &[f64],
        _: &[f64],
        cotangent: &[f64],
        gradient: &mut [f64],
    ) -> Result<()> {
        let inverse = Self::factorise(d, psi)?.into_inverse();
        gradient
            .iter_mut()
            .zip(inverse)
            .for_each(|(entry, inverse)| *entry = cotangent[0] * inverse);
        Ok(())
    }
}

struct LnMultigamma;

impl Kernel for LnMultigamma {
    const NAME: &'static str = "niw-ln-multigamma";
    const OUTPUT: Output = Output::Scalar;

    fn values(inputs: &Inputs<'_>) -> Result<Vec<f64>> {
        inputs.each_row(|d, a, value| {
            value[0] = special::ln_multigamma(a[0], d);
            Ok(())
        })
    }

    fn pullback(
        d: usize,
        a: &[f64],
        _: &[f64],
        cotangent: &[f64],
        gradient: &mut [f64],
    ) -> Result<()> {
        gradient[0] = special::ln_multigamma(Dual64::new(a[0], cotangent[0]), d).eps;
        Ok(())
    }
}
