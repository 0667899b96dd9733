//! The mistakes that a report can name.

use std::fmt;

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
    /// The value is this much more than it should be.
    Offset(f64),
    /// The formula for KL(p ‖ q) gives KL(q ‖ p).
    SwappedArguments,
    /// The formula for the Fisher information gives the Hessian of A(η(θ)).
    HessianOfA,
    /// The matrix takes the lower triangle of a symmetric parameter column by column, and not row by row.
    ColumnOrder,
    /// A matrix or a scalar stands where its inverse belongs.
    Inverse,
    /// No member of the claimed family is the optimum.
    OutsideFamily,
    /// A claimed density is not the conditional.
    OtherDensity,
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
            Self::Offset(offset) => write!(f, "it is off by the added constant {:?}", *offset as f32),
            Self::SwappedArguments => f.write_str("the arguments are swapped, so it is KL(q ‖ p)"),
            Self::ColumnOrder => f.write_str(
                "it takes a symmetric matrix's lower triangle in column order, as vech does, but the check takes it row by row",
            ),
            Self::Inverse => f.write_str("it is the inverse of the right value"),
            Self::OutsideFamily => f.write_str("its family cannot hold the optimum"),
            Self::OtherDensity => f.write_str("it is not the conditional distribution"),
            Self::HessianOfA => f.write_str(
                "it is the Hessian of A(η(θ)), but in these parameters the Fisher information is JᵀFJ",
            ),
        }
    }
}
