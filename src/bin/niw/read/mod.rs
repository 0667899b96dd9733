//! Readers for files as users' tools write them.

mod draw;
pub mod json;
mod lines;
pub mod npy;
mod request;
pub mod table;

pub use draw::Chain;
pub use lines::Lines;
pub use request::{Form, Request};
