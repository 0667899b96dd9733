//! What a check found.

use std::fmt;

use super::compare::{RESOLUTION, Standard};
use crate::error::Error;
use crate::family::Params;

/// How many inconclusive entries a report lists.
const MOST_LISTED: usize = 12;

/// The outcome of any of the four checks. It prints one line for each block, with details below.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Report {
    blocks: Vec<BlockReport>,
}

/// The outcome of [`check_gradient`](super::check_gradient).
pub type GradientReport = Report;

impl Report {
    pub(super) fn new(blocks: Vec<BlockReport>) -> Self {
        Self { blocks }
    }

    /// The report of a check that could judge nothing.
    pub(super) fn obstructed(at: &Params, obstacle: &Error) -> Self {
        let blocks = at.blocks.iter().map(|block| BlockReport {
            name: block.name.clone(),
            entries: block.values.len(),
            standard: Standard::Derivative,
            mismatches: Vec::new(),
            slip: None,
            unresolved: Vec::new(),
            resolution: f64::INFINITY,
            obstacle: Some(obstacle.clone()),
        });
        Self::new(blocks.collect())
    }

    /// Whether every block passed.
    pub fn passed(&self) -> bool {
        self.blocks.iter().all(BlockReport::passed)
    }

    /// One report for each parameter, in the order of the point.
    pub fn blocks(&self) -> &[BlockReport] {
        &self.blocks
    }
}

/// The outcome for one named parameter.
#[derive(Clone, Debug, PartialEq)]
pub struct BlockReport {
    pub(super) name: String,
    pub(super) entries: usize,
    pub(super) standard: Standard,
    pub(super) mismatches: Vec<Mismatch>,
    pub(super) slip: Option<Slip>,
    pub(super) unresolved: Vec<Vec<usize>>,
    /// The relative error that is sure to be caught in every entry.
    pub(super) resolution: f64,
    pub(super) obstacle: Option<Error>,
}

impl BlockReport {
    /// The name of the parameter.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the shape and every entry agree, at a point that could have shown otherwise.
    pub fn passed(&self) -> bool {
        self.mismatches.is_empty() && self.slip.is_none() && !self.inconclusive()
    }

    /// The entries that disagree, worst first.
    pub fn mismatches(&self) -> &[Mismatch] {
        &self.mismatches
    }

    /// The classic mistake that explains the disagreement, if one does.
    pub fn slip(&self) -> Option<Slip> {
        self.slip
    }

    /// Whether some entry could not be judged.
    pub fn inconclusive(&self) -> bool {
        !self.unresolved.is_empty() || self.obstacle.is_some()
    }

    /// The entries in which an error could hide, or at which AD is wrong.
    pub fn inconclusive_entries(&self) -> &[Vec<usize>] {
        &self.unresolved
    }

    /// What kept the check from judging, other than rounding: [`Error::WrongDerivative`] if AD itself
    /// is wrong, or [`Error::OutsideDomain`] for a candidate of the reverse map.
    pub fn obstacle(&self) -> Option<&Error> {
        self.obstacle.as_ref()
    }
}

/// An entry at which your value and the check's disagree.
#[derive(Clone, Debug, PartialEq)]
pub struct Mismatch {
    pub(super) index: Vec<usize>,
    pub(super) claimed: f64,
    pub(super) computed: f64,
    pub(super) standard_errors: Option<f64>,
}

impl Mismatch {
    /// The entry, counted from 0; empty for a scalar.
    pub fn index(&self) -> &[usize] {
        &self.index
    }

    /// The hand-derived value, or the mean of the draws.
    pub fn claimed(&self) -> f64 {
        self.claimed
    }

    /// AD's value.
    pub fn computed(&self) -> f64 {
        self.computed
    }

    /// The difference over the larger of the two values; infinite if either is not finite.
    pub fn relative_error(&self) -> f64 {
        let error =
            (self.claimed - self.computed).abs() / self.claimed.abs().max(self.computed.abs());
        if error.is_nan() { f64::INFINITY } else { error }
    }
}

/// A classic mistake in a derivation.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Slip {
    /// The whole block has the wrong sign.
    Sign,
    /// The whole block is this many times what it should be.
    Factor(f64),
    /// The off-diagonal entries are twice what they should be.
    DoubledOffDiagonals,
    /// The off-diagonal entries are half what they should be.
    HalvedOffDiagonals,
    /// The matrix is transposed.
    Transposed,
    /// The function, or a value on either side, is NaN or infinite.
    NotFinite,
}

impl fmt::Display for Slip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sign => f.write_str("the sign is wrong"),
            Self::Factor(factor) => {
                write!(f, "it is off by the constant factor {:?}", *factor as f32)
            }
            Self::DoubledOffDiagonals => f.write_str("the off-diagonal entries are doubled"),
            Self::HalvedOffDiagonals => f.write_str("the off-diagonal entries are halved"),
            Self::Transposed => f.write_str("it is transposed"),
            Self::NotFinite => f.write_str("the function or a derivative is not finite"),
        }
    }
}

impl fmt::Display for BlockReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.passed() { "ok" } else { "FAIL" };
        write!(f, "{verdict:<4} {}", self.name.escape_debug())?;
        if let Some(slip) = self.slip {
            write!(f, ": {slip}")?;
        } else if self.inconclusive() && self.mismatches.is_empty() {
            f.write_str(": inconclusive")?;
        } else if self.passed() && self.resolution > RESOLUTION {
            write!(
                f,
                ", though rounding could hide a relative error of {:.1e}",
                self.resolution
            )?;
        }
        if let Some(worst) = self.mismatches.first() {
            f.write_str("\n     ")?;
            self.write_mismatch(worst, f)?;
        }
        if let Some(obstacle) = &self.obstacle {
            write!(f, "\n     {obstacle}")?;
        } else if self.inconclusive() && self.slip != Some(Slip::NotFinite) {
            f.write_str("\n     ")?;
            self.write_unresolved(f)?;
        }
        Ok(())
    }
}

impl BlockReport {
    fn write_mismatch(&self, worst: &Mismatch, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Mismatch {
            index,
            claimed,
            computed,
            standard_errors,
        } = worst;
        if !index.is_empty() {
            write!(
                f,
                "{} of {} entries disagree; at {index:?} ",
                self.mismatches.len(),
                self.entries
            )?;
        }
        if let Some(distance) = standard_errors {
            return write!(
                f,
                "the draws' mean is {claimed:.4e} and AD's {computed:.4e} ({distance:.1} standard errors)"
            );
        }
        write!(
            f,
            "yours is {claimed:.8e} and AD's {computed:.8e} (relative error {:.1e})",
            worst.relative_error()
        )?;
        // A lost ½ is the commonest slip in a log-partition function.
        match [0.5, 2.0]
            .into_iter()
            .find(|factor| (claimed / computed / factor - 1.0).abs() < 1e-9)
        {
            Some(factor) if self.entries == 1 => write!(
                f,
                "\n     look for a constant factor {factor}, although one number cannot prove it"
            ),
            _ => Ok(()),
        }
    }

    fn write_unresolved(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.standard {
            Standard::Derivative => "rounding could hide an error of one part in a million",
            Standard::Reverse => "rounding could hide an error of one part in a hundred",
            Standard::Moments => "the draws vary too little to test their mean",
        })?;
        let indexed = self.unresolved.iter().filter(|index| !index.is_empty());
        for (k, index) in indexed.take(MOST_LISTED).enumerate() {
            write!(f, "{} {index:?}", if k == 0 { " at" } else { "," })?;
        }
        match self.unresolved.len().saturating_sub(MOST_LISTED) {
            0 => Ok(()),
            more => write!(f, " and {more} more"),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> = self.blocks.iter().map(BlockReport::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}
