//! The private compiled module `niw._niw`.
//!
//! Its functions take `float64` arrays with one leading axis of items, and release the GIL. The Python
//! front broadcasts, and cuts long calls into pieces so that they can be interrupted.

#![forbid(unsafe_code)]

mod bridge;
mod distributions;
mod fit;
mod maps;
mod posterior;

#[pyo3::pymodule]
mod _niw {
    #[pymodule_export]
    use super::{
        bridge::Refusal,
        distributions::Distributions,
        fit::Chains,
        maps::{check, fisher_product, forward, reverse, standard},
        posterior::Posterior,
    };
}
