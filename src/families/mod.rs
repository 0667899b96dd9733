//! The standard exponential families, as factors for [`verify::updates`](crate::verify::updates).
//!
//! There are four: the normal, the Dirichlet, the categorical, and the matrix-normal-inverse-Wishart. The rest are cases
//! or transforms of those. Each states its statistic, its base measure and A once, and AD of A gives its moments. Its density,
//! entropy and Kullback-Leibler divergence are rearranged so that they hold to 1e-9 for parameters from 1e-6 to 1e16, and the
//! tests compare them with those that follow from A. An [`Niw`](crate::Niw) or an [`InverseWishart`](crate::InverseWishart) becomes a
//! [`Factor`] by `try_from`.
//!
//! ```
//! let (p, q) = (niw::families::gamma(1.0, 2.0)?, niw::families::gamma(1.0, 1.0)?);
//! assert!((p.kl(&q)? - (2_f64.ln() - 0.5)).abs() < 1e-15);
//! # Ok::<(), niw::Error>(())
//! ```

mod cases;
mod categorical;
pub(crate) mod centred;
mod dirichlet;
mod factor;
mod matrix_normal;
mod named;
mod normal;
mod stirling;

pub(crate) use cases::Role;
pub use factor::Factor;
pub(crate) use factor::as_matrix;
pub use named::*;

#[cfg(test)]
mod tests;
