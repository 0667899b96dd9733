//! A(η) and its derivatives, by dual numbers.

mod elementwise;
mod fisher;
mod gradient;
mod partials;
mod value;

pub use elementwise::forward_elementwise;
pub use fisher::{fisher_matrix, fisher_product};
pub use gradient::forward;
pub(crate) use gradient::{diagonal_gradient, gradient};
pub use value::log_partition;
