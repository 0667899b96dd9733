//! Output: text for people, and JSON for programs.

mod fitted;
mod json;
mod text;

pub use fitted::{Fitted, Solver};
pub use json::JsonLine;
pub use text::{Table, remark};
