//! What the two maps need of a number, so that one text serves floats, dual numbers and vector lanes.
//!
//! A comparison gives a [`Mask`], because the lanes can disagree. A guard passes only if it holds in all of them.

use std::ops::{Add, AddAssign, BitAnd, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use num_dual::{DualNum, DualSVec};

/// `f64`, or any of num-dual's fixed-size dual numbers over it.
///
/// Arithmetic with an `f64` on the right works (`x * 0.5`), and `T::from(0.5)` makes a constant.
pub trait Number: DualNum<Primitive = f64> + Copy {}

impl<T: DualNum<Primitive = f64> + Copy> Number for T {}

/// A truth value for each lane.
pub(crate) trait Mask: Copy + BitAnd<Output = Self> {
    fn all(self) -> bool;
    fn any(self) -> bool;
}

/// A real number, or one in each lane, with or without derivatives.
pub(crate) trait Real:
    Copy
    + From<f64>
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
{
    type Mask: Mask;
    /// How many independent problems one value holds.
    const LANES: usize;
    /// The order of the derivatives that it carries.
    const ORDER: usize;

    /// The value without derivatives, which an error reports. Lanes have no single value, and give NaN.
    fn value(self) -> f64;
    /// `Self::from(x)`, which is cheaper for lanes when a value is at hand.
    fn splat(self, x: f64) -> Self;
    fn recip(self) -> Self;
    fn ln(self) -> Self;
    fn less(self, other: Self) -> Self::Mask;
    fn less_or_equal(self, other: Self) -> Self::Mask;
    fn finite(self) -> Self::Mask;
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;

    /// `self < bound`, where the bound is an `f64` or a `Self`. Each comparison is false for NaN.
    #[inline(always)]
    fn below(self, bound: impl Bound<Self>) -> Self::Mask {
        self.less(bound.like(self))
    }

    #[inline(always)]
    fn above(self, bound: impl Bound<Self>) -> Self::Mask {
        bound.like(self).less(self)
    }

    #[inline(always)]
    fn at_most(self, bound: impl Bound<Self>) -> Self::Mask {
        self.less_or_equal(bound.like(self))
    }

    #[inline(always)]
    fn at_least(self, bound: impl Bound<Self>) -> Self::Mask {
        bound.like(self).less_or_equal(self)
    }

    /// The larger of the two.
    #[inline(always)]
    fn or_more(self, bound: impl Bound<Self>) -> Self {
        let bound = bound.like(self);
        Self::select(self.less(bound), bound, self)
    }
}

/// Whatever can be added to a `T` can be compared with it.
pub(crate) trait Bound<T> {
    fn like(self, other: T) -> T;
}

impl<T: Real + Add<B, Output = T>, B> Bound<T> for B {
    /// Adding −0 changes no number, so the compiler drops the addition.
    #[inline(always)]
    fn like(self, other: T) -> T {
        other.splat(-0.0) + self
    }
}

/// A number at which functions can be differentiated.
pub(crate) trait Point: Real {
    /// A dual number that knows when it is a constant. Once a pass is inlined, the compiler drops all the work that does not
    /// depend on the variable.
    type Dual: Real;

    fn constant(self) -> Self::Dual;
    fn variable(self) -> Self::Dual;
    fn value_and_slope(dual: Self::Dual) -> (Self, Self);
    fn sqrt(self) -> Self;
    fn abs(self) -> Self;
}

impl Mask for bool {
    fn all(self) -> bool {
        self
    }

    fn any(self) -> bool {
        self
    }
}

impl<T: Number> Real for T {
    type Mask = bool;
    const LANES: usize = 1;
    const ORDER: usize = T::NDERIV;

    #[inline(always)]
    fn value(self) -> f64 {
        self.re()
    }

    #[inline(always)]
    fn splat(self, x: f64) -> Self {
        T::from(x)
    }

    #[inline(always)]
    fn recip(self) -> Self {
        DualNum::recip(&self)
    }

    #[inline(always)]
    fn ln(self) -> Self {
        DualNum::ln(&self)
    }

    #[inline(always)]
    fn less(self, other: Self) -> bool {
        self.re() < other.re()
    }

    #[inline(always)]
    fn less_or_equal(self, other: Self) -> bool {
        self.re() <= other.re()
    }

    #[inline(always)]
    fn finite(self) -> bool {
        self.re().abs() < f64::INFINITY
    }

    #[inline(always)]
    fn select(mask: bool, yes: Self, no: Self) -> Self {
        if mask { yes } else { no }
    }
}

impl<T: Number> Point for T {
    type Dual = DualSVec<T, 1>;

    #[inline(always)]
    fn constant(self) -> Self::Dual {
        DualSVec::from_re(self)
    }

    #[inline(always)]
    fn variable(self) -> Self::Dual {
        DualSVec::from_re(self).derivative(0)
    }

    #[inline(always)]
    fn value_and_slope(dual: Self::Dual) -> (Self, Self) {
        (dual.re, dual.eps.unwrap())
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        DualNum::sqrt(&self)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        if T::NDERIV == 0 {
            T::from(self.re().abs())
        } else {
            self * self.re().signum()
        }
    }
}
