//! Verdicts on updates, projections and maxima, against closed forms.

use niw::Result;
use niw::families::{bernoulli, beta, gamma, multivariate_normal, normal};
use niw::family::Params;
use niw::ndarray::{arr0, array};
use niw::verify::updates::{Claims, Constraint, Density, check, check_any, derive, project};
use niw::verify::{Report, Slip};
use statrs::distribution::{Continuous, ContinuousCDF, Normal};

const OFF: f64 = 1.0 + 1e-5;

/// The names of what failed. Nothing may be inconclusive.
fn failed(report: &Report) -> Vec<&str> {
    assert!(
        report.blocks().iter().all(|block| !block.inconclusive()),
        "{report}"
    );
    report
        .blocks()
        .iter()
        .filter(|block| !block.passed())
        .map(|block| block.name())
        .collect()
}

#[test]
fn a_mean_field_update_passes_and_a_slip_is_named() -> Result<()> {
    let log_joint = |at: &Params| {
        let (mu, tau) = (at.scalar("mu")?, at.scalar("tau")?);
        Ok(1.5 * tau.ln() - tau - 0.5 * tau * (mu - 2.0).powi(2))
    };
    let q = [("mu", normal(0.5, 0.3)?), ("tau", gamma(3.0, 2.0)?)];
    let right = Claims::new()
        .update("mu", normal(2.0, 1.0 / 1.5)?)
        .update("tau", gamma(2.5, 2.275)?);
    assert!(check(log_joint, &q, &right)?.passed());
    let report = check(
        log_joint,
        &q,
        &Claims::new().update("mu", normal(2.0, 1.5)?),
    )?;
    assert_eq!(
        (failed(&report), report.blocks()[1].slip()),
        (vec!["mu.var"], Some(Slip::Inverse))
    );
    Ok(())
}

#[test]
fn a_cut_that_q_does_not_reach_fails_the_update_and_changes_the_evidence() -> Result<()> {
    let log_joint = |at: &Params| {
        at.scalar("tau").map(|tau| {
            if tau > 1.0 / 9.0 {
                -0.9 * tau
            } else {
                f64::NEG_INFINITY
            }
        })
    };
    let q = [("tau", gamma(1e3, 1e2)?)];
    assert_eq!(
        failed(&check(
            log_joint,
            &q,
            &Claims::new().update("tau", gamma(1.0, 0.9)?)
        )?),
        ["tau"]
    );
    let found = derive(log_joint, &q)?;
    assert!((found.log_evidence().unwrap() + 0.1 + 0.9_f64.ln()).abs() <= found.error().min(1e-9));
    for (rate, failures) in [(0.9, 0), (0.9 * OFF, 1)] {
        let density = Density::new(move |x| Ok(-rate * x), 1.0 / 9.0..f64::INFINITY, None)?;
        assert_eq!(
            failed(&check(
                log_joint,
                &q,
                &Claims::new().density("tau", density)
            )?)
            .len(),
            failures
        );
    }
    Ok(())
}

#[test]
fn the_probit_step_is_a_projection() -> Result<()> {
    let (unit, prior) = (Normal::standard(), normal(0.4, 1.7)?);
    let log_joint =
        |at: &Params| Ok(prior.ln_pdf(&[at.scalar("x")?])? + unit.cdf(at.scalar("x")?).ln());
    let z = 0.4 / 2.7_f64.sqrt();
    let ratio = unit.pdf(z) / unit.cdf(z);
    let (mean, var) = (
        0.4 + 1.7 * ratio / 2.7_f64.sqrt(),
        1.7 - 1.7 * 1.7 / 2.7 * ratio * (ratio + z),
    );
    let claims = Claims::new()
        .projection("x", normal(mean, var * OFF)?)
        .log_evidence(unit.cdf(z).ln());
    assert_eq!(failed(&check(log_joint, &[], &claims)?), ["x.var"]);
    let found = project(log_joint, &[], &[("x", normal(-40.0, 1e-3)?)])?;
    assert!(found.factors().next().unwrap().kl(&normal(mean, var)?)? < 1e-15);
    Ok(())
}

#[test]
fn an_m_step_is_a_maximum() -> Result<()> {
    let log_joint = |at: &Params| {
        let (shares, z) = (at.vector("shares")?, at.scalar("z")?);
        Ok(shares.ln().dot(&array![2.0, 3.0 + z, 4.0 - z]) - (at.scalar("x")? - z).powi(2))
    };
    let q = [("z", bernoulli(0.3)?)];
    for (x, failures) in [(0.3, vec![]), (0.3 * OFF, vec!["x"])] {
        let claims = Claims::new()
            .maximum(
                "shares",
                (array![2.0, 3.3, 3.7] / 9.0).into_dyn(),
                Constraint::Simplex,
            )
            .maximum("x", arr0(x).into_dyn(), Constraint::Free);
        assert_eq!(failed(&check(log_joint, &q, &claims)?), failures);
    }
    Ok(())
}

#[test]
fn expectations_that_are_not_conjugate_are_integrated() -> Result<()> {
    let w = multivariate_normal(array![0.2, -0.1], array![[0.3, 0.1], [0.1, 0.2]])?;
    let found = derive(|at: &Params| Ok(at.vector("w")?.sum().exp()), &[("w", w)])?;
    assert!((found.expected_log_joint()? - 0.45_f64.exp()).abs() <= found.error().min(1e-7));
    let exponential = Density::new(|x| Ok(-2.0 * x), 0.0..f64::INFINITY, None)?;
    let log_joint = |at: &Params| Ok(at.scalar("x")?.powi(3) * at.scalar("p")?.ln());
    assert!(
        check_any(
            log_joint,
            &[("x", exponential.into())],
            &Claims::new().update("p", beta(1.75, 1.0)?)
        )?
        .passed()
    );
    Ok(())
}
