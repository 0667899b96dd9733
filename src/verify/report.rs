//! What a check found.

use std::fmt;

use super::slip::Slip;
use crate::error::{Error, decimals_to_tell_apart};
use crate::family::Params;

/// How many inconclusive entries a report lists.
const MOST_LISTED: usize = 12;

/// The relative error that a plain pass rules out.
pub(super) const RESOLUTION: f64 = 1e-6;

/// The note of a check that was given no base measure.
pub(super) const UNIT_BASE: &str =
    "This takes ln h to be 0. If the base measure h is not 1, give its logarithm as `log_base`.";

/// Which kind of check is judging.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Standard {
    Derivative,
    Reverse,
    Moments,
    Normaliser,
    Density,
    Update,
}

/// The outcome of a check at one point. It prints one line for each block, with details below.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Report {
    pub(super) blocks: Vec<BlockReport>,
    /// The assumptions that decided the verdict.
    pub(super) notes: Vec<String>,
    pub(super) mean_log_base: Option<f64>,
}

/// The outcome of [`check_gradient`](super::check_gradient).
pub type GradientReport = Report;

impl Report {
    pub(super) fn new(blocks: Vec<BlockReport>) -> Self {
        Self {
            blocks,
            notes: Vec::new(),
            mean_log_base: None,
        }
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

    pub(super) fn has_mismatch(&self) -> bool {
        self.blocks.iter().any(|block| !block.mismatches.is_empty())
    }

    /// One report for each parameter, in the order of the point.
    pub fn blocks(&self) -> &[BlockReport] {
        &self.blocks
    }

    /// E ln h, the mean of the log of the base measure, if [`check_density`](super::check_density) found it.
    pub fn mean_log_base(&self) -> Option<f64> {
        self.mean_log_base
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
    /// is wrong, [`Error::CoarseLift`], [`Error::NotConvex`] for a Fisher matrix, or
    /// [`Error::OutsideDomain`] for a candidate of the reverse map.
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

impl fmt::Display for BlockReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.passed() { "ok" } else { "FAIL" };
        write!(f, "{verdict:<4} {}", self.name.escape_debug())?;
        if let Some(slip) = self.slip {
            write!(f, ": {slip}")?;
        } else if self.inconclusive() && self.mismatches.is_empty() {
            f.write_str(": inconclusive")?;
        } else if self.passed() && self.standard == Standard::Normaliser {
            write!(f, ", to within {:.1e}", self.resolution)?;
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
            if matches!(obstacle, Error::NotConvex { .. }) {
                f.write_str(
                    "\n     So its arguments are not natural parameters, or a symmetric matrix is not declared so",
                )?;
            }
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
        if self.standard == Standard::Normaliser {
            let decimals = decimals_to_tell_apart(*claimed, *computed, 4);
            write!(
                f,
                "A is {claimed:.decimals$e}, but the draws give {computed:.decimals$e}"
            )?;
            return standard_errors.map_or(Ok(()), |distance| {
                write!(f, " ({distance:.1} standard errors)")
            });
        }
        if !index.is_empty() {
            write!(
                f,
                "{} of {} entries disagree; at {index:?} ",
                self.mismatches.len(),
                self.entries
            )?;
        }
        if self.standard == Standard::Update {
            let decimals = decimals_to_tell_apart(*claimed, *computed, 6);
            return write!(
                f,
                "yours is {claimed:.decimals$e}, and the right value {computed:.decimals$e}"
            );
        }
        if self.standard == Standard::Density {
            let decimals = decimals_to_tell_apart(*claimed, *computed, 4);
            let gap = claimed - computed;
            return write!(
                f,
                "A gives {claimed:.decimals$e}, but the density {computed:.decimals$e} (a difference of {gap:.6e})"
            );
        }
        if let Some(distance) = standard_errors {
            let decimals = decimals_to_tell_apart(*claimed, *computed, 4);
            return write!(
                f,
                "the draws' mean is {claimed:.decimals$e} and AD's {computed:.decimals$e} ({distance:.1} standard errors)"
            );
        }
        let decimals = decimals_to_tell_apart(*claimed, *computed, 8);
        write!(
            f,
            "yours is {claimed:.decimals$e} and AD's {computed:.decimals$e} (relative error {:.1e})",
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
            Standard::Update => "rounding in the log joint, or quadrature, could hide an error of one part in a million",
            Standard::Density => "the integral is too inaccurate to show an error of 1e-8",
            Standard::Moments => "the draws vary too little to test their mean",
            Standard::Normaliser => {
                "the draws cannot fix the integral to 10%; draw from a density nearer to this one, with heavier tails"
            }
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
        match self.blocks.first().map(|block| block.standard) {
            Some(Standard::Moments) => writeln!(
                f,
                "The gradient of A against the mean statistic of independent draws, which cannot show a constant added to A"
            )?,
            Some(Standard::Normaliser) => {
                writeln!(f, "A against the log of the integral that it should equal")?
            }
            Some(Standard::Density) => writeln!(
                f,
                "A and its gradient, against the integral or sum of the density, to 1e-8"
            )?,
            _ => {}
        }
        let mut lines: Vec<String> = self.blocks.iter().map(BlockReport::to_string).collect();
        lines.extend_from_slice(&self.notes);
        f.write_str(&lines.join("\n"))
    }
}
