//! Expectation propagation.

#[path = "../../examples/sleep_study/model.rs"]
mod sleep_study;

use approx::assert_relative_eq;
use niw::ep::{Ep, Rule, Schedule, Settings};
use niw::ndarray::{Array1, Array2, Axis, array};
use niw::{Error, Mean, Natural, Niw, Result, Sigma};

use crate::support::*;

const RULES: [Rule; 3] = [Rule::Ep, Rule::EpEta, Rule::EpMu];

fn observed(rows: &Array2<f64>) -> impl Fn(usize, &Niw) -> Result<Mean> {
    |site, cavity| {
        cavity
            .posterior(&rows.select(Axis(0), &[site]))?
            .mean_parameters()
    }
}

#[track_caller]
fn assert_consistent(ep: &Ep) {
    let sum = ep
        .sites()
        .iter()
        .fold(ep.prior().natural(), |sum, site| sum + site);
    assert_close(&sum.niw().unwrap(), ep.approximation(), 1e-9);
}

#[test]
fn observed_rows_give_the_conjugate_posterior() {
    let rows = normals(&mut rng(1), 12, 3);
    let expected = p().posterior(&rows).unwrap();
    for schedule in [Schedule::Serial, Schedule::Parallel] {
        let mut ep = Ep::new(&p(), 12);
        let report = ep
            .run(&Settings::new().schedule(schedule), observed(&rows))
            .unwrap();
        assert!(
            report.converged() && report.sweeps() == 2 && report.updates() == 24,
            "{report}"
        );
        assert_close(ep.approximation(), &expected, 1e-12);
        for rule in RULES {
            let mut ep = Ep::new(&p(), 12);
            let settings = Settings::new()
                .rule(rule)
                .schedule(schedule)
                .step(0.2)
                .tolerance(1e-11)
                .max_sweeps(500);
            let report = ep.run(&settings, observed(&rows)).unwrap();
            assert!(report.converged(), "{rule:?}, {schedule:?}: {report}");
            assert_close(ep.approximation(), &expected, 1e-9);
            assert_eq!(ep.approximation().psi(), ep.approximation().psi().t());
        }
    }
}

#[test]
fn each_rule_takes_its_stated_step() {
    let (theta, m) = (p().natural(), p().mean_parameters().unwrap());
    let tilted = p()
        .posterior(&array![[1.5, -1.5, 0.5]])
        .unwrap()
        .mean_parameters()
        .unwrap();
    let reverse = |m: &Mean| niw::reverse(m).unwrap().natural().clone();
    let steps = [
        (reverse(&tilted) - &theta) * 0.3,
        niw::inverse_fisher_product(&theta, &(&tilted - &m)).unwrap() * 0.3,
        reverse(&(&m + (&tilted - &m) * 0.3)) - &theta,
    ];
    for (rule, step) in RULES.into_iter().zip(steps) {
        let mut ep = Ep::new(&p(), 2);
        let report = ep
            .update(1, &tilted, &Settings::new().rule(rule).step(0.3))
            .unwrap();
        assert_eq!(
            (report.updates(), report.shortened(), report.converged()),
            (1, 0, false)
        );
        assert_close(&ep.sites()[1], &step, 1e-11);
        assert_close(&ep.cavity(1).unwrap(), &p(), 1e-14);
    }
}

#[test]
fn a_step_out_of_the_domain_is_shortened_or_skipped() {
    // One draw is on the boundary of the moments, and this one is far from the approximation.
    let one_draw =
        Mean::statistic(&array![9.0, 9.0, 9.0], Sigma::Covariance(&Array2::eye(3))).unwrap();
    for (rule, expected) in RULES.into_iter().zip([(0, 1), (1, 0), (1, 0)]) {
        let mut ep = Ep::new(&p(), 1);
        let report = ep
            .update(0, &one_draw, &Settings::new().rule(rule))
            .unwrap();
        assert_eq!((report.shortened(), report.skipped()), expected, "{rule:?}");
        assert_eq!(report.last_skip().is_some(), ep.approximation() == &p());
        assert_consistent(&ep);
    }

    // Each of these steps is valid alone, but their sum is not.
    let vague = Niw::new(p().mu0().clone(), 0.1, p().psi().clone(), 7.5)
        .unwrap()
        .mean_parameters()
        .unwrap();
    let mut ep = Ep::new(&p(), 5);
    let report = ep
        .sweep(&Settings::new().schedule(Schedule::Parallel), |_, _| {
            Ok(vague.clone())
        })
        .unwrap();
    assert_eq!((report.shortened(), report.converged()), (5, false));
    assert_consistent(&ep);
}

#[test]
fn a_run_that_did_not_converge_never_says_that_it_did() {
    let rows = normals(&mut rng(2), 3, 3);
    let few = Settings::new().max_sweeps(4);
    let tiny_steps = Ep::new(&p(), 3)
        .run(&few.clone().step(1e-14), observed(&rows))
        .unwrap();
    assert!(!tiny_steps.converged() && tiny_steps.mismatch().unwrap() > 0.1);
    assert!(
        !Ep::new(&p(), 3)
            .run(&few.clone().max_sweeps(0), observed(&rows))
            .unwrap()
            .converged()
    );

    let failing = |site, cavity: &Niw| {
        if site == 1 {
            Err(Error::OneDraw)
        } else {
            observed(&rows)(site, cavity)
        }
    };
    let report = Ep::new(&p(), 3).run(&few, failing).unwrap();
    assert_eq!(
        (report.converged(), report.skipped(), report.updates()),
        (false, 4, 8)
    );
    assert_eq!(
        report.last_skip(),
        Some(&Error::Item {
            index: vec![1],
            cause: Box::new(Error::OneDraw)
        })
    );

    let site = |lambda| Natural::new(Array2::zeros((3, 3)), Array1::zeros(3), lambda, 0.0).unwrap();
    let mut ep = Ep::with_sites(&q(), vec![site(5.0), site(-4.0)]).unwrap();
    assert_error!(ep.cavity(0), Error::LambdaNotPositive { .. });
    let settled = ep.approximation().mean_parameters().unwrap();
    let report = ep.run(&few, |_, _| Ok(settled.clone())).unwrap();
    assert_eq!((report.converged(), report.skipped()), (false, 4));
}

#[test]
fn misuse_is_an_error_and_changes_nothing() {
    let (mut ep, m, settings) = (
        Ep::new(&p(), 2),
        q().mean_parameters().unwrap(),
        Settings::new(),
    );
    assert_error!(ep.cavity(2), Error::NoSuchSite { index: 2, sites: 2 });
    assert_error!(ep.update(2, &m, &settings), Error::NoSuchSite { .. });
    let smaller = random_niw(&mut rng(1), 2).mean_parameters().unwrap();
    assert_error!(
        ep.update(0, &smaller, &settings),
        Error::DimensionMismatch { .. }
    );
    assert_error!(
        ep.sweep(&settings, |_, _| Ok(smaller.clone())),
        Error::DimensionMismatch { .. }
    );
    for step in [0.0, 1.5, f64::NAN] {
        assert_error!(
            ep.update(0, &m, &Settings::new().step(step)),
            Error::OutOfRange { .. }
        );
    }
    assert_eq!(ep.approximation(), &p());
    assert_error!(
        Ep::with_sites(&p(), vec![-p().natural()]),
        Error::LambdaNotPositive { .. }
    );
}

/// From `tests/reference/values.md`.
fn fixed_point() -> Niw {
    Niw::new(
        array![252.20256, 9.71258],
        13.497993,
        array![[4287.106, 285.6912], [285.6912, 384.6914]],
        12.914640,
    )
    .unwrap()
}

#[test]
fn the_sleep_study_reaches_its_fixed_point() {
    let subjects = sleep_study::subjects().unwrap();
    let fit = sleep_study::fit(&subjects).unwrap();
    crate::groups::assert_reference(&fit, &fixed_point(), [-885.4053, -881.6140]);
    let found = fit.niw();
    let jags = sleep_study::long_jags_run().unwrap();
    assert_relative_eq!(jags.kl(found).unwrap(), 0.152, max_relative = 0.01);
    assert_relative_eq!(
        jags.kl(&sleep_study::plug_in(&subjects).unwrap()).unwrap(),
        10.0,
        max_relative = 0.01
    );
}

fn assert_one_sample_suffices(rule: Rule) {
    let subjects = sleep_study::subjects().unwrap();
    for seed in 1..=5 {
        let found = sleep_study::by_sampling(&subjects, rule, seed)
            .unwrap()
            .pop()
            .unwrap();
        let distances = [
            fixed_point().kl(&found).unwrap(),
            found.kl(&fixed_point()).unwrap(),
        ];
        assert!(
            distances.iter().all(|&nats| nats < 0.05),
            "seed {seed}: {distances:?}"
        );
    }
}

#[test]
fn one_sample_an_update_suffices_for_ep_eta() {
    assert_one_sample_suffices(Rule::EpEta);
}

#[test]
fn one_sample_an_update_suffices_for_ep_mu() {
    assert_one_sample_suffices(Rule::EpMu);
}
