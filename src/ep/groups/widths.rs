//! How far EP's intervals for μ are from the truth.
//!
//! An NIW makes Cov(μ) proportional to Σ. If the groups say much about one coordinate and little about another, it
//! cannot have both widths right. With Hⱼ the curvature of group j's log-likelihood, and λ₀ the prior's λ,
//!
//! ```text
//! Cov(μ) ≈ E[(λ₀Σ⁻¹ + Σⱼ (Σ + Hⱼ⁻¹)⁻¹)⁻¹],    over EP's Σ.
//! ```

use ndarray::Array2;
use rand::SeedableRng;
use rand::distr::Distribution;
use rand::rngs::Xoshiro256PlusPlus;

use crate::distribution::InverseWishart;
use crate::error::Result;
use crate::fit::{Warning, WarningKind};
use crate::hierarchical::laplace::Laplace;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_outer, add_scaled, square};
use crate::params::Niw;

/// The 97.5% quantile of the standard normal.
pub(super) const Z: f64 = 1.959_963_984_540_054;

pub(super) const SAMPLER: &str = "the sampler, in the module `hierarchical`";

/// The NIW misleads if the width of its interval, over that from the covariance above, is outside this range.
const TOLERABLE: std::ops::RangeInclusive<f64> = 0.8..=1.5;

/// Beyond this skewness of μ, or below this many degrees of freedom in its t, no covariance gives its interval.
const MOST_SKEWNESS: f64 = 0.4;
const FEWEST_DEGREES: f64 = 2.5;

/// Nor does the covariance above if the mean of μ given Σ varies by this share of it, since it leaves that out.
const MOST_OMITTED: f64 = 0.2;

/// The mean over Σ takes fixed draws: about this many for each group, divided by their number.
const DRAWS: usize = 100_000;

/// That covariance, which is infinite if Σ has no mean, and the covariance of E[μ | Σ]. `groups` is their number plus λ₀.
pub(super) fn mu_covariance(
    laplace: &Laplace<'_>,
    p: &Niw,
    groups: f64,
    poll: &mut dyn FnMut() -> Result<()>,
) -> Result<[Array2<f64>; 2]> {
    let d = p.dim();
    let standard = InverseWishart::new(Array2::eye(d) * p.nu(), p.nu())?;
    let Some(mean) = standard.mean() else {
        return Ok([
            Array2::from_elem((d, d), f64::INFINITY),
            Array2::zeros((d, d)),
        ]);
    };
    // Exact data would give Σ/groups, whose mean is known. Only the rest is averaged, which has a shorter tail.
    let (mut rest, mut count) = (Array2::<f64>::zeros((d, d)), 0.0);
    let (mut sum, mut squares) = (vec![0.0; d], vec![0.0; d * d]);
    let draws = standard
        .sampler()?
        .sample_iter(Xoshiro256PlusPlus::seed_from_u64(0));
    for draw in draws.take((DRAWS / (d * groups as usize + 1)).clamp(100, 2000)) {
        poll()?;
        if let Some((centre, covariance)) = laplace.moments(draw.factor()) {
            add_scaled(&mut sum, 1.0, &centre);
            add_outer(&mut squares, 1.0, &centre);
            rest += &(covariance - draw.sigma()? / groups);
            count += 1.0;
        }
    }
    let count = f64::max(count, 1.0);
    add_outer(&mut squares, -count.recip(), &sum);
    Ok([mean / groups + rest / count, square(d, squares) / count]
        .map(|each| laplace.original(&each)))
}

pub(super) fn warnings(
    laplace: &Laplace<'_>,
    p: &Niw,
    [mu_cov, omitted]: &[Array2<f64>; 2],
) -> Vec<Warning> {
    let (d, degrees) = (p.dim(), p.gap());
    let skewness = laplace.skewness(Cholesky::from_fn(d, |i, j| f64::from(i == j)));
    let skewed = skewness
        .iter()
        .flatten()
        .enumerate()
        .find(|(_, skewness)| skewness.abs() > MOST_SKEWNESS || skewness.is_nan());
    let cause = match skewed {
        _ if degrees < FEWEST_DEGREES => {
            Some(format!("its t has only {degrees:.1} degrees of freedom"))
        }
        Some((k, skewness)) => Some(format!(
            "μ[{k}] has a skewness of about {skewness:.2}, as when events are few or none"
        )),
        None => (0..d)
            .find(|&k| omitted[[k, k]] > MOST_OMITTED * mu_cov[[k, k]])
            .map(|k| format!("where μ[{k}] lies depends on Σ")),
    };
    let far_from_normal = cause.map(|cause| {
        format!("The posterior of μ is too far from normal for the intervals from `mu_cov` or from the NIW: {cause}. Use {SAMPLER}.")
    });

    let t = p.mu_marginal().and_then(|t| t.quantile(0.975));
    let ratio = |k: usize| {
        Some((
            k,
            (t.as_ref().ok()?[k] - p.mu0()[k]) / (Z * mu_cov[[k, k]].sqrt()),
        ))
    };
    let off = (0..d)
        .filter_map(ratio)
        .filter(|(_, ratio)| *ratio > 0.0 && !TOLERABLE.contains(ratio));
    let off: Vec<String> = off
        .map(|(k, ratio)| format!("{ratio:.2} times as wide as it should be for μ[{k}]"))
        .collect();
    let wrong_width = (!off.is_empty()).then(|| {
        format!("The NIW's 95% interval is about {}. Take intervals for μ from `mu_cov`, or use {SAMPLER}.", off.join(", and "))
    });
    let messages = wrong_width.into_iter().chain(far_from_normal);
    messages
        .map(|message| Warning::new(WarningKind::MisleadingIntervals, message))
        .collect()
}
