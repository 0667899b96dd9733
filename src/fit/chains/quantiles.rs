//! Quantiles of the kept draws, beside those of a fit.

use std::ops::RangeInclusive;

use statrs::function::gamma::checked_gamma_ur;

use super::notation::Notation;
use super::sample::Sample;
use crate::math::student::upper_tail;
use crate::params::Niw;

const LEVELS: [f64; 3] = [0.05, 0.5, 0.95];

/// One NIW is far off if a central 90% interval has a width outside this range, over the draws'.
const TOLERABLE_WIDTHS: RangeInclusive<f64> = 0.5..=5.0;

/// The 5%, 50% and 95% quantiles of one μᵢ, or of one standard deviation √Σᵢᵢ.
#[derive(Clone, Debug, PartialEq)]
pub struct Quantiles {
    name: String,
    draws: [f64; 3],
    fit: [f64; 3],
}

impl Quantiles {
    /// The quantity, such as `μ[2]` or `√Σ[1,1]`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Those of the draws, with their weights.
    pub fn draws(&self) -> [f64; 3] {
        self.draws
    }

    /// Those of the fitted distribution.
    pub fn fit(&self) -> [f64; 3] {
        self.fit
    }

    /// The width of the fit's central 90% interval over that of the draws'.
    pub fn width_ratio(&self) -> f64 {
        (self.fit[2] - self.fit[0]) / (self.draws[2] - self.draws[0])
    }
}

/// The quantity whose interval is furthest off, if any is far off.
pub(super) fn far_off(all: &[Quantiles]) -> Option<&Quantiles> {
    outside(TOLERABLE_WIDTHS, all)
}

/// The same, for a range of widths.
pub(super) fn outside(widths: RangeInclusive<f64>, all: &[Quantiles]) -> Option<&Quantiles> {
    let off = all
        .iter()
        .filter(|each| each.draws[2] > each.draws[0] && !widths.contains(&each.width_ratio()));
    off.max_by(|a, b| {
        a.width_ratio()
            .ln()
            .abs()
            .total_cmp(&b.width_ratio().ln().abs())
    })
}

/// For a mixture of (weight, component) pairs, whose weights sum to 1.
pub(super) fn compare(
    sample: &Sample,
    has_mu: bool,
    mixture: &[(f64, &Niw)],
    notation: Notation,
) -> Vec<Quantiles> {
    let (d, unit) = (sample.dim(), sample.heaviest());
    let of_quantity = |k: usize| {
        let mut pairs: Vec<(f64, f64)> = sample
            .all()
            .map(|draw| (draw.values()[k], draw.weight() / unit))
            .collect();
        pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut total = 0.0;
        for (_, weight) in &mut pairs {
            total += *weight;
            *weight = total;
        }
        let draws = LEVELS.map(|p| {
            pairs
                .get(pairs.partition_point(|pair| pair.1 < p * total))
                .map_or(0.0, |pair| pair.0)
        });
        let fit = LEVELS.map(|p| {
            invert(
                |x| {
                    mixture
                        .iter()
                        .map(|(weight, niw)| weight * cdf(niw, k, x))
                        .sum()
                },
                p,
            )
        });
        match k.checked_sub(d) {
            None => Quantiles {
                name: notation.mu(k),
                draws,
                fit,
            },
            Some(i) => Quantiles {
                name: notation.entry("√Σ", i, i),
                draws: draws.map(f64::sqrt),
                fit: fit.map(f64::sqrt),
            },
        }
    };
    (if has_mu { 0 } else { d }..2 * d)
        .map(of_quantity)
        .collect()
}

/// Of μₖ, which has Student's t distribution, or from k = d on of a variance, which is inverse gamma.
fn cdf(p: &Niw, k: usize, x: f64) -> f64 {
    let i = k % p.dim();
    if k < p.dim() {
        return upper_tail(
            p.gap(),
            (p.mu0()[i] - x) / (p.psi()[[i, i]] / p.gap()).sqrt() * p.lambda().sqrt(),
        );
    }
    let (shape, scaled) = (0.5 * p.gap(), 0.5 * p.psi()[[i, i]] / x);
    checked_gamma_ur(shape, scaled).unwrap_or(f64::from(x > 0.0 && scaled == 0.0))
}

/// The least x at which a distribution function reaches p, by bisection over all the floats.
fn invert(cdf: impl Fn(f64) -> f64, p: f64) -> f64 {
    let float = |place: i64| f64::from_bits(place.unsigned_abs()).copysign(place as f64);
    let (mut low, mut high) = (-(f64::MAX.to_bits() as i64), f64::MAX.to_bits() as i64);
    while low + 1 < high {
        let middle = low.midpoint(high);
        *(if cdf(float(middle)) < p {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    float(high)
}
