//! eˣ − 1 and ln(1 + eˣ) without branches or calls, so that a loop over the rows of a regression runs in vectors.

use std::f64::consts::{LOG2_E, SQRT_2};

use super::logarithm::{LN_2_HIGH, LN_2_LOW, ln_of_parts};

/// 2ᵏ and q in eˣ = 2ᵏ(1 + q). Beyond ±708, x counts as that.
#[inline(always)]
fn parts(x: f64) -> (f64, f64) {
    /// Adding this rounds to a whole number, and leaves that in the lowest bits.
    const ROUNDER: f64 = (3_u64 << 51) as f64;
    /// 1/n! for even n from 12 down to 2, each beside 1/(n + 1)!.
    const TAYLOR: [[f64; 2]; 6] = [
        [1.0 / 479_001_600.0, 1.0 / 6_227_020_800.0],
        [1.0 / 3_628_800.0, 1.0 / 39_916_800.0],
        [1.0 / 40_320.0, 1.0 / 362_880.0],
        [1.0 / 720.0, 1.0 / 5040.0],
        [1.0 / 24.0, 1.0 / 120.0],
        [1.0 / 2.0, 1.0 / 6.0],
    ];
    let x = x.clamp(-708.0, 708.0);
    let rounded = x * LOG2_E + ROUNDER;
    let k = rounded - ROUNDER;
    let r = (x - k * LN_2_HIGH) - k * LN_2_LOW;
    let (square, [mut even, mut odd]) = (r * r, TAYLOR[0]);
    for [a, b] in &TAYLOR[1..] {
        (even, odd) = (even * square + a, odd * square + b);
    }
    let power = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    (power, r + square * (even + r * odd))
}

#[inline(always)]
pub(crate) fn exp_m1(x: f64) -> f64 {
    let (power, q) = parts(x);
    power * q + (power - 1.0)
}

/// ln(1 + e^−|x|), with an absolute error of about 1e-16 and a small relative one.
#[inline(always)]
pub(crate) fn softplus_excess(x: f64) -> f64 {
    let (power, q) = parts(-x.abs());
    let small = power * q + power;
    let sum = 1.0 + small;
    let k = if sum > SQRT_2 { 1.0 } else { 0.0 };
    // The last term is what rounding took from the sum.
    ln_of_parts(k, sum * (1.0 - 0.5 * k)) + (small - (sum - 1.0))
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    #[test]
    fn both_agree_with_the_standard_library() {
        let sizes = (-3000..284).map(|k| 10_f64.powf(f64::from(k) / 100.0));
        for x in sizes.flat_map(|x| [x, -x]) {
            let (ours, theirs) = (super::softplus_excess(x), (-x.abs()).exp().ln_1p());
            assert_relative_eq!(ours, theirs, epsilon = 0.0, max_relative = 8e-16);
            let (ours, theirs) = (super::exp_m1(x), x.exp_m1());
            assert_relative_eq!(ours, theirs, epsilon = 0.0, max_relative = 8e-16);
        }
    }
}
