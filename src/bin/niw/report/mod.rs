//! Output: text for people, and JSON for programs.

mod fitted;
mod json;
mod mixture;
pub mod parameters;
mod solver;
mod text;

pub use fitted::Fitted;
pub use json::JsonLine;
pub use solver::{Solver, check_json, errors_json};
pub use text::{Table, remark, warning_line};
