//! Everything that can go wrong.

mod kind;
mod wording;

pub use kind::ErrorKind;
use wording::{at_row, bad_pivot, subscript};
pub(crate) use wording::{decimals_to_tell_apart, point};

/// The result of a fallible function of this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an input has no answer. Indices count from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An input holds NaN or an infinity.
    #[error("{name}{} is {value}, but must be finite", subscript(index))]
    NotFinite {
        /// The input.
        name: &'static str,
        /// The entry; empty for a scalar.
        index: Vec<usize>,
        /// What it holds.
        value: f64,
    },

    /// An array's shape does not fit the other inputs.
    #[error("{name} has shape {found:?}, but must have shape {expected:?}")]
    Shape {
        /// The input.
        name: &'static str,
        /// The shape that the other inputs imply.
        expected: Vec<usize>,
        /// Its shape.
        found: Vec<usize>,
    },

    /// Two values that must share a dimension do not.
    #[error("the dimensions differ: d = {left} and d = {right}")]
    DimensionMismatch {
        /// The first dimension.
        left: usize,
        /// The second.
        right: usize,
    },

    /// d = 0.
    #[error("the dimension d is 0, but must be at least 1")]
    ZeroDimension,

    /// The dimension is beyond what a method can do in reasonable time and memory.
    #[error("d = {d} is too large for {method}, which takes d ≤ {limit}")]
    DimensionTooLarge {
        /// The method.
        method: &'static str,
        /// The dimension given.
        d: usize,
        /// The largest it takes.
        limit: usize,
    },

    /// A matrix is more asymmetric than printing it with six digits explains.
    #[error(
        "{name} is not symmetric: entry [{row}, {column}] is {lower:?}, \
         but entry [{column}, {row}] is {upper:?}"
    )]
    Asymmetric {
        /// The matrix.
        name: &'static str,
        /// The row of the entry below the diagonal.
        row: usize,
        /// Its column.
        column: usize,
        /// Its value.
        lower: f64,
        /// The value of its mirror image.
        upper: f64,
    },

    /// A Cholesky pivot is negative, or zero to within rounding.
    #[error("{name} is not positive definite: {}", bad_pivot(*index, *pivot))]
    NotPositiveDefinite {
        /// The matrix.
        name: &'static str,
        /// The first row at which the factorisation fails.
        index: usize,
        /// The pivot there.
        pivot: f64,
    },

    /// An entry that the form of a matrix constrains, such as the diagonal of a correlation matrix.
    #[error("{name}{} is {value:?}, but must be {requirement}", subscript(index))]
    InvalidEntry {
        /// The vector or matrix.
        name: &'static str,
        /// The entry.
        index: Vec<usize>,
        /// What it holds.
        value: f64,
        /// What it must be.
        requirement: &'static str,
    },

    /// A scalar argument or setting is outside its range.
    #[error("{name} is {value:?}, but must be {requirement}")]
    OutOfRange {
        /// The argument.
        name: &'static str,
        /// Its value.
        value: f64,
        /// What it must be.
        requirement: &'static str,
    },

    /// λ = η₃ ≤ 0.
    #[error("λ is {lambda:?}, but must be positive")]
    LambdaNotPositive {
        /// The value given.
        lambda: f64,
    },

    /// ν = η₄ ≤ d − 1.
    #[error("ν is {nu:?}, but must exceed d − 1 = {}", d.saturating_sub(1))]
    NuTooSmall {
        /// The value given.
        nu: f64,
        /// The dimension.
        d: usize,
    },

    /// No NIW has these moments, because −2M₁ is not positive definite.
    #[error(
        "no NIW has these moments, because −2M₁ is not positive definite: {}",
        bad_pivot(*index, *pivot)
    )]
    InfeasiblePrecision {
        /// The first row at which the factorisation fails.
        index: usize,
        /// The pivot there.
        pivot: f64,
    },

    /// No NIW has these moments, because they imply λ < 0.
    #[error(
        "no NIW has these moments, because they imply λ < 0: \
         −(2m₃ + m₂ᵀμ₀) is {margin:?}, but must be positive"
    )]
    InfeasibleLambda {
        /// −(2m₃ + m₂ᵀμ₀), which is d/λ.
        margin: f64,
    },

    /// No NIW has these moments, because f(ν) has no root.
    #[error(
        "no NIW has these moments, because no ν solves f(ν) = 0: \
         ln|−2M₁| − 2m₄ is {margin:?}, but must be positive"
    )]
    InfeasibleNu {
        /// c = ln|−2M₁| − 2m₄.
        margin: f64,
    },

    /// The moments are those of a μ that does not vary, to within rounding.
    #[error(
        "λ is unbounded: −(2m₃ + m₂ᵀμ₀) is {margin:?}, which is zero to within rounding \
         ({rounding:.1e})"
    )]
    LambdaUnbounded {
        /// −(2m₃ + m₂ᵀμ₀), which is d/λ.
        margin: f64,
        /// The largest margin that counts as zero.
        rounding: f64,
    },

    /// The moments are those of a Σ that does not vary, to within rounding.
    #[error(
        "ν is unbounded: ln|−2M₁| − 2m₄ is {margin:?}, which is zero to within rounding \
         ({rounding:.1e})"
    )]
    NuUnbounded {
        /// c = ln|−2M₁| − 2m₄.
        margin: f64,
        /// The largest margin that counts as zero.
        rounding: f64,
    },

    /// ν is so near d − 1 that `f64` cannot hold the answer.
    #[error("ν − (d − 1) is {gap:?}, but {purpose} needs at least {floor:.3e}")]
    NuNearEdge {
        /// ν − (d − 1).
        gap: f64,
        /// The smallest gap that works.
        floor: f64,
        /// What it was needed for.
        purpose: &'static str,
    },

    /// Newton's method ran out of steps.
    #[error("the search for ν stopped at {nu:?} after {steps} steps, without converging")]
    NoConvergence {
        /// The last iterate.
        nu: f64,
        /// The steps taken.
        steps: usize,
    },

    /// The forward map of the answer does not give the input back.
    #[error(
        "the AD check failed in {block}: the residual is {residual:.2e}, \
         and the tolerance {tolerance:.2e}"
    )]
    CheckFailed {
        /// The block of the mean parameters that agrees worst.
        block: &'static str,
        /// As [`Check::residual`](crate::Check::residual).
        residual: f64,
        /// As [`Check::tolerance`](crate::Check::tolerance).
        tolerance: f64,
    },

    /// η₁ = Ψ + λμ₀μ₀ᵀ would keep no digit of Ψ, so no check could vouch for η.
    #[error(
        "the answer cannot be checked: η₁ amplifies rounding {amplification:.1e} times, \
         because Ψ is nearly singular or μ₀ is far from 0; centre or decorrelate the coordinates"
    )]
    TooIllConditioned {
        /// The factor by which a relative change in η₁ grows in ln|Ψ|.
        amplification: f64,
    },

    /// A result is beyond the range of its floating-point type.
    #[error("arithmetic overflowed in {name}")]
    Overflow {
        /// The result.
        name: &'static str,
    },

    /// A result may have lost terms that are too small for `f64`, although it is not itself.
    #[error("arithmetic underflowed in {name}; use units in which the parameters are nearer 1")]
    Underflow {
        /// The result.
        name: &'static str,
    },

    /// A weight is negative, NaN or infinite.
    #[error("a weight is {weight:?}, but must be finite and not negative")]
    InvalidWeight {
        /// The weight.
        weight: f64,
    },

    /// Every weight is zero.
    #[error("all {count} weights are zero")]
    ZeroWeights {
        /// How many there are.
        count: u64,
    },

    /// There are no draws, or a mixture has no components.
    #[error("there are no {items}")]
    Empty {
        /// What is missing.
        items: &'static str,
    },

    /// Only one draw has any weight.
    #[error("one draw does not determine a distribution: a fit needs at least two with weight")]
    OneDraw,

    /// μ is the same in every draw.
    #[error("μ never varies over the {draws} draws, beyond rounding, so λ is unbounded")]
    ConstantMu {
        /// The number of draws.
        draws: u64,
    },

    /// Σ is the same in every draw.
    #[error("Σ never varies over the {draws} draws, beyond rounding, so ν is unbounded")]
    ConstantSigma {
        /// The number of draws.
        draws: u64,
    },

    /// The matrix given as a covariance, a precision or a factor belongs to a correlation matrix.
    #[error(
        "the diagonal is 1 in all {draws} draws, so the matrix is a correlation matrix or its \
         factor, and needs standard deviations beside it"
    )]
    UnitDiagonal {
        /// The number of draws.
        draws: u64,
    },

    /// The last bit of some draws of μ is wider than their Σ is in its narrowest direction.
    #[error(
        "λ cannot be estimated: rounding μ to double precision adds about {noise:.1e} \
         to d/λ, which is {spread:.1e}; Σ alone can still be fitted"
    )]
    MuLostToRounding {
        /// The contribution of rounding to d/λ.
        noise: f64,
        /// d/λ as the draws give it.
        spread: f64,
    },

    /// An NIW was asked of draws of which some have no μ.
    #[error("some draws have no μ, so only an inverse-Wishart can be fitted")]
    MissingMu,

    /// A point was to be forgotten that cannot be among the observations.
    #[error(
        "the point cannot be one of the {observations} observations, so it cannot be forgotten"
    )]
    NotObserved {
        /// How many observations there are.
        observations: u64,
    },

    /// Forgetting a point would cancel too many digits of Ψ.
    #[error(
        "forgetting the point would leave Ψ with a relative error of up to {error:.1e}; \
         rebuild the posterior from the observations that remain"
    )]
    NeedsRebuild {
        /// The estimated error.
        error: f64,
    },

    /// An index names no EP site.
    #[error("there is no site {index}: the number of sites is {sites}")]
    NoSuchSite {
        /// The index given.
        index: usize,
        /// The number of sites.
        sites: usize,
    },

    /// A user's log-partition function has no finite value at a point.
    #[error("{point} is outside the domain of A: {cause}")]
    OutsideDomain {
        /// Which argument.
        point: &'static str,
        /// What A returned.
        cause: String,
    },

    /// A user's log-partition function curves downwards, which no exponential family's does.
    #[error(
        "A is not convex: its Hessian, scaled to a unit diagonal, has the eigenvalue \
         {eigenvalue:.2e}, in a direction that involves {entry}"
    )]
    NotConvex {
        /// A coordinate that the direction moves.
        entry: String,
        /// The least eigenvalue.
        eigenvalue: f64,
    },

    /// A user's log-partition function is flat in some direction, so moments do not fix η.
    #[error(
        "the family is not minimal, or the start is too extreme to tell: A has no curvature there \
         (eigenvalue {eigenvalue:.1e}) in a direction that involves {entry}; remove a redundant parameter"
    )]
    NotMinimal {
        /// A coordinate that the direction moves.
        entry: String,
        /// The least eigenvalue of the Hessian, scaled to a unit diagonal.
        eigenvalue: f64,
    },

    /// No member of a user's family has these moments, or rounding hides whether one has.
    #[error(
        "the moments are infeasible, or on the boundary to within rounding: \
         after {steps} steps {entry} had reached {value:.2e}, with no answer"
    )]
    Unreachable {
        /// The coordinate that went furthest.
        entry: String,
        /// Where it stood.
        value: f64,
        /// The steps taken.
        steps: usize,
    },

    /// The search for a user's natural parameters stalled or ran out of steps. The moments may well
    /// be feasible.
    #[error(
        "the search did not converge: after {steps} steps it stood at {}. Try another start, nearer \
         to the answer. If this point is at the edge of the domain, no member of the family may have \
         these moments; otherwise check that A does not overflow or cancel there",
        point(last)
    )]
    NotConverged {
        /// The last point: the name and the value of each free coordinate, in order.
        last: Vec<(String, f64)>,
        /// The steps taken.
        steps: usize,
    },

    /// A check found a difference so small that an inaccurate lifted function would explain it.
    #[error(
        "a lifted function may be too coarse: a relative error of about 1e-10 in the values given to \
         `lift` would explain the difference of {difference:.1e} that was found. Lift a more accurate \
         function, or use one from `niw::math`. Repeated eigenvalues have the same effect"
    )]
    CoarseLift {
        /// The difference, relative to AD's value.
        difference: f64,
    },

    /// Differences of a user's log-partition function contradict its AD derivative.
    #[error(
        "AD itself is wrong: a derivative of order {order} in {entry} is {by_ad:.decimals$e} by AD, but \
         {by_differences:.decimals$e} by differences. Look in A for `.re()`, for a branch that holds only \
         at or near this point, for a wrong derivative given to `lift`, and for powers that overflow or underflow",
        decimals = decimals_to_tell_apart(*by_ad, *by_differences, 8)
    )]
    WrongDerivative {
        /// The coordinate.
        entry: String,
        /// 1 for the gradient, or 2 for a Fisher product.
        order: usize,
        /// AD's value.
        by_ad: f64,
        /// The value that differences give.
        by_differences: f64,
    },

    /// A user's density could not be integrated.
    #[error(
        "the integral diverges, or cannot be found in double precision: check the support, and that the \
         density is not NaN where it has mass"
    )]
    NoIntegral,

    /// A user's log joint density has no finite value at a point.
    #[error("the log joint fails at {point}: {cause}")]
    LogJoint {
        /// The values of its variables.
        point: String,
        /// What it returned.
        cause: String,
    },

    /// The optimum for a variable of a log joint is not in the family of its factor.
    #[error("{} is not conjugate: {cause}", variable.escape_debug())]
    NotConjugate {
        /// The variable.
        variable: String,
        /// Why.
        cause: String,
    },

    /// A log joint has too many variables that interact.
    #[error(
        "this needs at least {needed} calls of the log joint, but the limit is {limit}: use a smaller \
         instance of the model, with fewer data points, components or dimensions"
    )]
    TooManyCalls {
        /// A lower bound on the calls.
        needed: usize,
        /// The most that are made.
        limit: usize,
    },

    /// A lifted function was asked for a derivative that it was not given.
    #[error("a lifted function has two derivatives, but {order} were asked of it")]
    DerivativeOrder {
        /// The order that the number type carries.
        order: usize,
    },

    /// A user's family has more free coordinates than the reverse map or the Fisher matrix takes.
    #[error("the family has {count} free coordinates, but a dense Hessian takes at most {limit}")]
    TooManyCoordinates {
        /// How many it has.
        count: usize,
        /// The most that are taken.
        limit: usize,
    },

    /// There are too few draws for a statistical test.
    #[error("there are {draws} draws, but the test needs at least {needed}")]
    TooFewDraws {
        /// How many there are.
        draws: u64,
        /// The fewest that are taken.
        needed: u64,
    },

    /// A named parameter of a user's family is missing, repeated or of another kind.
    #[error("parameter {name:?} {problem}")]
    Parameter {
        /// The parameter.
        name: String,
        /// What is wrong with it.
        problem: String,
    },

    /// One item of a batch or of a mixture has no answer.
    #[error("item {index:?}: {cause}")]
    Item {
        /// Its place, with one index for each batch dimension.
        index: Vec<usize>,
        /// Why.
        cause: Box<Error>,
    },

    /// The data of one group of a hierarchical model are not valid.
    #[error("group {group}{}", at_row(*row, cause))]
    Group {
        /// The group.
        group: usize,
        /// The row of its data, if one is at fault.
        row: Option<usize>,
        /// Why.
        cause: Box<Error>,
    },

    /// A group's likelihood could not be integrated against a cavity.
    #[error(
        "the likelihood times the cavity has no mode that could be found; \
         the log-likelihood must be smooth, bounded above, and finite near the prior's mean"
    )]
    NoMode,

    /// A hierarchical model has a feature that expectation propagation cannot fit.
    #[error("EP cannot fit {feature}; use the sampler, in the module `hierarchical`")]
    NeedsSampler {
        /// The feature.
        feature: String,
    },

    /// A prior was left out, and the data cannot give the default its scales.
    #[error("there is no default prior for this model: {cause}")]
    NoDefaultPrior {
        /// Why, and what to do.
        cause: String,
    },

    /// The likelihood of a prior has no maximum.
    #[error("the groups do not determine a prior: {cause}")]
    NotIdentified {
        /// Why.
        cause: String,
    },

    /// The sampler found no point from which to start.
    #[error("the sampler cannot start: {cause}")]
    NoStart {
        /// Why.
        cause: &'static str,
    },

    /// The caller asked a long computation to stop.
    #[error("the computation was cancelled")]
    Cancelled,

    /// The system refused the memory that a computation needs.
    #[error("there is not enough memory: about {mebibytes} MiB more are needed")]
    OutOfMemory {
        /// How much was asked for.
        mebibytes: usize,
    },

    /// A name is not that of a sampler to which priors are exported.
    #[error("the sampler is {name:?}, but must be stan, jags, pymc or numpyro")]
    UnknownTarget {
        /// The name given.
        name: String,
    },

    /// A sampler's language cannot express a prior.
    #[error(
        "{target} cannot express this prior, because {cause}; export it to Stan, PyMC or NumPyro"
    )]
    Inexpressible {
        /// The sampler.
        target: &'static str,
        /// Why.
        cause: String,
    },

    /// A tensor has an unsupported type, or an operation of candle failed.
    #[error("tensor operation failed: {message}")]
    Tensor {
        /// The cause.
        message: String,
    },

    /// The truth about a variable of a log joint could not be established.
    #[error("nothing can be established for {}: {cause}", variable.escape_debug())]
    Unresolved {
        /// The variable.
        variable: String,
        /// Why.
        cause: String,
    },

    /// One column of the data is at fault.
    #[error("{cause}")]
    Column {
        /// The column.
        column: usize,
        /// Why.
        cause: Box<Error>,
    },
}

impl Error {
    /// The group whose data are at fault, if one is.
    pub fn group(&self) -> Option<usize> {
        match self {
            Self::Group { group, .. } => Some(*group),
            _ => None,
        }
    }

    /// The row of that group, if one is at fault.
    pub fn row(&self) -> Option<usize> {
        match self {
            Self::Group { row, .. } => *row,
            _ => None,
        }
    }

    /// The column of the data, if one is at fault. Within a group it is a column of the array that the cause names.
    pub fn column(&self) -> Option<usize> {
        match self {
            Self::Column { column, .. } => Some(*column),
            Self::Group { cause, .. } => match cause.as_ref() {
                Self::NotFinite { index, .. } => index.last().copied(),
                _ => None,
            },
            _ => None,
        }
    }

    /// Marks this error as that of one item among many.
    pub(crate) fn at_item(self, index: Vec<usize>) -> Self {
        let cause = Box::new(self);
        Self::Item { index, cause }
    }

    /// Marks this error as that of a whole group.
    pub(crate) fn in_group(self, group: usize) -> Self {
        let (row, cause) = (None, Box::new(self));
        Self::Group { group, row, cause }
    }
}
