//! How the log-likelihood of a row depends on its linear predictor z.

use crate::math::Number;
use crate::math::kernel::exponential::{exp_m1, softplus_excess};
use crate::math::kernel::vectorised;

/// Each row has an outcome y and a size n.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Link {
    /// −z²/2, because the row has been whitened. If it `is_scaled`, z is still to be divided by the residual
    /// standard deviation.
    Normal { is_scaled: bool },
    /// yz − n ln(1 + eᶻ).
    Binomial,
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
            Self::Binomial => {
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

    /// Overwrites each predictor with its [`term`](Self::term).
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
                Self::Poisson => each(Self::Poisson, y, n, z),
                Self::Choice { others } => each(Self::Choice { others }, y, n, z),
            }
        );
    }

    /// The log-likelihood of a group whose rows have these terms. It is −∞ where that overflows.
    #[inline(always)]
    pub(crate) fn total(self, terms: &[f64]) -> f64 {
        let total: f64 = match self {
            Self::Choice { others } => {
                let task = |terms: &[f64]| -(terms.iter().sum::<f64>() + others as f64).ln_1p();
                terms.chunks_exact(others).map(task).sum()
            }
            _ => {
                // Four running sums, because one would make each addition wait for the last.
                let (fours, rest) = terms.as_chunks::<4>();
                let add = |sums: [f64; 4], four: &[f64; 4]| [0, 1, 2, 3].map(|k| sums[k] + four[k]);
                let [a, b, c, d] = fours.iter().fold([0.0; 4], add);
                (a + c) + (b + d) + rest.iter().sum::<f64>()
            }
        };
        if total < f64::INFINITY {
            total
        } else {
            f64::NEG_INFINITY
        }
    }
}
