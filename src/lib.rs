//! The normal-inverse-Wishart exponential family, by automatic differentiation.

#![forbid(unsafe_code)]

mod ad;
pub mod analytic;
mod distribution;
pub mod ep;
mod error;
mod fit;
mod log_partition;
pub mod math;
mod params;
mod reverse;
#[cfg(feature = "candle")]
pub mod tensor;
pub mod verify;

#[cfg(feature = "candle")]
pub use candle_core;

pub use {ndarray, num_dual, rand, statrs};

pub use ad::{fisher_matrix, fisher_product, forward, forward_elementwise, log_partition};
pub use distribution::{Draw, InverseWishart, InverseWishartSampler, Sampler, SigmaDraw, StudentT};
pub use error::{Error, Result};
pub use fit::{Accumulator, InverseWishartEstimate, Sigma, StandardErrors, Summary};
pub use params::{Mean, Natural, Niw, NormalInverseGamma, NormalWishart};
pub use reverse::{Check, Estimate, Reverse, Root, inverse_fisher_product, reverse, solve_nu};
