//! The kinds of error, for a program that must decide what to do next.

use std::fmt;

use super::Error;

/// What sort of remedy an [`Error`] needs. It prints as a name such as `invalid-input`, which is Python's `Error.kind`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument is malformed, or outside its range.
    InvalidInput,
    /// No distribution has these moments.
    Infeasible,
    /// The input does not determine a finite answer.
    Undetermined,
    /// Double precision cannot hold the answer, or cannot vouch for it.
    Precision,
    /// A search ended without an answer.
    NotConverged,
    /// An answer, or a derivative, failed its check.
    CheckFailed,
    /// The request is beyond what this method takes.
    Unsupported,
    /// The caller asked the computation to stop.
    Cancelled,
    /// The system refused memory.
    OutOfMemory,
}

impl Error {
    /// Its kind. That of an item's or a group's error is that of its cause.
    pub fn kind(&self) -> ErrorKind {
        use Error::*;
        match self {
            Item { cause, .. } | Group { cause, .. } | Column { cause, .. } => cause.kind(),
            InfeasiblePrecision { .. }
            | InfeasibleLambda { .. }
            | InfeasibleNu { .. }
            | Unreachable { .. } => ErrorKind::Infeasible,
            LambdaUnbounded { .. }
            | NuUnbounded { .. }
            | OneDraw
            | ConstantMu { .. }
            | ConstantSigma { .. }
            | TooFewDraws { .. }
            | NotMinimal { .. }
            | NotIdentified { .. } => ErrorKind::Undetermined,
            NuNearEdge { .. }
            | TooIllConditioned { .. }
            | Overflow { .. }
            | Underflow { .. }
            | MuLostToRounding { .. }
            | NeedsRebuild { .. }
            | CoarseLift { .. } => ErrorKind::Precision,
            NoConvergence { .. } | NotConverged { .. } | NoIntegral | NoMode | NoStart { .. } => {
                ErrorKind::NotConverged
            }
            CheckFailed { .. } | WrongDerivative { .. } => ErrorKind::CheckFailed,
            DimensionTooLarge { .. }
            | TooManyCoordinates { .. }
            | TooManyCalls { .. }
            | DerivativeOrder { .. }
            | NotConjugate { .. }
            | Unresolved { .. }
            | NeedsSampler { .. }
            | NoDefaultPrior { .. }
            | Inexpressible { .. } => ErrorKind::Unsupported,
            Cancelled => ErrorKind::Cancelled,
            OutOfMemory { .. } => ErrorKind::OutOfMemory,
            NotFinite { .. }
            | Shape { .. }
            | DimensionMismatch { .. }
            | ZeroDimension
            | Asymmetric { .. }
            | NotPositiveDefinite { .. }
            | InvalidEntry { .. }
            | OutOfRange { .. }
            | LambdaNotPositive { .. }
            | NuTooSmall { .. }
            | InvalidWeight { .. }
            | ZeroWeights { .. }
            | Empty { .. }
            | UnitDiagonal { .. }
            | MissingMu
            | NotObserved { .. }
            | NoSuchSite { .. }
            | OutsideDomain { .. }
            | NotConvex { .. }
            | LogJoint { .. }
            | Parameter { .. }
            | UnknownTarget { .. }
            | Tensor { .. } => ErrorKind::InvalidInput,
        }
    }
}

impl fmt::Display for ErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::InvalidInput => "invalid-input",
            Self::Infeasible => "infeasible",
            Self::Undetermined => "undetermined",
            Self::Precision => "precision",
            Self::NotConverged => "not-converged",
            Self::CheckFailed => "check-failed",
            Self::Unsupported => "unsupported",
            Self::Cancelled => "cancelled",
            Self::OutOfMemory => "out-of-memory",
        })
    }
}
