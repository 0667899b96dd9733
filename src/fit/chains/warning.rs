//! A reason to doubt a fit.

use std::fmt;

/// The share of clean runs in which each test may raise a warning.
pub(super) const FALSE_ALARMS: f64 = 0.005;

/// What a [`Warning`] is about. It prints as its name in the command's JSON, such as `few-draws`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// The chains differ in location or in spread.
    ChainsDisagree,
    /// The start of a chain differs from the rest of it.
    Drift,
    /// Leaving out one draw changes the fit a lot.
    DominantDraw,
    /// An entry of μ or of the matrix is the same in every draw.
    ConstantEntry,
    /// The effective sample size is too small.
    FewDraws,
    /// No NIW has the spread of the draws.
    PoorFit,
    /// Some chains are copies of another.
    IdenticalChains,
    /// The intervals of an approximate posterior have the wrong width.
    MisleadingIntervals,
    /// A sampler is unlikely to move between the components of a mixture.
    SeparateModes,
    /// The likelihood is NaN, or arithmetic failed, over a part of the posterior.
    Undefined,
}

impl fmt::Display for WarningKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ChainsDisagree => "chains-disagree",
            Self::Drift => "drift",
            Self::DominantDraw => "dominant-draw",
            Self::ConstantEntry => "constant-entry",
            Self::FewDraws => "few-draws",
            Self::PoorFit => "poor-fit",
            Self::IdenticalChains => "identical-chains",
            Self::MisleadingIntervals => "misleading-intervals",
            Self::SeparateModes => "separate-modes",
            Self::Undefined => "undefined",
        })
    }
}

/// A reason to doubt a fit. It prints as what was seen, where, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    kind: WarningKind,
    message: String,
}

impl Warning {
    pub(crate) fn new(kind: WarningKind, message: String) -> Self {
        Self { kind, message }
    }

    pub(super) fn and(self, sentence: &str) -> Self {
        Self::new(self.kind, format!("{} {sentence}", self.message))
    }

    /// What it is about.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// A number in a warning.
pub(super) fn figure(x: f64) -> String {
    match x.abs() {
        100.0..1e6 => format!("{x:.0}"),
        1.0..100.0 => format!("{x:.1}"),
        0.1..1.0 => format!("{x:.2}"),
        _ => format!("{x:.1e}"),
    }
}
