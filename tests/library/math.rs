//! The public mathematical pieces, against statrs and against their own identities.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use niw::Error;
use niw::math::{digamma, ln_det, ln_gamma, ln_multigamma, solve};
use niw::ndarray::{Array1, Array2, array};
use niw::num_dual::Dual64;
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
