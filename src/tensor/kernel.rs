//! Turns a function of one row, with its pullback, into a candle operation on all rows.

use std::sync::{Arc, OnceLock};

use candle_core::{CpuStorage, CustomOp1, Device, Layout, Shape, Tensor};
use rayon::prelude::{IndexedParallelIterator, ParallelIterator, ParallelSliceMut};

use super::batch::{Batch, Frame, width};
use crate::error::{Error, Result};

/// A differentiable function of one item, in dimension d.
pub(super) trait Kernel: Sized + Send + Sync + 'static {
    const NAME: &'static str;

    /// The numbers in one result.
    fn outputs(d: usize) -> usize {
        width(d)
    }

    fn value(d: usize, input: &[f64], output: &mut [f64]) -> Result<()>;

    /// The gradient with respect to the input, given the one with respect to the output.
    fn pullback(
        d: usize,
        input: &[f64],
        output: &[f64],
        cotangent: &[f64],
        gradient: &mut [f64],
    ) -> Result<()>;

    /// Applies the function to each row of an `f64` matrix on the CPU.
    fn apply(self, frame: &Frame, rows: &Tensor) -> Result<Tensor> {
        let failure = Arc::new(OnceLock::new());
        let operation = Operation {
            _kernel: self,
            frame: frame.clone(),
            failure: Arc::clone(&failure),
        };
        rows.contiguous()?
            .apply_op1(operation)
            .map_err(|error| failure.get().cloned().unwrap_or_else(|| error.into()))
    }

    /// Applies a function from four blocks to four blocks.
    fn map(self, batch: &Batch) -> Result<Batch> {
        batch.unpack(&self.apply(&batch.frame, &batch.pack()?)?)
    }
}

struct Operation<K> {
    _kernel: K,
    frame: Frame,
    /// candle passes on only its own error type, so ours waits here.
    failure: Arc<OnceLock<Error>>,
}

impl<K: Kernel> Operation<K> {
    /// Fills rows of this width in parallel. The first item to fail is the one reported.
    fn fill(
        &self,
        count: usize,
        width: usize,
        fill_row: impl Fn(usize, &mut [f64]) -> Result<()> + Sync,
    ) -> Result<Vec<f64>> {
        let mut rows = vec![0.0; count * width];
        let failure = rows
            .par_chunks_mut(width)
            .enumerate()
            .find_map_first(|(item, row)| {
                let outcome = fill_row(item, row).and_then(|()| self.frame.holds(row));
                outcome.err().map(|cause| self.frame.blame(item, cause))
            });
        failure.map_or(Ok(rows), Err)
    }
}

impl<K: Kernel> CustomOp1 for Operation<K> {
    fn name(&self) -> &'static str {
        K::NAME
    }

    fn cpu_fwd(
        &self,
        storage: &CpuStorage,
        layout: &Layout,
    ) -> candle_core::Result<(CpuStorage, Shape)> {
        let ((count, width), d) = (layout.shape().dims2()?, self.frame.d);
        let input = &storage.as_slice::<f64>()?[layout.start_offset()..];
        let output = self
            .fill(count, K::outputs(d), |item, row| {
                K::value(d, &input[item * width..][..width], row)
            })
            .map_err(|error| self.failure.get_or_init(|| error).clone())?;
        Ok((CpuStorage::F64(output), (count, K::outputs(d)).into()))
    }

    fn bwd(
        &self,
        input: &Tensor,
        output: &Tensor,
        cotangent: &Tensor,
    ) -> candle_core::Result<Option<Tensor>> {
        let (count, width) = input.dims2()?;
        let (input, output, cotangent) =
            (input.to_vec2()?, output.to_vec2()?, cotangent.to_vec2()?);
        let gradient = self.fill(count, width, |item, row| {
            K::pullback(
                self.frame.d,
                &input[item],
                &output[item],
                &cotangent[item],
                row,
            )
        })?;
        Tensor::from_vec(gradient, (count, width), &Device::Cpu).map(Some)
    }
}
