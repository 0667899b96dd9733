//! The AD check of an answer from anywhere, with a diagnosis of what is out.

use std::fmt;

use super::check::{RoundedUp, Scales};
use super::closed_forms::ClosedForms;
use super::frame::{Coverage, differences};
use super::root::slope;
use super::rounding::Sensitivity;
use super::{Answer, Check, Parameter, ParameterErrors, Root, solve_nu};
use crate::error::{Error, Result};
use crate::math::dense::{dot, flat};
use crate::math::kernel::eigenvalues;
use crate::math::validate;
use crate::params::{Mean, Natural, Niw};

/// Judges whether `candidate` is the NIW whose mean parameters are `m`.
///
/// This is the check that [`reverse`](crate::reverse()) runs on its own answers, for an answer from
/// another library or solver. It compares the whole matrix, also above d = 16, in O(d³) time.
///
/// # Errors
/// If the dimensions differ, if no NIW has the moments `m`, or on overflow. A wrong candidate is not
/// an error, but a [`CheckReport`] that did not pass.
///
/// ```
/// use niw::{Niw, Parameter, ndarray::array};
///
/// let p = Niw::new(array![1.0], 2.0, array![[4.0]], 6.0)?;
/// let m = p.mean_parameters()?;
/// assert!(niw::check(&m, &p)?.passed());
///
/// let stopped_early = Niw::new(array![1.0], 2.000_001, array![[4.0]], 6.0)?;
/// let verdict = niw::check(&m, &stopped_early)?;
/// assert!(!verdict.passed() && verdict.within(1e-6));
/// assert_eq!(verdict.errors().worst().0, Parameter::Lambda);
/// # Ok::<(), niw::Error>(())
/// ```
pub fn check(m: &Mean, candidate: &Niw) -> Result<CheckReport> {
    judge(m, candidate, false)
}

/// [`check`] for a candidate in natural parameters. It allows for the digits of Ψ that
/// η₁ = Ψ + λμ₀μ₀ᵀ cannot hold when μ₀ is far from 0, and its resolution says so.
///
/// # Errors
/// As [`check`]; or if the candidate is not proper (see [`Natural::niw`]).
pub fn check_natural(m: &Mean, candidate: &Natural) -> Result<CheckReport> {
    judge(m, &candidate.niw()?, true)
}

fn judge(m: &Mean, candidate: &Niw, from_eta1: bool) -> Result<CheckReport> {
    validate::same_dimension(m.dim(), candidate.dim())?;
    m.0.intact("m")?;
    let (d, view) = (m.dim(), m.0.view());

    // The scales come from the input, so that a wild candidate cannot widen them.
    let forms = ClosedForms::new(d, view)?;
    let input = Sensitivity::new(d, view, &forms)?;
    match input.admit(forms.spread, forms.c, f64::EPSILON) {
        Ok(()) | Err(Error::LambdaUnbounded { .. } | Error::NuUnbounded { .. }) => {}
        Err(infeasible) => return Err(infeasible),
    }
    // Moments on the boundary still bound λ or ν from below.
    let floor = |sensitivity: f64| (f64::EPSILON * sensitivity).max(f64::MIN_POSITIVE * d as f64);
    let (lambda, c) = (
        d as f64 / forms.spread.max(floor(input.of_spread)),
        forms.c.max(floor(input.of_c)),
    );
    let root = solve_nu(d, c)?;
    let lost = if from_eta1 {
        input.q * lambda / root.nu
    } else {
        0.0
    };
    let scales =
        |lambda: f64, root: Root| Scales::new(d, &input, c, lambda, root).with_psi_blurred(lost);
    let resolutions = scales(lambda, root).resolutions(root, Coverage::Full);

    let answer = Answer::<usize> {
        mu0: candidate.mu0().to_vec(),
        lambda: candidate.lambda(),
        psi: flat(candidate.psi()).to_vec(),
        nu: candidate.nu(),
    };
    let at_candidate = Root {
        nu: answer.nu,
        slope: root.slope.min(slope(d, candidate.gap())),
        ..root
    };
    let outcome = scales(answer.lambda, at_candidate).judge(
        &differences(view, &answer, candidate.factor(), Coverage::Full),
        resolutions.worst().1,
    );

    // The eigenvalues of LᵀSL are those of ΨS, which are all ν for the right Ψ.
    let spectrum = eigenvalues(d, &candidate.factor().congruence(view.matrix));
    let stretch = |nu: f64| {
        spectrum
            .iter()
            .map(|x| (-2.0 * x / nu - 1.0).abs())
            .fold(0.0, f64::max)
    };
    let delta: Vec<f64> = answer
        .mu0
        .iter()
        .zip(&forms.mu0)
        .map(|(a, b)| (a - b) * lambda.sqrt())
        .collect();
    let square: f64 = view
        .matrix
        .chunks_exact(d)
        .zip(&delta)
        .map(|(row, x)| -2.0 * dot(row, &delta) * x)
        .sum();
    let errors = ParameterErrors {
        mu0: if square.is_nan() {
            f64::INFINITY
        } else {
            square.abs().sqrt()
        },
        lambda: (answer.lambda / lambda - 1.0).abs(),
        psi: stretch(root.nu),
        nu: (answer.nu / root.nu - 1.0).abs(),
    };
    Ok(CheckReport {
        check: outcome.ok(),
        errors,
        ratio_error: stretch(answer.nu),
        resolutions,
    })
}

/// What [`check`] found. It prints as a short report.
#[derive(Clone, Debug, PartialEq)]
pub struct CheckReport {
    check: Option<Check>,
    errors: ParameterErrors,
    /// The error of Ψ/ν, which the input fixes better than it fixes Ψ.
    ratio_error: f64,
    /// With that of Ψ/ν in the place of Ψ.
    resolutions: ParameterErrors,
}

impl CheckReport {
    /// Whether ∇A of the candidate gives the input back, to within rounding.
    pub fn passed(&self) -> bool {
        self.check.is_some()
    }

    /// Whether the candidate passed, or has no error above `tolerance` beyond what rounding explains.
    /// This is for solvers that stop early. A tolerance of 0 is [`passed`](Self::passed).
    pub fn within(&self, tolerance: f64) -> bool {
        // Ψ and ν may each be out by the tolerance, in opposite directions.
        let for_ratio = if tolerance < 1.0 {
            2.0 * tolerance / (1.0 - tolerance)
        } else {
            f64::INFINITY
        };
        let close = self.beyond(tolerance).next().is_none()
            && self.ratio_error <= for_ratio + 0.5 * self.resolutions.psi;
        self.passed() || (tolerance > 0.0 && close)
    }

    /// How far each parameter is from the one that the input implies.
    pub fn errors(&self) -> ParameterErrors {
        self.errors
    }

    /// As [`Check::resolution`].
    pub fn resolution(&self) -> f64 {
        self.resolutions.worst().1
    }

    /// The evidence for a pass, or `None` if the candidate failed.
    pub fn check(&self) -> Option<Check> {
        self.check
    }

    /// The parameter that is furthest out, or `None` if the candidate passed. If Ψ and ν could each
    /// be right but their ratio cannot, this is Ψ.
    pub fn culprit(&self) -> Option<Parameter> {
        let worst = self
            .beyond(0.0)
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(parameter, _)| parameter);
        (!self.passed()).then(|| worst.unwrap_or_else(|| self.nearest_to_failing()))
    }

    fn nearest_to_failing(&self) -> Parameter {
        let (errors, limits) = (&self.errors, &self.resolutions);
        let shares = ParameterErrors {
            mu0: errors.mu0 / limits.mu0,
            lambda: errors.lambda / limits.lambda,
            psi: self.ratio_error / limits.psi,
            nu: errors.nu / limits.nu,
        };
        shares.worst().0
    }

    /// What rounding explains in each parameter. Ψ = ν·S⁻¹ carries the error of ν.
    fn allowances(&self) -> [f64; 4] {
        let ParameterErrors {
            mu0,
            lambda,
            psi,
            nu,
        } = self.resolutions;
        [mu0, lambda, psi + nu, nu].map(|resolution| 0.5 * resolution)
    }

    /// The parameters whose errors exceed `tolerance` and rounding together.
    fn beyond(&self, tolerance: f64) -> impl Iterator<Item = (Parameter, f64)> {
        let pairs = self.errors.each().into_iter().zip(self.allowances());
        pairs
            .filter(move |((_, error), allowed)| *error > tolerance + allowed)
            .map(|(out, _)| out)
    }
}

impl fmt::Display for CheckReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(check) = self.check {
            return write!(f, "{check}");
        }
        let mut out: Vec<_> = self
            .errors
            .each()
            .into_iter()
            .zip(self.allowances())
            .collect();
        out.retain(|((parameter, error), allowed)| {
            error > allowed || Some(*parameter) == self.culprit()
        });
        out.sort_by(|a, b| b.0.1.total_cmp(&a.0.1));
        f.write_str("AD check failed")?;
        for ((parameter, error), allowed) in out {
            let (name, error, allowed) = match parameter {
                Parameter::Psi if error <= allowed => (
                    "Ψ/ν".to_owned(),
                    self.ratio_error,
                    0.5 * self.resolutions.psi,
                ),
                _ => (parameter.to_string(), error, allowed),
            };
            let scale = if parameter == Parameter::Mu0 {
                "standard deviations"
            } else {
                "of its size"
            };
            write!(f, "\n  {name} is out by {error:.2e} {scale}")?;
            if allowed < error {
                write!(f, ", where rounding explains {}", RoundedUp(allowed))?;
            }
        }
        Ok(())
    }
}
