//! The maps of a user's own family.

use approx::assert_relative_eq;
use niw::family::{self, LogPartition, Params};
use niw::math::{Number, digamma};
use niw::ndarray::{Array1, Array2, array};
use niw::rand::RngExt;
use niw::verify::check_reverse;
use niw::{Error, Natural};

use crate::families::*;
use crate::support::*;

/// Parameters, and their moments from 60-digit arithmetic.
const DIRICHLETS: [(&[f64], &[f64]); 4] = [
    (
        &[0.01, 0.01, 0.01],
        &[-66.69863103724991, -66.69863103724991, -66.69863103724991],
    ),
    (
        &[0.001, 0.1, 10.0],
        &[
            -1002.8378903563254,
            -12.686073364926175,
            -0.010565835448377173,
        ],
    ),
    (
        &[10000.0, 20000.0, 30000.0],
        &[-1.791801136704907, -1.0986289555199615, -0.6931555139627231],
    ),
    (
        &[2.0, 100000000.0],
        &[-17.9978964238539, -1.9999999900000002e-08],
    ),
];

/// Shapes a, with ψ(a).
const GAMMAS: [(f64, f64); 7] = [
    (0.001, -1000.5755719318103),
    (0.1, -10.423754940411076),
    (3.0, 0.9227843350984671),
    (1000.0, 6.907255195648812),
    (100000.0, 11.512920464961896),
    (10000000.0, 16.11809560095832),
    (1000000000.0, 20.723265836446412),
];

/// The estimate holds, and is within a small factor of what rounding the moments allows.
#[track_caller]
fn assert_accurate(
    family: &impl LogPartition,
    m: &Params,
    found: &family::Solution,
    error: f64,
    allowed: f64,
) {
    let (estimate, steps) = (found.relative_error(), found.iterations());
    println!("{steps} steps, error {error:.1e}, estimate {estimate:.1e}, allowed {allowed:.1e}");
    assert!(error <= 4.0 * allowed && error <= 2.0 * estimate && estimate <= 50.0 * allowed);
    let report = check_reverse(family, m, found.natural()).unwrap();
    assert!(report.passed(), "{report}");
}

#[test]
fn the_inputs_on_which_peers_fail_are_solved_from_ones() {
    for (right, m) in DIRICHLETS {
        let m = alpha(m.to_vec().into());
        let found = family::reverse(&Dirichlet, &m, &alpha(Array1::ones(right.len()))).unwrap();
        let errors =
            (&found.natural().vector("alpha").unwrap() / &Array1::from(right.to_vec()) - 1.0).abs();
        // ∇A is a difference of digammas, and the total is fixed to about 2/(k − 1) × Σ αᵢ δmᵢ.
        let terms = right
            .iter()
            .map(|&a| a * (1.0 + digamma(a).unwrap().abs()))
            .sum::<f64>();
        assert_accurate(
            &Dirichlet,
            &m,
            &found,
            errors.fold(0.0, |a, &b| b.max(a)),
            2.0 * f64::EPSILON * terms,
        );
    }
    for (a, mean_ln) in GAMMAS {
        let m = ab(mean_ln, -a);
        let found = family::reverse(&Gamma, &m, &ab(1.0, 1.0)).unwrap();
        let error = (found.natural().scalar("a").unwrap() / a - 1.0).abs();
        assert_accurate(
            &Gamma,
            &m,
            &found,
            error,
            2.0 * f64::EPSILON * (1.0 + a * mean_ln.abs()),
        );
    }
}

#[test]
fn round_trips_hold_their_estimates_over_a_seeded_sweep() {
    let mut rng = rng(3);
    for _ in 0..300 {
        let mut size = |low: f64, high: f64| 10_f64.powf(rng.random_range(low..high));
        let (shapes, gamma) = (
            Array1::from_shape_simple_fn(3, || size(-3.0, 7.0)),
            [size(-3.0, 9.0), size(-12.0, 12.0)],
        );
        let found = family::reverse(
            &Dirichlet,
            &family::forward(&Dirichlet, &alpha(shapes.clone())).unwrap(),
            &alpha(Array1::ones(3)),
        );
        let found = found.unwrap_or_else(|error| panic!("{shapes}: {error}"));
        let errors = (&found.natural().vector("alpha").unwrap() / &shapes - 1.0).abs();
        assert!(
            errors
                .iter()
                .all(|&error| error <= 4.0 * found.relative_error()),
            "{shapes}: {found:?}"
        );

        let found = family::reverse(
            &Gamma,
            &family::forward(&Gamma, &ab(gamma[0], gamma[1])).unwrap(),
            &ab(1.0, 1.0),
        );
        let found = found.unwrap_or_else(|error| panic!("{gamma:?}: {error}"));
        assert!(
            (found.natural().scalar("b").unwrap() / gamma[1] - 1.0).abs()
                <= 4.0 * found.relative_error(),
            "{gamma:?}: {found:?}"
        );

        let (precision, offset) = (size(-10.0, 10.0), size(-3.0, 5.0));
        let found = family::reverse(
            &Normal,
            &family::forward(&Normal, &ab(offset * precision.sqrt(), precision)).unwrap(),
            &ab(1.0, 1.0),
        );
        let found = found.unwrap_or_else(|error| panic!("{precision:e}, {offset:e}: {error}"));
        assert!(
            (found.natural().scalar("b").unwrap() / precision - 1.0).abs()
                <= 4.0 * found.relative_error(),
            "{precision:e}, {offset:e}: {found:?}"
        );
    }
    for (p, start) in [
        (0.5, 1.0),
        (1e-12, 1.0),
        (1e-10, -30.0),
        (0.999, -30.0),
        (1.0 - 1e-9, 1.0),
    ] {
        let found = family::reverse(&Bernoulli, &x(p), &x(start)).unwrap();
        assert_relative_eq!(
            found.natural().scalar("x").unwrap(),
            (p / (1.0 - p)).ln(),
            epsilon = 1e-15,
            max_relative = 4.0 * found.relative_error()
        );
    }
    for rate in [1e-40, 1.0, 1e100] {
        let found = family::reverse(&Poisson, &x(rate), &x(1.0)).unwrap();
        assert_relative_eq!(
            found.natural().scalar("x").unwrap(),
            rate.ln(),
            epsilon = 1e-15,
            max_relative = 1e-15
        );
    }
}

#[test]
fn the_niw_as_a_user_would_write_it_agrees_with_the_closed_forms() {
    let mut rng = rng(8);
    for d in [1, 2, 3, 4].repeat(5) {
        let (p, q, v) = (
            random_niw(&mut rng, d),
            random_niw(&mut rng, d),
            random_direction(&mut rng, d),
        );
        let (eta, m) = (p.natural(), p.mean_parameters().unwrap());
        let start = Natural::new(Array2::eye(d), Array1::zeros(d), 1.0, d as f64).unwrap();
        let found = family::reverse(&UserNiw, &four(&m), &four(&start)).unwrap();
        assert_close(
            &natural(found.natural()),
            niw::reverse(&m).unwrap().natural(),
            1e-11,
        );
        assert!(found.relative_error() < 1e-9);

        let as_natural = |m: niw::Mean| natural(&four(&m));
        assert_close(
            &natural(&family::forward(&UserNiw, &four(&eta)).unwrap()),
            &as_natural(m),
            1e-12,
        );
        let product = family::fisher_product(&UserNiw, &four(&eta), &four(&v)).unwrap();
        assert_close(
            &natural(&product),
            &as_natural(niw::fisher_product(&eta, &v).unwrap()),
            1e-11,
        );
        assert_relative_eq!(
            family::kl(&UserNiw, &four(&eta), &four(&q.natural())).unwrap(),
            p.kl(&q).unwrap(),
            max_relative = 1e-11
        );
    }
}

#[test]
fn kl_keeps_its_digits_for_close_arguments() {
    assert_eq!(family::kl(&Gamma, &ab(3.0, 2.0), &ab(3.0, 2.0)), Ok(0.0));
    for step in [2_f64.powi(-40), 2_f64.powi(-20)] {
        // a(δ − ln(1 + δ)), for rates in the ratio 1 + δ.
        let right = 3e6 * step * step * (0.5 - step / 3.0 + step * step / 4.0);
        assert_relative_eq!(
            family::kl(&Gamma, &ab(3e6, 2.0), &ab(3e6, 2.0 + 2.0 * step)).unwrap(),
            right,
            epsilon = 0.0,
            max_relative = 1e-12
        );
    }
    assert_error!(
        family::kl(&Gamma, &ab(3.0, 2.0), &ab(3.0, -2.0)),
        Error::OutsideDomain { point: "q", .. }
    );
    assert_error!(
        family::kl(&Concave, &x(1.0), &x(2.0)),
        Error::NotConvex { .. }
    );
}

family!(Concave, |eta| eta.scalar("x")?.ln());
family!(Saddle, |eta| {
    let (a, b) = (eta.scalar("a")?, eta.scalar("b")?);
    a * a + b * b + a * b * 3.0
});
family!(Softmax, |eta| eta
    .vector("alpha")?
    .mapv(|a| a.exp())
    .sum()
    .ln());

#[test]
fn moments_without_an_answer_are_errors() {
    let mut rng = rng(4);
    for _ in 0..100 {
        // One draw repeated lies on the boundary, and a nudge takes it beyond.
        let draw = Array1::from_shape_simple_fn(3, || rng.random_range(0.01..1.0));
        let value = 10_f64.powf(rng.random_range(-3.0..3.0));
        for beyond in [0.0, 1e-12, 1e-6, 0.1] {
            let m = alpha((&draw / draw.sum()).ln() + beyond);
            assert_error!(
                family::reverse(&Dirichlet, &m, &alpha(Array1::ones(3))),
                Error::Unreachable { .. }
            );
            assert_error!(
                family::reverse(&Gamma, &ab(value.ln() + beyond, -value), &ab(1.0, 1.0)),
                Error::Unreachable { .. }
            );
            assert_error!(
                family::reverse(
                    &Normal,
                    &ab(value * (1.0 + beyond), -0.5 * value * value),
                    &ab(1.0, 1.0)
                ),
                Error::Unreachable { .. }
            );
        }
    }
    for m in [-0.5, 0.0, 1.0, 1.5] {
        assert_error!(
            family::reverse(&Bernoulli, &x(m), &x(1.0)),
            Error::Unreachable { .. }
        );
    }
    assert_error!(
        family::reverse(&Poisson, &x(0.0), &x(1.0)),
        Error::Unreachable { .. }
    );
    assert_error!(
        family::reverse(&Gamma, &ab(0.0, 1.0), &ab(1.0, 1.0)),
        Error::Unreachable { .. }
    );
    let one_draw = niw::Mean::statistic(p().mu0(), niw::Sigma::Covariance(p().psi())).unwrap();
    assert_error!(
        family::reverse(&UserNiw, &four(&one_draw), &four(&q().natural())),
        Error::Unreachable { .. }
    );
}

#[test]
fn a_bad_family_or_start_is_named() {
    let (m, ones) = (ab(0.0, -2.0), |n: usize| alpha(Array1::ones(n)));
    assert_error!(
        family::reverse(&Gamma, &m, &ab(-1.0, 1.0)),
        Error::OutsideDomain {
            point: "the start",
            ..
        }
    );
    assert_error!(
        family::reverse(&Gamma, &m, &ab(1.0, -1.0)),
        Error::OutsideDomain { .. }
    );
    assert_error!(
        family::forward(&Gamma, &ab(1.0, 0.0)),
        Error::OutsideDomain { .. }
    );
    assert_error!(
        family::reverse(&Gamma, &ab(f64::NAN, 1.0), &ab(1.0, 1.0)),
        Error::Parameter { .. }
    );
    assert_error!(
        family::reverse(&Dirichlet, &ones(2), &ones(3)),
        Error::Parameter { .. }
    );
    assert_error!(
        family::reverse(&Concave, &x(0.5), &x(1.0)),
        Error::NotConvex { .. }
    );
    assert_error!(
        family::reverse(&Saddle, &m, &ab(1.0, 1.0)),
        Error::NotConvex { .. }
    );
    for start in [ones(3), alpha(array![0.3, -2.0, 5.0])] {
        assert_error!(
            family::reverse(&Softmax, &alpha(array![0.2, 0.3, 0.5]), &start),
            Error::NotMinimal { .. }
        );
    }
    let unused = |params: Params| params.with_scalar("unused", 0.0);
    let error = family::reverse(&Gamma, &unused(m), &unused(ab(1.0, 1.0))).unwrap_err();
    assert!(
        matches!(&error, Error::NotMinimal { entry, .. } if entry == "unused"),
        "{error}"
    );
    assert_error!(
        family::reverse(&Dirichlet, &ones(201), &ones(201)),
        Error::TooManyCoordinates { count: 201, .. }
    );
}
