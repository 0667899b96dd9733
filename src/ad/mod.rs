//! A(η) and its derivatives, by dual numbers.

mod elementwise;
mod fisher;
mod gradient;
mod value;

pub use elementwise::forward_elementwise;
pub use fisher::{fisher_matrix, fisher_product};
pub use gradient::forward;
pub(crate) use gradient::{Gradient, gradient_at};
pub use value::log_partition;
