//! The modified Bessel functions of real order, and Kummer's function, in logarithmic form.
//!
//! Each is a sum of positive terms. The sum is taken relative to its largest term, so that nothing overflows, and the
//! derivatives of its logarithm do not cancel.

use std::f64::consts::{FRAC_2_PI, PI};
use std::ops::RangeInclusive;

use super::Number;
use super::special::{ln, ln_gamma, ln_gamma_ratio};
use crate::error::{Error, Result};

/// A range over which the functions are tested, and the same in words.
struct Tested(RangeInclusive<f64>, &'static str);

const ORDER: Tested = Tested(-200.0..=200.0, "from −200 to 200");
const ARGUMENT: Tested = Tested(1e-30..=1e4, "from 1e-30 to 1e4");
const KUMMER_PARAMETER: Tested = Tested(1e-6..=200.0, "from 1e-6 to 200");
const KUMMER_ARGUMENT: Tested = Tested(-1e4..=1e4, "from −1e4 to 1e4");

impl Tested {
    fn holds(&self, name: &'static str, value: f64) -> Result<f64> {
        let requirement = self.1;
        let error = Error::OutOfRange {
            name,
            value,
            requirement,
        };
        self.0.contains(&value).then_some(value).ok_or(error)
    }
}

/// ln K_ν(x), where K is the modified Bessel function of the second kind. The order ν may carry derivatives too.
///
/// # Errors
/// Unless |ν| ≤ 200 and 1e-30 ≤ x ≤ 1e4.
pub fn ln_bessel_k<T: Number>(order: T, x: T) -> Result<T> {
    let nu = ORDER.holds("the order of K", order.re())?;
    let at = ARGUMENT.holds("the argument of K", x.re())?;
    // The trapezoid rule on K = ½ ∫ exp(νt − x cosh t) dt, whose error falls exponentially with 1/step.
    let (peak, step) = ((nu / at).asinh(), 0.5 / (nu.hypot(at) + 8.0).sqrt());
    let exponent = |u: f64| order * u - x * (2.0 * (peak + 0.5 * u).sinh() * (0.5 * u).sinh());
    let side = |step: f64| -> T {
        let exponents = (1..).map(|k| exponent(f64::from(k) * step));
        exponents
            .take_while(|e| e.re() > -60.0)
            .map(|e| e.exp())
            .sum()
    };
    Ok(order * peak - x * peak.cosh() + ((side(step) + side(-step) + 1.0) * (0.5 * step)).ln())
}

/// ln I_ν(x), where I is the modified Bessel function of the first kind. The order ν may carry derivatives too.
///
/// # Errors
/// Unless |ν| ≤ 200 and 1e-30 ≤ x ≤ 1e4; or if I_ν(x) is negative, as it can be for ν < −1.
pub fn ln_bessel_i<T: Number>(order: T, x: T) -> Result<T> {
    let nu = ORDER.holds("the order of I", order.re())?;
    let at = ARGUMENT.holds("the argument of I", x.re())?;
    if nu < -0.75 {
        return reflected(-order, x);
    }
    // I = Σ (x/2)^(2k + ν) / (k! Γ(k + ν + 1)).
    let (peak, z) = ((0.5 * (nu.hypot(at) - nu)).floor(), x * x * 0.25);
    let largest = (order + 2.0 * peak) * ln(x * 0.5)
        - libm::lgamma(peak + 1.0)
        - ln_gamma(order + (peak + 1.0));
    Ok(largest + ln_series(peak, |k| z / ((order + (k + 1.0)) * (k + 1.0))))
}

/// ln I₋ν(x), from I₋ν = Iν + (2/π) sin(νπ) Kν.
fn reflected<T: Number>(order: T, x: T) -> Result<T> {
    let (ln_i, ln_k) = (ln_bessel_i(order, x)?, ln_bessel_k(order, x)?);
    let (whole, gap) = (order.re().round(), ln_k - ln_i);
    let weight = ((order - whole) * PI).sin() * (FRAC_2_PI * (1.0 - 2.0 * (whole % 2.0)));
    let (leading, rest) = if gap.re() > 0.0 && weight.re() != 0.0 {
        (ln_k, weight + (-gap).exp())
    } else {
        // K/I may overflow at a whole order, where its weight is 0. So it is applied in pieces.
        let pieces = (gap.re() / 100.0).ceil().max(1.0);
        let piece = (gap / pieces).exp();
        (
            ln_i,
            (0..pieces as u32).fold(weight, |product, _| product * piece) + 1.0,
        )
    };
    if rest.re() > 0.0 {
        return Ok(leading + rest.ln());
    }
    Err(Error::OutOfRange {
        name: "the order of I",
        value: -order.re(),
        requirement: "one for which I is positive at this argument",
    })
}

/// ln ₁F₁(a; b; x), where ₁F₁ is Kummer's confluent hypergeometric function. Any argument may carry derivatives.
///
/// # Errors
/// Unless a and b are from 1e-6 to 200, and |x| ≤ 1e4. For x < 0, b − a must be in that range too.
pub fn ln_hyp1f1<T: Number>(a: T, b: T, x: T) -> Result<T> {
    let p = KUMMER_PARAMETER.holds("a in ₁F₁(a; b; x)", a.re())?;
    let q = KUMMER_PARAMETER.holds("b in ₁F₁(a; b; x)", b.re())?;
    let at = KUMMER_ARGUMENT.holds("x in ₁F₁(a; b; x)", x.re())?;
    if at < 0.0 {
        KUMMER_PARAMETER.holds("b − a in ₁F₁(a; b; x) at x < 0", q - p)?;
    }
    let ratio = |k: f64| (a + k) * x / ((b + k) * (k + 1.0));
    // While no term is over half the last, the alternating series loses nothing.
    if -at * (p / q).max(1.0 / (q + 1.0)) > 0.5 {
        return Ok(x + ln_hyp1f1(b - a, b, -x)?);
    }
    // The largest term is at the larger root of ratio(k) = 1.
    let half = 0.5 * (at - q - 1.0);
    let peak = (half + (half * half + p * at - q).sqrt()).floor().max(0.0);
    if peak == 0.0 {
        return Ok(ln_series(peak, ratio));
    }
    let rising = |from: T| ln_gamma_ratio(from, T::from(peak));
    Ok(rising(a) - rising(b) + ln(x) * peak - libm::lgamma(peak + 1.0) + ln_series(peak, ratio))
}

/// The log of Σ tₖ over k ≥ 0, in units of the term at `peak`, where tₖ₊₁ = tₖ · ratio(k).
fn ln_series<T: Number>(peak: f64, ratio: impl Fn(f64) -> T) -> T {
    const NEGLIGIBLE: f64 = 1e-30;
    let (mut sum, mut term, mut k) = (T::zero(), T::one(), peak);
    // The first few terms hold the derivatives at x = 0.
    while k < peak + 4.0 || term.re().abs() > NEGLIGIBLE {
        term *= ratio(k);
        (sum, k) = (sum + term, k + 1.0);
    }
    (term, k) = (T::one(), peak);
    while k > 0.0 && term.re() > NEGLIGIBLE {
        term /= ratio(k - 1.0);
        (sum, k) = (sum + term, k - 1.0);
    }
    sum.ln_1p()
}
