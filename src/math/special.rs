//! Special functions, on arguments that the caller has validated.
//!
//! Each gamma function raises its argument by Γ(x + 1) = xΓ(x), and then sums an asymptotic series. Only
//! arithmetic and logarithms are used, so a dual number differentiates them unaided.

use std::f64::consts::LN_2;

use statrs::consts::{EULER_MASCHERONI, LN_PI, LN_SQRT_2PI};

use super::real::{Mask, Number, Real};

/// ⌊log₂|x|⌋, or 0 for zero and for what is not finite.
#[inline]
pub(crate) fn binary_exponent(x: f64) -> i32 {
    match x.abs() {
        x if x.is_normal() => (x.to_bits() >> 52) as i32 - 1023,
        x if x.is_subnormal() => x.to_bits().ilog2() as i32 - 1074,
        _ => 0,
    }
}

/// The exponent e for which x/2²ᵉ is near 1, if `T` has derivatives and x is extreme.
///
/// num-dual forms 1/x² and 1/x³ before it multiplies by the seeds, and those leave the range of `f64`
/// long before the derivatives do. So the three functions below work on x/2²ᵉ. Lanes
/// carry only first derivatives of series, in which such terms are below rounding.
#[inline(always)]
fn half_exponent<T: Real>(x: T) -> Option<i32> {
    (T::ORDER > 0 && T::LANES == 1 && !(1e-60..1e60).contains(&x.value()))
        .then(|| (binary_exponent(x.value()) / 2).max(-511))
}

/// For |e| ≤ 1,022.
fn power_of_two(e: i32) -> f64 {
    f64::from_bits(((1023 + e) as u64) << 52)
}

/// ln x.
#[inline(always)]
pub(crate) fn ln<T: Real>(x: T) -> T {
    match half_exponent(x) {
        // A first derivative holds only 1/x.
        Some(e) if T::ORDER > 1 => (x * power_of_two(-2 * e)).ln() + f64::from(2 * e) * LN_2,
        _ => x.ln(),
    }
}

/// 1/x, for x > 0.
#[inline(always)]
pub(crate) fn recip<T: Real>(x: T) -> T {
    match half_exponent(x) {
        Some(e) => (x * power_of_two(-2 * e)).recip() * power_of_two(-2 * e),
        None => x.recip(),
    }
}

/// √x.
pub(crate) fn sqrt<T: Number>(x: T) -> T {
    match half_exponent(x) {
        Some(e) => (x * power_of_two(-2 * e)).sqrt() * power_of_two(e),
        None => x.sqrt(),
    }
}

/// From here up, ten terms give each series and its first two derivatives to rounding.
pub(crate) const SERIES_FROM: f64 = 10.0;

/// B₂, B₄, …, B₂₀.
pub(crate) const BERNOULLI: [f64; 10] = [
    1.0 / 6.0,
    -1.0 / 30.0,
    1.0 / 42.0,
    -1.0 / 30.0,
    5.0 / 66.0,
    -691.0 / 2730.0,
    7.0 / 6.0,
    -3617.0 / 510.0,
    43867.0 / 798.0,
    -174_611.0 / 330.0,
];

/// Σ coefficient(2k, B₂ₖ) zᵏ⁻¹ for k from 1 to 10.
#[inline(always)]
pub(crate) fn bernoulli_series<T: Real>(z: T, coefficient: impl Fn(f64, f64) -> f64) -> T {
    let c = |k: usize| coefficient(2.0 * (k + 1) as f64, BERNOULLI[k]);
    // Pairs of terms shorten the chain of dependent multiplications.
    let (z2, first, second) = (z * z, z * c(1) + c(0), z * c(3) + c(2));
    let rest = z * c(5) + c(4) + z2 * (z * c(7) + c(6) + z2 * (z * c(9) + c(8)));
    first + z2 * second + z2 * z2 * rest
}

/// ln Γ(x) − (x − ½) ln x + x − ½ ln 2π, for x ≥ [`SERIES_FROM`].
#[inline(always)]
pub(crate) fn stirling_remainder<T: Real>(x: T) -> T {
    let r = recip(x);
    r * bernoulli_series(r * r, |n, b| b / (n * (n - 1.0)))
}

#[inline(always)]
pub(crate) fn ln_gamma<T: Real>(mut x: T) -> T {
    let mut ln_product = T::from(0.0);
    let is_small = x.below(SERIES_FROM);
    if is_small.any() {
        let mut product = T::select(is_small, x, T::from(1.0));
        x = T::select(is_small, x + 1.0, x);
        // The compiler can drop an unused loop only if it is sure to end.
        for _ in 0..SERIES_FROM as u32 {
            let is_small = x.below(SERIES_FROM);
            if !is_small.any() {
                break;
            }
            (product, x) = (
                T::select(is_small, product * x, product),
                T::select(is_small, x + 1.0, x),
            );
        }
        ln_product = ln(product);
    }
    (x - 0.5) * (ln(x) - 1.0) + (LN_SQRT_2PI - 0.5) + stirling_remainder(x) - ln_product
}

/// ln Γ(a + b) − ln Γ(a), without their cancellation at large a.
pub(crate) fn ln_gamma_ratio<T: Number>(a: T, b: T) -> T {
    if a.re() < SERIES_FROM {
        return ln_gamma(a + b) - ln_gamma(a);
    }
    (a + b - 0.5) * (b / a).ln_1p() + b * (a.ln() - 1.0) + stirling_remainder(a + b)
        - stirling_remainder(a)
}

/// ψ(x).
#[inline(always)]
pub(crate) fn digamma<T: Real>(x: T) -> T {
    if x.value() < 1e-20 {
        // The next term, 1.6x, is below rounding in the value and in each derivative.
        return -recip(x) - EULER_MASCHERONI;
    }
    ln(x) - ln_minus_digamma(x)
}

/// ln x − ψ(x), which is about 1/2x for large x, without that cancellation.
#[inline(always)]
pub(crate) fn ln_minus_digamma<T: Real>(x: T) -> T {
    let (mut y, mut sum) = (x, T::from(0.0));
    if x.below(SERIES_FROM).any() {
        let (inverse, mut shift, mut growth) = (x.recip(), 0.0, sum);
        while let is_small = y.below(SERIES_FROM)
            && is_small.any()
        {
            shift += 1.0;
            sum = T::select(is_small, sum + y.recip(), sum);
            (y, growth) = (
                T::select(is_small, x + shift, y),
                T::select(is_small, inverse * shift, growth),
            );
        }
        sum -= ln_1p(growth);
    }
    let r = y.recip();
    let z = r * r;
    sum + (r * 0.5 + z * bernoulli_series(z, |n, b| b / n))
}

/// The pairs (m, ⌊m/2⌋ + 1) for m from d − 2 down to 0.
///
/// With x = ν − (d − 1), the duplication formula joins the d factors Γ((ν − i)/2) in pairs, into
/// Γ(x), Γ(x + 2), …, and leaves Γ(ν/2) over when d is odd. Raising each of those ⌊d/2⌋ factors to
/// Γ(ν) passes x + m exactly ⌊m/2⌋ + 1 times. So a sum over i needs two special functions, not d.
pub(crate) fn recurrence_counts(d: usize) -> impl Iterator<Item = (f64, f64)> {
    (0..d - 1).rev().map(|m| (m as f64, (m / 2 + 1) as f64))
}

#[inline(always)]
pub(crate) fn ln_multigamma<T: Real>(a: T, d: usize) -> T {
    let (pairs, edge) = ((d / 2) as f64, (d - 1) as f64);
    let mut sum = T::from((d as f64 * edge / 4.0 + pairs / 2.0) * LN_PI);
    if d % 2 == 1 {
        sum += ln_gamma(a);
    }
    if d > 1 {
        let nu = a * 2.0;
        let x = nu - edge;
        let mut passed = T::from(0.0);
        for (m, count) in recurrence_counts(d) {
            passed += ln(x + m) * count;
        }
        sum += (ln_gamma(nu) - (x + (pairs - 2.0)) * LN_2) * pairs - passed;
    }
    sum
}

/// ln(a/b) for positive a and b, with all its digits when they are close or very far apart.
pub(crate) fn ln_ratio(a: f64, b: f64) -> f64 {
    match a / b {
        0.5..2.0 => ((a - b) / b).ln_1p(),
        ratio if ratio.is_normal() => ratio.ln(),
        _ => a.ln() - b.ln(),
    }
}

/// ln(1 + x) for x ≥ 0, to a few roundings.
#[inline(always)]
pub(crate) fn ln_1p<T: Real>(x: T) -> T {
    let rounded = x + 1.0;
    rounded.ln() - (rounded - 1.0 - x) * rounded.recip()
}

/// eˣ − 1 − x, which is never negative, with all its digits near 0.
pub(crate) fn exp_remainder(x: f64) -> f64 {
    if x.abs() > 0.5 {
        return x.exp_m1() - x;
    }
    0.5 * x
        * x
        * (3..=17)
            .rev()
            .fold(1.0, |tail, k| 1.0 + tail * x / f64::from(k))
}
