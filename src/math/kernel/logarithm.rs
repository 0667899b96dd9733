//! The natural logarithm in vector lanes. Calls to the C library would take a quarter of a batch's time.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2};

use pulp::cast;

use super::instructions::Instructions;
use crate::math::real::Real;

/// ln 2 in two parts. The first has so few bits that its product with any exponent is exact.
pub(super) const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0xfff);
pub(super) const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;

/// k and m in x = 2ᵏm, where √½ ≤ m < √2. x must be positive and normal.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn split<I: Instructions>(simd: I, x: I::f64s) -> [I::f64s; 2] {
    const ONE: u64 = 1_f64.to_bits();
    /// Bit 32 of this number stands for 1.
    const UNIT_AT_32: f64 = (1 << 20) as f64;

    let raised = simd.add_u64s(cast(x), simd.splat_u64s(ONE - FRAC_1_SQRT_2.to_bits()));
    let exponent = simd.and_u64s(raised, simd.splat_u64s(0x7ff << 52));
    let m = simd.sub_u64s(cast(x), simd.sub_u64s(exponent, simd.splat_u64s(ONE)));
    // pulp shifts only 32-bit halves, so the biased exponent gets no further down than bit 32.
    let shifted = simd.wrapping_dyn_shr_u32s(cast(exponent), simd.splat_u32s(20));
    let offset = simd.or_u64s(cast(shifted), simd.splat_u64s(UNIT_AT_32.to_bits()));
    let k = simd.sub_f64s(cast(offset), simd.splat_f64s(UNIT_AT_32 + 1023.0));
    [k, cast(m)]
}

/// k ln 2 + ln m, to under one unit in the last place.
///
/// With f = m − 1 and s = f/(2 + f), ln m = 2 atanh s = f − f²/2 + s(f²/2 + R), where R = Σ 2s²ⁿ/(2n + 1) for n ≥ 1.
/// The leading term f is exact.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn ln_of_parts<T: Real>(k: T, m: T) -> T {
    let f = m - 1.0;
    let (s, half_square) = (f / (f + 2.0), f * f * 0.5);
    let z = s * s;
    // Odd and even terms are summed side by side, which halves the chain of dependent operations.
    let (z2, mut odd, mut even) = (z * z, z.splat(2.0 / 19.0), z.splat(2.0 / 21.0));
    for n in [7.0, 5.0, 3.0, 1.0] {
        odd = odd * z2 + 2.0 / (2.0 * n + 1.0);
        even = even * z2 + 2.0 / (2.0 * n + 3.0);
    }
    let small = s * (half_square + (z * odd + z2 * even)) + k * LN_2_LOW;
    k * LN_2_HIGH + (f - (half_square - small))
}
