//! Batched, differentiable maps on candle tensors. This module needs the feature `candle`.
//!
//! A matrix has shape `[..., d, d]`, a vector `[..., d]` and a scalar `[...]`. The leading batch
//! dimensions broadcast against each other, and may be absent or empty. Items run in parallel, on
//! rayon's pool.
//!
//! ```
//! use niw::candle_core::{Device, Tensor, Var};
//! use niw::tensor;
//!
//! let cpu = &Device::Cpu;
//! let nu = Var::new(&[4.0, 9.0], cpu)?; // two distributions that share the rest
//! let eta = tensor::Natural::new(
//!     &Tensor::new(&[[3.0]], cpu)?,
//!     &Tensor::new(&[1.0], cpu)?,
//!     &Tensor::new(1.0, cpu)?,
//!     &nu,
//! )?;
//! let gradients = tensor::log_partition(&eta)?.sum_all()?.backward()?;
//! let m4 = tensor::forward(&eta)?.m4().clone();
//! let difference = (gradients.get(&nu).unwrap() - m4)?.abs()?.max_all()?;
//! assert!(difference.to_scalar::<f64>()? < 1e-14);
//! # Ok::<(), niw::Error>(())
//! ```
//!
//! # Derivatives
//!
//! One `backward` is supported, also through a composition of these functions. A second `backward`, through the
//! gradient of a `Var` that they were given, is an error. For second derivatives of A, call `backward` once through
//! [`forward`]; third derivatives are not available.
//!
//! Where the argument is computed from a `Var`, candle itself detaches the gradient at that computation, as it does for
//! any function. A second `backward` then never reaches this module, and treats the gradient as a constant. Set candle's
//! environment variable `CANDLE_GRAD_DO_NOT_DETACH=1` to get the error there too.
//!
//! Gradients with respect to a symmetric matrix are symmetric, and their off-diagonal entries are
//! not doubled.
//!
//! # Types and devices
//!
//! Tensors are all `f64` or all `f32`. The arithmetic is in `f64`, and the result has the type of
//! the input. Rounding moments to `f32` still costs digits: the relative error in ν is about
//! ν × 1e-7. A tensor on another device is copied to the CPU and back. No GPU was tested.
//!
//! # Errors
//!
//! An item with no answer gives [`Error::Item`], with its index and the cause. `?` converts between
//! this crate's errors and candle's in both directions.

mod batch;
mod coordinates;
mod kernel;
mod log_partition;
mod maps;
mod order;
mod params;
mod row;
mod units;

pub(crate) use log_partition::forward_by_backward;
pub use log_partition::log_partition;
pub use maps::{forward, kl, reverse};
pub use params::{Mean, Natural, Niw};

use crate::error::Error;

impl From<candle_core::Error> for Error {
    fn from(error: candle_core::Error) -> Self {
        Self::Tensor {
            message: error.to_string(),
        }
    }
}

impl From<Error> for candle_core::Error {
    fn from(error: Error) -> Self {
        Self::wrap(error)
    }
}
