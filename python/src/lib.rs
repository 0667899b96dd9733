//! The private compiled module `niw._niw`.
//!
//! Its functions take `float64` arrays with one leading axis of items, and release the GIL. The Python
//! front broadcasts, and cuts long calls into pieces so that they can be interrupted.

#![deny(unsafe_code)]

mod bridge;
mod buffers;
mod checks;
mod distributions;
mod empirical_bayes;
mod ep;
mod family;
mod fit;
mod groups;
mod hierarchical;
mod interrupt;
mod maps;
mod mixture;
mod posterior;
mod report;
mod trace;
mod updates;
#[allow(unsafe_code)]
mod xla;

#[pyo3::pymodule]
mod _niw {
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_export]
    use super::{
        bridge::Refusal,
        buffers::map_into,
        checks::{family_check, family_check_density, family_check_draws},
        distributions::Distributions,
        empirical_bayes::EmpiricalBayes,
        ep::ep_fit,
        family::{
            evaluate, family_fisher, family_forward, family_kl, family_reverse, family_value,
        },
        fit::{Chains, column_name},
        hierarchical::sample,
        maps::{
            analytic_forward, analytic_reverse, check, fisher_product, forward, instruction_set,
            log_partition, natural, reverse, standard, statistic,
        },
        mixture::Mixture,
        posterior::Posterior,
        updates::{Density, Derived, Factor, check_updates, project},
        xla::xla_handler,
    };
}
