//! Each kind of bad parameter or moment gets its own error.

use niw::ndarray::{Array1, Array2, array};
use niw::{Error, Mean, Natural, Niw, Result, analytic};

use crate::support::*;

fn with_psi(psi: Array2<f64>) -> Result<Niw> {
    Niw::new(Array1::zeros(psi.nrows()), 1.0, psi, 100.0)
}

#[test]
fn non_finite_values_are_named() {
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        let (zero, eye) = (Array1::zeros(2), Array2::eye(2));
        assert_error!(
            Niw::new(array![0.0, bad], 1.0, eye.clone(), 3.0),
            Error::NotFinite { name: "μ₀", .. }
        );
        assert_error!(
            Niw::new(zero.clone(), bad, eye.clone(), 3.0),
            Error::NotFinite { name: "λ", .. }
        );
        assert_error!(
            Niw::new(zero.clone(), 1.0, eye.clone(), bad),
            Error::NotFinite { name: "ν", .. }
        );
        assert_error!(
            Natural::new(eye.clone(), zero.clone(), bad, 3.0),
            Error::NotFinite { name: "η₃", .. }
        );
        assert_error!(
            Mean::new(eye, zero, 1.0, bad),
            Error::NotFinite { name: "m₄", .. }
        );
    }
    let error = with_psi(array![[1.0, 0.0], [f64::NAN, 1.0]]).unwrap_err();
    assert_eq!(error.to_string(), "Ψ[1, 0] is NaN, but must be finite");
}

#[test]
fn shapes_must_agree() {
    assert_error!(
        Niw::new(Array1::zeros(2), 1.0, Array2::eye(3), 5.0),
        Error::Shape { name: "Ψ", .. }
    );
    assert_error!(
        Mean::new(Array2::zeros((2, 3)), Array1::zeros(2), 1.0, 1.0),
        Error::Shape { .. }
    );
    assert_error!(with_psi(Array2::zeros((0, 0))), Error::ZeroDimension);
    assert_error!(
        Natural::new(Array2::zeros((0, 0)), Array1::zeros(0), 1.0, 1.0),
        Error::ZeroDimension
    );
}

#[test]
fn asymmetry_is_averaged_only_at_the_level_of_printing() {
    for unit in [1e-150, 1.0, 1e150] {
        let rounded = with_psi(array![[2.0, 0.333333], [0.333334, 1.0]] * unit).unwrap();
        assert_eq!(rounded.psi(), rounded.psi().t());
        assert_error!(
            with_psi(array![[2.0, 0.333], [0.334, 1.0]] * unit),
            Error::Asymmetric {
                row: 1,
                column: 0,
                ..
            }
        );
    }
}

#[test]
fn indefinite_and_singular_matrices_are_refused_at_every_size() {
    assert_error!(
        with_psi(-Array2::eye(2)),
        Error::NotPositiveDefinite {
            index: 0,
            pivot: -1.0,
            ..
        }
    );
    for d in [2, 5, 70] {
        for (corner, expected) in [(2.0, -3.0), (1.0, 0.0), (1e200, f64::NEG_INFINITY)] {
            let mut psi = Array2::eye(d);
            (psi[[0, d - 1]], psi[[d - 1, 0]]) = (corner, corner);
            assert_eq!(
                with_psi(psi),
                Err(Error::NotPositiveDefinite {
                    name: "Ψ",
                    index: d - 1,
                    pivot: expected
                })
            );
        }
    }
}

#[test]
fn lambda_and_nu_have_their_bounds_in_every_map() {
    assert_error!(
        Niw::new(Array1::zeros(2), 0.0, Array2::eye(2), 3.0),
        Error::LambdaNotPositive { .. }
    );
    assert_error!(
        Niw::new(Array1::zeros(2), 1.0, Array2::eye(2), 1.0),
        Error::NuTooSmall { nu: 1.0, d: 2 }
    );
    let eta =
        |eta2, lambda, nu| Natural::new(Array2::eye(2), array![eta2, 0.0], lambda, nu).unwrap();
    let maps: [fn(&Natural) -> Result<()>; 6] = [
        |eta| eta.niw().map(drop),
        |eta| niw::log_partition(eta).map(drop),
        |eta| niw::forward(eta).map(drop),
        |eta| niw::forward_elementwise(eta).map(drop),
        |eta| niw::fisher_matrix(eta).map(drop),
        |eta| analytic::forward(eta).map(drop),
    ];
    for map in maps {
        assert_error!(map(&eta(0.0, -1.0, 3.0)), Error::LambdaNotPositive { .. });
        assert_error!(map(&eta(0.0, 1.0, 0.5)), Error::NuTooSmall { .. });
        assert_error!(map(&eta(2.0, 1.0, 3.0)), Error::NotPositiveDefinite { .. });
        assert_error!(
            map(&(eta(0.0, 1.0, 3.0) * 1e308 * 10.0)),
            Error::Overflow { .. }
        );
        assert_error!(
            map(&(eta(0.0, 1.0, 3.0) + p().natural())),
            Error::DimensionMismatch { left: 2, right: 3 }
        );
    }
}

#[test]
fn each_way_to_have_no_solution_is_its_own_error() {
    let m = |m1: f64, m3, m4| Mean::new(Array2::eye(2) * m1, array![1.0, 0.0], m3, m4).unwrap();
    for reverse in [niw::reverse, analytic::reverse] {
        assert!(reverse(&m(-0.5, -1.0, -1.0)).is_ok());
        assert_error!(
            reverse(&m(0.5, -1.0, -1.0)),
            Error::InfeasiblePrecision {
                index: 0,
                pivot: -1.0
            }
        );
        assert_error!(
            reverse(&m(-0.5, -0.25, -1.0)),
            Error::InfeasibleLambda { margin: -0.5 }
        );
        assert_error!(
            reverse(&m(-0.5, -1.0, 1.0)),
            Error::InfeasibleNu { margin: -2.0 }
        );
        for rounding in [-1e-16, 0.0, 1e-16] {
            assert_error!(
                reverse(&m(-0.5, -0.5 + rounding, -1.0)),
                Error::LambdaUnbounded { .. }
            );
            assert_error!(reverse(&m(-0.5, -1.0, rounding)), Error::NuUnbounded { .. });
        }
        assert_error!(reverse(&m(-0.5, -1.0, -1e30)), Error::NuNearEdge { .. });
        assert_error!(reverse(&m(-0.5, -1.0, -1e300)), Error::Overflow { .. });
        assert_error!(reverse(&m(-1e308, -1.0, -1.0)), Error::Overflow { .. });
        let mismatched = m(-0.5, -1.0, -1.0) - p().mean_parameters().unwrap();
        assert_error!(reverse(&mismatched), Error::DimensionMismatch { .. });
    }
}

#[test]
fn an_answer_whose_eta_has_lost_psi_is_not_called_checked() {
    let p = Niw::new(array![1e5], 1e3, array![[1e-3]], 1e-3).unwrap();
    assert_error!(
        niw::reverse(&p.mean_parameters().unwrap()),
        Error::TooIllConditioned { .. }
    );
}

#[test]
fn slow_witnesses_refuse_large_dimensions_at_once() {
    let eta = random_niw(&mut rng(1), 129).natural();
    assert_error!(
        niw::forward_elementwise(&eta),
        Error::DimensionTooLarge { .. }
    );
    assert_error!(niw::fisher_matrix(&eta), Error::DimensionTooLarge { .. });
}
