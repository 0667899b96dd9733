//! The special functions of common families, with their derivatives accurate far into the tails.
//!
//! erf, erfc and ln Γ take their values from libm. The rest are series in plain arithmetic, which a
//! dual number differentiates unaided.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use statrs::consts::LN_SQRT_2PI;

use super::special::{self, BERNOULLI, SERIES_FROM, ln_gamma_ratio, stirling_remainder};
use super::{Number, validate};
use crate::error::{Error, Result};

/// eˣ − 1, with all its digits near x = 0.
///
/// # Errors
/// If `x` is not finite, or the result overflows.
pub fn exp_m1<T: Number>(x: T) -> Result<T> {
    validate::finite("the argument of exp_m1", x.re())?;
    validate::result("exp_m1", x.exp_m1())
}

/// ln(1 + x), with all its digits near x = 0.
///
/// # Errors
/// If `x` is not finite and above −1.
pub fn ln_1p<T: Number>(x: T) -> Result<T> {
    validate::positive("1 + x in ln(1 + x)", 1.0 + x.re())?;
    Ok(x.ln_1p())
}

/// ln Σ exp(xᵢ), without overflow. A term of −∞ adds nothing.
///
/// # Errors
/// If there are no terms, if one is NaN or +∞, or if all are −∞.
pub fn ln_sum_exp<T: Number>(terms: impl IntoIterator<Item = T>) -> Result<T> {
    let mut terms: Vec<T> = terms.into_iter().collect();
    let place = (0..terms.len()).max_by(|&a, &b| terms[a].re().total_cmp(&terms[b].re()));
    let largest = terms.swap_remove(place.ok_or(Error::Empty { items: "terms" })?);
    terms.retain(|x| x.re() != f64::NEG_INFINITY);
    for x in terms.iter().chain([&largest]) {
        validate::finite("a term of ln_sum_exp", x.re())?;
    }
    // Leaving the largest term out of the sum keeps the digits of the others.
    Ok(largest
        + terms
            .into_iter()
            .map(|x| (x - largest).exp())
            .sum::<T>()
            .ln_1p())
}

/// The error function.
///
/// # Errors
/// If `x` is not finite.
pub fn erf<T: Number>(x: T) -> Result<T> {
    Ok(erf_increment(x) + libm::erf(validate::finite("the argument of erf", x.re())?))
}

/// 1 − erf(x), with all its digits for large x.
///
/// # Errors
/// If `x` is not finite.
pub fn erfc<T: Number>(x: T) -> Result<T> {
    Ok(-erf_increment(x) + libm::erfc(validate::finite("the argument of erfc", x.re())?))
}

/// The dual part of erf(x): the integral of erf′ over the dual part of x. The two-point Gauss rule
/// gives that exactly, up to the fourth derivative.
fn erf_increment<T: Number>(x: T) -> T {
    let (step, node) = (x - x.re(), 0.5 / 3_f64.sqrt());
    let bell = |t: f64| {
        let y = step * t + x.re();
        (-y * y).exp()
    };
    step * (bell(0.5 - node) + bell(0.5 + node)) * (0.5 * FRAC_2_SQRT_PI)
}

/// ln Φ(x), where Φ is the standard normal distribution function.
///
/// # Errors
/// If `x` is not finite, or the result overflows.
pub fn ln_normal_cdf<T: Number>(x: T) -> Result<T> {
    let value = match validate::finite("the argument of ln Φ", x.re())? {
        ..-3.0 => {
            // Laplace's continued fraction for the density over Φ.
            let ratio = (1..=80)
                .rev()
                .fold(-x, |tail, k| tail.recip() * f64::from(k) - x);
            -x * x * 0.5 - LN_SQRT_2PI - ratio.ln()
        }
        ..0.0 => (erfc(-x * FRAC_1_SQRT_2)? * 0.5).ln(),
        _ => (erfc(x * FRAC_1_SQRT_2)? * -0.5).ln_1p(),
    };
    validate::result("ln Φ", value)
}

/// ln I₀(x), where I₀ is the modified Bessel function of the first kind and order 0.
///
/// # Errors
/// If `x` is not finite.
pub fn ln_bessel_i0<T: Number>(x: T) -> Result<T> {
    let is_negative = validate::finite("the argument of ln I₀", x.re())? < 0.0;
    Ok(ln_bessel(0.0, if is_negative { -x } else { x }))
}

/// ln I₁(x) for x > 0, where I₁ is the modified Bessel function of the first kind and order 1.
///
/// # Errors
/// If `x` is not positive and finite.
pub fn ln_bessel_i1<T: Number>(x: T) -> Result<T> {
    validate::positive("the argument of ln I₁", x.re())?;
    Ok(ln_bessel(1.0, x))
}

/// For the orders 0 and 1: the power series below x = 20, and the asymptotic one above.
fn ln_bessel<T: Number>(order: f64, x: T) -> T {
    let series = |z: T, ratio: &dyn Fn(f64) -> f64| {
        let terms = (1..=40).rev().map(f64::from);
        terms
            .fold(T::zero(), |tail, k| (tail + 1.0) * z * ratio(k))
            .ln_1p()
    };
    if x.re() >= 20.0 {
        let ratio = |k: f64| ((2.0 * k - 1.0).powi(2) - 4.0 * order) / (8.0 * k);
        return x - special::ln(x) * 0.5 - LN_SQRT_2PI + series(special::recip(x), &ratio);
    }
    let sum = series(x * x, &|k| 0.25 / (k * (k + order)));
    if order == 0.0 {
        sum
    } else {
        sum + special::ln(x * 0.5)
    }
}

/// ln Γ(x) for x > 0.
///
/// # Errors
/// If `x` is not positive and finite, or the result overflows.
pub fn ln_gamma<T: Number>(x: T) -> Result<T> {
    validate::positive("the argument of ln Γ", x.re())?;
    // The series gives the derivatives. libm's value also keeps its digits near the zeros at 1 and 2.
    let series = validate::result("ln Γ", special::ln_gamma(x))?;
    Ok(series - series.re() + libm::lgamma(x.re()))
}

/// ln Γ_d(a) = d(d − 1)/4 · ln π + Σ ln Γ(a − i/2), with i from 0 to d − 1.
///
/// # Errors
/// If d = 0, `a` is not finite and above (d − 1)/2, or the result overflows.
pub fn ln_multigamma<T: Number>(a: T, d: usize) -> Result<T> {
    validate::dimension(d)?;
    if !(a.re().is_finite() && 2.0 * a.re() > (d - 1) as f64) {
        return Err(Error::OutOfRange {
            name: "the argument of ln Γ_d",
            value: a.re(),
            requirement: "finite and above (d − 1)/2",
        });
    }
    validate::result("ln Γ_d", special::ln_multigamma(a, d))
}

/// The digamma function ψ(x) for x > 0.
///
/// # Errors
/// If `x` is not positive and finite, or the result overflows.
pub fn digamma<T: Number>(x: T) -> Result<T> {
    validate::positive("the argument of ψ", x.re())?;
    validate::result("ψ", special::digamma(x))
}

/// ln B(a, b) = ln Γ(a) + ln Γ(b) − ln Γ(a + b), without their cancellation at large arguments.
///
/// # Errors
/// If `a` or `b` is not positive and finite, or the result overflows.
pub fn ln_beta<T: Number>(a: T, b: T) -> Result<T> {
    validate::positive("the first argument of ln B", a.re())?;
    validate::positive("the second argument of ln B", b.re())?;
    let (small, mut large) = if a.re() < b.re() { (a, b) } else { (b, a) };
    if small.re() >= SERIES_FROM {
        let leading = (small - 0.5) * (large / small).ln_1p() + large * (small / large).ln_1p();
        let remainders = stirling_remainder(a) + stirling_remainder(b) - stirling_remainder(a + b);
        return validate::result(
            "ln B",
            remainders - leading - large.ln() * 0.5 + LN_SQRT_2PI,
        );
    }
    let mut sum = special::ln_gamma(small);
    while large.re() < SERIES_FROM {
        sum += (small / large).ln_1p();
        large += 1.0;
    }
    validate::result("ln B", sum - ln_gamma_ratio(large, small))
}

/// The polygamma function ψ⁽ⁿ⁾(x) for x > 0: the n-th derivative of [`digamma`].
///
/// # Errors
/// If `order` is above 100, `x` is not positive and finite, or the result overflows.
pub fn polygamma<T: Number>(order: u32, mut x: T) -> Result<T> {
    let n = f64::from(order);
    if order == 0 {
        return digamma(x);
    } else if order > 100 {
        return Err(Error::OutOfRange {
            name: "the order of a polygamma function",
            value: n,
            requirement: "at most 100",
        });
    }
    validate::positive("the argument of a polygamma function", x.re())?;
    // n!/xⁿ, factor by factor so that it stays in range.
    let power = |r: T| (1..=order).map(|k| r * f64::from(k)).product::<T>();
    let mut sum = T::zero();
    while x.re() < SERIES_FROM + 4.0 + n {
        sum += power(x.recip()) / x;
        x += 1.0;
    }
    // The Euler-Maclaurin formula for the rest of n! Σ (x + k)⁻ⁿ⁻¹.
    let r = special::recip(x);
    let (mut tail, mut term) = (r * 0.5 + n.recip(), T::from(n.recip()));
    for (k, bernoulli) in (1..).map(|k| 2.0 * f64::from(k)).zip(BERNOULLI) {
        term *= r * r * ((n + k - 2.0) * (n + k - 1.0) / (k * (k - 1.0)));
        tail += term * bernoulli;
    }
    let size = sum + power(r) * tail;
    validate::result(
        "a polygamma function",
        if order % 2 == 1 { size } else { -size },
    )
}
