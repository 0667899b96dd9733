//! The pieces from which a log-partition function is built, generic over dual numbers.
//!
//! Each function takes a [`Number`], which is an `f64` or a dual number, and carries its derivatives
//! along. The first two orders are tested.
//! [Checking your own derivation](crate::guide::checking) shows them in use.
//!
//! ```
//! use niw::math::{digamma, ln_gamma};
//! use niw::num_dual::Dual64;
//!
//! let slope = ln_gamma(Dual64::from_re(2.5).derivative())?.eps;
//! assert!((slope - digamma(2.5)?).abs() < 1e-15);
//! # Ok::<(), niw::Error>(())
//! ```

pub(crate) mod cholesky;
pub(crate) mod fourier;
mod functions;
mod hypergeometric;
pub(crate) mod kernel;
pub(crate) mod real;
pub(crate) mod special;
mod spectrum;
pub(crate) mod student;
pub(crate) mod triangle;
pub(crate) mod validate;

use ndarray::{Array, ArrayRef, ArrayRef2, Axis, RemoveAxis};

use crate::error::{Error, Result};
use cholesky::Cholesky;
pub use functions::{
    digamma, erf, erfc, exp_m1, ln_1p, ln_bessel_i0, ln_bessel_i1, ln_beta, ln_gamma,
    ln_multigamma, ln_normal_cdf, ln_sum_exp, polygamma,
};
pub use hypergeometric::{ln_bessel_i, ln_bessel_k, ln_hyp1f1};
pub(crate) use kernel::dense;
pub use real::Number;
pub use spectrum::eigenvalues;

/// ln|A| for a symmetric positive definite A. It does not overflow where |A| would.
///
/// # Errors
/// If `a` is empty, or not square, finite, symmetric and positive definite.
pub fn ln_det<T: Number>(a: &ArrayRef2<T>) -> Result<T> {
    Ok(Cholesky::of_input("the matrix", a, a.nrows())?.ln_det())
}

/// A⁻¹B for a symmetric positive definite A, where B is a vector or a matrix.
///
/// # Errors
/// As [`ln_det`]; if `b` is not finite or has not as many rows as `a`; or on overflow.
pub fn solve<T: Number, D: RemoveAxis>(
    a: &ArrayRef2<T>,
    b: &ArrayRef<T, D>,
) -> Result<Array<T, D>> {
    let factor = Cholesky::of_input("the matrix", a, a.nrows())?;
    let expected: Vec<usize> = [a.nrows()]
        .into_iter()
        .chain(b.shape().iter().copied().skip(1))
        .collect();
    validate::array("the right-hand side", b, &expected)?;
    let mut solution = b.to_owned();
    for mut lane in solution.lanes_mut(Axis(0)) {
        let mut column = lane.to_vec();
        factor.solve(&mut column);
        validate::no_overflow("the solution", column.iter().map(|x| x.re()))?;
        lane.iter_mut().zip(column).for_each(|(to, x)| *to = x);
    }
    Ok(solution)
}

/// Lifts your own `f64` function to a [`Number`] with up to two derivatives. `function` gives f(x), f′(x) and f″(x).
///
/// The checks of [`verify`](crate::verify) hold those derivatives against differences of f, and so does
/// [`family::reverse`](crate::family::reverse). A wrong one is reported as [`Error::WrongDerivative`].
///
/// # Errors
/// If `T` carries more than two derivatives, or if `x` or a needed value is not finite.
///
/// ```
/// use niw::math::lift;
/// use niw::num_dual::{Dual2_64, Dual3_64};
///
/// let cube = |x: f64| [x * x * x, 3.0 * x * x, 6.0 * x];
/// assert_eq!(lift(Dual2_64::from_re(2.0).derivative(), cube)?.v2, 12.0);
/// assert!(lift(Dual3_64::from_re(2.0).derivative(), cube).is_err());
/// # Ok::<(), niw::Error>(())
/// ```
pub fn lift<T: Number>(x: T, function: impl FnOnce(f64) -> [f64; 3]) -> Result<T> {
    if T::NDERIV > 2 {
        return Err(Error::DerivativeOrder { order: T::NDERIV });
    }
    let values = function(validate::finite(
        "the argument of a lifted function",
        x.re(),
    )?);
    let names = ["a lifted f", "a lifted f′", "a lifted f″"];
    // Taylor's polynomial. The step has no real part, so its higher powers vanish.
    let (step, mut sum) = (x - x.re(), T::zero());
    for order in (0..=T::NDERIV).rev() {
        sum = sum * step / (order + 1) as f64 + validate::finite(names[order], values[order])?;
    }
    Ok(sum)
}
