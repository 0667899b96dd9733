//! The note's hand-derived formulas. Nothing here is differentiated by machine, and nothing on the
//! AD side calls it, so each side is an independent check of the other.
//!
//! ```
//! use niw::Niw;
//! use niw::ndarray::array;
//!
//! let eta = Niw::new(array![1.0, -2.0], 2.5, array![[4.0, 2.0], [2.0, 3.0]], 7.5)?.natural();
//! let difference = niw::forward(&eta)? - niw::analytic::forward(&eta)?;
//! assert!(difference.m4().abs() < 1e-14);
//! # Ok::<(), niw::Error>(())
//! ```

mod algorithm1;
mod gradient;
pub(crate) mod printed;
mod root;

pub use algorithm1::Algorithm1;
pub(crate) use algorithm1::Halving;
pub use gradient::{forward, forward_batch};
pub(crate) use root::slope;
pub use root::{reverse, reverse_batch, solve_nu};
