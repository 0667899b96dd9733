//! How the log-likelihood of a row depends on its linear predictor z.

use num_dual::Dual2_64;

use crate::math::Number;
use crate::math::kernel::exponential::{exp_m1, softplus_excess};
use crate::math::kernel::vectorised;

/// Beyond this z, a single trial's term is −z itself, where the others are 1 + eᶻ.
const LARGEST_EXPONENT: f64 = 700.0;

/// Each row has an outcome y and a size n.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Link {
    /// −z²/2, because the row has been whitened. If it `is_scaled`, z is still to be divided by the residual
    /// standard deviation.
    Normal { is_scaled: bool },
    /// yz − n ln(1 + eᶻ).
    Binomial,
    /// −ln(1 + eᶻ), for single trials. The row of a success has been negated.
    Bernoulli,
    /// yz − n(eᶻ − 1). The offset has lost ln n, where n is the count or else 1, so that large counts do not cancel.
    Poisson,
    /// −ln(1 + Σ eᶻ) for each task, whose rows are its `others` options less the chosen one.
    Choice { others: usize },
}

impl Link {
    /// A row's log-likelihood; or for a choice, eᶻ − 1.
    #[inline(always)]
    pub(crate) fn term<T: Number>(self, y: f64, n: f64, z: T) -> T {
        let exp_m1 = |z: T| match T::NDERIV {
            0 => T::from(exp_m1(z.re())),
            _ => z.exp_m1(),
        };
        match self {
            Self::Normal { .. } => z * z * -0.5,
            Self::Binomial | Self::Bernoulli => {
                let is_positive = if z.re() > 0.0 { 1.0 } else { 0.0 };
                let excess = match T::NDERIV {
                    0 => T::from(softplus_excess(z.re())),
                    _ => (z * (1.0 - 2.0 * is_positive)).exp().ln_1p(),
                };
                z * (y - n * is_positive) - excess * n
            }
            Self::Poisson => z * y - exp_m1(z) * n,
            Self::Choice { .. } => exp_m1(z),
        }
    }

    /// Overwrites each predictor with what [`total`](Self::total) needs of it. That is its [`term`](Self::term), except
    /// that single trials share one logarithm, which would otherwise take most of the time.
    #[inline(always)]
    pub(crate) fn terms(self, y: &[f64], n: &[f64], z: &mut [f64]) {
        /// With a constant link, the loop has no branch.
        #[inline(always)]
        fn each(link: Link, y: &[f64], n: &[f64], z: &mut [f64]) {
            for ((z, &y), &n) in z.iter_mut().zip(y).zip(n) {
                *z = link.term(y, n, *z);
            }
        }
        vectorised!(
            z.len(),
            match self {
                Self::Normal { is_scaled } => each(Self::Normal { is_scaled }, y, n, z),
                Self::Binomial => each(Self::Binomial, y, n, z),
                Self::Bernoulli => {
                    for z in z {
                        let factor = exp_m1(*z) + 2.0;
                        *z = if *z > LARGEST_EXPONENT { -*z } else { factor };
                    }
                }
                Self::Poisson => each(Self::Poisson, y, n, z),
                Self::Choice { others } => each(Self::Choice { others }, y, n, z),
            }
        );
    }

    /// Each row's slope and curvature, which is minus the second derivative. For a choice, they are minus the
    /// option's probability and that probability.
    pub(super) fn derivatives(self, y: &[f64], n: &[f64], z: &[f64]) -> Vec<[f64; 2]> {
        if let Self::Choice { others } = self {
            let probabilities = |z: &[f64]| {
                let largest = z.iter().fold(0.0, |most: f64, &z| most.max(z));
                let odds: Vec<f64> = z.iter().map(|z| (z - largest).exp()).collect();
                let total = (-largest).exp() + odds.iter().sum::<f64>();
                odds.into_iter()
                    .map(move |odds| [-odds / total, odds / total])
            };
            return z.chunks_exact(others).flat_map(probabilities).collect();
        }
        let of_row = |i: usize| {
            let term = self.term(y[i], n[i], Dual2_64::from_re(z[i]).derivative());
            [term.v1, -term.v2]
        };
        (0..z.len()).map(of_row).collect()
    }

    /// The log-likelihood of a group whose rows have these terms. It is −∞ where that overflows.
    #[inline(always)]
    pub(crate) fn total(self, terms: &[f64]) -> f64 {
        let total: f64 = match self {
            Self::Choice { others } => {
                let task = |terms: &[f64]| -(terms.iter().sum::<f64>() + others as f64).ln_1p();
                terms.chunks_exact(others).map(task).sum()
            }
            Self::Bernoulli => terms.chunks(256).map(minus_ln_product).sum(),
            _ => in_fours(terms, 0.0, |a, b| a + b),
        };
        if total < f64::INFINITY {
            total
        } else {
            f64::NEG_INFINITY
        }
    }
}

/// Four running totals, because one would make each operation wait for the last.
#[inline(always)]
fn in_fours(terms: &[f64], start: f64, join: impl Fn(f64, f64) -> f64) -> f64 {
    let ((fours, rest), mut totals) = (terms.as_chunks::<4>(), [start; 4]);
    for four in fours {
        (0..4).for_each(|k| totals[k] = join(totals[k], four[k]));
    }
    let [a, b, c, d] = totals;
    rest.iter()
        .fold(join(join(a, c), join(b, d)), |total, &term| {
            join(total, term)
        })
}

#[inline(always)]
fn minus_ln_product(terms: &[f64]) -> f64 {
    match in_fours(terms, 1.0, |a, b| a * if b > 0.0 { b } else { f64::NAN }) {
        product if product.is_finite() => -product.ln(),
        _ => terms
            .iter()
            .map(|&term| if term > 0.0 { -term.ln() } else { term })
            .sum(),
    }
}
