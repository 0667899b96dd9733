//! ∇A with no matrix rule: a dual number passes through every operation of the factorisation.

use num_dual::Dual64;

use super::gradient::in_own_units;
use super::value::evaluate;
use crate::error::Result;
use crate::math::{Number, validate};
use crate::params::{Blocks, Mean, Natural};

/// A few seconds of work.
const LARGEST_DIMENSION: usize = 128;

/// The forward map m = ∇A(η), by one pass of dual numbers for each free coordinate of η.
///
/// This is the witness that assumes nothing about matrices. It takes O(d⁵) time, so use
/// [`forward`](crate::forward) unless the aim is to check something.
///
/// # Errors
/// As [`forward`](crate::forward); or if d > 128.
pub fn forward_elementwise(eta: &Natural) -> Result<Mean> {
    validate::dimension_at_most("the element-wise gradient", eta.dim(), LARGEST_DIMENSION)?;
    crate::ad::log_partition(eta)?;
    in_own_units(&eta.0, coordinate_by_coordinate).map(Mean)
}

fn coordinate_by_coordinate(eta: &Blocks) -> Result<Blocks> {
    let mut m = Blocks::zeros(eta.dim());
    let mut duals = eta.map(Dual64::from_re);
    for coordinate in Coordinate::all(eta.dim()) {
        coordinate.update(&mut duals, |x| x.eps = 1.0);
        let slope = evaluate(&duals)?.eps / coordinate.entries_moved();
        coordinate.update(&mut duals, |x| x.eps = 0.0);
        coordinate.update(&mut m, |x| *x = slope);
    }
    m.validate("m").map(|()| m)
}

/// A free coordinate of η.
#[derive(Clone, Copy)]
pub(super) enum Coordinate {
    Matrix(usize, usize),
    Vector(usize),
    OfLambda,
    OfNu,
}

impl Coordinate {
    /// The lower triangle of η₁ row by row, then η₂, η₃ and η₄.
    pub(super) fn all(d: usize) -> impl Iterator<Item = Self> {
        let triangle = (0..d).flat_map(|i| (0..=i).map(move |j| Self::Matrix(i, j)));
        triangle
            .chain((0..d).map(Self::Vector))
            .chain([Self::OfLambda, Self::OfNu])
    }

    /// Applies an idempotent `change` to the entries that this coordinate moves.
    pub(super) fn update<T: Number>(self, blocks: &mut Blocks<T>, change: impl Fn(&mut T)) {
        match self {
            Self::Matrix(i, j) => {
                change(&mut blocks.matrix[[i, j]]);
                change(&mut blocks.matrix[[j, i]]);
            }
            Self::Vector(i) => change(&mut blocks.vector[i]),
            Self::OfLambda => change(&mut blocks.of_lambda),
            Self::OfNu => change(&mut blocks.of_nu),
        }
    }

    /// This coordinate's entry.
    pub(super) fn of(self, blocks: &Blocks) -> f64 {
        match self {
            Self::Matrix(i, j) => blocks.matrix[[i, j]],
            Self::Vector(i) => blocks.vector[i],
            Self::OfLambda => blocks.of_lambda,
            Self::OfNu => blocks.of_nu,
        }
    }

    fn entries_moved(self) -> f64 {
        if matches!(self, Self::Matrix(i, j) if i != j) {
            2.0
        } else {
            1.0
        }
    }
}
