//! Tests of the library through its public API. They share one binary, which saves linking.

mod exact;
mod support;

mod bad_input;
mod batch;
mod chains;
mod check;
mod derivation;
mod derivative_range;
mod distribution;
mod ep;
mod extremes;
mod families;
mod family;
mod family_checks;
mod family_edges;
mod fisher;
mod fit;
mod fit_accuracy;
mod groups;
mod hierarchical;
mod maps;
mod math;
mod posterior;
mod reference;
mod sampling;
#[cfg(feature = "serde")]
mod serial;
mod stack;
mod student;
#[cfg(feature = "candle")]
mod tensor;
mod updates;
mod verify;
