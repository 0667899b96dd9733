//! f, f′ and f″ term by term, as the note prints them. They cancel for large ν.

use statrs::function::gamma::digamma;

use super::root::trigamma_excess;
use crate::math::special::{SERIES_FROM, bernoulli_series};

/// f(ν), where c = ln|−2M₁| − 2m₄.
pub(crate) fn f(d: usize, c: f64, nu: f64) -> f64 {
    c - d as f64 * (nu / 2.0).ln() + sum_over_i(d, nu, digamma)
}

pub(crate) fn f_prime(d: usize, nu: f64) -> f64 {
    -(d as f64) / nu + sum_over_i(d, nu, trigamma) / 2.0
}

pub(crate) fn f_second(d: usize, nu: f64) -> f64 {
    d as f64 / (nu * nu) + sum_over_i(d, nu, tetragamma) / 4.0
}

fn sum_over_i(d: usize, nu: f64, function: fn(f64) -> f64) -> f64 {
    (0..d).map(|i| function((nu - i as f64) / 2.0)).sum()
}

/// ψ′(x) for x > 0.
pub(crate) fn trigamma(x: f64) -> f64 {
    trigamma_excess(x) + x.recip()
}

/// ψ″(x) for x > 0.
pub(crate) fn tetragamma(mut x: f64) -> f64 {
    let mut sum = 0.0;
    while x < SERIES_FROM {
        sum += 2.0 / x.powi(3);
        x += 1.0;
    }
    let r = x.recip();
    -(sum + r * r * (1.0 + r + r * r * bernoulli_series(r * r, |n, b| (n + 1.0) * b)))
}
