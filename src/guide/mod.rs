//! The guide. Its examples run as tests.

#[doc = include_str!("maps.md")]
pub mod maps {}

#[doc = include_str!("frameworks.md")]
pub mod frameworks {}

#[doc = include_str!("command_line.md")]
pub mod command_line {}

#[doc = include_str!("chains.md")]
pub mod chains {}

#[doc = include_str!("priors.md")]
pub mod priors {}

#[doc = include_str!("checking.md")]
pub mod checking {}

#[doc = include_str!("updates.md")]
pub mod updates {}

#[doc = include_str!("hierarchical.md")]
pub mod hierarchical {}

#[doc = include_str!("ep.md")]
pub mod ep {}

#[doc = include_str!("conventions.md")]
pub mod conventions {}

#[doc = include_str!("contributing.md")]
pub mod contributing {}
