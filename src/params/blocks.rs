//! The layout that natural and mean parameters share, and its arithmetic.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, Zip};

use crate::error::{Error, Result};
use crate::math::dense::{flat, square};
use crate::math::{Number, validate};

/// A symmetric matrix, a vector and two scalars, in standard memory order. The scalars are η₃ = λ and η₄ = ν, or the moments
/// m₃ and m₄ that pair with them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Blocks<T = f64> {
    pub(crate) matrix: Array2<T>,
    pub(crate) vector: Array1<T>,
    pub(crate) of_lambda: T,
    pub(crate) of_nu: T,
    /// The dimensions of two operands that did not match. An operator cannot return an error, so
    /// its result keeps the cause for the next function that can.
    mismatch: Option<(usize, usize)>,
}

impl<T: Number> Blocks<T> {
    #[inline(always)]
    pub(crate) fn new(matrix: Vec<T>, vector: Vec<T>, of_lambda: T, of_nu: T) -> Self {
        Self {
            matrix: square(vector.len(), matrix),
            vector: vector.into(),
            of_lambda,
            of_nu,
            mismatch: None,
        }
    }

    pub(crate) fn dim(&self) -> usize {
        self.vector.len()
    }

    /// Every entry, block after block.
    pub(crate) fn entries(&self) -> impl Iterator<Item = T> {
        let arrays = flat(&self.matrix).iter().chain(flat(&self.vector));
        arrays.copied().chain([self.of_lambda, self.of_nu])
    }

    pub(crate) fn map<U: Number>(&self, f: impl Fn(T) -> U) -> Blocks<U> {
        Blocks {
            matrix: self.matrix.mapv(&f),
            vector: self.vector.mapv(&f),
            of_lambda: f(self.of_lambda),
            of_nu: f(self.of_nu),
            mismatch: self.mismatch,
        }
    }

    /// Combines entries one by one.
    pub(crate) fn zip<U: Number>(&self, other: &Self, f: impl Fn(T, T) -> U) -> Blocks<U> {
        if self.dim() != other.dim() {
            let mismatch = Some((self.dim(), other.dim()));
            return Blocks {
                mismatch,
                ..self.map(|_| U::from(f64::NAN))
            };
        }
        Blocks {
            matrix: Zip::from(&self.matrix)
                .and(&other.matrix)
                .map_collect(|&a, &b| f(a, b)),
            vector: Zip::from(&self.vector)
                .and(&other.vector)
                .map_collect(|&a, &b| f(a, b)),
            of_lambda: f(self.of_lambda, other.of_lambda),
            of_nu: f(self.of_nu, other.of_nu),
            mismatch: self.mismatch.or(other.mismatch),
        }
    }

    /// Reports what went wrong in the arithmetic that made this value, if anything did.
    pub(crate) fn validate(&self, name: &'static str) -> Result<()> {
        match self.mismatch {
            Some((left, right)) => Err(Error::DimensionMismatch { left, right }),
            None => validate::no_overflow(name, self.entries().map(|x| x.re())),
        }
    }

    /// The first cause of a failure on this value. Successful calls so skip a pass over it.
    #[cold]
    pub(crate) fn first_cause(&self, name: &'static str, symptom: Error) -> Error {
        self.validate(name).err().unwrap_or(symptom)
    }
}

impl Blocks {
    pub(crate) fn validated(
        names: [&'static str; 4],
        matrix: &ArrayRef2<f64>,
        vector: &ArrayRef1<f64>,
        of_lambda: f64,
        of_nu: f64,
    ) -> Result<Self> {
        let d = vector.len();
        let matrix = validate::symmetric(names[0], matrix, d)?;
        validate::array(names[1], vector, &[d])?;
        let of_lambda = validate::finite(names[2], of_lambda)?;
        let of_nu = validate::finite(names[3], of_nu)?;
        Ok(Self::new(matrix, vector.to_vec(), of_lambda, of_nu))
    }

    pub(crate) fn zeros(d: usize) -> Self {
        Self::new(vec![0.0; d * d], vec![0.0; d], 0.0, 0.0)
    }

    /// The trace inner product.
    pub(crate) fn dot(&self, other: &Self) -> f64 {
        self.entries()
            .zip(other.entries())
            .map(|(a, b)| a * b)
            .sum()
    }
}

/// Gives a newtype of [`Blocks`] the operators of a vector, on values and on references.
macro_rules! vector_operators {
    ($type:ident) => {
        vector_operators!($type, Add, add, AddAssign, add_assign, +);
        vector_operators!($type, Sub, sub, SubAssign, sub_assign, -);
        vector_operators!($type, scaling $type);
        vector_operators!($type, scaling &$type);
    };
    ($type:ident, $op:ident, $method:ident, $assign:ident, $assign_method:ident, $sign:tt) => {
        impl<R: std::borrow::Borrow<$type>> std::ops::$op<R> for &$type {
            type Output = $type;
            fn $method(self, other: R) -> $type {
                $type(self.0.zip(&other.borrow().0, |a, b| a $sign b))
            }
        }
        impl<R: std::borrow::Borrow<$type>> std::ops::$op<R> for $type {
            type Output = $type;
            fn $method(self, other: R) -> $type {
                &self $sign other
            }
        }
        impl<R: std::borrow::Borrow<$type>> std::ops::$assign<R> for $type {
            fn $assign_method(&mut self, other: R) {
                *self = &*self $sign other;
            }
        }
    };
    ($type:ident, scaling $operand:ty) => {
        impl std::ops::Mul<f64> for $operand {
            type Output = $type;
            fn mul(self, factor: f64) -> $type {
                $type(self.0.map(|x| x * factor))
            }
        }
        impl std::ops::Mul<$operand> for f64 {
            type Output = $type;
            fn mul(self, vector: $operand) -> $type {
                vector * self
            }
        }
        impl std::ops::Div<f64> for $operand {
            type Output = $type;
            fn div(self, divisor: f64) -> $type {
                $type(self.0.map(|x| x / divisor))
            }
        }
        impl std::ops::Neg for $operand {
            type Output = $type;
            fn neg(self) -> $type {
                self * -1.0
            }
        }
    };
}

pub(super) use vector_operators;
