//! Four tensors with common batch dimensions, to and from the form that kernels take.

use candle_core::{DType, Device, Shape, Tensor};

use super::order::first_order_only;
use crate::error::{Error, Result};
use crate::math::validate;

/// What the caller's tensors look like, and so what results must look like.
#[derive(Clone, Debug)]
pub(super) struct Frame {
    pub(super) batch: Vec<usize>,
    pub(super) d: usize,
    pub(super) dtype: DType,
    pub(super) device: Device,
}

impl Frame {
    pub(super) fn count(&self) -> usize {
        self.batch.iter().product()
    }

    /// `f64` on the CPU, with the batch flattened in front of `item`.
    pub(super) fn enter(&self, tensor: &Tensor, item: &[usize]) -> Result<Tensor> {
        let shape = [&[self.count()], item].concat();
        Ok(tensor
            .to_device(&Device::Cpu)?
            .to_dtype(DType::F64)?
            .reshape(shape)?)
    }

    /// Undoes [`enter`](Self::enter).
    pub(super) fn leave(&self, tensor: &Tensor, item: &[usize]) -> Result<Tensor> {
        Ok(tensor
            .reshape([&self.batch, item].concat())?
            .to_dtype(self.dtype)?
            .to_device(&self.device)?)
    }

    /// Names the item at this place in the flattened batch.
    pub(super) fn at_place(&self, mut place: usize, cause: Error) -> Error {
        let mut index = self.batch.clone();
        for size in index.iter_mut().rev() {
            (*size, place) = (place % *size, place / *size);
        }
        cause.at_item(index)
    }

    /// Whether the caller's type holds all these values.
    pub(super) fn holds(&self, values: &[f64]) -> Result<()> {
        match self.dtype {
            DType::F32 => {
                validate::no_overflow("an f32 result", values.iter().map(|&x| f64::from(x as f32)))
            }
            _ => validate::no_overflow("a result", values.iter().copied()),
        }
    }
}

/// A matrix, a vector and two scalars for each item.
#[derive(Clone, Debug)]
pub(super) struct Batch {
    pub(super) frame: Frame,
    pub(super) parts: [Tensor; 4],
}

/// The shapes of the four parts of one item.
fn item_shapes(d: usize) -> [Vec<usize>; 4] {
    [vec![d, d], vec![d], vec![], vec![]]
}

impl Batch {
    pub(super) fn new(names: [&'static str; 4], parts: [&Tensor; 4]) -> Result<Self> {
        let (dtype, device) = (parts[0].dtype(), parts[0].device().clone());
        let d = validate::dimension(parts[1].dims().last().copied().unwrap_or(1))?;
        let mut batch = Shape::from(());
        for ((name, part), item) in names.into_iter().zip(parts).zip(item_shapes(d)) {
            if !matches!(dtype, DType::F32 | DType::F64) || part.dtype() != dtype {
                let message = format!(
                    "{name} has type {:?}, but the four tensors must be all F32 or all F64",
                    part.dtype()
                );
                return Err(Error::Tensor { message });
            }
            let leading = part.dims().strip_suffix(item.as_slice()).map(Shape::from);
            batch = leading
                .and_then(|leading| batch.broadcast_shape_binary_op(&leading, name).ok())
                .ok_or_else(|| Error::Shape {
                    name,
                    expected: [batch.dims(), &item].concat(),
                    found: part.dims().to_vec(),
                })?;
        }
        let frame = Frame {
            batch: batch.into_dims(),
            d,
            dtype,
            device,
        };
        let [a, b, c, d] = parts.map(first_order_only);
        Self {
            frame: frame.clone(),
            parts: [a?, b?, c?, d?],
        }
        .broadcast(frame.batch)
    }

    pub(super) fn broadcast(&self, batch: Vec<usize>) -> Result<Self> {
        let frame = Frame {
            batch,
            ..self.frame.clone()
        };
        let parts = self.each_part(|part, item| {
            let shape = [&frame.batch, item].concat();
            Ok(if part.dims() == shape {
                part.clone()
            } else {
                part.broadcast_as(shape)?
            })
        })?;
        Ok(Self { frame, parts })
    }

    /// The parts as `f64` matrices on the CPU, with one row for each item.
    pub(super) fn rows(&self) -> Result<[Tensor; 4]> {
        self.each_part(|part, item| self.frame.enter(part, &[item.iter().product()]))
    }

    /// A batch like this one, from four such matrices.
    pub(super) fn with_rows(&self, rows: &[Tensor]) -> Result<Self> {
        let flat = Self {
            frame: self.frame.clone(),
            parts: std::array::from_fn(|k| rows[k].clone()),
        };
        Ok(Self {
            parts: flat.each_part(|part, item| self.frame.leave(part, item))?,
            ..flat
        })
    }

    fn each_part(&self, f: impl Fn(&Tensor, &[usize]) -> Result<Tensor>) -> Result<[Tensor; 4]> {
        let (shapes, parts) = (item_shapes(self.frame.d), &self.parts);
        let part = |k: usize| f(&parts[k], &shapes[k]);
        Ok([part(0)?, part(1)?, part(2)?, part(3)?])
    }
}
