//! The solver and the checks where the domain ends, or where A loses digits.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use niw::family::{self, LogPartition, Params};
use niw::math::{Number, lift, ln_gamma, ln_normal_cdf, ln_sum_exp};
use niw::ndarray::{Array1, array};
use niw::statrs::function::erf::erfc;
use niw::verify::{check_gradient, check_reverse};
use niw::{Error, Result};

use crate::families::{Bernoulli, Gamma, Poisson, ab, alpha, family, x};
use crate::support::assert_error;

/// Written plainly, with whatever cancellation that brings. The parameters are the vector `alpha`.
#[derive(Clone, Copy, Debug)]
enum Awkward {
    Geometric,
    TruncatedNormal,
    /// The same in the coordinates (a + b, a − b), where the edge of the domain crosses both axes.
    TurnedNormal,
    /// With ln Φ lifted from statrs, which has about 10 digits.
    CoarseNormal,
    InverseGaussian,
    ConwayMaxwell,
    ShiftedSoftmax,
}

impl LogPartition for Awkward {
    fn log_partition<T: Number>(&self, eta: &Params<T>) -> Result<T> {
        let eta = eta.vector("alpha")?;
        let truncated = |a: T, b: T, ln_cdf: fn(T) -> Result<T>| {
            Ok(-a * a / (b * 4.0) - (-b * 2.0).ln() * 0.5 + ln_cdf(a / (-b * 2.0).sqrt())?)
        };
        match self {
            Self::Geometric => Ok(-(-eta[0].exp() + 1.0).ln()),
            Self::TruncatedNormal => truncated(eta[0], eta[1], ln_normal_cdf),
            Self::TurnedNormal => truncated(
                (eta[0] + eta[1]) * 0.5,
                (eta[0] - eta[1]) * 0.5,
                ln_normal_cdf,
            ),
            Self::CoarseNormal => truncated(eta[0], eta[1], coarse_ln_cdf),
            Self::InverseGaussian => Ok(ln_bessel_k(eta[0], eta[1].sqrt() * eta[2].sqrt())?
                + eta[0] * 0.5 * (eta[2] / eta[1]).ln()),
            Self::ConwayMaxwell if eta[1].re() <= 0.0 => Ok(T::from(f64::NAN)),
            Self::ConwayMaxwell => {
                let term = |j: f64| eta[0] * j - eta[1] * ln_gamma(j + 1.0).unwrap();
                ln_sum_exp((0..600).map(f64::from).map(term))
            }
            Self::ShiftedSoftmax => {
                let top = eta.fold(f64::MIN, |top, x| top.max(x.re()));
                Ok(eta.mapv(|x| (x - top).exp()).sum().ln() + top)
            }
        }
    }
}

fn coarse_ln_cdf<T: Number>(z: T) -> Result<T> {
    lift(z, |z| {
        let cdf = 0.5 * erfc(-z * FRAC_1_SQRT_2);
        let ratio = (-0.5 * z * z).exp() / TAU.sqrt() / cdf;
        [cdf.ln(), ratio, -ratio * (z + ratio)]
    })
}

/// ln ½∫ exp(pt − z cosh t) dt, by the trapezoid rule about the mode.
fn ln_bessel_k<T: Number>(p: T, z: T) -> Result<T> {
    let step = 0.2 / p.re().hypot(z.re()).sqrt().max(1.0);
    let nodes = (-150..=150).map(|k| (p.re() / z.re()).asinh() + step * f64::from(k));
    Ok(ln_sum_exp(nodes.map(|t| p * t - z * t.cosh()))? + (0.5 * step).ln())
}

/// η and m, from `tests/reference/make_families.py`.
fn members(name: &str) -> Vec<(Array1<f64>, Array1<f64>)> {
    let rows = include_str!("../reference/families.txt").lines();
    let member = |row: &str| {
        let numbers: Vec<f64> = row.split_whitespace().map(|x| x.parse().unwrap()).collect();
        let (eta, m) = numbers.split_at(numbers.len() / 2);
        (eta.to_vec().into(), m.to_vec().into())
    };
    rows.filter_map(|row| row.strip_prefix(name))
        .map(member)
        .collect()
}

fn solves(family: Awkward, members: &[(Array1<f64>, Array1<f64>)], starts: &[Array1<f64>]) {
    let (mut most_steps, mut worst) = (0, 0.0_f64);
    for (eta, m) in members {
        for start in starts {
            let found = family::reverse(&family, &alpha(m.clone()), &alpha(start.clone()))
                .unwrap_or_else(|error| panic!("{family:?} at {eta} from {start}: {error}"));
            let errors = (&found.natural().vector("alpha").unwrap() / eta - 1.0).abs();
            let ratio = errors.fold(0.0, |a, &b| b.max(a)) / found.relative_error();
            assert!(
                ratio <= 4.0 && found.relative_error() < 1e-3,
                "{family:?} at {eta}: {found:?}"
            );
            (most_steps, worst) = (most_steps.max(found.iterations()), worst.max(ratio));
        }
        let report = check_reverse(&family, &alpha(m.clone()), &alpha(eta.clone())).unwrap();
        assert!(report.passed(), "{family:?} at {eta}: {report}");
    }
    println!("{family:?}: up to {most_steps} steps, and errors up to {worst:.2} of the estimate");
    assert_eq!(members.len(), 41);
}

#[test]
fn the_geometric_is_solved_although_its_a_loses_digits() {
    let mut members = members("geometric");
    members.push((array![-0.02_f64.ln_1p()], array![50.0]));
    solves(
        Awkward::Geometric,
        &members,
        &[array![-1.0], array![-0.01], array![-10.0]],
    );
}

#[test]
fn the_truncated_normal_is_solved_whichever_way_its_edge_lies() {
    let mut members = members("truncated_normal");
    members.push((
        array![5.0, -0.5],
        array![5.000001486719941, 26.000007433599706],
    ));
    let starts = [array![0.0, -0.5], array![1.0, -1.0], array![-1.0, -1.0]];
    solves(Awkward::TruncatedNormal, &members, &starts);

    let turn = |v: &Array1<f64>| array![v[0] + v[1], v[0] - v[1]];
    let turned: Vec<_> = members
        .iter()
        .map(|(eta, m)| (turn(eta), turn(m) / 2.0))
        .collect();
    solves(Awkward::TurnedNormal, &turned, &[turn(&starts[0])]);
}

#[test]
fn the_generalised_inverse_gaussian_is_solved() {
    let mut members = members("inverse_gaussian");
    // At p = −½ it is the inverse Gaussian, and E ln x comes from the exponential integral.
    members.push((
        array![-0.5, 1.0, 1.0],
        array![-0.361_328_616_888_222_6, -0.5, -1.0],
    ));
    solves(
        Awkward::InverseGaussian,
        &members,
        &[array![1.0, 1.0, 1.0], array![0.0, 2.0, 0.5]],
    );
}

#[test]
fn the_conway_maxwell_poisson_is_solved() {
    let mut members = members("conway_maxwell");
    members.push((array![2_f64.ln(), 1.0], array![2.0, -1.091_177_005_052_875]));
    solves(
        Awkward::ConwayMaxwell,
        &members,
        &[array![0.0, 1.0], array![1.0, 1.0]],
    );
}

family!(Categorical, |eta| eta
    .vector("alpha")?
    .mapv(|x| x.exp())
    .sum()
    .ln_1p());

#[test]
fn only_evidence_makes_moments_unreachable() {
    let reverse = |family, m, start| family::reverse(&family, &alpha(m), &alpha(start));
    for m in [0.0, -1.0] {
        assert_error!(
            reverse(Awkward::Geometric, array![m], array![-1.0]),
            Error::Unreachable { .. }
        );
    }
    for m in [array![2.0, 4.0], array![2.0, 3.0], array![-1.0, 3.0]] {
        assert_error!(
            reverse(Awkward::TruncatedNormal, m, array![0.0, -0.5]),
            Error::Unreachable { .. }
        );
    }
    for m in [array![0.0, 0.3], array![0.7, 0.3], array![0.8, 0.3]] {
        assert_error!(
            family::reverse(&Categorical, &alpha(m), &alpha(Array1::zeros(2))),
            Error::Unreachable { .. }
        );
    }

    let rare = family::reverse(
        &Categorical,
        &alpha(array![1e-100, 0.37]),
        &alpha(Array1::zeros(2)),
    );
    let logit = rare.unwrap().natural().vector("alpha").unwrap()[0];
    assert!((logit - (1e-100_f64 / 0.63).ln()).abs() < 1e-12);

    // These are feasible, but too far for 300 steps, or beyond the digits or the range of A.
    for found in [
        family::reverse(&Poisson, &x(1e-200), &x(1.0)),
        family::reverse(&Bernoulli, &x(1e-250), &x(1.0)),
        family::reverse(&Gamma, &ab(-460.0, -3e-200), &ab(1.0, 1.0)),
        reverse(Awkward::Geometric, array![1e18], array![-1.0]),
    ] {
        let error = found.unwrap_err();
        assert!(
            matches!(&error, Error::NotConverged { last, .. } if !last.is_empty()),
            "{error}"
        );
        assert!(error.to_string().contains("another start"));
    }
    assert!(family::reverse(&Poisson, &x(1e-200), &x(-300.0)).is_ok());
}

#[test]
fn differences_that_are_noise_do_not_accuse_ad() {
    for top in [20.0, 30.0, 36.0, 50.0, 300.0] {
        let eta = array![top, 0.0, -5.0, 1.0];
        let right = (&eta - top).exp() / (&eta - top).exp().sum();
        let report = check_gradient(&Awkward::ShiftedSoftmax, &alpha(eta), &alpha(right)).unwrap();
        assert!(report.passed(), "{top}: {report}");
    }
    for mean in (0..120).map(|k| 10_f64.powf(f64::from(k) / 10.0)) {
        let eta = alpha(array![-mean.recip().ln_1p()]);
        let report = check_gradient(&Awkward::Geometric, &eta, &alpha(array![mean])).unwrap();
        let block = &report.blocks()[0];
        assert!(
            block.mismatches().is_empty() && block.obstacle().is_none(),
            "{mean}: {report}"
        );
        assert!(report.passed() || mean > 1e7);
    }
}

#[test]
fn a_coarse_lifted_function_is_named_and_a_right_formula_is_not_blamed() {
    let mut named = 0;
    for (eta, m) in members("truncated_normal") {
        let (family, eta) = (&Awkward::CoarseNormal, &alpha(eta));
        for report in [
            check_gradient(family, eta, &alpha(m.clone())),
            check_reverse(family, &alpha(m.clone()), eta),
        ] {
            let report = report.unwrap();
            let block = &report.blocks()[0];
            let is_named = matches!(block.obstacle(), Some(Error::CoarseLift { .. }));
            assert!(
                block.mismatches().is_empty() && (report.passed() || is_named),
                "{eta:?}: {report}"
            );
            named += u32::from(is_named);
        }
        let wrong = check_gradient(family, eta, &alpha(m * 1.001)).unwrap();
        assert!(!wrong.blocks()[0].mismatches().is_empty(), "{wrong}");
    }
    assert!(named > 0);
}

#[test]
fn a_failure_prints_enough_digits_to_show_the_difference() {
    let report = check_gradient(&Poisson, &x(2.0), &x(2_f64.exp() * (1.0 + 1.2e-9))).unwrap();
    assert!(
        report
            .to_string()
            .contains("yours is 7.3890561078e0 and AD's 7.3890560989e0"),
        "{report}"
    );
}
