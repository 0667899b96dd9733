//! The few most extreme draws, stored in full to see whether one of them dominates the fit.

use super::centred::Centred;
use super::notation::Notation;
use super::warning::{Warning, WarningKind, figure};
use crate::fit::Accumulator;
use crate::params::{Mean, Niw, View};

/// A draw is dominant if leaving it out moves ν or λ by this many standard errors and by this share.
const STANDARD_ERRORS: f64 = 3.0;
const LEAST_CHANGE: f64 = 0.1;

/// Among fewer draws, every one moves the fit a lot.
const FEWEST_DRAWS: u64 = 10;

#[derive(Clone, Debug)]
struct Suspect {
    chain: String,
    /// Counted from 1, if the chain's rows are counted.
    row: Option<u64>,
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
        moments.of_nu,
        -moments.of_nu,
        -moments.of_lambda * weight,
        weight,
        0.0,
    ]
}

impl Suspects {
    pub(super) fn consider(
        &mut self,
        (chain, row): (&str, Option<u64>),
        weight: f64,
        moments: View<'_>,
    ) {
        // Only the ratios of the weights matter.
        for (k, (holder, score)) in self.0.iter_mut().zip(scores(1.0, moments)).enumerate() {
            if holder
                .as_ref()
                .is_none_or(|held| score > scores(held.weight / weight, held.moments.0.view())[k])
            {
                *holder = Some(Suspect {
                    chain: chain.to_owned(),
                    row,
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

impl Suspects {
    /// The warning about a dominant draw, and the fit without it if there is one.
    pub(super) fn dominant(
        &self,
        fit: &Centred<'_>,
        total: &Accumulator,
        notation: Notation,
    ) -> Option<(Warning, Option<Niw>)> {
        if total.draws() < FEWEST_DRAWS {
            return None;
        }
        let errors = fit.niw.standard_errors(total.effective_draws()).ok()?;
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
            .0
            .iter()
            .flatten()
            .map(|suspect| (effect(suspect), suspect));
        let ((_, words), suspect) = effects
            .max_by(|a, b| a.0.0.total_cmp(&b.0.0))
            .filter(|(effect, _)| effect.0 > 1.0)?;
        let draw = suspect.row.map_or("a draw".to_owned(), |row| {
            format!("draw {}", notation.index(row as usize - 1))
        });
        let message = format!(
            "{draw} of {} decides the fit: {words}. If it is a fault of the sampler, remove it or give it the weight 0; if its Σ is nearly singular, save more digits.",
            suspect.chain
        );
        Some((
            Warning::new(WarningKind::DominantDraw, message),
            fit.without(suspect.weight, &suspect.moments),
        ))
    }
}
