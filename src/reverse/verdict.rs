//! The report on a candidate: whether it passed, and which parameter is out if not.

use std::fmt;

use super::check::{COARSE, RoundedUp};
use super::{Check, Parameter, ParameterErrors};

/// How far one quantity is from the value that the input implies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Discrepancy {
    pub(super) error: f64,
    /// The largest error that the check puts down to rounding.
    pub(super) allowed: f64,
}

impl Discrepancy {
    /// For λ or ν, whose reciprocal the moments hold. `allowed` is a relative change in that reciprocal.
    pub(super) fn of_reciprocals(candidate: f64, implied: f64, allowed: f64) -> Self {
        let room = if candidate > implied {
            (1.0 - allowed).max(0.0)
        } else {
            1.0 + allowed
        };
        Self {
            error: (candidate / implied - 1.0).abs(),
            allowed: allowed / room,
        }
    }

    fn exceeds(self, tolerance: f64) -> bool {
        self.error > tolerance + self.allowed
    }
}

/// What [`check`](crate::check()) found. It prints as a short report.
#[derive(Clone, Debug, PartialEq)]
pub struct CheckReport {
    pub(super) check: Option<Check>,
    pub(super) resolution: f64,
    pub(super) mu0: Discrepancy,
    pub(super) lambda: Discrepancy,
    pub(super) psi: Discrepancy,
    pub(super) nu: Discrepancy,
    /// The input fixes this ratio better than it fixes Ψ.
    pub(super) psi_over_nu: Discrepancy,
    /// The estimated rounding errors, with that of Ψ/ν in the place of Ψ.
    pub(super) rounding: ParameterErrors,
}

/// One line of a failure.
struct Finding {
    parameter: Parameter,
    symbol: &'static str,
    found: Discrepancy,
}

impl CheckReport {
    /// Whether ∇A of the candidate gives the input back, to within rounding.
    pub fn passed(&self) -> bool {
        self.check.is_some()
    }

    /// Whether the input is precise enough for a pass to mean something, as
    /// [`Check::is_conclusive`]. It does not depend on the candidate, and a failure stands either way.
    pub fn is_conclusive(&self) -> bool {
        self.resolution < COARSE
    }

    /// Whether the candidate passed, or has no error above `tolerance` beyond what rounding explains.
    /// This is for solvers that stop early. A tolerance of 0 is [`passed`](Self::passed).
    pub fn within(&self, tolerance: f64) -> bool {
        // Ψ and ν may each be out by the tolerance, in opposite directions.
        let for_ratio = 2.0 * tolerance / (1.0 - tolerance).max(0.0);
        let parameters = [self.mu0, self.lambda, self.psi, self.nu];
        let is_out = parameters.iter().any(|found| found.exceeds(tolerance))
            || self.psi_over_nu.exceeds(for_ratio);
        self.passed() || (tolerance > 0.0 && !is_out)
    }

    /// How far each parameter is from the one that the input implies.
    pub fn errors(&self) -> ParameterErrors {
        ParameterErrors {
            mu0: self.mu0.error,
            lambda: self.lambda.error,
            psi: self.psi.error,
            nu: self.nu.error,
        }
    }

    /// As [`Check::resolution`].
    pub fn resolution(&self) -> f64 {
        self.resolution
    }

    /// The evidence for a pass, or `None` if the candidate failed.
    pub fn check(&self) -> Option<Check> {
        self.check
    }

    /// The parameter that is furthest out, or `None` if the candidate passed. If Ψ is out only because
    /// it is proportional to a wrong ν, this is ν. If Ψ and ν could each be right but their ratio
    /// cannot, it is Ψ.
    pub fn culprit(&self) -> Option<Parameter> {
        (!self.passed()).then(|| self.findings()[0].parameter)
    }

    /// What is out, the culprit first. There is at least one.
    fn findings(&self) -> Vec<Finding> {
        let [mu0, lambda, psi, nu, ratio] = [
            (Parameter::Mu0, "μ₀", self.mu0),
            (Parameter::Lambda, "λ", self.lambda),
            (Parameter::Psi, "Ψ", self.psi),
            (Parameter::Nu, "ν", self.nu),
            (Parameter::Psi, "Ψ/ν", self.psi_over_nu),
        ]
        .map(|(parameter, symbol, found)| Finding {
            parameter,
            symbol,
            found,
        });
        let is_out = |finding: &Finding| finding.found.exceeds(0.0);
        if ![&mu0, &lambda, &psi, &nu, &ratio].into_iter().any(is_out) {
            // Errors that each stay within their own allowance can add up in the moments.
            let roundings = self.rounding.each().map(|(_, rounding)| rounding);
            let pairs = [mu0, lambda, ratio, nu].into_iter().zip(roundings);
            let multiples = pairs.map(|(finding, unit)| (finding.found.error / unit, finding));
            let largest = multiples.max_by(|a, b| a.0.total_cmp(&b.0));
            return largest.map(|(_, finding)| finding).into_iter().collect();
        }
        let follows_nu = is_out(&nu) && !is_out(&ratio);
        let scale = if is_out(&psi) || is_out(&nu) {
            psi
        } else {
            ratio
        };
        let mut findings: Vec<Finding> = [mu0, lambda, scale, nu].into();
        findings.retain(is_out);
        findings.sort_by(|a, b| b.found.error.total_cmp(&a.found.error));
        findings.sort_by_key(|finding| follows_nu && finding.parameter == Parameter::Psi);
        findings
    }
}

impl fmt::Display for CheckReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(check) = self.check {
            return write!(f, "{check}");
        }
        f.write_str("AD check failed")?;
        for finding in self.findings() {
            let Discrepancy { error, allowed } = finding.found;
            let scale = match finding.parameter {
                Parameter::Mu0 => "standard deviations",
                _ => "of its size",
            };
            write!(f, "\n  {} is out by {error:.2e} {scale}", finding.symbol)?;
            if allowed < error {
                write!(f, ", where rounding explains {}", RoundedUp(allowed))?;
            }
        }
        Ok(())
    }
}
