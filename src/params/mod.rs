//! The three coordinate systems of the family, and other libraries' conventions.

mod blocks;
mod conventions;
mod mean;
mod natural;
#[cfg(feature = "serde")]
pub(crate) mod serial;
mod standard;

pub(crate) use blocks::Blocks;
pub use conventions::{NormalInverseGamma, NormalWishart};
pub use mean::Mean;
pub use natural::Natural;
pub(crate) use natural::make_natural;
pub use standard::Niw;
