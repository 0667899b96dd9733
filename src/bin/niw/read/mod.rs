//! Readers for files as users' tools write them.

mod draw;
pub mod json;
mod lines;
pub mod npy;
mod reading;
mod request;
pub mod table;
mod unpack;
mod width;

pub use lines::Lines;
pub use reading::Reading;
pub use request::{Form, Packing, Request, Weights};
