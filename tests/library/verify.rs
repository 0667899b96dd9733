//! The report on the note, and the gradient checker.

#[path = "../../examples/check_derivation/mniw.rs"]
mod mniw;

use approx::assert_relative_eq;
use mniw::{Mniw, point_and_forward_map};
use niw::math::{Number, digamma};
use niw::ndarray::{Array2, array};
use niw::verify::{
    self, BlockReport, LogPartition, Params, Slip, Verdict, assert_gradient, check_gradient,
};
use niw::{Error, Result};

use crate::families::{Dirichlet, alpha};
use crate::support::assert_error;

#[test]
fn the_note_holds_but_for_its_misprint() {
    for seed in 0..3 {
        let report = verify::note(seed);
        assert!(report.passed(), "{report}");
        let errata: Vec<_> = report
            .claims()
            .iter()
            .filter(|claim| claim.verdict() != Verdict::Holds)
            .collect();
        assert_eq!(errata.len(), 1);
        assert!(
            errata[0].statement().contains("as printed")
                && errata[0].worst_input().contains("must exceed d − 1")
        );
        let candle = report
            .claims()
            .iter()
            .any(|claim| claim.witnesses().contains("candle"));
        assert_eq!(candle, cfg!(feature = "candle"));
    }
}

/// The one block that fails.
#[track_caller]
fn failure(family: &impl LogPartition, at: &Params, gradient: &Params) -> BlockReport {
    let report = check_gradient(family, at, gradient).unwrap();
    let failed: Vec<&BlockReport> = report
        .blocks()
        .iter()
        .filter(|block| !block.passed())
        .collect();
    assert!(failed.len() == 1 && !report.passed(), "{report}");
    failed[0].clone()
}

#[test]
fn one_part_in_a_million_is_caught_and_located_at_any_scale() {
    for unit in [1e-100, 1e-8, 1.0, 1e8, 1e100] {
        let (eta, right) = point_and_forward_map(unit).unwrap();
        assert_gradient(&Mniw, &eta.params(), &right.params());
        for (block, matrix) in right.matrices.iter().enumerate() {
            for ((i, j), _) in matrix.indexed_iter() {
                let mut wrong = right.clone();
                wrong.matrices[block][[i, j]] *= 1.0 + 1e-6;
                let found = failure(&Mniw, &eta.params(), &wrong.params());
                assert_eq!(
                    (found.name(), found.slip()),
                    (format!("eta{}", block + 1).as_str(), None)
                );
                let [mismatch] = found.mismatches() else {
                    panic!("{found}")
                };
                assert_eq!(mismatch.index(), [i, j]);
                assert_relative_eq!(mismatch.relative_error(), 1e-6, max_relative = 1e-3);
            }
        }
        let wrong = mniw::Blocks {
            scalar: right.scalar * (1.0 + 1e-6),
            ..right
        };
        let found = failure(&Mniw, &eta.params(), &wrong.params());
        assert_eq!((found.name(), found.slip()), ("eta4", None));
    }
}

#[test]
fn the_classic_slips_are_named() {
    let (eta, right) = point_and_forward_map(1.0).unwrap();
    let slip = |block: usize, change: &dyn Fn(&Array2<f64>) -> Array2<f64>| {
        let mut wrong = right.clone();
        wrong.matrices[block] = change(&right.matrices[block]);
        failure(&Mniw, &eta.params(), &wrong.params()).slip()
    };
    let diagonal = |m: &Array2<f64>| Array2::from_diag(&m.diag());
    assert_eq!(slip(0, &|m| -m), Some(Slip::Sign));
    assert!(
        matches!(slip(1, &|m| m * 5.5), Some(Slip::Factor(factor)) if (factor - 5.5).abs() < 1e-12)
    );
    assert_eq!(
        slip(2, &|m| m * 2.0 - diagonal(m)),
        Some(Slip::DoubledOffDiagonals)
    );
    assert_eq!(
        slip(2, &|m| (m + diagonal(m)) / 2.0),
        Some(Slip::HalvedOffDiagonals)
    );
    assert_eq!(slip(1, &|m| m.t().to_owned()), Some(Slip::Transposed));
    assert_eq!(slip(0, &|m| m + 1.0), None);
    for bad in [f64::NAN, f64::INFINITY] {
        assert_eq!(slip(1, &|m| m * bad), Some(Slip::NotFinite));
    }
    let halved = mniw::Blocks {
        scalar: right.scalar / 2.0,
        ..right.clone()
    };
    assert!(
        failure(&Mniw, &eta.params(), &halved.params())
            .to_string()
            .contains("constant factor 0.5")
    );
}

#[test]
fn vectors_are_checked_at_any_scale() {
    for scale in [1e-100, 1.0, 1e100] {
        let at = array![0.7, 2.0, 4.1] * scale;
        let mut gradient = at.mapv(|a| digamma(a).unwrap() - digamma(at.sum()).unwrap());
        assert_gradient(&Dirichlet, &alpha(at.clone()), &alpha(gradient.clone()));
        gradient[1] *= 1.0 + 1e-6;
        assert_eq!(
            failure(&Dirichlet, &alpha(at), &alpha(gradient)).mismatches()[0].index(),
            [1]
        );
    }
}

/// ln(x₀₁ − x₁₀) + x₀₀², in which x₁₁ does not appear.
struct LnDifference;

impl LogPartition for LnDifference {
    fn log_partition<T: Number>(&self, params: &Params<T>) -> Result<T> {
        let x = params.matrix("x")?;
        Ok((x[[0, 1]] - x[[1, 0]]).ln() + x[[0, 0]] * x[[0, 0]])
    }
}

#[test]
fn nothing_doubtful_passes() {
    let x = |values: Array2<f64>| Params::new().with_matrix("x", values);
    let at = |gap: f64| x(array![[0.0, 1.0 + gap], [1.0, 0.0]]);
    let gradient = |gap: f64| array![[0.0, 1.0], [-1.0, 0.0]] / gap;
    assert_gradient(&LnDifference, &at(0.5), &x(gradient(0.5)));
    assert_gradient(&LnDifference, &at(0.5), &x(gradient(0.5) + 1e-16));
    assert!(
        !check_gradient(&LnDifference, &at(0.5), &x(gradient(0.5) + 1e-11))
            .unwrap()
            .passed()
    );
    // The logarithm of a negative number is NaN, although its dual part is finite.
    assert_eq!(
        failure(&LnDifference, &at(-0.5), &x(gradient(-0.5))).slip(),
        Some(Slip::NotFinite)
    );
    let tiny = 2_f64.powi(-30);
    assert!(failure(&LnDifference, &at(tiny), &x(gradient(tiny))).inconclusive());

    let with_corner = x(array![[1.0, 1.5], [1.0, 0.0]]);
    assert_eq!(
        failure(
            &LnDifference,
            &with_corner,
            &x(array![[2.0, -2.0], [2.0, 0.0]])
        )
        .slip(),
        Some(Slip::Transposed)
    );
}

#[test]
fn malformed_requests_are_errors() {
    let good = alpha(array![1.0, 2.0]);
    let check = |at: &Params, gradient: &Params| check_gradient(&Dirichlet, at, gradient);
    assert_error!(check(&Params::new(), &Params::new()), Error::Empty { .. });
    assert_error!(
        check(&alpha(array![-1.0, 2.0]), &good),
        Error::OutOfRange { .. }
    );
    let misnamed = Params::new().with_scalar("alpha", 1.0);
    let asymmetric = good
        .clone()
        .with_symmetric("s", array![[1.0, 2.0], [3.0, 4.0]]);
    for (at, gradient) in [
        (&good, &Params::new()),
        (&good, &good.clone().with_scalar("extra", 0.0)),
        (&good, &alpha(array![1.0])),
        (&good.clone().with_scalar("alpha", 1.0), &good),
        (&alpha(array![1.0, f64::NAN]), &good),
        (&misnamed, &misnamed),
        (&asymmetric, &asymmetric),
    ] {
        assert_error!(check(at, gradient), Error::Parameter { .. });
    }
}

#[test]
#[should_panic(expected = "FAIL alpha")]
fn the_assertion_panics_with_the_report() {
    assert_gradient(
        &Dirichlet,
        &alpha(array![1.0, 2.0]),
        &alpha(array![0.0, 0.0]),
    );
}
