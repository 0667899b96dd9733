//! Whether the draws have the spread of the fitted distribution.
//!
//! Under an NIW, ln Σᵢᵢ has the variance ψ′((ν − d + 1)/2), and λ(μᵢ − μ₀ᵢ)²/Σᵢᵢ has the mean 1.
//! Both exist at any ν. Real posteriors are rarely exact NIWs, so a mismatch must be large as well
//! as significant.

use num_dual::Dual64;

use super::diagnosis::{FALSE_ALARMS, Fit, figure};
use super::{Chains, Warning, WarningKind};
use crate::math::special::digamma;

/// The ratio of variances, either way, beyond which a fit is poor.
const POOR_RATIO: f64 = 3.0;

/// The mean and the variance of each μᵢ, with the draws weighted by 1/Σᵢᵢ too.
#[derive(Clone, Debug, Default)]
pub(super) struct Scatter(Vec<Weighted>);

#[derive(Clone, Copy, Debug, Default)]
struct Weighted {
    weight: f64,
    mean: f64,
    variance: f64,
}

impl Scatter {
    pub(super) fn add(&mut self, weight: f64, mu: &[f64], variances: &[f64]) {
        self.0.resize(mu.len(), Weighted::default());
        for ((ours, mu), variance) in self.0.iter_mut().zip(mu).zip(variances) {
            let (before, weight, gap) = (ours.weight, weight / variance, mu - ours.mean);
            ours.weight += weight;
            let unit = ours.weight.recip();
            ours.mean += weight * unit * gap;
            ours.variance = before * unit * (ours.variance + weight * unit * gap * gap);
        }
    }

    pub(super) fn rescale(&mut self, factor: f64) {
        self.0.iter_mut().for_each(|ours| ours.weight *= factor);
    }
}

impl Chains {
    pub(super) fn poor_fit(&self, fit: &Fit) -> Option<Warning> {
        let (d, p, shape) = (fit.niw.dim(), &fit.niw, 0.5 * fit.niw.gap());
        let trigamma = digamma(Dual64::from_re(shape).derivative()).eps;
        // Each candidate is a quantity, its ratio of variances, and its excess kurtosis at most.
        let of_sigma =
            (d..2 * d).map(|k| (k, fit.all.variance[k] / trigamma, (2.4 / shape).min(6.0)));
        let of_mu = self
            .scatter
            .0
            .iter()
            .enumerate()
            .filter(|_| fit.has_mu)
            .map(|(i, mu)| {
                let mean_square = mu.variance + (mu.mean - p.mu0()[i] - self.origin[i]).powi(2);
                (
                    i,
                    p.lambda() * (mu.weight / fit.all.weight) * mean_square,
                    0.0,
                )
            });
        let limit = (2.0 * (4.0 * d as f64 / FALSE_ALARMS).ln()).sqrt();
        let is_poor = |&(k, ratio, kurtosis): &(usize, f64, f64)| {
            // The cube root of χ² over its degrees of freedom is nearly normal.
            let draws = fit.within.effective_draws(k) / self.repeats.inflation();
            let variance = (2.0 + kurtosis) / (9.0 * draws);
            let significant = (ratio.cbrt() - 1.0 + variance).abs() > limit * variance.sqrt();
            fit.all.varies(k) && significant && ratio.ln().abs() > POOR_RATIO.ln()
        };
        let by_size = |a: &(usize, f64, f64), b: &(usize, f64, f64)| {
            a.1.ln().abs().total_cmp(&b.1.ln().abs())
        };
        let (k, ratio, _) = of_mu.chain(of_sigma).filter(is_poor).max_by(by_size)?;
        Some(Warning::new(
            WarningKind::PoorFit,
            format!(
                "the variance of {} over the draws is {} times {} than the fit implies. An NIW has one λ and one ν for all coordinates, and these draws need more. Fit groups of coordinates apart, or use the draws themselves.",
                self.quantities.name(k),
                figure(ratio.max(ratio.recip())),
                if ratio > 1.0 { "larger" } else { "smaller" }
            ),
        ))
    }
}
