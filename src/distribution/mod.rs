//! The NIW as a distribution: density, moments, divergences, sampling and conjugacy.

mod conjugate;
mod density;
mod divergence;
mod inverse_wishart;
pub(crate) mod mixture;
mod moments;
mod posterior;
mod sampler;
mod student_t;

pub use inverse_wishart::InverseWishart;
pub use mixture::{Component, Mixture, MixtureSampler};
pub use posterior::Posterior;
pub use sampler::{Draw, InverseWishartSampler, Sampler, SigmaDraw};
pub use student_t::StudentT;
