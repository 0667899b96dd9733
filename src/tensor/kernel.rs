//! Turns a function of one item, with its pullback, into a candle operation on a batch.
//!
//! An item's row is its parts side by side. Rows are gathered and scattered inside the parallel loop,
//! and the results are views of one buffer, because a serial copy of the batch would cost as much as
//! a second thread gains.

use std::marker::PhantomData;
use std::sync::{Mutex, PoisonError};

use candle_core::{CpuStorage, CustomOp1, Device, Layout, Shape, Storage, Tensor};
use ndarray::aview1;
use rayon::prelude::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};

use super::batch::{Batch, Frame};
use crate::batch::split_into_tasks;
use crate::batch::{Items, Results};
use crate::error::{Error, Result};

/// The numbers that one task handles: enough to hide its overhead.
const TASK_SIZE: usize = 2048;

/// What a kernel gives for one item.
pub(super) enum Output {
    Scalar,
    /// A matrix, a vector and two scalars.
    Blocks,
}

/// A differentiable function of one item, in dimension d.
pub(super) trait Kernel: Sized + Send + Sync + 'static {
    const NAME: &'static str;
    const OUTPUT: Output;

    /// The outputs of all the items, part after part.
    fn values(inputs: &Inputs<'_>) -> Result<Vec<f64>>;

    /// The gradient with respect to the input, given the one with respect to the output.
    fn pullback(
        d: usize,
        input: &[f64],
        output: &[f64],
        cotangent: &[f64],
        gradient: &mut [f64],
    ) -> Result<()>;

    /// Applies a kernel from blocks to blocks.
    fn map(batch: &Batch) -> Result<Batch> {
        batch.with_rows(&apply::<Self>(&batch.frame, &batch.rows()?)?)
    }

    /// Applies a scalar kernel to `f64` matrices on the CPU, each with one row for each item.
    fn column(frame: &Frame, inputs: &[Tensor]) -> Result<Tensor> {
        Ok(apply::<Self>(frame, inputs)?.swap_remove(0))
    }
}

impl Output {
    fn widths(&self, d: usize) -> Vec<usize> {
        match self {
            Self::Scalar => vec![1],
            Self::Blocks => vec![d * d, d, 1, 1],
        }
    }
}

/// Lends the values of `f64` matrices on the CPU.
fn with_parts<T>(inputs: &[Tensor], read: impl FnOnce(Vec<Part<'_>>) -> Result<T>) -> Result<T> {
    let inputs = inputs
        .iter()
        .map(Tensor::contiguous)
        .collect::<Result<Vec<_>, _>>()?;
    let storages: Vec<_> = inputs.iter().map(Tensor::storage_and_layout).collect();
    let parts = storages
        .iter()
        .map(|(storage, layout)| Part::of(storage, layout));
    read(parts.collect::<Result<_>>()?)
}

/// `look(d, row)` of each item, outside candle's graph. The first item to fail is the one reported.
pub(super) fn inspect<T: Send>(
    frame: &Frame,
    inputs: &[Tensor],
    look: impl Fn(usize, &[f64]) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    with_parts(inputs, |parts| {
        let size = parts.iter().map(|part| part.width).sum();
        let results: Vec<Result<T>> = (0..frame.count())
            .into_par_iter()
            .with_min_len(TASK_SIZE.div_ceil(size))
            .map(|item| {
                look(frame.d, &gather(&parts, item)).map_err(|cause| frame.at_place(item, cause))
            })
            .collect();
        results.into_iter().collect()
    })
}

fn apply<K: Kernel>(frame: &Frame, inputs: &[Tensor]) -> Result<Vec<Tensor>> {
    let (count, widths) = (frame.count(), K::OUTPUT.widths(frame.d));
    let values = with_parts(inputs, |parts| {
        K::values(&Inputs {
            frame,
            parts,
            widths: &widths,
        })
    })?;
    let flat = if inputs.iter().any(Tensor::track_op) {
        let node = Attach::<K> {
            values: Mutex::new(values),
            frame: frame.clone(),
            kernel: PhantomData,
        };
        Tensor::cat(inputs, 1)?.apply_op1(node)?
    } else {
        Tensor::from_vec(values, count * widths.iter().sum::<usize>(), &Device::Cpu)?
    };
    let view = |k: usize| {
        Ok(flat
            .narrow(
                0,
                count * widths[..k].iter().sum::<usize>(),
                count * widths[k],
            )?
            .reshape((count, widths[k]))?)
    };
    (0..widths.len()).map(view).collect()
}

/// The batch that a kernel is applied to.
pub(super) struct Inputs<'a> {
    frame: &'a Frame,
    parts: Vec<Part<'a>>,
    /// Of the output's parts.
    widths: &'a [usize],
}

impl Inputs<'_> {
    /// Applies `value(d, input, output)` to each item's row.
    pub(super) fn each_row(
        &self,
        value: impl Fn(usize, &[f64], &mut [f64]) -> Result<()> + Sync,
    ) -> Result<Vec<f64>> {
        let size = self.parts.iter().map(|part| part.width).sum();
        fill(self.frame, self.widths, size, |item, row| {
            value(self.frame.d, &gather(&self.parts, item), row)
        })
    }

    /// Applies a map of [`crate::batch`], of whose results `parts` picks the four blocks.
    pub(super) fn batched<T>(
        &self,
        map: fn(Items<'_>) -> Results<T>,
        parts: fn(&T) -> [&[f64]; 4],
    ) -> Result<Vec<f64>> {
        let (n, d) = (self.frame.count(), self.frame.d);
        let input = |k: usize| aview1(&self.parts[k].values[..n * self.parts[k].width]);
        let shaped = "each part has its width";
        let matrices = input(0).into_shape_with_order((n, d, d)).expect(shaped);
        let vectors = input(1).into_shape_with_order((n, d)).expect(shaped);
        let (values, failures) =
            map(Items::new(&matrices, &vectors, &input(2), &input(3))?).into_parts();

        // A failed item holds NaN, so the first that the caller's type cannot hold is the first to fail.
        let parts = parts(&values);
        for item in 0..n {
            let mut rows = parts
                .iter()
                .zip(self.widths)
                .map(|(part, width)| &part[item * width..][..*width]);
            if let Err(symptom) = rows.try_for_each(|row| self.frame.holds(row)) {
                let cause = failures.into_iter().find(|(index, _)| *index == item);
                return Err(self
                    .frame
                    .at_place(item, cause.map_or(symptom, |(_, cause)| cause)));
            }
        }
        Ok(parts.concat())
    }
}

/// One part of every item, item after item.
struct Part<'a> {
    values: &'a [f64],
    width: usize,
}

impl<'a> Part<'a> {
    fn of(storage: &'a Storage, layout: &Layout) -> Result<Self> {
        let Storage::Cpu(storage) = storage else {
            return Err(Error::Tensor {
                message: "a tensor did not reach the CPU".to_owned(),
            });
        };
        Ok(Self {
            values: &storage.as_slice()?[layout.start_offset()..],
            width: layout.dim(1)?,
        })
    }

    /// The parts of a buffer that [`fill`] made.
    fn all(mut values: &'a [f64], count: usize, widths: &[usize]) -> Vec<Self> {
        let next = |&width: &usize| {
            Some(Self {
                values: values.split_off(..count * width)?,
                width,
            })
        };
        widths.iter().map_while(next).collect()
    }
}

fn gather(parts: &[Part<'_>], item: usize) -> Vec<f64> {
    let mut row = Vec::with_capacity(parts.iter().map(|part| part.width).sum());
    parts
        .iter()
        .for_each(|part| row.extend_from_slice(&part.values[item * part.width..][..part.width]));
    row
}

/// Computes each item's row in parallel, and stores the rows part after part. `size` is about the
/// work in one item. The first item to fail is the one reported.
fn fill(
    frame: &Frame,
    widths: &[usize],
    size: usize,
    compute: impl Fn(usize, &mut [f64]) -> Result<()> + Sync,
) -> Result<Vec<f64>> {
    let (count, width, per_task) = (
        frame.count(),
        widths.iter().sum::<usize>(),
        TASK_SIZE.div_ceil(size),
    );
    let mut values = vec![0.0; count * width];
    let mut rest = values.as_mut_slice();
    let parts = widths.iter().map(|&width| {
        (
            rest.split_off_mut(..count * width).unwrap_or_default(),
            width,
        )
    });
    let tasks = split_into_tasks(parts, count, per_task);
    let run = |first: usize, mut shares: Vec<&mut [f64]>| {
        let mut row = vec![0.0; width];
        for (place, item) in (first..count).take(per_task).enumerate() {
            compute(item, &mut row)
                .and_then(|()| frame.holds(&row))
                .map_err(|cause| frame.at_place(item, cause))?;
            let mut start = 0;
            for (share, &width) in shares.iter_mut().zip(widths) {
                share[place * width..][..width].copy_from_slice(&row[start..start + width]);
                start += width;
            }
        }
        Ok(())
    };
    let failure = tasks
        .into_par_iter()
        .find_map_first(|(first, shares)| run(first, shares).err());
    failure.map_or(Ok(values), Err)
}

/// Puts values that are already computed into candle's graph, as a function of the input rows.
struct Attach<K> {
    values: Mutex<Vec<f64>>,
    frame: Frame,
    kernel: PhantomData<K>,
}

impl<K: Kernel> CustomOp1 for Attach<K> {
    fn name(&self) -> &'static str {
        K::NAME
    }

    fn cpu_fwd(&self, _: &CpuStorage, _: &Layout) -> candle_core::Result<(CpuStorage, Shape)> {
        let values =
            std::mem::take(&mut *self.values.lock().unwrap_or_else(PoisonError::into_inner));
        let shape = values.len().into();
        Ok((CpuStorage::F64(values), shape))
    }

    fn bwd(
        &self,
        input: &Tensor,
        output: &Tensor,
        cotangent: &Tensor,
    ) -> candle_core::Result<Option<Tensor>> {
        let ((count, width), d) = (input.dims2()?, self.frame.d);
        let (input, output, cotangent) = (
            input.flatten_all()?.to_vec1()?,
            output.to_vec1()?,
            cotangent.to_vec1()?,
        );
        let [outputs, cotangents] =
            [&output, &cotangent].map(|values| Part::all(values, count, &K::OUTPUT.widths(d)));
        let gradient = fill(&self.frame, &[width], width, |item, row| {
            K::pullback(
                d,
                &input[item * width..][..width],
                &gather(&outputs, item),
                &gather(&cotangents, item),
                row,
            )
        })?;
        Tensor::from_vec(gradient, (count, width), &Device::Cpu).map(Some)
    }
}
