//! A derivation in the user's own parameters. Python's tests plant each slip in many more families.

use std::f64::consts::{E, TAU};

use approx::assert_relative_eq;
use niw::family::{self, Identity, Parametrisation, Params};
use niw::math::Number;
use niw::ndarray::{Array2, array};
use niw::rand::RngExt;
use niw::rand::distr::Distribution;
use niw::statrs::distribution::{self, Continuous};
use niw::verify::{Derivation, DerivationReport, Slip, check_normaliser};
use niw::{Error, Result};

use crate::families::{Normal, ab};
use crate::support::{assert_error, rng};

/// From the mean `a` and the standard deviation `b`. It may drop a derivative.
struct MeanAndSd {
    is_sound: bool,
}

const SOUND: &MeanAndSd = &MeanAndSd { is_sound: true };

impl Parametrisation for MeanAndSd {
    fn natural<T: Number>(&self, theta: &Params<T>) -> Result<Params<T>> {
        let (mu, sd) = (theta.scalar("a")?, theta.scalar("b")?);
        let mu = if self.is_sound { mu } else { T::from(mu.re()) };
        Ok(Params::empty()
            .with_scalar("a", mu / (sd * sd))
            .with_scalar("b", (sd * sd).recip()))
    }
}

fn read(point: &Params) -> (f64, f64) {
    (point.scalar("a").unwrap(), point.scalar("b").unwrap())
}

fn fisher(point: &Params) -> Array2<f64> {
    array![[1.0, 0.0], [0.0, 2.0]] / read(point).1.powi(2)
}

fn kl(p: &Params, q: &Params) -> f64 {
    let ((mu_p, sd_p), (mu_q, sd_q)) = (read(p), read(q));
    (sd_q / sd_p).ln() + ((sd_p / sd_q).powi(2) + ((mu_p - mu_q) / sd_q).powi(2) - 1.0) / 2.0
}

/// All five formulas, with `slip` applied to each result.
fn check(points: &[Params], slip: impl Fn(f64) -> f64 + Copy) -> DerivationReport {
    Derivation::new(&Normal, SOUND)
        .mean(|p| {
            Ok(ab(
                slip(read(p).0),
                slip(-0.5 * (read(p).0.powi(2) + read(p).1.powi(2))),
            ))
        })
        .fisher(|p| Ok(fisher(p).mapv(slip)))
        .reverse(|m| {
            Ok(ab(
                slip(read(m).0),
                slip((-2.0 * read(m).1 - read(m).0.powi(2)).sqrt()),
            ))
        })
        .entropy(|p| Ok(slip((read(p).1 * (TAU * E).sqrt()).ln())))
        .mean_log_base(|_| Ok(-0.5 * TAU.ln()))
        .kl(|p, q| Ok(slip(kl(p, q))))
        .check(points)
        .unwrap()
}

fn slips(report: &DerivationReport) -> Vec<Option<Slip>> {
    let formulas = report.formulas().iter();
    formulas
        .map(|formula| formula.worst().blocks()[0].slip())
        .collect()
}

#[test]
fn right_formulas_are_never_blamed_and_wrong_ones_never_pass() {
    let (mut rng, mut conclusive) = (rng(1), 0);
    for _ in 0..60 {
        let (unit, offset) = (
            10_f64.powf(rng.random_range(-30.0..30.0)),
            10_f64.powf(rng.random_range(-2.0..6.0)),
        );
        let mut point = |_| {
            ab(
                unit * (offset + rng.random_range(-1.0..1.0)),
                unit * rng.random_range(0.3..3.0),
            )
        };
        let points = [0, 1, 2].map(&mut point);
        let right = check(&points, |x| x);
        assert!(
            right
                .formulas()
                .iter()
                .all(|formula| formula.failures() == 0),
            "{right}"
        );
        assert!(right.passed() || offset > 10.0, "{right}");
        conclusive += u32::from(right.passed());
        for (error, exempt) in [(2e-6, 2), (0.02, 5)] {
            let wrong = check(&points, |x| x * (1.0 + error));
            let mut formulas = wrong.formulas().iter().enumerate();
            assert!(
                formulas.all(|(k, formula)| k == exempt || !formula.passed()),
                "{wrong}"
            );
        }
    }
    assert!(conclusive >= 20, "{conclusive}");
}

#[test]
fn the_slips_are_named() {
    let points = [ab(0.8, 1.7), ab(-3.0, 0.4)];
    assert_eq!(slips(&check(&points, |x| -x)), [Some(Slip::Sign); 5]);
    for slip in slips(&check(&points, |x| 3.0 * x)) {
        assert!(matches!(slip, Some(Slip::Factor(factor)) if (factor - 3.0).abs() < 1e-12));
    }
    for slip in slips(&check(&points, |x| x - 0.5)) {
        assert!(matches!(slip, Some(Slip::Offset(offset)) if (offset + 0.5).abs() < 1e-12));
    }
    assert_eq!(slips(&check(&points, |x| x + x.sin() + 1.0)), [None; 5]);

    let hessian = |p: &Params| {
        let (mu, sd) = read(p);
        Ok(array![
            [1.0, -2.0 * mu / sd],
            [-2.0 * mu / sd, 3.0 * (mu / sd).powi(2) - 1.0]
        ] / (sd * sd))
    };
    let report = Derivation::new(&Normal, SOUND)
        .fisher(hessian)
        .kl(|p, q| Ok(kl(q, p)));
    let report = report.check(&points).unwrap();
    assert_eq!(
        slips(&report),
        [Some(Slip::HessianOfA), Some(Slip::SwappedArguments)]
    );
}

#[test]
fn a_map_that_drops_a_derivative_is_blamed_and_not_the_formula() {
    let report = Derivation::new(&Normal, &MeanAndSd { is_sound: false })
        .fisher(|p| Ok(fisher(p)))
        .check(&[ab(0.8, 1.7)])
        .unwrap();
    assert!(!report.passed() && report.formulas()[0].failures() == 0);
    assert!(
        report.to_string().contains("AD itself is wrong"),
        "{report}"
    );
}

#[test]
fn nothing_to_check_is_no_pass() {
    let derivation = Derivation::new(&Normal, &Identity);
    assert!(!derivation.check(&[ab(1.0, 1.0)]).unwrap().passed());
    assert_error!(derivation.check(&[]), Error::Empty { .. });
    assert_error!(derivation.check(&[ab(1.0, -1.0)]), Error::Item { .. });
}

#[test]
fn the_fisher_matrix_and_the_entropy_follow_from_a() {
    let theta = ab(0.8, 1.7);
    assert_relative_eq!(
        family::fisher(&Normal, SOUND, &theta).unwrap(),
        fisher(&theta),
        epsilon = 1e-15
    );
    let entropy = family::entropy(&Normal, &SOUND.natural(&theta).unwrap(), -0.5 * TAU.ln());
    assert_relative_eq!(
        entropy.unwrap(),
        (1.7 * (TAU * E).sqrt()).ln(),
        max_relative = 1e-15
    );
}

#[test]
fn the_normaliser_is_sharp_with_the_same_distribution_and_honest_with_another() {
    let report = |sd: f64, error: f64, count: usize| {
        let q = distribution::Normal::new(0.0, sd).unwrap();
        let draw = |x: f64| (ab(x, -0.5 * x * x), error - 0.5 * TAU.ln(), q.ln_pdf(x));
        check_normaliser(
            &Normal,
            &ab(0.0, 1.0),
            q.sample_iter(rng(1)).take(count).map(draw),
        )
    };
    for (sd, smallest_caught) in [(1.0, 1e-8), (1.5, 0.05)] {
        assert!(report(sd, 0.0, 4000).unwrap().passed());
        assert!(
            !report(sd, smallest_caught, 4000).unwrap().blocks()[0]
                .mismatches()
                .is_empty()
        );
    }
    assert!(report(1e3, 0.0, 4000).unwrap().blocks()[0].inconclusive());
    assert_error!(report(1.5, 0.0, 99), Error::TooFewDraws { .. });
}
