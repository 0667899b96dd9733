//! One report on a derivation's formulas, over many points.

use std::fmt;

use ndarray::{ArrayD, ArrayView1};

use crate::error::{Error, Result};
use crate::family::Params;
use crate::verify::compare::{self, Expected, judge, mismatches};
use crate::verify::report::{BlockReport, Mismatch, RESOLUTION, Report, Standard};
use crate::verify::slip::Slip;

/// A kind of formula in a [`Derivation`](super::Derivation). It prints as the name of its method.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Formula {
    /// The mean of the sufficient statistic.
    Mean,
    /// The Fisher information.
    Fisher,
    /// The parameters, from the moments.
    Reverse,
    /// The entropy.
    Entropy,
    /// The Kullback-Leibler divergence.
    Kl,
    /// The gradient of any function.
    Gradient,
    /// The Hessian of any function.
    Hessian,
}

impl fmt::Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Mean => "mean",
            Self::Fisher => "fisher",
            Self::Reverse => "reverse",
            Self::Entropy => "entropy",
            Self::Kl => "kl",
            Self::Gradient => "gradient",
            Self::Hessian => "hessian",
        })
    }
}

impl Formula {
    fn heading(self) -> &'static str {
        match self {
            Self::Mean => "The mean, against the gradient of A",
            Self::Fisher => "The Fisher information, against JᵀFJ",
            Self::Reverse => "The reverse map, against the parameters that gave the moments",
            Self::Entropy => "The entropy, against A − ⟨η, m⟩ − E ln h",
            Self::Kl => "KL(p ‖ q), against A(q) − A(p) − ⟨q − p, ∇A(p)⟩",
            Self::Gradient => "The gradient, against AD's",
            Self::Hessian => "The Hessian, against AD's",
        }
    }

    fn standard(self) -> Standard {
        match self {
            Self::Reverse => Standard::Reverse,
            _ => Standard::Derivative,
        }
    }
}

/// One formula at one point, or at a pair of points.
pub(super) struct Case {
    pub(super) points: Vec<usize>,
    pub(super) claimed: Params,
    /// Or what kept the check from judging.
    pub(super) expected: Result<Params<Expected>>,
}

impl Case {
    pub(super) fn report(&self, standard: Standard) -> Result<Report> {
        match &self.expected {
            Ok(expected) => {
                let shapes = expected.map(|entry| entry.value);
                Ok(judge(
                    &self.claimed.in_order_of(&shapes, "the formula's result")?,
                    expected,
                    standard,
                ))
            }
            Err(obstacle @ (Error::WrongDerivative { .. } | Error::NotConvex { .. })) => {
                Ok(Report::obstructed(&self.claimed, obstacle))
            }
            Err(error) => Err(error.clone().at_item(self.points.clone())),
        }
    }

    /// Whether the formula's one block agrees with these other values.
    pub(super) fn matches(&self, other: &ArrayD<Expected>) -> bool {
        mismatches(&self.claimed.blocks[0].values.view(), other).is_empty()
    }
}

/// The outcome for one formula, over all the points.
#[derive(Clone, Debug, PartialEq)]
pub struct FormulaReport {
    formula: Formula,
    cases: usize,
    failures: usize,
    inconclusive: usize,
    worst_points: Vec<usize>,
    worst: Report,
    /// The assumptions that decided the verdict.
    pub(super) notes: Vec<String>,
}

impl FormulaReport {
    /// `known` is a slip that has been shown to explain every case.
    pub(super) fn new(
        formula: Formula,
        cases: &[Case],
        known: Option<Slip>,
        digits: Option<u32>,
    ) -> Result<Self> {
        let reports = cases.iter().map(|case| case.report(formula.standard()));
        let mut reports = reports.collect::<Result<Vec<Report>>>()?;
        let severities: Vec<f64> = reports.iter().map(severity).collect();
        let place = (0..cases.len())
            .rev()
            .max_by(|&a, &b| severities[a].total_cmp(&severities[b]))
            .ok_or(Error::Empty { items: "points" })?;
        let failures = severities
            .iter()
            .filter(|&&severity| severity > 0.0)
            .count();
        let not_passed = reports.iter().filter(|report| !report.passed()).count();
        let blocks = reports.iter().flat_map(Report::blocks);
        let hidden = blocks.fold(0.0, |most: f64, block| most.max(block.resolution));
        let notes = match digits {
            Some(digits) => vec![format!(
                "This takes the formula to have {digits} good digits, which `digits` sets. A relative error of {hidden:.0e} could then hide."
            )],
            None if not_passed == 0 && hidden > RESOLUTION => vec![format!(
                "Rounding could hide a relative error of {hidden:.0e}."
            )],
            None => Vec::new(),
        };
        let mut worst = reports.swap_remove(place);
        for block in worst
            .blocks
            .iter_mut()
            .filter(|block| !block.mismatches.is_empty())
        {
            block.slip = known.or_else(|| common_slip(block, cases)).or(block.slip);
        }
        Ok(Self {
            formula,
            cases: cases.len(),
            failures,
            inconclusive: not_passed - failures,
            worst_points: cases[place].points.clone(),
            worst,
            notes,
        })
    }

    /// Which formula it is.
    pub fn formula(&self) -> Formula {
        self.formula
    }

    /// Whether it passed at every point.
    pub fn passed(&self) -> bool {
        self.worst.passed()
    }

    /// The number of points, or of pairs for KL, at which it is wrong.
    pub fn failures(&self) -> usize {
        self.failures
    }

    /// The index of the point with the largest error, or for KL those of p and q. If there is no
    /// error, it is a point that was inconclusive, or else the first.
    pub fn worst_points(&self) -> &[usize] {
        &self.worst_points
    }

    /// The report at that point. A slip in it draws on all the points where one explains them all.
    pub fn worst(&self) -> &Report {
        &self.worst
    }
}

/// The largest relative error; or 0 for a report that is inconclusive, and −1 for a pass.
fn severity(report: &Report) -> f64 {
    let of_block = |block: &BlockReport| match (block.mismatches.first(), block.slip) {
        (None, None) => -f64::from(block.passed()),
        (worst, _) => worst.map_or(f64::INFINITY, Mismatch::relative_error),
    };
    report.blocks.iter().map(of_block).fold(-1.0, f64::max)
}

/// A sign, a factor or an added constant that explains this block at every point.
fn common_slip(block: &BlockReport, cases: &[Case]) -> Option<Slip> {
    let (mut claimed, mut expected) = (Vec::new(), Vec::new());
    for case in cases {
        let ours = case
            .claimed
            .blocks
            .iter()
            .find(|ours| ours.name == block.name)?;
        let right = case
            .expected
            .as_ref()
            .ok()?
            .blocks
            .iter()
            .find(|right| right.name == block.name)?;
        claimed.extend(&ours.values);
        expected.extend(right.values.iter().cloned());
    }
    let entries = ArrayView1::from(&expected).to_owned().into_dyn();
    compare::slip(
        &ArrayView1::from(&claimed).into_dyn(),
        &entries,
        block.standard,
    )
    .or_else(|| compare::offset(&claimed, &expected))
}

/// The outcome of [`Derivation::check`](super::Derivation::check). It prints a heading for each
/// formula, and the worst point of each that did not pass.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct DerivationReport {
    pub(super) formulas: Vec<FormulaReport>,
    /// Each point, as text.
    pub(super) points: Vec<String>,
}

impl DerivationReport {
    /// Whether there was a formula to check, and every formula passed at every point.
    pub fn passed(&self) -> bool {
        !self.formulas.is_empty() && self.formulas.iter().all(FormulaReport::passed)
    }

    /// One report for each formula that was given.
    pub fn formulas(&self) -> &[FormulaReport] {
        &self.formulas
    }
}

impl fmt::Display for DerivationReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.formulas.is_empty() {
            return f.write_str("FAIL No formula was given, so nothing was checked.");
        }
        for report in &self.formulas {
            let (verdict, finding, count) = match (report.failures, report.inconclusive) {
                (0, 0) => ("ok", "agrees", report.cases),
                (0, count) => ("FAIL", "inconclusive", count),
                (count, _) => ("FAIL", "wrong", count),
            };
            let (heading, cases) = (report.formula.heading(), report.cases);
            let (unit, roles) = match report.formula {
                Formula::Kl => ("pairs", &["p is point", "q is point"][..]),
                _ => ("points", &["At point"][..]),
            };
            writeln!(
                f,
                "{verdict:<4} {heading}: {finding} at {count} of {cases} {unit}"
            )?;
            if !report.passed() {
                for (role, &k) in roles.iter().zip(&report.worst_points) {
                    writeln!(f, "     {role} {k}: {}", self.points[k])?;
                }
                let lines = report.worst.to_string();
                lines
                    .lines()
                    .try_for_each(|line| writeln!(f, "     {line}"))?;
            }
            report
                .notes
                .iter()
                .try_for_each(|note| writeln!(f, "     {note}"))?;
        }
        f.write_str(match self.formulas[0].formula {
            Formula::Gradient | Formula::Hessian => "These checks take the function as given.",
            _ => "These checks take A as given. To test A itself, use `check_density` or `check_normaliser`.",
        })
    }
}
