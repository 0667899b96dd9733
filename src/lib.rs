//! The normal-inverse-Wishart exponential family, by automatic differentiation.

#![forbid(unsafe_code)]

mod ad;
pub mod analytic;
mod error;
mod log_partition;
pub mod math;
mod params;
mod reverse;

pub use {ndarray, num_dual, rand, statrs};

pub use ad::{fisher_matrix, fisher_product, forward, forward_elementwise, log_partition};
pub use error::{Error, Result};
pub use params::{Mean, Natural, Niw, NormalInverseGamma, NormalWishart};
pub use reverse::{Check, Estimate, Reverse, Root, inverse_fisher_product, reverse, solve_nu};
