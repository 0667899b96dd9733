//! Makes a second `backward` an error. candle would take each gradient for a constant, and so give a wrong value.

use candle_core::{CpuStorage, CustomOp1, Device, Layout, Result, Shape, Tensor};

/// The same values. Their gradient refuses to be differentiated.
pub(super) fn first_order_only(tensor: &Tensor) -> Result<Tensor> {
    if !tensor.track_op() {
        return Ok(tensor.clone());
    }
    through(tensor, Marker::Argument)
}

fn through(tensor: &Tensor, marker: Marker) -> Result<Tensor> {
    let on_cpu = tensor.to_device(&Device::Cpu)?.contiguous()?;
    on_cpu.apply_op1(marker)?.to_device(tensor.device())
}

/// An operation that leaves values as they are.
enum Marker {
    Argument,
    Gradient,
}

impl CustomOp1 for Marker {
    fn name(&self) -> &'static str {
        "niw-first-order"
    }

    fn cpu_fwd(&self, storage: &CpuStorage, layout: &Layout) -> Result<(CpuStorage, Shape)> {
        let range = layout.start_offset()..layout.start_offset() + layout.shape().elem_count();
        let copy = match storage {
            CpuStorage::F32(values) => CpuStorage::F32(values[range].to_vec()),
            other => CpuStorage::F64(other.as_slice()?[range].to_vec()),
        };
        Ok((copy, layout.shape().clone()))
    }

    fn bwd(&self, argument: &Tensor, _: &Tensor, gradient: &Tensor) -> Result<Option<Tensor>> {
        match self {
            // Adding 0 times the marked argument puts the marker into the gradient's own graph.
            Self::Argument => (through(argument, Self::Gradient)? * argument.zeros_like()?)?
                .add(gradient)
                .map(Some),
            Self::Gradient => candle_core::bail!(
                "niw::tensor has no second backward pass; for second derivatives of A, call backward once through forward"
            ),
        }
    }
}
