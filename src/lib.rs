//! The normal-inverse-Wishart (NIW) exponential family, by automatic differentiation (AD).
//!
//! The NIW is a distribution over a mean vector μ and a covariance matrix Σ. The log of its
//! normalising constant, A(η), is written once. Its gradient is the [`forward`] map, from the natural
//! parameters η to the moments, or mean parameters.
//! The [`reverse`](reverse()) map follows Jonathan So's note,
//! [*Estimating the normal-inverse-Wishart distribution*](https://arxiv.org/abs/2405.16088), called
//! "the note" here, and checks its answer by AD.
//!
//! ```
//! use niw::{Niw, ndarray::array};
//!
//! let p = Niw::new(array![1.0, -2.0], 2.5, array![[4.0, 2.0], [2.0, 3.0]], 7.5)?;
//! let m = niw::forward(&p.natural())?;
//! let found = niw::reverse(&m)?;
//! assert!((found.niw().nu() - 7.5).abs() < 1e-12);
//! # Ok::<(), niw::Error>(())
//! ```
//!
//! | To | Start at |
//! |---|---|
//! | Learn the notation, and how far to trust an answer | [The maps](guide::maps) |
//! | Check a family's formulas | [The guide](guide::checking), [`verify`], [`analytic`] |
//! | Check a posterior, a Gibbs conditional or a variational update | [The guide](guide::updates), [`families`] |
//! | Convert many problems at once | [`batch`] |
//! | Take second derivatives | [`fisher_product`], [`inverse_fisher_product`], [`fisher_matrix`] |
//! | Fit draws of (μ, Σ) | [`Accumulator`], or [the command line](guide::command_line) |
//! | Get Monte Carlo errors and warnings for them | [`Chains`], and [the guide](guide::chains) |
//! | Turn a posterior into the next prior, in Stan, JAGS, PyMC or NumPyro | [The guide](guide::priors), [`Mixture`] |
//! | Learn a prior from raw groups | [`empirical_bayes`] |
//! | Use a distribution: density, sampling, KL, conjugacy | [`Niw`], [`InverseWishart`] |
//! | Add and remove observations, as in a mixture model | [`Posterior`] |
//! | Fit a hierarchical model | [The guide](guide::hierarchical), [`hierarchical`] |
//! | Get its evidence by expectation propagation | [The guide](guide::ep), [`ep`] |
//! | Get the maps of your own family from its A | [`family`] |
//! | Put an NIW in a trained model | `tensor`, with the feature `candle`; or [JAX and PyTorch](guide::frameworks) |
//! | Translate another library's parameters | [Conventions](guide::conventions) |
//! | Change this crate | [The layout](guide::contributing) |
//!
//! The crates whose types appear in the API are re-exported, so their versions always match.

#![forbid(unsafe_code)]

mod ad;
pub mod analytic;
pub mod batch;
#[doc(hidden)]
pub mod column_name;
mod distribution;
pub mod ep;
mod error;
mod export;
pub mod families;
pub mod family;
mod fit;
pub mod guide;
pub mod hierarchical;
mod log_partition;
pub mod math;
mod params;
mod reverse;
#[cfg(feature = "candle")]
pub mod tensor;
mod text;
pub mod verify;

#[cfg(feature = "candle")]
pub use candle_core;

pub use {ndarray, num_dual, rand, statrs};

pub use ad::{fisher_matrix, fisher_product, forward, forward_elementwise, log_partition};
pub use distribution::{
    Component, Draw, InverseWishart, InverseWishartSampler, Mixture, MixtureSampler, Posterior,
    Sampler, SigmaDraw, StudentT,
};
pub use error::{Error, ErrorKind, Result};
pub use export::Target;
pub use fit::empirical_bayes;
pub use fit::{
    Accumulator, Chains, Components, Diagnosis, Fit, InverseWishartEstimate, MixtureFit, Notation,
    Quantiles, Sigma, StandardErrors, Summary, Warning, WarningKind, Weight, Worst,
};
pub use params::{Mean, Natural, Niw, NormalInverseGamma, NormalWishart};
pub use reverse::{
    Check, CheckReport, Estimate, Parameter, ParameterErrors, Reverse, Root, check, check_natural,
    inverse_fisher_product, reverse, solve_nu,
};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct ReadmeDoctests;
