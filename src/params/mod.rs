//! The three coordinate systems of the family, and other libraries' conventions.

mod blocks;
mod conventions;
mod mean;
mod natural;
mod parts;
#[cfg(feature = "serde")]
pub(crate) mod serial;
mod standard;
mod units;

pub(crate) use blocks::Blocks;
pub use conventions::{NormalInverseGamma, NormalWishart};
pub use mean::Mean;
pub use natural::Natural;
pub(crate) use natural::make_natural;
pub(crate) use parts::{Parts, View};
pub use standard::Niw;
pub(crate) use units::{Space, Units};
