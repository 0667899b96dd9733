//! The operations that a tape can hold. The Python front builds the rest of NumPy from these.

use std::sync::OnceLock;

use niw::math::{self, Number};
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;

use super::matrix;

/// Declares the operations, under the names that the tracer uses.
macro_rules! operations {
    ($($name:ident)*) => {
        #[derive(Clone, Copy)]
        pub enum Operation { $($name),* }

        impl Operation {
            pub fn named(name: &str) -> PyResult<Self> {
                match name {
                    $(stringify!($name) => Ok(Self::$name),)*
                    _ => Err(PyKeyError::new_err(name.to_owned())),
                }
            }
        }
    };
}

operations! {
    Add Subtract Multiply Divide Power FixedBase FixedPower Less LessOrEqual Equal Where Sum Product Dot Largest LnSumExp
    Exp ExpM1 Ln Ln1p Sqrt Sin Cos Tan Asin Acos Atan Atan2 Sinh Cosh Tanh Asinh Acosh Atanh
    LnGamma LnMultigamma Polygamma LnBeta Erf Erfc LnNormalCdf LnBesselI0 LnBesselI1
    LnBesselI LnBesselK LnHyp1f1 Lift Determinant LnDeterminant Solve Eigenvalues
}

impl Operation {
    /// Appends the result, or for a matrix operation the results.
    pub fn apply<T: Number>(
        self,
        x: &[T],
        is_positive: &OnceLock<bool>,
        lifted: &dyn Fn(usize, f64) -> [f64; 3],
        results: &mut Vec<T>,
    ) {
        let or_nan = |value: niw::Result<T>| value.unwrap_or(T::from(f64::NAN));
        let truth = |holds: bool| T::from(f64::from(holds));
        let result = match self {
            Self::Add => x[0] + x[1],
            Self::Subtract => x[0] - x[1],
            Self::Multiply => x[0] * x[1],
            Self::Divide => x[0] / x[1],
            Self::Power if x[0].re() == 0.0 => fixed_power(x[0], x[1].re()),
            Self::FixedBase if x[0].re() == 0.0 => T::from(0_f64.powf(x[1].re())),
            Self::Power | Self::FixedBase => x[0].powd(x[1]),
            Self::FixedPower => fixed_power(x[0], x[1].re()),
            Self::Less => truth(x[0].re() < x[1].re()),
            Self::LessOrEqual => truth(x[0].re() <= x[1].re()),
            Self::Equal => truth(x[0].re() == x[1].re()),
            Self::Where => x[if x[0].re() != 0.0 { 1 } else { 2 }],
            Self::Sum => x.iter().copied().sum(),
            Self::Product => x.iter().copied().product(),
            Self::Dot => x.chunks_exact(2).map(|pair| pair[0] * pair[1]).sum(),
            Self::Largest => x.iter().fold(x[0], |a, &b| {
                if b.re() > a.re() || b.re().is_nan() {
                    b
                } else {
                    a
                }
            }),
            Self::LnSumExp if x.iter().all(|x| x.re() == f64::NEG_INFINITY) => x[0],
            Self::LnSumExp => or_nan(math::ln_sum_exp(x.iter().copied())),
            Self::Exp => x[0].exp(),
            Self::ExpM1 => x[0].exp_m1(),
            Self::Ln => x[0].ln(),
            Self::Ln1p => x[0].ln_1p(),
            Self::Sqrt => x[0].sqrt(),
            Self::Sin => x[0].sin(),
            Self::Cos => x[0].cos(),
            Self::Tan => x[0].tan(),
            Self::Asin => x[0].asin(),
            Self::Acos => x[0].acos(),
            Self::Atan => x[0].atan(),
            Self::Atan2 => angle(x[0], x[1]),
            Self::Sinh => x[0].sinh(),
            Self::Cosh => x[0].cosh(),
            Self::Tanh => x[0].tanh(),
            Self::Asinh => x[0].asinh(),
            Self::Acosh => x[0].acosh(),
            Self::Atanh => x[0].atanh(),
            Self::LnGamma => or_nan(math::ln_gamma(x[0])),
            Self::LnMultigamma => or_nan(math::ln_multigamma(x[0], x[1].re() as usize)),
            Self::Polygamma => or_nan(math::polygamma(x[0].re() as u32, x[1])),
            Self::LnBeta => or_nan(math::ln_beta(x[0], x[1])),
            Self::Erf => or_nan(math::erf(x[0])),
            Self::Erfc => or_nan(math::erfc(x[0])),
            Self::LnNormalCdf => or_nan(math::ln_normal_cdf(x[0])),
            Self::LnBesselI0 => or_nan(math::ln_bessel_i0(x[0])),
            Self::LnBesselI1 => or_nan(math::ln_bessel_i1(x[0])),
            Self::LnBesselI => or_nan(math::ln_bessel_i(x[0], x[1])),
            Self::LnBesselK => or_nan(math::ln_bessel_k(x[0], x[1])),
            Self::LnHyp1f1 => or_nan(math::ln_hyp1f1(x[0], x[1], x[2])),
            Self::Lift => or_nan(math::lift(x[1], |at| lifted(x[0].re() as usize, at))),
            Self::Determinant => matrix::determinant(x),
            Self::Eigenvalues => return results.extend(matrix::eigenvalues(x)),
            Self::LnDeterminant => return results.extend(matrix::sign_and_ln_det(x, is_positive)),
            Self::Solve => return results.extend(matrix::solve(x[0].re() as usize, &x[1..])),
        };
        results.push(result);
    }
}

/// atan2(y, x). num-dual's derivative divides by x.
fn angle<T: Number>(y: T, x: T) -> T {
    let turning = if y.re().abs() > x.re().abs() {
        -(x / y).atan()
    } else {
        (y / x).atan()
    };
    match T::NDERIV {
        0 => T::from(y.re().atan2(x.re())),
        _ => turning - turning.re() + y.re().atan2(x.re()),
    }
}

/// xᵖ for a constant p. num-dual's negative powers underflow long before their values do.
fn fixed_power<T: Number>(x: T, p: f64) -> T {
    let (x, p) = if p < 0.0 { (x.recip(), -p) } else { (x, p) };
    match p {
        0.5 => x.sqrt(),
        _ if p.fract() == 0.0 && p < 1e9 => x.powi(p as i32),
        _ => x.powf(p),
    }
}
