//! Draws from Markov chains: their Monte Carlo errors, their diagnostics, and warnings about them.
//!
//! Memory does not grow with the draws. `stream` keeps the average statistic of every draw in a few blocks, which
//! give the fit and its errors. It also keeps a bounded sample of whole draws, which gives the rest.

mod block;
mod centred;
mod constants;
mod convergence;
mod diagnosis;
mod em;
mod fitted;
mod jackknife;
mod mixing;
mod mixture;
mod notation;
mod quantiles;
mod repeats;
mod sample;
mod series;
mod shape;
mod stream;
mod suspects;
mod trace;
mod warning;

pub(crate) use convergence::Halves;
pub use convergence::Worst;
pub use diagnosis::Diagnosis;
pub use fitted::Fit;
pub use mixture::{Components, MixtureFit};
pub use notation::Notation;
pub use quantiles::Quantiles;
pub use stream::{Chains, Weight};
pub use warning::{Warning, WarningKind};
