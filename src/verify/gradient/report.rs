//! What the gradient checker found.

use std::fmt;

/// The outcome of [`check_gradient`](super::check_gradient). It prints one line for each block.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct GradientReport {
    blocks: Vec<BlockReport>,
}

impl GradientReport {
    pub(super) fn new(blocks: Vec<BlockReport>) -> Self {
        Self { blocks }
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
    pub(super) mismatches: Vec<Mismatch>,
    pub(super) slip: Option<Slip>,
    pub(super) inconclusive: bool,
}

impl BlockReport {
    /// The name of the parameter.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the shape and every entry agree, at a point that could have shown otherwise.
    pub fn passed(&self) -> bool {
        self.mismatches.is_empty() && self.slip.is_none() && !self.inconclusive
    }

    /// The entries that disagree, worst first.
    pub fn mismatches(&self) -> &[Mismatch] {
        &self.mismatches
    }

    /// The classic mistake that explains the disagreement, if one does.
    pub fn slip(&self) -> Option<Slip> {
        self.slip
    }

    /// Whether the point is too ill-conditioned to show an error of one part in a million.
    pub fn inconclusive(&self) -> bool {
        self.inconclusive
    }
}

/// An entry at which the two gradients disagree.
#[derive(Clone, Debug, PartialEq)]
pub struct Mismatch {
    pub(super) index: Vec<usize>,
    pub(super) claimed: f64,
    pub(super) computed: f64,
}

impl Mismatch {
    /// The entry, counted from 0; empty for a scalar.
    pub fn index(&self) -> &[usize] {
        &self.index
    }

    /// The hand-derived value.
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
    /// The function or one of the two gradients is NaN or infinite.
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
        } else if self.inconclusive {
            write!(
                f,
                ": inconclusive, because rounding moves the gradient too much at this point"
            )?;
        }
        if let Some(
            worst @ Mismatch {
                index,
                claimed,
                computed,
            },
        ) = self.mismatches.first()
        {
            f.write_str("\n     ")?;
            if !index.is_empty() {
                write!(
                    f,
                    "{} of {} entries disagree; at {index:?} ",
                    self.mismatches.len(),
                    self.entries
                )?;
            }
            write!(
                f,
                "yours is {claimed:.8e} and AD's {computed:.8e} (relative error {:.1e})",
                worst.relative_error()
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for GradientReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> = self.blocks.iter().map(BlockReport::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}
