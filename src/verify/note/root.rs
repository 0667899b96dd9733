//! f, its derivatives, and the inequalities behind the proof of convergence.

use std::fmt;

use num_dual::Dual2_64;
use rand::RngExt;

use super::Rng;
use super::cases::{Case, DIMENSIONS};
use super::report::{Claim, worst};
use crate::ad::forward;
use crate::analytic::{self, printed};
use crate::error::Result;
use crate::math::special::ln_minus_digamma;
use crate::params::Niw;
use crate::reverse::root::g;

/// An inequality that is tight in a limit can miss by rounding.
const ROUNDING: f64 = 1e-14;

/// A value of ν = x + d − 1.
#[derive(Clone, Copy)]
struct Point {
    d: usize,
    x: f64,
}

impl Point {
    fn nu(self) -> f64 {
        self.x + (self.d - 1) as f64
    }

    /// (f′, f″) by dual numbers.
    fn derivatives(self) -> (f64, f64) {
        let f = -g(self.d, Dual2_64::from_re(self.x).derivative());
        (f.v1, f.v2)
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "d = {}, ν − (d − 1) = {:.3e}", self.d, self.x)
    }
}

/// An argument of a polygamma function.
struct Argument(f64);

impl fmt::Display for Argument {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "x = {:.3e}", self.0)
    }
}

pub(super) fn claims(cases: &[Case], rng: &mut Rng) -> Vec<Claim> {
    let mut points = Vec::new();
    for d in DIMENSIONS {
        for decade in -9..12 {
            // Rounded through ν, so that both sides see the same point.
            let nu = Point {
                d,
                x: 10_f64.powf(f64::from(decade) + rng.random::<f64>()),
            }
            .nu();
            points.push(Point {
                d,
                x: nu - (d - 1) as f64,
            });
        }
    }
    let arguments = || points.iter().map(|point| Argument(point.x));
    // The derivatives of ln x − ψ(x) are what is left of each side once the common term is gone.
    let excess = |x: f64| ln_minus_digamma(Dual2_64::from_re(x).derivative());
    vec![
        Claim::on_cases(
            (
                "f(ν) is twice the error in m₄, and 0 at the true ν",
                "the printed f against ∂A/∂η₄",
            ),
            1e-12,
            cases,
            |case| {
                Ok(worst([
                    f_error(case, 1.0)?,
                    f_error(case, 0.4)?,
                    f_error(case, 3.0)?,
                ]))
            },
        ),
        Claim::test(
            (
                "f′(ν) = −d/ν + ½ Σ ψ′((ν − i)/2)",
                "the printed f′ against dual numbers",
            ),
            1e-13,
            &points,
            |at| {
                let by_machine = at.derivatives().0;
                Ok((printed::f_prime(at.d, at.nu()) - by_machine).abs()
                    / (by_machine + at.d as f64 / at.nu()))
            },
        ),
        Claim::test(
            (
                "f′(ν), rearranged so that it does not cancel",
                "the f′ of `analytic` against dual numbers",
            ),
            1e-13,
            &points,
            |at| Ok((analytic::slope(at.d, at.x) / at.derivatives().0 - 1.0).abs()),
        ),
        Claim::test(
            (
                "f″(ν) = d/ν² + ¼ Σ ψ″((ν − i)/2)",
                "the printed f″ against second-order dual numbers",
            ),
            1e-13,
            &points,
            |at| {
                let by_machine = at.derivatives().1;
                Ok((printed::f_second(at.d, at.nu()) - by_machine).abs()
                    / (at.d as f64 / at.nu().powi(2) - by_machine))
            },
        ),
        Claim::test(
            (
                "ψ′(x) ≥ (x + ½)/x²",
                "the bound against a series and against dual numbers",
            ),
            ROUNDING,
            arguments(),
            |&Argument(x)| {
                Ok(worst([
                    1.0 - printed::trigamma(x) * x * x / (x + 0.5),
                    1.0 + 2.0 * excess(x).v1 * x * x,
                ]))
            },
        ),
        Claim::test(
            (
                "ψ″(x) ≤ −1/x² − 1/x³",
                "the bound against a series and against dual numbers",
            ),
            ROUNDING,
            arguments(),
            |&Argument(x)| {
                Ok(worst([
                    1.0 + printed::tetragamma(x) * x.powi(3) / (x + 1.0),
                    1.0 - excess(x).v2 * x.powi(3),
                ]))
            },
        ),
        Claim::test(
            ("f′(ν) ≥ d/ν²", "the bound against dual numbers"),
            ROUNDING,
            &points,
            |at| Ok(1.0 - at.derivatives().0 / (at.d as f64 / at.nu().powi(2))),
        ),
        Claim::test(
            (
                "f″(ν) ≤ −2d/ν³",
                "the bound against second-order dual numbers",
            ),
            ROUNDING,
            &points,
            |at| Ok(1.0 - at.derivatives().1 / (-2.0 * at.d as f64 / at.nu().powi(3))),
        ),
    ]
}

/// f at `stretch` times the true distance from d − 1, against the m₄ that AD gives there when M₁
/// is held fixed.
fn f_error(case: &Case, stretch: f64) -> Result<f64> {
    let (p, d) = (&case.niw, case.niw.dim());
    let nu = Point {
        d,
        x: p.gap() * stretch,
    }
    .nu();
    let trial = Niw::new(p.mu0().clone(), p.lambda(), p.psi() * (nu / p.nu()), nu)?;
    let (trial_m4, m4) = (
        forward(&trial.centred_natural())?.m4(),
        forward(&p.centred_natural())?.m4(),
    );
    let scale = trial_m4.abs() + m4.abs() + d as f64 * (1.0 + nu.ln().abs());
    Ok((printed::f(d, case.c()?, nu) - 2.0 * (trial_m4 - m4)).abs() / scale)
}
