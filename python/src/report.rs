//! A check's report, as Python's `Report` takes it.

use niw::verify::{self, BlockReport, DerivationReport, Mismatch, Slip};
use pyo3::prelude::*;

use crate::bridge::in_python;

#[derive(IntoPyObject)]
pub struct Report {
    passed: bool,
    text: String,
    findings: Vec<Finding>,
    mean_log_base: Option<f64>,
}

#[derive(IntoPyObject)]
struct Finding {
    claim: String,
    name: String,
    passed: bool,
    inconclusive: bool,
    slip: Option<&'static str>,
    points: Vec<usize>,
    index: Option<Vec<usize>>,
    claimed: Option<f64>,
    computed: Option<f64>,
}

impl Finding {
    fn new(claim: &str, points: &[usize], block: &BlockReport) -> Self {
        let worst = block.mismatches().first();
        Self {
            claim: claim.to_owned(),
            name: block.name().to_owned(),
            passed: block.passed(),
            inconclusive: block.inconclusive(),
            slip: block.slip().map(|slip| match slip {
                Slip::Sign => "sign",
                Slip::Factor(_) => "factor",
                Slip::Offset(_) => "constant",
                Slip::SwappedArguments => "swapped",
                Slip::HessianOfA => "hessian",
                Slip::ColumnOrder => "column-order",
                Slip::Inverse => "inverse",
                Slip::OutsideFamily => "outside-family",
                Slip::OtherDensity => "other-density",
                Slip::Transposed => "transposed",
                Slip::DoubledOffDiagonals => "doubled-off-diagonals",
                Slip::HalvedOffDiagonals => "halved-off-diagonals",
                _ => "not-finite",
            }),
            points: points.to_vec(),
            index: worst.map(|entry| entry.index().to_vec()),
            claimed: worst.map(Mismatch::claimed),
            computed: worst.map(Mismatch::computed),
        }
    }
}

impl Report {
    pub fn at_one_point(claim: &str, report: &verify::Report) -> Self {
        Self {
            passed: report.passed(),
            text: in_python(&report.to_string()),
            findings: report
                .blocks()
                .iter()
                .map(|block| Finding::new(claim, &[], block))
                .collect(),
            mean_log_base: report.mean_log_base(),
        }
    }

    pub fn of_derivation(report: &DerivationReport) -> Self {
        let findings = report.formulas().iter().flat_map(|report| {
            let blocks = report.worst().blocks().iter();
            blocks.map(|block| {
                Finding::new(&report.formula().to_string(), report.worst_points(), block)
            })
        });
        Self {
            passed: report.passed(),
            text: in_python(&report.to_string()),
            findings: findings.collect(),
            mean_log_base: None,
        }
    }
}
