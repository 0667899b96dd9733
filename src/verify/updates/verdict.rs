//! Holding claimed numbers against derived ones, and naming their slips.

use std::f64::consts::LN_2;

use ndarray::{ArrayD, Dimension};
use statrs::consts::{LN_PI, LN_SQRT_2PI};

use super::maximum::Maximiser;
use super::optimum::{Estimate, Optimum};
use super::support::{Measured, NEGLIGIBLE};
use crate::error::{Error, Result};
use crate::families::centred::inverse;
use crate::families::{Factor, Role, as_matrix};
use crate::family::{Block, Params};
use crate::verify::compare::{self, Expected, judge, mismatches};
use crate::verify::report::{BlockReport, Mismatch, RESOLUTION, Report, Standard};
use crate::verify::slip::Slip;

/// What a claim may be out by on its own scale, beside the error of the derivation.
const TOLERANCE: f64 = 2e-7;

/// The relative error that a pass rules out: of an update or a bound, and of what needs quadrature or a search.
pub(super) const EXACT: f64 = RESOLUTION;
pub(super) const NUMERICAL: f64 = 1e-5;

/// With a larger error than this after whitening, nothing is known of the narrowest direction.
const COARSEST_WHITENED: f64 = 1e-2;

fn expected((value, error): Estimate, scale: f64, promise: f64) -> Expected {
    let resolution = (TOLERANCE + 2.5 * error / scale) * (RESOLUTION / promise);
    Expected {
        resolution,
        ..Expected::within(value, TOLERANCE * scale + error, true)
    }
}

fn named(
    name: &str,
    claimed: &Block,
    entries: &Params<Expected>,
    role: Option<Role>,
) -> BlockReport {
    let mut block = judge(&[claimed], entries, Standard::Update)
        .blocks
        .swap_remove(0);
    if !block.mismatches.is_empty() && !block.inconclusive() {
        block.slip = block
            .slip
            .or_else(|| slip(claimed, &entries.blocks[0].values, role));
    }
    BlockReport {
        name: name.to_owned(),
        ..block
    }
}

impl Report {
    pub(super) fn obstruct(&mut self, name: &str, error: &Error) {
        self.blocks
            .extend(Self::obstructed(&Params::new().with_scalar(name, 0.0), error).blocks);
    }

    /// A failure with no right value to show.
    fn reject(&mut self, name: &str, slip: Slip, note: String) {
        self.obstruct(name, &Error::Cancelled);
        if let Some(block) = self.blocks.last_mut() {
            (block.slip, block.obstacle) = (Some(slip), None);
        }
        self.notes.push(note);
    }

    pub(super) fn judge_factor(
        &mut self,
        name: &str,
        claimed: &Factor,
        found: Result<Optimum>,
        promise: f64,
    ) {
        let found = match found {
            Ok(found) => found,
            Err(error) if matches!(&error, Error::NotConjugate { variable, .. } if variable == name) =>
            {
                return self.reject(name, Slip::OutsideFamily, format!("{error}."));
            }
            Err(error) => return self.obstruct(name, &error),
        };
        let (right, scales) = (found.factor.parameters(), found.factor.scales());
        let entries: Vec<Expected> = right
            .coordinates()
            .iter()
            .map(|c| expected((right.get(c), found.errors.get(c)), scales.get(c), promise))
            .collect();
        let (entries, (gaps, rounding)) = (
            right.with_values(&entries),
            found.factor.whitened_gaps(claimed.parameters()),
        );
        let mut all_passed = true;
        for (k, (ours, role)) in claimed
            .parameters()
            .blocks
            .iter()
            .zip(claimed.roles())
            .enumerate()
        {
            let entries = Params {
                blocks: vec![entries.blocks[k].clone()],
            };
            let mut block = named(&format!("{name}.{}", ours.name), ours, &entries, Some(role));
            let allowed = |at: &ndarray::IxDyn| {
                ours.values.len() as f64 * TOLERANCE
                    + 2.0 * found.whitened_error
                    + rounding.blocks[k].values[at]
            };
            let excess = gaps.blocks[k]
                .values
                .indexed_iter()
                .map(|(at, gap)| (gap.abs() / allowed(&at), at, *gap));
            if let Some((ratio, at, gap)) = excess
                .max_by(|a, b| a.0.total_cmp(&b.0))
                .filter(|_| block.passed() && ours.values.len() > 1)
            {
                let computed = f64::from(ours.symmetric && at[0] == at[1]);
                if ratio > 1.0 {
                    block.mismatches.push(Mismatch {
                        index: at.slice().to_vec(),
                        claimed: computed + gap,
                        computed,
                        standard_errors: None,
                    });
                    self.notes.push(format!("{} is wrong in a narrow direction. Its values are shown after whitening by the right factor.", block.name.escape_debug()));
                } else if gaps.blocks[k]
                    .values
                    .indexed_iter()
                    .any(|(at, _)| allowed(&at) > COARSEST_WHITENED)
                {
                    let cause =
                        "it is so nearly singular that rounding hides its narrowest direction"
                            .to_owned();
                    block.obstacle = Some(Error::Unresolved {
                        variable: name.to_owned(),
                        cause,
                    });
                }
            }
            all_passed &= block.passed();
            self.blocks.push(block);
        }
        self.notes.extend(found.note.filter(|_| all_passed));
    }

    pub(super) fn judge_density(&mut self, name: &str, found: Result<(Measured, Estimate)>) {
        match found {
            Ok((measured, (distance, error)))
                if distance > TOLERANCE.max(NEGLIGIBLE) + 2.0 * error =>
            {
                let (mean, sd) = measured.summary();
                let note = format!(
                    "The claim for {} is {distance:.1e} in total variation from its conditional, whose mean is {mean:.7e} and standard deviation {sd:.7e}.",
                    name.escape_debug()
                );
                self.reject(name, Slip::OtherDensity, note);
            }
            Ok((_, (_, error))) => self.judge_number(name, 0.0, Ok((0.0, error)), EXACT),
            Err(error) if matches!(&error, Error::NotConjugate { variable, .. } if variable == name) =>
            {
                self.reject(name, Slip::OtherDensity, format!("{error}."));
            }
            Err(error) => self.obstruct(name, &error),
        }
    }

    pub(super) fn judge_maximum(
        &mut self,
        name: &str,
        claimed: &ArrayD<f64>,
        found: Result<Maximiser>,
    ) {
        let found = match found {
            Ok(found) => found,
            Err(error) => return self.obstruct(name, &error),
        };
        // A higher value proves a failure, even where the maximiser is not known well.
        let is_rough = found.gain.is_some()
            && found
                .errors
                .iter()
                .zip(&found.scales)
                .any(|(error, scale)| *error > 0.3 * NUMERICAL * scale);
        let claim = Params {
            blocks: vec![Block {
                name: name.to_owned(),
                values: claimed.as_standard_layout().into_owned(),
                symmetric: false,
            }],
        };
        let entry = |k: usize| match is_rough {
            true => Expected::within(found.value[k], 0.0, true),
            false => expected(
                (found.value[k], found.errors[k]),
                found.scales[k],
                NUMERICAL,
            ),
        };
        let entries: Vec<Expected> = (0..found.value.len()).map(entry).collect();
        self.blocks.push(named(
            name,
            &claim.blocks[0],
            &claim.with_values(&entries),
            Some(Role::Scale),
        ));
        let rough = if is_rough {
            ", which may not be the highest"
        } else {
            ""
        };
        let gain = found
            .gain
            .filter(|_| self.blocks.last().is_some_and(|block| !block.passed()));
        self.notes.extend(gain.map(|gain| {
            format!(
                "The objective is {gain:.1e} nats higher at the value shown for {}{rough}.",
                name.escape_debug()
            )
        }));
    }

    pub(super) fn judge_number(
        &mut self,
        name: &str,
        claimed: f64,
        found: Result<Estimate>,
        promise: f64,
    ) {
        let claimed = Params::new().with_scalar(name, claimed);
        match found {
            Ok(found) => self.blocks.push(named(
                name,
                &claimed.blocks[0],
                &claimed.with_values(&[expected(found, 1.0, promise)]),
                None,
            )),
            Err(error) => self.obstruct(name, &error),
        }
    }
}

/// Any one number is out by some constant and by some factor. Those count as a slip only if they are round numbers.
fn slip(claimed: &Block, expected: &ArrayD<Expected>, role: Option<Role>) -> Option<Slip> {
    let (values, mut candidates) = (&claimed.values, Vec::new());
    if claimed.symmetric || (values.ndim() == 0 && role.is_some()) {
        let inverted = inverse(&as_matrix(values))
            .ok()
            .and_then(|matrix| matrix.into_shape_clone(values.raw_dim()).ok());
        candidates.extend(inverted.map(|undone| (Slip::Inverse, undone)));
    }
    let (&ours, right) = values.iter().zip(expected).next()?;
    let round = |x: f64, error: f64| {
        let unit = 10_f64.powf(x.abs().log10().floor() - 2.0);
        (error < 1e-2 * unit).then(|| (x / unit).round() * unit)
    };
    let (gap, ratio, share) = (
        ours - right.value,
        ours / right.value,
        (right.tolerance / right.value).abs(),
    );
    // A log density loses multiples of these.
    let units = [0.5, 0.5 * LN_2, 0.5 * LN_PI, LN_SQRT_2PI]
        .into_iter()
        .filter(|_| role.is_none());
    let offsets = round(gap, right.tolerance)
        .into_iter()
        .chain(units.map(|unit| (gap / unit).round() * unit));
    let factors = [
        round(ratio, share * ratio.abs()),
        round(1.0 / ratio, share / ratio.abs()).map(f64::recip),
    ];
    let offsets = offsets.map(|offset| (Slip::Offset(offset), values - offset));
    let factors = factors
        .into_iter()
        .flatten()
        .map(|factor| (Slip::Factor(factor), values / factor));
    match role {
        None | Some(Role::Count) => candidates.extend(offsets.chain(factors)),
        _ => candidates.extend(factors.chain(offsets)),
    }
    let found = candidates
        .into_iter()
        .find(|(_, undone)| mismatches(&undone.view(), expected).is_empty());
    let in_a_row: Vec<Expected> = expected.iter().cloned().collect();
    found
        .map(|found| found.0)
        .or_else(|| compare::offset(values.as_slice()?, &in_a_row))
}
