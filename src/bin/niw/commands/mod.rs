//! One function for each subcommand.

mod check;
mod export;
mod fit;
mod maps;
mod sample;
mod verify;

pub use check::check;
pub use export::export;
pub use fit::fit;
pub use maps::{forward, reverse};
pub use sample::sample;
pub use verify::verify;
