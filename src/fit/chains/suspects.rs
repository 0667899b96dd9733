//! The few most extreme draws, kept whole to see whether one of them decides the fit.

use super::diagnosis::{Fit, figure};
use super::{Chains, Warning, WarningKind};
use crate::params::{Mean, View};

/// A draw is dominant if leaving it out moves ν or λ by this many standard errors and by this share.
const STANDARD_ERRORS: f64 = 3.0;
const LEAST_CHANGE: f64 = 0.1;

/// Among fewer draws, every one moves the fit a lot.
const FEWEST_DRAWS: u64 = 10;

#[derive(Clone, Debug)]
struct Suspect {
    /// Its chain and row.
    place: (usize, u64),
    weight: f64,
    moments: Mean,
}

/// The record holder for each of [`scores`].
#[derive(Clone, Debug, Default)]
pub(super) struct Suspects([Option<Suspect>; 5]);

/// The most singular Σ, the largest Σ, the furthest μ and the greatest weight. The last score keeps
/// the first draw, from which distances are measured at the start.
fn scores(weight: f64, moments: View<'_>) -> [f64; 5] {
    [
        moments.fourth,
        -moments.fourth,
        -moments.third * weight,
        weight,
        0.0,
    ]
}

impl Suspects {
    pub(super) fn consider(&mut self, place: (usize, u64), weight: f64, moments: View<'_>) {
        for (k, (holder, score)) in self.0.iter_mut().zip(scores(weight, moments)).enumerate() {
            if holder
                .as_ref()
                .is_none_or(|held| score > scores(held.weight, held.moments.0.view())[k])
            {
                *holder = Some(Suspect {
                    place,
                    weight,
                    moments: Mean(moments.to_blocks()),
                });
            }
        }
    }

    pub(super) fn translate(&mut self, shift: &[f64]) {
        self.0
            .iter_mut()
            .flatten()
            .for_each(|suspect| suspect.moments.translate(shift));
    }

    pub(super) fn rescale(&mut self, factor: f64) {
        self.0
            .iter_mut()
            .flatten()
            .for_each(|suspect| suspect.weight *= factor);
    }
}

impl Chains {
    pub(super) fn dominant_draw(&self, fit: &Fit) -> Option<Warning> {
        if self.total.draws() < FEWEST_DRAWS {
            return None;
        }
        let errors = fit.niw.standard_errors(self.total.effective_draws()).ok()?;
        // How many times over its limit a suspect's effect is, and that effect in words.
        let effect = |suspect: &Suspect| {
            let Some(without) = fit.without(suspect.weight, &suspect.moments) else {
                return (
                    f64::INFINITY,
                    "beside it the other draws are lost to rounding".to_owned(),
                );
            };
            let change = |symbol: &str, with: f64, without: f64, error: f64| {
                let limit = (STANDARD_ERRORS * error / with).max(LEAST_CHANGE);
                (
                    (without / with).ln().abs() / limit,
                    format!(
                        "{symbol} is {} with it, and {} without it",
                        figure(with),
                        figure(without)
                    ),
                )
            };
            let nu = change("ν", fit.niw.nu(), without.nu(), errors.nu());
            let lambda = change("λ", fit.niw.lambda(), without.lambda(), errors.lambda());
            if nu.0 >= lambda.0 { nu } else { lambda }
        };
        let effects = self
            .suspects
            .0
            .iter()
            .flatten()
            .map(|suspect| (effect(suspect), suspect.place));
        let ((excess, words), (chain, row)) = effects.max_by(|a, b| a.0.0.total_cmp(&b.0.0))?;
        (excess > 1.0).then(|| {
            Warning::new(
                WarningKind::DominantDraw,
                format!(
                    "draw {row} of {} decides the fit: {words}. If it is a fault of the sampler, remove it; if its Σ is nearly singular, save more digits.",
                    self.chains[chain].name
                ),
            )
        })
    }
}
