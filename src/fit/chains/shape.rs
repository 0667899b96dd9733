//! Whether the draws have the spread of the fitted distribution.
//!
//! Under an NIW, ln Σᵢᵢ has the variance ψ′((ν − d + 1)/2), and λ(μᵢ − μ₀ᵢ)²/Σᵢᵢ has the mean 1.
//! Both exist at any ν. Real posteriors are rarely exact NIWs, so a mismatch must be large as well
//! as significant.

use super::centred::Centred;
use super::quantiles::{Quantiles, far_off};
use super::sample::Sample;
use super::series::Traces;
use super::warning::{FALSE_ALARMS, Warning, WarningKind, figure};
use crate::math::polygamma;

/// The ratio of variances, either way, beyond which a fit is poor.
const POOR_RATIO: f64 = 3.0;

/// A quantity whose variance over the draws is this many times the fit's.
pub(super) struct Misfit {
    quantity: usize,
    ratio: f64,
}

/// Repeated draws raise a variance by the factor `inflation`.
pub(super) fn misfit(
    fit: &Centred<'_>,
    sample: &Sample,
    traces: &Traces<'_>,
    inflation: f64,
) -> Option<Misfit> {
    let (d, p, shape) = (fit.niw.dim(), &fit.niw, 0.5 * fit.niw.gap());
    let (trigamma, unit) = (polygamma(1, shape).ok()?, sample.heaviest());
    // Each candidate is a quantity, its ratio of variances, and its excess kurtosis at most.
    let of_sigma =
        (d..2 * d).map(|k| (k, traces.all.variance[k] / trigamma, (2.4 / shape).min(6.0)));
    let of_mu = (0..d).filter(|_| fit.has_mu).map(|i| {
        let squares = sample.all().map(|draw| {
            let deviation =
                (draw.values()[i] - fit.origin[i] - p.mu0()[i]) / draw.values()[d + i].sqrt();
            draw.weight() / unit * deviation * deviation
        });
        (
            i,
            p.lambda() * squares.sum::<f64>() / traces.all.weight,
            0.0,
        )
    });
    let limit = (2.0 * (4.0 * d as f64 / FALSE_ALARMS).ln()).sqrt();
    let is_poor = |&(k, ratio, kurtosis): &(usize, f64, f64)| {
        let slowest = traces
            .within
            .effective_draws(k)
            .min(traces.within.effective_draws(k + traces.marginals()));
        // The cube root of χ² over its degrees of freedom is nearly normal.
        let variance = (2.0 + kurtosis) / (9.0 * slowest / inflation);
        let significant = (ratio.cbrt() - 1.0 + variance).abs() > limit * variance.sqrt();
        traces.all.varies(k) && significant && ratio.ln().abs() > POOR_RATIO.ln()
    };
    let worst = of_mu
        .chain(of_sigma)
        .filter(is_poor)
        .max_by(|a, b| a.1.ln().abs().total_cmp(&b.1.ln().abs()));
    worst.map(|(quantity, ratio, _)| Misfit { quantity, ratio })
}

/// How a fit's interval compares with the draws'.
pub(super) fn interval_in_words(of: &Quantiles, whose: &str) -> String {
    format!(
        "{whose} 90% interval for {} is {} times as wide as the draws'",
        of.name(),
        figure(of.width_ratio())
    )
}

impl Misfit {
    pub(super) fn warning(&self, traces: &Traces<'_>, quantiles: &[Quantiles]) -> Warning {
        let Self { quantity, ratio } = *self;
        let finding = match far_off(quantiles).filter(|of| of.width_ratio() > 1.0) {
            Some(of) => format!(
                "{}. That happens when some draws of Σ are nearly singular, because a standard deviation can approach 0 or a correlation ±1. Those few draws decide an NIW's fit, and removing them or sampling more does not help",
                interval_in_words(of, "the fit's")
            ),
            None => format!(
                "the variance of {} over the draws is {} times {} than the fit implies. An NIW has one λ and one ν for all coordinates, and these draws need more",
                traces.name(quantity),
                figure(ratio.max(ratio.recip())),
                if ratio > 1.0 { "larger" } else { "smaller" }
            ),
        };
        let advice = traces.notation.mixture();
        Warning::new(
            WarningKind::PoorFit,
            format!("{finding}. Fit a mixture, with {advice}."),
        )
    }
}
