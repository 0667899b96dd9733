//! η in units near 1, because candle's derivative of a quotient squares the divisor.

use std::sync::Arc;

use candle_core::{CpuStorage, CustomOp1, Device, Layout, Shape, Tensor};

use super::batch::Frame;
use super::{kernel, row};
use crate::error::Result;
use crate::math::dense::{flat, times_power_of_two};
use crate::math::validate;
use crate::params::{Natural, Units};

/// The units of each item: `None` where its own are ordinary.
#[derive(Clone)]
pub(super) struct Change {
    frame: Frame,
    units: Arc<[Option<Units>]>,
}

impl Change {
    /// Refuses the items that tensor arithmetic would turn into NaN.
    pub(super) fn of(frame: &Frame, rows: &[Tensor; 4]) -> Result<Self> {
        let units = kernel::inspect(frame, rows, |d, item| {
            let eta = row::read(d, item, Natural::new)?;
            validate::lambda_and_nu(d, eta.eta3(), eta.eta4())?;
            if Units::are_ordinary(eta.0.view()) {
                return Ok(None);
            }
            // An improper η is reported with the caller's numbers.
            crate::ad::log_partition(&eta)?;
            Ok(Some(Units::of(d, flat(eta.eta1()), eta.eta3())))
        })?;
        Ok(Self {
            frame: frame.clone(),
            units: units.into(),
        })
    }

    /// The four parts of η in the new units. `backward` through them refuses a gradient that overflows.
    pub(super) fn apply(&self, rows: &[Tensor; 4]) -> Result<[Tensor; 4]> {
        let d = self.frame.d;
        let part = |k: usize, start: usize| {
            let change = self.clone();
            rows[k].contiguous()?.apply_op1(Rescale { change, start })
        };
        Ok([
            part(0, 0)?,
            part(1, d * d)?,
            part(2, d * d + d)?,
            part(3, d * d + d + 1)?,
        ])
    }

    /// A in the old units less A in the new, given the column of η₄.
    pub(super) fn remainder(&self, eta4: &Tensor) -> Result<Tensor> {
        let logarithms =
            |units: &Option<Units>| units.as_ref().map_or((0.0, 0.0), Units::logarithms);
        let (ln_u, ln_w): (Vec<f64>, Vec<f64>) = self.units.iter().map(logarithms).unzip();
        let column = |values: Vec<f64>| Tensor::from_vec(values, eta4.shape(), &Device::Cpu);
        Ok(((eta4 * column(ln_u)?)? + column(ln_w)? * self.frame.d as f64)?.neg()?)
    }
}

/// The change of one part, which begins at `start` in an item's row. It is diagonal, and so its own
/// pullback.
struct Rescale {
    change: Change,
    start: usize,
}

impl Rescale {
    fn divide(&self, mut values: Vec<f64>, width: usize) -> Vec<f64> {
        for (part, units) in values.chunks_mut(width).zip(&*self.change.units) {
            if let Some(units) = units {
                for (x, e) in part
                    .iter_mut()
                    .zip(units.exponents().entries().skip(self.start))
                {
                    *x = times_power_of_two(*x, -e as i32);
                }
            }
        }
        values
    }
}

impl CustomOp1 for Rescale {
    fn name(&self) -> &'static str {
        "niw-rescale"
    }

    fn cpu_fwd(
        &self,
        storage: &CpuStorage,
        layout: &Layout,
    ) -> candle_core::Result<(CpuStorage, Shape)> {
        let shape = layout.shape();
        let values = storage.as_slice()?[layout.start_offset()..][..shape.elem_count()].to_vec();
        Ok((
            CpuStorage::F64(self.divide(values, layout.dim(1)?)),
            shape.clone(),
        ))
    }

    fn bwd(
        &self,
        _: &Tensor,
        _: &Tensor,
        cotangent: &Tensor,
    ) -> candle_core::Result<Option<Tensor>> {
        let (frame, width) = (&self.change.frame, cotangent.dim(1)?);
        let gradient = self.divide(cotangent.flatten_all()?.to_vec1()?, width);
        for (item, part) in gradient.chunks(width).enumerate() {
            frame
                .holds(part)
                .map_err(|cause| frame.at_place(item, cause))?;
        }
        Tensor::from_vec(gradient, cotangent.shape(), &Device::Cpu).map(Some)
    }
}
