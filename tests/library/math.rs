//! The public mathematical pieces, against statrs and against their own identities.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use niw::Error;
use niw::math::{self, digamma, ln_det, ln_gamma, ln_multigamma, solve};
use niw::ndarray::{Array1, Array2, array};
use niw::num_dual::{Dual2_64, Dual64};
use niw::statrs::function::gamma;

use crate::support::*;

#[test]
fn gamma_functions_agree_with_statrs_between_their_branch_points() {
    for x in Array1::geomspace(1e-5, 1e9, 3001).unwrap() {
        let expected = gamma::digamma(x);
        assert_relative_eq!(
            digamma(x).unwrap(),
            expected,
            epsilon = 5e-15,
            max_relative = 5e-15
        );
        let dual = ln_gamma(Dual64::from_re(x).derivative()).unwrap();
        assert_relative_eq!(dual.eps, expected, epsilon = 5e-15, max_relative = 5e-15);
        assert_relative_eq!(
            dual.re,
            gamma::ln_gamma(x),
            epsilon = 2e-14,
            max_relative = 2e-14
        );
    }
}

#[test]
fn the_folded_multivariate_gamma_equals_its_definition() {
    for d in 1..30 {
        for a in [0.01, 0.7, 4.3, 1e3].map(|gap| (d - 1) as f64 / 2.0 + gap) {
            let factors: f64 = (0..d).map(|i| gamma::ln_gamma(a - i as f64 / 2.0)).sum();
            let expected = (d * (d - 1)) as f64 / 4.0 * std::f64::consts::PI.ln() + factors;
            assert_relative_eq!(ln_multigamma(a, d).unwrap(), expected, max_relative = 1e-13);
        }
    }
}

#[test]
fn determinants_do_not_overflow() {
    for d in [2, 50] {
        for size in [1e-200_f64, 1e200] {
            assert_relative_eq!(
                ln_det(&(Array2::<f64>::eye(d) * size)).unwrap(),
                d as f64 * size.ln(),
                max_relative = 1e-15
            );
        }
    }
    assert_abs_diff_eq!(
        ln_det(&Array2::from_diag(&array![1e-200, 1e200])).unwrap(),
        0.0,
        epsilon = 1e-15
    );
}

#[test]
fn solve_takes_vectors_and_matrices() {
    let (a, b) = (p().psi().clone(), normals(&mut rng(1), 3, 2));
    assert_abs_diff_eq!(a.dot(&solve(&a, &b).unwrap()), b, epsilon = 1e-14);
    assert_abs_diff_eq!(
        a.dot(&solve(&a, &b.column(1)).unwrap()),
        b.column(1),
        epsilon = 1e-14
    );
    assert_error!(solve(&a, &b.t()), Error::Shape { .. });
}

#[test]
fn arguments_outside_the_domain_are_errors() {
    assert_error!(ln_gamma(-1e300), Error::OutOfRange { .. });
    assert_error!(ln_gamma(1e308), Error::Overflow { .. });
    assert_error!(digamma(f64::NAN), Error::NotFinite { .. });
    assert_error!(ln_multigamma(1.0, 3), Error::OutOfRange { .. });
    assert_error!(ln_multigamma(1.0, 0), Error::ZeroDimension);
    assert_error!(ln_det(&Array2::<f64>::zeros((2, 3))), Error::Shape { .. });
}

/// Values and two derivatives, from `tests/reference/make_functions.py`.
#[test]
fn special_functions_agree_with_mpmath_far_into_the_tails() {
    let mut worst = std::collections::BTreeMap::new();
    for line in include_str!("../reference/functions.txt").lines() {
        let (name, rest) = line.split_once(' ').unwrap();
        let row: Vec<f64> = rest.split(' ').map(|x| x.parse().unwrap()).collect();
        let (fixed, x) = (
            Dual2_64::from_re(row[0]),
            Dual2_64::from_re(row[1]).derivative(),
        );
        let found = match name {
            "erf" => math::erf(x),
            "erfc" => math::erfc(x),
            "ln_normal_cdf" => math::ln_normal_cdf(x),
            "ln_bessel_i0" => math::ln_bessel_i0(x),
            "ln_bessel_i1" => math::ln_bessel_i1(x),
            "exp_m1" => math::exp_m1(x),
            "ln_1p" => math::ln_1p(x),
            "ln_sum_exp" => math::ln_sum_exp([x, Dual2_64::from_re(f64::NEG_INFINITY), fixed]),
            "ln_beta" => math::ln_beta(x, fixed),
            _ => math::polygamma(row[0] as u32, x),
        }
        .unwrap();
        let errors =
            [found.re / row[2], found.v1 / row[3], found.v2 / row[4]].map(|r| (r - 1.0).abs());
        let most: &mut [f64; 3] = worst.entry(name).or_default();
        for order in 0..3 {
            most[order] = most[order].max(errors[order]);
            // Far in its right tail, rounding x alone moves Φ(−x) by x² roundings.
            assert!(
                errors[order] < [3e-13, 3e-13, 1e-12][order],
                "{line}: {errors:?}"
            );
        }
    }
    worst
        .iter()
        .for_each(|(name, [f, f1, f2])| println!("{name}: {f:.0e} {f1:.0e} {f2:.0e}"));
    assert_eq!(worst.len(), 10);
}

/// The value and two derivatives in each argument, from `tests/reference/make_functions.py hypergeometric`.
#[test]
fn bessel_s_and_kummer_s_functions_agree_with_mpmath() {
    let mut worst = std::collections::BTreeMap::new();
    for line in include_str!("../reference/hypergeometric.txt").lines() {
        let (name, rest) = line.split_once(' ').unwrap();
        let row: Vec<f64> = rest.split(' ').map(|x| x.parse().unwrap()).collect();
        let (varied, (point, exact)) = (row[0] as usize, row[1..].split_at(row.len() - 4));
        let mut x: Vec<_> = point.iter().map(|&x| Dual2_64::from_re(x)).collect();
        x[varied].v1 = 1.0;
        let found = match name {
            "ln_bessel_i" => math::ln_bessel_i(x[0], x[1]),
            "ln_bessel_k" => math::ln_bessel_k(x[0], x[1]),
            _ => math::ln_hyp1f1(x[0], x[1], x[2]),
        }
        .unwrap();
        // A value near 0 has no relative accuracy. It is judged by what a relative change in the argument does.
        let most: &mut [f64; 3] = worst.entry(name).or_default();
        for (order, found) in [found.re, found.v1, found.v2].into_iter().enumerate() {
            let unit = point[varied].abs().max(1.0).powi(-(order as i32));
            let error = (found - exact[order]).abs() / exact[order].abs().max(unit);
            most[order] = most[order].max(error);
            assert!(error < 1e-10, "{line}: {error:e} in order {order}");
        }
    }
    println!("{worst:?}");
    assert_eq!(worst.len(), 3);
}

#[test]
fn special_functions_refuse_what_they_cannot_compute() {
    assert_error!(math::ln_1p(-1.0), Error::OutOfRange { .. });
    assert_error!(math::exp_m1(710.0), Error::Overflow { .. });
    assert_error!(math::ln_normal_cdf(-1e200), Error::Overflow { .. });
    assert_error!(math::erfc(f64::NAN), Error::NotFinite { .. });
    assert_error!(math::ln_bessel_i1(0.0), Error::OutOfRange { .. });
    assert_error!(math::ln_bessel_k(201.0, 1.0), Error::OutOfRange { .. });
    assert_error!(math::ln_bessel_i(0.5, 1.1e4), Error::OutOfRange { .. });
    assert_error!(math::ln_bessel_i(-1.5, 0.1), Error::OutOfRange { .. });
    assert_error!(math::ln_hyp1f1(2.0, 1.0, -3.0), Error::OutOfRange { .. });
    assert_error!(
        math::ln_hyp1f1(1.0, 2.0, f64::NAN),
        Error::OutOfRange { .. }
    );
    assert_error!(math::ln_beta(1.0, -1.0), Error::OutOfRange { .. });
    assert_error!(math::polygamma(101, 1.0), Error::OutOfRange { .. });
    assert_error!(math::ln_sum_exp([0.0; 0]), Error::Empty { .. });
    assert_error!(math::ln_sum_exp([0.0, -f64::NAN]), Error::NotFinite { .. });
}
