//! Density, moments, divergences, conjugacy and mixtures. Literal values are those of
//! `tests/reference/values.md`.

use std::f64::consts::TAU;

use approx::assert_relative_eq;
use niw::math::{ln_det, solve};
use niw::ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, Axis, array};
use niw::statrs::distribution::{Continuous, InverseGamma, Normal};
use niw::{Error, InverseWishart, Mean, Niw, NormalInverseGamma, NormalWishart, Sigma};
use proptest::prelude::{any, proptest};

use crate::exact::{PLANTS, planted, sweep};
use crate::support::*;

fn point() -> (Array1<f64>, Array2<f64>) {
    (
        array![0.5, -1.0, 1.0],
        array![[2.0, 0.5, 0.0], [0.5, 1.0, 0.25], [0.0, 0.25, 1.5]],
    )
}

fn rows() -> Array2<f64> {
    array![
        [1.0, 0.0, 2.0],
        [3.0, -1.0, 0.0],
        [0.0, -4.0, 1.0],
        [2.0, 1.0, -1.0]
    ]
}

#[track_caller]
fn assert_value(found: f64, expected: f64) {
    assert_relative_eq!(found, expected, max_relative = 1e-13);
}

fn normal_ln_pdf(x: &ArrayRef1<f64>, mu: &ArrayRef1<f64>, sigma: &ArrayRef2<f64>) -> f64 {
    let offset = x - mu;
    -0.5 * (x.len() as f64 * TAU.ln()
        + ln_det(sigma).unwrap()
        + offset.dot(&solve(sigma, &offset).unwrap()))
}

#[test]
fn densities() {
    let (mu, sigma) = point();
    assert_value(p().ln_pdf(&mu, &sigma).unwrap(), -15.77952276397915);
    assert_value(
        p().sigma_marginal().ln_pdf(&sigma).unwrap(),
        -11.94681039623928,
    );
    assert_value(
        with_nu(&p(), 2.0625).ln_pdf(&mu, &sigma).unwrap(),
        -14.9417719618588,
    );
    assert_value(
        p().predictive()
            .unwrap()
            .ln_pdf(&array![0.0, 1.0, 2.0])
            .unwrap(),
        -9.128170970878724,
    );
    let identity = InverseWishart::new(Array2::eye(4), 4.0).unwrap();
    assert_value(
        identity.ln_pdf(&Array2::eye(4)).unwrap(),
        -11.430949807317218,
    );
    assert_value(
        identity.ln_pdf(&(Array2::eye(4) / 9.0)).unwrap(),
        12.11909258473473,
    );
}

#[test]
fn entropies() {
    assert_value(p().entropy(), 0.4399821063831907);
    assert_value(p().sigma_marginal().entropy(), -1.044754508748996);
    // SciPy 1.17 gives 8.939 here.
    assert_relative_eq!(
        InverseWishart::new(Array2::eye(4), 5.0).unwrap().entropy(),
        3.7405,
        max_relative = 2e-5
    );
}

#[test]
fn a_sharp_distribution_tends_to_its_normal_limit() {
    // At d = 1 with Ψ = ν, Σ tends to N(1, 2/ν), and a new observation to N(0, 1 + 1/λ).
    let (nu, p) = (
        1e14,
        Niw::new(array![0.0], 1.0, array![[1e14]], 1e14).unwrap(),
    );
    let peak = -0.5 * (TAU * 2.0 / nu).ln();
    assert_value(p.sigma_marginal().entropy(), 0.5 - peak);
    assert_value(p.sigma_marginal().ln_pdf(&array![[1.0]]).unwrap(), peak);
    assert_value(
        p.predictive().unwrap().ln_pdf(&array![1.0]).unwrap(),
        Normal::new(0.0, 2_f64.sqrt()).unwrap().ln_pdf(1.0),
    );
}

#[test]
fn divergences() {
    assert_value(p().kl(&q()).unwrap(), 28.4575039423362);
    assert_value(q().kl(&p()).unwrap(), 41.33426266008764);
    let tiny = p().kl(&with_nu(&p(), 7.5 + 2_f64.powi(-20))).unwrap();
    assert_relative_eq!(
        tiny,
        1.253635372874605e-13,
        epsilon = 0.0,
        max_relative = 1e-14
    );
    assert_error!(
        p().kl(&random_niw(&mut rng(1), 2)),
        Error::DimensionMismatch { .. }
    );
}

#[test]
fn the_conjugate_update() {
    let psi = array![
        [122.0 / 13.0, 101.0 / 13.0, -4.0],
        [101.0 / 13.0, 241.0 / 13.0, -2.5],
        [-4.0, -2.5, 7.0]
    ];
    let expected = Niw::new(array![17.0 / 13.0, -18.0 / 13.0, 0.5], 6.5, psi, 11.5).unwrap();
    assert_close(&p().posterior(&rows()).unwrap(), &expected, 1e-15);
    assert_value(
        p().ln_marginal_likelihood(&rows()).unwrap(),
        -28.5664363824264,
    );

    for none in [Array2::zeros((0, 3)), Array2::zeros((0, 0))] {
        assert_eq!(
            (p().posterior(&none), p().ln_marginal_likelihood(&none)),
            (Ok(p()), Ok(0.0))
        );
    }
    assert_error!(p().posterior(&rows().t()), Error::Shape { .. });
    assert_error!(p().posterior(&(rows() * f64::NAN)), Error::NotFinite { .. });
    assert_error!(p().posterior(&(rows() * 1e200)), Error::Overflow { .. });
}

#[test]
fn the_closest_niw_to_a_mixture() {
    let (p, q) = (p(), q());
    let merged = Niw::merge([(0.25, &p), (0.75, &q)]).unwrap();
    assert_value(merged.niw().nu(), 4.844924561084486);
    assert_value(merged.niw().lambda(), 0.3074908660851936);
    assert_relative_eq!(
        merged.niw().mu0(),
        &array![0.478021978022, -0.6181318681319, 0.4148351648352],
        max_relative = 1e-12
    );
    let alone =
        InverseWishart::merge([(1.0, &p.sigma_marginal()), (3.0, &q.sigma_marginal())]).unwrap();
    assert_value(alone.inverse_wishart().nu(), 4.844924561084486);
    assert_close(Niw::merge([(2.0, &p), (0.0, &q)]).unwrap().niw(), &p, 1e-13);

    assert_error!(Niw::merge([]), Error::Empty { .. });
    assert_error!(Niw::merge([(0.0, &p)]), Error::ZeroWeights { count: 1 });
    let second = |cause| Error::Item {
        index: vec![1],
        cause: Box::new(cause),
    };
    assert_eq!(
        Niw::merge([(1.0, &p), (-1.0, &q)]).unwrap_err(),
        second(Error::InvalidWeight { weight: -1.0 })
    );
    let smaller = random_niw(&mut rng(1), 2);
    assert_eq!(
        Niw::merge([(1.0, &p), (1.0, &smaller)]).unwrap_err(),
        second(Error::DimensionMismatch { left: 3, right: 2 })
    );
}

#[test]
fn adding_two_to_the_27_to_every_location_changes_nothing() {
    let shift = 2_f64.powi(27);
    let (far_p, far_q) = (shifted(&p(), shift), shifted(&q(), shift));
    assert_eq!(far_p.kl(&far_q), p().kl(&q()));
    assert_eq!(
        far_p.ln_marginal_likelihood(&(rows() + shift)),
        p().ln_marginal_likelihood(&rows())
    );
    let merge = |p: &Niw, q: &Niw| Niw::merge([(0.25, p), (0.75, q)]).unwrap().niw().clone();
    let pairs = [
        (
            far_p.posterior(&(rows() + shift)).unwrap(),
            p().posterior(&rows()).unwrap(),
        ),
        (merge(&far_p, &far_q), merge(&p(), &q())),
    ];
    for (far, near) in pairs {
        assert_eq!(
            (far.lambda(), far.psi(), far.nu()),
            (near.lambda(), near.psi(), near.nu())
        );
        assert_relative_eq!(
            far.mu0(),
            &(near.mu0() + shift),
            max_relative = f64::EPSILON
        );
    }
}

#[test]
fn moments_are_absent_where_they_do_not_exist() {
    let present = |nu: f64| {
        let p = with_nu(&p(), nu);
        [
            p.mu_mean().is_some(),
            p.mu_covariance().is_some(),
            p.sigma_mean().is_some(),
            p.sigma_variance().is_some(),
        ]
    };
    assert_eq!(present(3.0), [false; 4]);
    assert_eq!(present(4.0), [true, false, false, false]);
    assert_eq!(present(6.0), [true, true, true, false]);
    assert_eq!(present(6.01), [true; 4]);
}

#[test]
fn the_modes_are_maxima() {
    let ((mu, sigma), alone) = (p().mode(), p().sigma_marginal());
    for factor in [0.999, 1.001] {
        let peak = p().ln_pdf(&mu, &sigma).unwrap();
        assert!(p().ln_pdf(&mu, &(&sigma * factor)).unwrap() < peak);
        assert!(p().ln_pdf(&(&mu * factor), &sigma).unwrap() < peak);
        assert!(
            alone.ln_pdf(&(alone.mode() * factor)).unwrap() < alone.ln_pdf(&alone.mode()).unwrap()
        );
    }
}

#[test]
fn other_conventions_describe_the_same_distribution() {
    let gamma = NormalInverseGamma::new(0.3, 2.0, 1.7, 0.9).unwrap();
    let expected = InverseGamma::new(1.7, 0.9).unwrap().ln_pdf(1.4)
        + Normal::new(0.3, 0.7_f64.sqrt()).unwrap().ln_pdf(-0.2);
    assert_value(
        gamma.niw().ln_pdf(&array![-0.2], &array![[1.4]]).unwrap(),
        expected,
    );
    assert_eq!(
        (gamma.mu0(), gamma.lambda(), gamma.shape(), gamma.scale()),
        (0.3, 2.0, 1.7, 0.9)
    );
    assert_eq!(gamma.niw().normal_inverse_gamma().as_ref(), Ok(&gamma));
    assert_error!(p().normal_inverse_gamma(), Error::DimensionTooLarge { .. });
    let t = gamma.niw().mu_marginal().unwrap();
    assert_value(
        t.ln_pdf(&array![1.1]).unwrap(),
        t.coordinates()[0].ln_pdf(1.1),
    );

    let wishart = p().normal_wishart().unwrap();
    assert_relative_eq!(
        wishart.scale() * wishart.nu(),
        p().mean_parameters().unwrap().m1() * -2.0,
        max_relative = 1e-14
    );
    let back = NormalWishart::new(
        wishart.mu0().clone(),
        wishart.lambda(),
        wishart.scale().clone(),
        wishart.nu(),
    );
    assert_close(back.unwrap().niw(), &p(), 1e-14);
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn bayes_rule(seed in any::<u64>(), d in 1_usize..7, n in 0_usize..9) {
        let rng = &mut rng(seed);
        let (prior, at, rows) = (random_niw(rng, d), random_niw(rng, d), normals(rng, n, d));
        let (mu, sigma) = (at.mu0(), at.psi());
        let likelihood: f64 = rows.rows().into_iter().map(|row| normal_ln_pdf(&row, mu, sigma)).sum();
        let joint = prior.posterior(&rows).unwrap().ln_pdf(mu, sigma).unwrap() + prior.ln_marginal_likelihood(&rows).unwrap();
        assert_relative_eq!(joint, prior.ln_pdf(mu, sigma).unwrap() + likelihood, epsilon = 1e-11);
    }

    #[test]
    fn rows_one_at_a_time_equal_the_batch(seed in any::<u64>(), d in 1_usize..7, n in 1_usize..9) {
        let rng = &mut rng(seed);
        let (prior, rows) = (random_niw(rng, d), normals(rng, n, d));
        let (mut running, mut evidence) = (prior.clone(), 0.0);
        for row in rows.rows() {
            evidence += running.predictive().unwrap().ln_pdf(&row).unwrap();
            running = running.posterior(&row.insert_axis(Axis(0))).unwrap();
        }
        assert_close(&running, &prior.posterior(&rows).unwrap(), 1e-12);
        assert_relative_eq!(evidence, prior.ln_marginal_likelihood(&rows).unwrap(), epsilon = 1e-11);
    }

    #[test]
    fn density_entropy_and_kl_follow_from_a(seed in any::<u64>(), d in 1_usize..7) {
        let rng = &mut rng(seed);
        let (p, q) = (random_niw(rng, d), random_niw(rng, d));
        let (eta, m) = (p.natural(), niw::forward(&p.natural()).unwrap());
        let a = niw::log_partition(&eta).unwrap();
        let exponent = |s: &Mean| eta.dot(s).unwrap() - a + (d + 2) as f64 * s.m4();
        let s = Mean::statistic(q.mu0(), Sigma::Covariance(q.psi())).unwrap();
        assert_relative_eq!(p.ln_pdf(q.mu0(), q.psi()).unwrap(), exponent(&s), epsilon = 1e-11);
        assert_relative_eq!(p.entropy(), -exponent(&m), epsilon = 1e-11);
        let bregman = niw::log_partition(&q.natural()).unwrap() - a - (q.natural() - &eta).dot(&m).unwrap();
        assert_relative_eq!(p.kl(&q).unwrap(), bregman, epsilon = 1e-11, max_relative = 1e-13);
    }

    #[test]
    fn kl_is_zero_at_equality_and_never_negative(seed in any::<u64>(), d in 1_usize..20, digits in 6_i32..17) {
        let rng = &mut rng(seed);
        let p = random_niw(rng, d);
        assert_eq!(p.kl(&p), Ok(0.0));
        let near = (p.natural() + random_direction(rng, d) * 10_f64.powi(-digits)).niw().unwrap();
        assert!((0.0..1e-7).contains(&p.kl(&near).unwrap()));
    }

    #[test]
    fn the_marginal_of_mu_is_the_joint_over_the_conditional(seed in any::<u64>(), d in 1_usize..7) {
        let rng = &mut rng(seed);
        let (p, at) = (random_niw(rng, d), random_niw(rng, d));
        let offset = (at.mu0() - p.mu0()).insert_axis(Axis(1));
        let given_mu = InverseWishart::new(p.psi() + offset.dot(&offset.t()) * p.lambda(), p.nu() + 1.0).unwrap();
        let expected = p.ln_pdf(at.mu0(), at.psi()).unwrap() - given_mu.ln_pdf(at.psi()).unwrap();
        assert_relative_eq!(p.mu_marginal().unwrap().ln_pdf(at.mu0()).unwrap(), expected, epsilon = 1e-11);
    }
}

#[test]
fn kl_is_not_negative_between_near_neighbours_in_hard_regimes() {
    let mut rng = rng(1);
    for problem in sweep(3) {
        let (p, directions) = (&problem.truth, problem.directions(&mut rng));
        assert_eq!(p.kl(p), Ok(0.0), "{:?}", problem.regime);
        for ((kind, _), size) in PLANTS
            .into_iter()
            .zip([1e-15, 1e-11, 1e-7].into_iter().cycle())
        {
            let q = planted(p, kind, size, &directions).unwrap();
            assert!(
                p.kl(&q).unwrap() >= 0.0 && q.kl(p).unwrap() >= 0.0,
                "{:?}, {kind}",
                problem.regime
            );
        }
    }
}
