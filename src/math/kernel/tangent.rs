//! A dual number over [`Lanes`], which num-dual's types cannot hold. Its rules round as num-dual's do.

use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use super::lanes::{LANES, LaneMask, Lanes, derived_operators};
use crate::math::real::{Point, Real};

#[derive(Clone, Copy)]
pub(crate) struct Tangent {
    value: Lanes,
    /// Zero for a constant, which saves the work on it.
    slope: Lanes,
    is_constant: bool,
}

impl Tangent {
    /// f(self), from f and f′ at the value.
    #[inline(always)]
    fn chain(self, value: Lanes, derivative: Lanes) -> Self {
        let slope = if self.is_constant {
            self.slope
        } else {
            self.slope * derivative
        };
        Self {
            value,
            slope,
            ..self
        }
    }
}

impl Point for Lanes {
    type Dual = Tangent;

    #[inline(always)]
    fn constant(self) -> Tangent {
        Tangent {
            value: self,
            slope: self.splat(0.0),
            is_constant: true,
        }
    }

    #[inline(always)]
    fn variable(self) -> Tangent {
        Tangent {
            value: self,
            slope: self.splat(1.0),
            is_constant: false,
        }
    }

    #[inline(always)]
    fn value_and_slope(dual: Tangent) -> (Self, Self) {
        (dual.value, dual.slope)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.square_root()
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.magnitude()
    }
}

impl From<f64> for Tangent {
    #[inline(always)]
    fn from(x: f64) -> Self {
        Lanes::from(x).constant()
    }
}

impl Neg for Tangent {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self {
            value: -self.value,
            slope: -self.slope,
            ..self
        }
    }
}

impl Add for Tangent {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let slope = match (self.is_constant, other.is_constant) {
            (_, true) => self.slope,
            (true, _) => other.slope,
            _ => self.slope + other.slope,
        };
        Self {
            value: self.value + other.value,
            slope,
            is_constant: self.is_constant & other.is_constant,
        }
    }
}

impl Sub for Tangent {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Tangent {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let value = self.value * other.value;
        Self {
            value,
            ..self.chain(value, other.value) + other.chain(value, self.value)
        }
    }
}

impl Div for Tangent {
    type Output = Self;
    #[inline(always)]
    fn div(self, other: Self) -> Self {
        let inverse = other.value.recip();
        let value = self.value * inverse;
        let numerator = self.chain(value, other.value) - other.chain(value, self.value);
        numerator.chain(value, inverse).chain(value, inverse)
    }
}

derived_operators!(Tangent);

impl Real for Tangent {
    type Mask = LaneMask;
    const LANES: usize = LANES;
    const ORDER: usize = 1;

    #[inline(always)]
    fn value(self) -> f64 {
        self.value.value()
    }

    #[inline(always)]
    fn splat(self, x: f64) -> Self {
        self.value.splat(x).constant()
    }

    #[inline(always)]
    fn recip(self) -> Self {
        let inverse = self.value.recip();
        self.chain(inverse, -inverse * inverse)
    }

    #[inline(always)]
    fn ln(self) -> Self {
        self.chain(self.value.ln(), self.value.recip())
    }

    #[inline(always)]
    fn less(self, other: Self) -> LaneMask {
        self.value.less(other.value)
    }

    #[inline(always)]
    fn less_or_equal(self, other: Self) -> LaneMask {
        self.value.less_or_equal(other.value)
    }

    #[inline(always)]
    fn finite(self) -> LaneMask {
        self.value.finite()
    }

    #[inline(always)]
    fn select(mask: LaneMask, yes: Self, no: Self) -> Self {
        Self {
            value: Lanes::select(mask, yes.value, no.value),
            slope: Lanes::select(mask, yes.slope, no.slope),
            is_constant: yes.is_constant & no.is_constant,
        }
    }
}
