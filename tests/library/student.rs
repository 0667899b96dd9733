//! Student's t, and the other functions of statrs over the range in which the crate calls them.

use approx::assert_relative_eq;
use niw::ndarray::array;
use niw::rand::RngExt;
use niw::statrs::distribution::{ContinuousCDF, Normal};
use niw::statrs::function::gamma;
use niw::{Error, Niw, StudentT};

use crate::support::*;

fn standard(k: f64) -> StudentT {
    Niw::new(array![0.0], 1.0, array![[k]], k)
        .unwrap()
        .mu_marginal()
        .unwrap()
}

#[test]
fn quantiles_and_tails_match_high_precision_values() {
    let (mut worst, mut rows) = (0.0_f64, 0);
    for line in include_str!("../reference/student.txt").lines() {
        let [k, p, t] = line
            .split(' ')
            .map(|word| word.parse().unwrap())
            .collect::<Vec<f64>>()[..]
        else {
            panic!("{line}")
        };
        let ours = standard(k);
        let ratios = [
            ours.quantile(p).unwrap()[0] / t,
            ours.cdf(&array![t]).unwrap()[0] / p,
            ours.sf(&array![-t]).unwrap()[0] / p,
            ours.sf(&array![t]).unwrap()[0] / (1.0 - p),
        ];
        assert!(
            ratios.iter().all(|ratio| (ratio - 1.0).abs() < 1e-10),
            "{line}: {ratios:?}"
        );
        (worst, rows) = (
            ratios
                .iter()
                .fold(worst, |worst, ratio| worst.max((ratio - 1.0).abs())),
            rows + 1,
        );
    }
    println!("worst relative error: {worst:.1e}");
    assert_eq!(rows, 104);
    for (k, t) in [
        (0.05, 1.1958337585475138e25),
        (1e7, 1.959964221767205),
        (1e12, 1.9599639845424262),
    ] {
        assert_relative_eq!(
            standard(k).quantile(0.975).unwrap()[0],
            t,
            max_relative = 1e-12
        );
    }
}

#[test]
fn the_tail_undoes_the_quantile_between_the_round_numbers() {
    let mut rng = rng(1);
    for _ in 0..20_000 {
        let (t, p) = (
            standard(10_f64.powf(rng.random_range(-1.3..15.0))),
            10_f64.powf(-12.0 * rng.random::<f64>().powi(2)),
        );
        assert_relative_eq!(
            t.cdf(&t.quantile(p).unwrap()).unwrap()[0],
            p,
            max_relative = 1e-11
        );
    }
}

#[test]
fn quantiles_follow_each_coordinate_and_refuse_what_has_none() {
    let t = p().predictive().unwrap();
    assert_eq!(t.quantile(0.5).unwrap(), t.location());
    for (ours, theirs) in t.quantile(0.9).unwrap().iter().zip(t.coordinates()) {
        assert_relative_eq!(theirs.cdf(*ours), 0.9, max_relative = 1e-12);
    }
    for p in [0.0, 1.0, -0.1, f64::NAN] {
        assert_error!(t.quantile(p), Error::OutOfRange { .. });
    }
    for k in [1e-300, 1e-8, 0.001] {
        assert_error!(standard(k).quantile(0.01), Error::Overflow { .. });
    }
    assert_error!(t.cdf(&array![0.0]), Error::Shape { .. });
}

#[test]
fn statrs_special_functions_hold_where_they_are_called() {
    let mut rng = rng(2);
    for _ in 0..20_000 {
        let x = 10_f64.powf(if rng.random() {
            rng.random_range(-300.0..300.0)
        } else {
            rng.random_range(-8.0..3.0)
        });
        assert_relative_eq!(
            gamma::digamma(x),
            niw::math::digamma(x).unwrap(),
            epsilon = 1e-14,
            max_relative = 1e-14
        );
        assert_relative_eq!(
            gamma::ln_gamma(x),
            niw::math::ln_gamma(x).unwrap(),
            epsilon = 1e-13,
            max_relative = 1e-13
        );
    }
    for p in [5e-4, 1e-6, 1e-9, 1e-12] {
        assert_relative_eq!(
            Normal::standard().inverse_cdf(p),
            standard(1e18).quantile(p).unwrap()[0],
            max_relative = 1e-10
        );
    }
}

/// At d = 1, ln(Ψ/Σ) is the logarithm of a χ², which the sampler takes from statrs's gamma.
#[test]
fn statrs_gamma_draws_hold_at_each_shape() {
    for nu in [0.06, 0.9, 2.1, 1e3, 1e8, 1e12, 1e15] {
        let p = Niw::new(array![0.0], 1.0, array![[1.0]], nu).unwrap();
        let exact =
            niw::math::digamma(niw::num_dual::Dual64::from_re(nu / 2.0).derivative()).unwrap();
        let standardised = |draw: &niw::Draw| {
            (-2.0 * draw.cholesky()[[0, 0]].ln() - 2_f64.ln() - exact.re) / exact.eps.sqrt()
        };
        let z: niw::ndarray::Array1<f64> = draws(&p, 40_000, 3).iter().map(standardised).collect();
        assert!(
            z.mean().unwrap().abs() < 0.02 && (z.var(1.0) - 1.0).abs() < 0.05,
            "ν = {nu}: {z}"
        );
    }
}

#[test]
fn statrs_holds_in_the_range_that_coordinates_states() {
    for k in (0..=28).map(|step| 10_f64.powf(f64::from(step) / 7.0)) {
        let ours = standard(k);
        let theirs = ours.coordinates()[0];
        for p in [1e-6, 1e-3, 0.025, 0.3, 0.975] {
            let t = ours.quantile(p).unwrap()[0];
            assert_relative_eq!(theirs.inverse_cdf(p), t, max_relative = 1e-8);
            assert_relative_eq!(theirs.cdf(t), p, max_relative = 1e-8);
        }
    }
}
