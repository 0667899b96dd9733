//! A dual number over vector lanes, which num-dual's types cannot hold. Its rules round as num-dual's do.

use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use crate::math::real::Real;

#[derive(Clone, Copy)]
pub(crate) struct Tangent<T> {
    pub(super) value: T,
    /// Zero for a constant, which saves the work on it.
    pub(super) slope: T,
    is_constant: bool,
}

impl<T: Real> Tangent<T> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn constant(value: T) -> Self {
        Self {
            value,
            slope: value.splat(0.0),
            is_constant: true,
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn variable(value: T) -> Self {
        Self {
            value,
            slope: value.splat(1.0),
            is_constant: false,
        }
    }

    /// f(self), from f and f′ at the value.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn chain(self, value: T, derivative: T) -> Self {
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

impl<T: Real> From<f64> for Tangent<T> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn from(x: f64) -> Self {
        Self::constant(T::from(x))
    }
}

impl<T: Real> Neg for Tangent<T> {
    type Output = Self;
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn neg(self) -> Self {
        Self {
            value: -self.value,
            slope: -self.slope,
            ..self
        }
    }
}

impl<T: Real> Add for Tangent<T> {
    type Output = Self;
    #[cfg_attr(not(debug_assertions), inline(always))]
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

impl<T: Real> Sub for Tangent<T> {
    type Output = Self;
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl<T: Real> Mul for Tangent<T> {
    type Output = Self;
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn mul(self, other: Self) -> Self {
        let value = self.value * other.value;
        Self {
            value,
            ..self.chain(value, other.value) + other.chain(value, self.value)
        }
    }
}

impl<T: Real> Div for Tangent<T> {
    type Output = Self;
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn div(self, other: Self) -> Self {
        let inverse = other.value.recip();
        let value = self.value * inverse;
        let numerator = self.chain(value, other.value) - other.chain(value, self.value);
        numerator.chain(value, inverse).chain(value, inverse)
    }
}

/// The operators that follow from +, − and ×: with an `f64` on the right, and assigning.
macro_rules! derived_operators {
    ([$($generics:tt)*] $type:ty) => {
        derived_operators!(@each [$($generics)*] $type: Add add AddAssign add_assign, Sub sub SubAssign sub_assign, Mul mul MulAssign mul_assign);
    };
    (@each $generics:tt $type:ty: $($names:ident $method:ident $assigning:ident $assign:ident),*) => {
        $(derived_operators!(@one $generics $type: $names $method $assigning $assign);)*
    };
    (@one [$($generics:tt)*] $type:ty: $trait:ident $method:ident $assigning:ident $assign:ident) => {
        impl<$($generics)*> $trait<f64> for $type {
            type Output = Self;
            #[cfg_attr(not(debug_assertions), inline(always))]
            fn $method(self, other: f64) -> Self {
                self.$method(self.splat(other))
            }
        }

        impl<$($generics)*> $assigning for $type {
            #[cfg_attr(not(debug_assertions), inline(always))]
            fn $assign(&mut self, other: Self) {
                *self = (*self).$method(other);
            }
        }
    };
}

pub(super) use derived_operators;

derived_operators!([T: Real] Tangent<T>);

impl<T: Real> Real for Tangent<T> {
    type Mask = T::Mask;
    const LANES: usize = T::LANES;
    const ORDER: usize = 1;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn value(self) -> f64 {
        self.value.value()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn splat(self, x: f64) -> Self {
        Self::constant(self.value.splat(x))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn recip(self) -> Self {
        let inverse = self.value.recip();
        self.chain(inverse, -inverse * inverse)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn ln(self) -> Self {
        self.chain(self.value.ln(), self.value.recip())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn less(self, other: Self) -> T::Mask {
        self.value.less(other.value)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn less_or_equal(self, other: Self) -> T::Mask {
        self.value.less_or_equal(other.value)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn finite(self) -> T::Mask {
        self.value.finite()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn select(mask: T::Mask, yes: Self, no: Self) -> Self {
        Self {
            value: T::select(mask, yes.value, no.value),
            slope: T::select(mask, yes.slope, no.slope),
            is_constant: yes.is_constant & no.is_constant,
        }
    }
}
