//! Judging a user's updates and bounds, and naming their slips.

use std::f64::consts::LN_2;

use ndarray::ArrayD;
use statrs::consts::{LN_PI, LN_SQRT_2PI};

use super::derived::{Derived, Estimate, Update, owned};
use super::joint::Joint;
use crate::error::{Error, Result};
use crate::families::centred::inverse;
use crate::families::{Factor, Role, as_matrix};
use crate::family::{Block, Params};
use crate::verify::compare::{self, Expected, judge, mismatches};
use crate::verify::report::{BlockReport, Report, Standard};
use crate::verify::slip::Slip;

/// What a claim may be out by on its own scale, beside the error of the derivation.
const TOLERANCE: f64 = 2e-7;

/// What you have derived by hand, for [`check`]. Each claim is optional.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Claims<'a> {
    updates: Vec<(&'a str, Factor)>,
    log_evidence: Option<f64>,
    elbo: Option<f64>,
    expected_log_joint: Option<f64>,
}

impl<'a> Claims<'a> {
    /// No claims yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The optimum of a variable, given the other factors of q. If q lacks the variable, this supplies its factor.
    pub fn update(mut self, name: &'a str, factor: Factor) -> Self {
        self.updates.push((name, factor));
        self
    }

    /// The log of the integral of the joint density over its one variable.
    pub fn log_evidence(self, value: f64) -> Self {
        Self {
            log_evidence: Some(value),
            ..self
        }
    }

    /// The evidence lower bound of q.
    pub fn elbo(self, value: f64) -> Self {
        Self {
            elbo: Some(value),
            ..self
        }
    }

    /// E ln p under q.
    pub fn expected_log_joint(self, value: f64) -> Self {
        Self {
            expected_log_joint: Some(value),
            ..self
        }
    }
}

/// Holds your claims against what [`derive`](super::derive()) finds. The report names a parameter as in `tau.rate`.
///
/// A pass means that an error of one part in a million in any parameter, or of 1e-6 nats, would have failed. A location is
/// judged against its standard deviation, and an entry of a matrix against its diagonal. Where rounding could hide that,
/// the report is inconclusive. A claim fails if its family cannot hold the optimum.
///
/// # Errors
/// As [`derive`](super::derive()); if there are no claims; or if an evidence is claimed and there is not exactly one factor.
pub fn check(
    log_joint: impl Fn(&Params) -> Result<f64>,
    q: &[(&str, Factor)],
    claims: &Claims<'_>,
) -> Result<Report> {
    let (joint, mut q, updates) = (Joint::new(&log_joint), owned(q)?, owned(&claims.updates)?);
    let lacking: Vec<_> = updates
        .iter()
        .filter(|claim| q.iter().all(|given| given.0 != claim.0))
        .cloned()
        .collect();
    q.extend(lacking);
    if updates.is_empty()
        && claims
            .log_evidence
            .or(claims.elbo)
            .or(claims.expected_log_joint)
            .is_none()
    {
        return Err(Error::Empty {
            items: "claims to check",
        });
    } else if claims.log_evidence.is_some() && q.len() != 1 {
        let (name, requirement) = (
            "the number of factors",
            "1 for a log evidence: hold the other variables fixed",
        );
        return Err(Error::OutOfRange {
            name,
            value: q.len() as f64,
            requirement,
        });
    }
    let wanted =
        |name: &str| claims.log_evidence.is_some() || updates.iter().any(|claim| claim.0 == name);
    let (derived, mut report) = (Derived::new(&joint, &q, &wanted)?, Report::new(Vec::new()));
    for (name, claimed) in &updates {
        let v = q.iter().position(|given| given.0 == *name).unwrap_or(0);
        let mut found = derived.updates[v].1.clone();
        if !claimed.is_like(&q[v].1) {
            let mut in_its_family = q.clone();
            in_its_family[v].1 = claimed.clone();
            found = Derived::new(&joint, &in_its_family, &|other| other == name)?
                .updates
                .swap_remove(v)
                .1;
        }
        match found {
            Ok(found) => report.blocks.extend(judge_update(name, claimed, &found)),
            Err(error) => {
                let is_its_own =
                    matches!(&error, Error::NotConjugate { variable, .. } if variable == name);
                let mut block = obstructed(name, &error);
                if is_its_own {
                    (block.slip, block.obstacle) = (Some(Slip::OutsideFamily), None);
                    report.notes.push(format!("{error}."));
                }
                report.blocks.push(block);
            }
        }
    }
    let evidence = || {
        derived.updates[0]
            .1
            .clone()
            .map(|found| found.ln_normaliser)
    };
    report.blocks.extend(
        claims
            .log_evidence
            .map(|claimed| judge_number("log_evidence", claimed, evidence())),
    );
    report.blocks.extend(
        claims
            .elbo
            .map(|claimed| judge_number("elbo", claimed, derived.elbo)),
    );
    let found = derived.expected_log_joint;
    report.blocks.extend(
        claims
            .expected_log_joint
            .map(|claimed| judge_number("expected_log_joint", claimed, found)),
    );
    Ok(report)
}

fn obstructed(name: &str, error: &Error) -> BlockReport {
    Report::obstructed(&Params::new().with_scalar(name, 0.0), error)
        .blocks
        .swap_remove(0)
}

fn expected((value, error): Estimate, scale: f64) -> Expected {
    let resolution = TOLERANCE + 2.5 * error / scale;
    Expected {
        resolution,
        ..Expected::within(value, TOLERANCE * scale + error, true)
    }
}

fn judge_update(name: &str, claimed: &Factor, found: &Update) -> Vec<BlockReport> {
    let (right, scales) = (found.factor.parameters(), found.factor.scales());
    let entries: Vec<Expected> = right
        .coordinates()
        .iter()
        .map(|c| expected((right.get(c), found.errors.get(c)), scales.get(c)))
        .collect();
    let (ours, entries) = (&claimed.parameters().blocks, right.with_values(&entries));
    let mut blocks = judge(&ours.iter().collect::<Vec<_>>(), &entries, Standard::Update).blocks;
    for (k, (block, role)) in blocks.iter_mut().zip(claimed.roles()).enumerate() {
        block.name = format!("{name}.{}", block.name);
        if !block.mismatches.is_empty() && !block.inconclusive() {
            block.slip = block
                .slip
                .or_else(|| slip(&ours[k], &entries.blocks[k].values, Some(role)));
        }
    }
    blocks
}

fn judge_number(name: &str, claimed: f64, found: Result<Estimate>) -> BlockReport {
    let claimed = Params::new().with_scalar(name, claimed);
    let entry = match found {
        Ok(found) => claimed.with_values(&[expected(found, 1.0)]),
        Err(error) => return obstructed(name, &error),
    };
    let mut block = judge(&[&claimed.blocks[0]], &entry, Standard::Update)
        .blocks
        .swap_remove(0);
    if !block.mismatches.is_empty() && !block.inconclusive() {
        block.slip = block
            .slip
            .or_else(|| slip(&claimed.blocks[0], &entry.blocks[0].values, None));
    }
    block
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
