//! The AD check of a candidate from another solver, and how far each of its parameters is out.

use super::answer::Answer;
use super::check::Scales;
use super::closed_forms::ClosedForms;
use super::frame::{Coverage, differences};
use super::root::{Root, slope};
use super::rounding::Sensitivity;
use super::verdict::Discrepancy;
use super::{CheckReport, ParameterErrors, Reverse, solve_nu};
use crate::error::{Error, Result};
use crate::math::dense::{dot, flat};
use crate::math::kernel::eigenvalues;
use crate::math::validate;
use crate::params::{Mean, Natural, Niw, View};

/// The comparison of moments allows many times the estimated rounding error, and on coarse input
/// that would let any large λ or ν pass. So 1/λ and 1/ν are also held to this many times their
/// estimated errors, which is twice the most that rounding has been seen to do.
const GROSS_MARGIN: f64 = 3.4;

/// That second limit is never below this relative difference, which an error of a factor of 2 exceeds.
const LEAST_GROSS: f64 = 0.34;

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
    Reverse::new().run_check(m, candidate)
}

/// [`check`] for a candidate in natural parameters. It allows for the digits of Ψ that
/// η₁ = Ψ + λμ₀μ₀ᵀ cannot hold when μ₀ is far from 0, and its resolution says so.
///
/// # Errors
/// As [`check`]; or if the candidate is not proper (see [`Natural::niw`]).
pub fn check_natural(m: &Mean, candidate: &Natural) -> Result<CheckReport> {
    Reverse::new().run_check_natural(m, candidate)
}

impl Reverse {
    /// [`check`](crate::check()), for moments with the stated [`digits`](Self::digits).
    ///
    /// # Errors
    /// As [`check`](crate::check()); or if the digits are too few to show that −2M₁ is positive definite.
    ///
    /// ```
    /// use niw::{Mean, Niw, Reverse, ndarray::array};
    ///
    /// let printed = Mean::new(array![[-0.857143]], array![1.71429], -1.10714, 0.181592)?;
    /// let p = Niw::new(array![1.0], 2.0, array![[3.5]], 6.0)?;
    /// assert!(!niw::check(&printed, &p)?.passed());
    /// assert!(Reverse::new().digits(6).run_check(&printed, &p)?.passed());
    /// # Ok::<(), niw::Error>(())
    /// ```
    pub fn run_check(&self, m: &Mean, candidate: &Niw) -> Result<CheckReport> {
        judge(m, candidate, self.epsilon()?, false)
    }

    /// [`check_natural`], for moments with the stated [`digits`](Self::digits).
    ///
    /// # Errors
    /// As [`run_check`](Self::run_check); or if the candidate is not proper.
    pub fn run_check_natural(&self, m: &Mean, candidate: &Natural) -> Result<CheckReport> {
        judge(m, &candidate.niw()?, self.epsilon()?, true)
    }
}

fn judge(m: &Mean, candidate: &Niw, epsilon: f64, from_eta1: bool) -> Result<CheckReport> {
    validate::same_dimension(m.dim(), candidate.dim())?;
    m.0.validate("m")?;
    let (d, m) = (m.dim(), m.0.view());

    // The scales come from the input, so that a wild candidate cannot widen them.
    let forms = ClosedForms::new(d, m)?;
    let input = Sensitivity::new(d, m, &forms)?;
    input.require_enough_digits(epsilon)?;
    match input.require_feasible(forms.d_over_lambda, forms.c, epsilon) {
        Ok(()) | Err(Error::LambdaUnbounded { .. } | Error::NuUnbounded { .. }) => {}
        Err(infeasible) => return Err(infeasible),
    }
    // Moments on the boundary still bound λ or ν from below.
    let floor = |sensitivity: f64| (epsilon * sensitivity).max(f64::MIN_POSITIVE * d as f64);
    let d_over_lambda = forms.d_over_lambda.max(floor(input.of_d_over_lambda));
    let (lambda, c) = (d as f64 / d_over_lambda, forms.c.max(floor(input.of_c)));
    let root = solve_nu(d, c)?;
    let lost_in_eta1 = if from_eta1 {
        input.q * lambda / root.nu
    } else {
        0.0
    };
    let scales = |lambda: f64, root: Root| {
        Scales::new(d, &input, c, lambda, root)
            .with_rounded_psi(lost_in_eta1)
            .with_input_spacing(epsilon)
    };
    let implied = scales(lambda, root);
    let resolution = implied.resolution(root, Coverage::Full);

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
        &differences(m, &answer, candidate.factor(), Coverage::Full),
        resolution,
    );

    let (allowed, rounding) = (
        implied.allowances(root),
        ParameterErrors::of(input.errors(d_over_lambda, lambda, root, epsilon)),
    );
    let gross = ParameterErrors {
        lambda: LEAST_GROSS.max(GROSS_MARGIN * rounding.lambda),
        nu: LEAST_GROSS.max(GROSS_MARGIN * rounding.nu),
        ..allowed
    };
    let is_gross = (lambda / answer.lambda - 1.0).abs() > gross.lambda
        || (root.nu / answer.nu - 1.0).abs() > gross.nu;
    let nu = Discrepancy::of_reciprocals(answer.nu, root.nu, allowed.nu.min(gross.nu));

    // The eigenvalues of LᵀSL are those of ΨS, which are all ν for the right Ψ.
    let spectrum = eigenvalues(d, &candidate.factor().congruence(m.matrix));
    let stretch = |nu: f64| {
        let errors = spectrum.iter().map(|x| (-2.0 * x / nu - 1.0).abs());
        errors.fold(0.0, f64::max)
    };
    // Ψ = ν·S⁻¹ carries the error of ν.
    let nu_upwards = Discrepancy::of_reciprocals(f64::MAX, root.nu, allowed.nu.min(gross.nu));
    Ok(CheckReport {
        check: outcome.ok().filter(|_| !is_gross),
        resolution,
        mu0: Discrepancy {
            error: deviations(m, lambda, &answer.mu0, &forms.mu0),
            allowed: allowed.mu0,
        },
        lambda: Discrepancy::of_reciprocals(
            answer.lambda,
            lambda,
            allowed.lambda.min(gross.lambda),
        ),
        psi: Discrepancy {
            error: stretch(root.nu),
            allowed: allowed.psi + nu_upwards.allowed,
        },
        nu,
        psi_over_nu: Discrepancy {
            error: stretch(answer.nu),
            allowed: allowed.psi,
        },
        rounding: ParameterErrors {
            psi: epsilon * (input.kappa + lost_in_eta1),
            ..rounding
        },
    })
}

/// The distance between two locations, in standard deviations of μ.
fn deviations(m: View<'_>, lambda: f64, from: &[f64], to: &[f64]) -> f64 {
    let scaled = |(a, b): (&f64, &f64)| (a - b) * lambda.sqrt();
    let delta: Vec<f64> = from.iter().zip(to).map(scaled).collect();
    let rows = m.matrix.chunks_exact(delta.len()).zip(&delta);
    let square: f64 = rows.map(|(row, x)| -2.0 * dot(row, &delta) * x).sum();
    if square.is_nan() {
        f64::INFINITY
    } else {
        square.abs().sqrt()
    }
}
