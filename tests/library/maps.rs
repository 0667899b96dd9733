//! The forward and reverse maps against each other, and the root ν.

use approx::assert_relative_eq;
use niw::analytic::{self, Algorithm1};
use niw::ndarray::{Array1, Array2, array};
use niw::rand::RngExt;
use niw::{Error, Mean, Natural, Niw, Reverse};
use proptest::prelude::{any, proptest};

use crate::support::*;

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn both_ad_gradients_equal_the_analytic_one(seed in any::<u64>(), d in 1_usize..20) {
        let eta = random_niw(&mut rng(seed), d).natural();
        let by_hand = analytic::forward(&eta).unwrap();
        for by_machine in [niw::forward(&eta), niw::forward_elementwise(&eta)] {
            // m₄ can be near 0, so it is compared on the scale of |m₄| + 1.
            let lift = Mean::new(Array2::zeros((d, d)), Array1::zeros(d), 0.0, by_hand.m4().signum()).unwrap();
            assert_close(&(by_machine.unwrap() + &lift), &(&by_hand + &lift), 1e-13);
        }
    }

    #[test]
    fn reverse_undoes_forward(seed in any::<u64>(), d in 1_usize..40) {
        let p = random_niw(&mut rng(seed), d);
        let found = niw::reverse(&niw::forward(&p.natural()).unwrap()).unwrap();
        assert_close(found.niw(), &p, 1e-11);
        assert_close(found.natural(), &p.natural(), 1e-11);
    }

    #[test]
    fn a_change_of_units_changes_nothing_else(seed in any::<u64>(), d in 1_usize..20) {
        let rng = &mut rng(seed);
        let p = random_niw(rng, d);
        let units = Array1::from_shape_simple_fn(d, || 10_f64.powf(rng.random_range(-100.0..100.0)));
        let psi = Array2::from_shape_fn((d, d), |(i, j)| p.psi()[[i, j]] * (units[i] * units[j]));
        let scaled = Niw::new(p.mu0() * &units, p.lambda(), psi, p.nu()).unwrap();
        let found = niw::reverse(&niw::forward(&scaled.natural()).unwrap()).unwrap();
        assert_relative_eq!(found.niw().lambda(), p.lambda(), max_relative = 1e-12);
        assert_relative_eq!(found.niw().nu(), p.nu(), max_relative = 4.0 * found.relative_error());
    }
}

#[test]
fn the_check_raises_no_false_alarm_in_hard_regimes() {
    let rng = &mut rng(7);
    let mut passed = 0;
    for trial in 0..4000 {
        let d = [1, 1, 2, 2, 3, 5, 9, 20][trial % 8];
        let mut power = |low: f64, high: f64| 10_f64.powf(rng.random_range(low..high));
        let (gap, lambda, offset, flatness) = (
            power(-9.0, 12.0),
            power(-8.0, 8.0),
            power(-6.0, 3.0),
            power(-5.0, 0.0),
        );
        let root = normals(rng, d, d) * Array1::geomspace(1.0, flatness, d).unwrap();
        let mu0 = root.dot(&normals(rng, 1, d).row(0)) * offset;
        let Ok(m) = Niw::new(
            mu0,
            lambda,
            root.dot(&root.t()) * gap.max(1.0),
            d as f64 - 1.0 + gap,
        )
        .and_then(|p| p.mean_parameters()) else {
            continue;
        };
        match niw::reverse(&m) {
            Ok(_) => passed += 1,
            Err(error) => assert!(
                !matches!(error, Error::CheckFailed { .. }),
                "trial {trial}: {error}"
            ),
        }
    }
    assert!(passed > 3000, "{passed}");
}

#[test]
fn round_trips_hold_at_d_200() {
    let p = random_niw(&mut rng(1), 200);
    let m = niw::forward(&p.natural()).unwrap();
    assert_close(&m, &analytic::forward(&p.natural()).unwrap(), 1e-13);
    assert_close(niw::reverse(&m).unwrap().niw(), &p, 1e-12);
    assert_close(analytic::reverse(&m).unwrap().niw(), &p, 1e-12);
}

#[test]
fn a_zero_location_gives_exact_zeros() {
    let eta = q().natural();
    for m in [
        niw::forward(&eta),
        niw::forward_elementwise(&eta),
        analytic::forward(&eta),
    ] {
        let m = m.unwrap();
        assert_eq!((m.m2(), m.m3()), (&Array1::zeros(3), -1.5));
        assert_eq!(
            niw::reverse(&m).unwrap().niw().mu0(),
            &Array1::<f64>::zeros(3)
        );
    }
}

#[test]
fn the_forward_map_has_its_published_values() {
    let m1 = array![
        [-2.15625, 1.6875, -1.5],
        [1.6875, -2.625, 1.5],
        [-1.5, 1.5, -3.0]
    ];
    let expected = Mean::new(
        m1,
        array![12.5625, -15.375, 12.0],
        -25.25625,
        1.397642886670599,
    )
    .unwrap();
    assert_close(&niw::forward(&p().natural()).unwrap(), &expected, 1e-13);
    assert_close(&p().mean_parameters().unwrap(), &expected, 1e-13);
    for a in [niw::log_partition(&p().natural()), p().log_partition()] {
        assert_relative_eq!(a.unwrap(), 5.160518189765679, max_relative = 1e-13);
    }
    let identity = |nu| {
        Niw::new(Array1::zeros(2), 1.0, Array2::eye(2), nu)
            .unwrap()
            .natural()
    };
    assert_relative_eq!(
        niw::log_partition(&identity(2.0)).unwrap(),
        4.368901313378636,
        max_relative = 1e-13
    );
    assert_relative_eq!(
        2.0 * niw::forward(&identity(3.0)).unwrap().m4(),
        0.845568670196936,
        max_relative = 1e-13
    );
}

/// c for which ν is the root, from ∂A/∂η₄ at Ψ = νI. This ties the solver's f to A.
fn c_from_the_log_partition(d: usize, nu: f64) -> f64 {
    let eta = Natural::new(Array2::eye(d) * nu, Array1::zeros(d), 1.0, nu).unwrap();
    -2.0 * niw::forward(&eta).unwrap().m4()
}

#[test]
fn the_root_of_f_is_where_the_gradient_of_a_matches() {
    for d in [1, 2, 3, 4, 9, 30] {
        for gap in [1e-7, 0.013, 0.7, 1.9, 9.99, 10.01, 19.9, 47.0] {
            let nu = d as f64 - 1.0 + gap;
            let root = niw::solve_nu(d, c_from_the_log_partition(d, nu)).unwrap();
            assert_relative_eq!(root.nu(), nu, max_relative = 2e-13);
        }
    }
}

#[test]
fn the_root_takes_at_most_five_steps() {
    for d in (1..=40).chain([63, 64, 100, 257, 500, 999, 1000]) {
        let (edge, pairs) = (d as f64 - 1.0, (d * (d + 1) / 2) as f64);
        // g is about 2/x at the edge and d(d + 1)/2x far from it, so these bracket x = 1e-9 to 1e12.
        let mut gaps = Vec::new();
        for c in Array1::geomspace(4e9, pairs / 2e12, 400).unwrap() {
            let (by_machine, by_hand) = (
                niw::solve_nu(d, c).unwrap(),
                analytic::solve_nu(d, c).unwrap(),
            );
            assert!(
                by_machine.steps() <= 5 && by_hand.steps() <= 5,
                "d = {d}, c = {c}: {by_machine:?}"
            );
            assert_relative_eq!(by_machine.nu(), by_hand.nu(), max_relative = 4e-15);
            gaps.push(by_machine.nu() - edge);
        }
        assert!(gaps.is_sorted() && gaps[0] < 1e-9 && gaps[399] > 1e12);
    }
}

#[test]
fn options_and_evidence() {
    let m = p().mean_parameters().unwrap();
    let (checked, unchecked) = (
        niw::reverse(&m).unwrap(),
        Reverse::new().check(false).run(&m).unwrap(),
    );
    assert_eq!((checked.niw(), unchecked.check()), (unchecked.niw(), None));
    let check = checked.check().unwrap();
    assert!(check.residual() <= check.tolerance() && check.tolerance() < 1e-14);
    assert!((1..=6).contains(&checked.iterations()));

    let sharp = Niw::new(array![0.0], 1.0, array![[1e9]], 1e9).unwrap();
    let error = niw::reverse(&sharp.mean_parameters().unwrap())
        .unwrap()
        .relative_error();
    assert!((1e-7..1e-6).contains(&error), "{error}");
}

#[test]
fn algorithm_1_halves_towards_the_edge_and_then_rises() {
    let p = with_nu(&p(), 2.2);
    let iterates = Algorithm1::new()
        .iterates(3, c_from_the_log_partition(3, 2.2))
        .unwrap();
    assert_eq!(iterates[..4], [3.0, 2.5, 2.25, 2.125]);
    assert!(iterates[3..].is_sorted());
    assert_close(
        Algorithm1::new()
            .run(&p.mean_parameters().unwrap())
            .unwrap()
            .niw(),
        &p,
        1e-12,
    );
    assert_error!(
        Algorithm1::new().max_steps(3).solve_nu(3, 1e-6),
        Error::NoConvergence { steps: 3, .. }
    );
    assert_error!(
        Algorithm1::new().nu0(2.0).solve_nu(3, 1.0),
        Error::NuTooSmall { .. }
    );
    assert_error!(
        Algorithm1::new().epsilon(0.0).solve_nu(3, 1.0),
        Error::OutOfRange { .. }
    );
}

#[test]
fn arithmetic_is_that_of_a_vector() {
    let (a, b) = (p().natural(), q().natural());
    assert_eq!(&a + &b - &b, a);
    assert_eq!(2.0 * &a, &a + &a);
    assert_eq!(-(a.clone() / 2.0), &a * -0.5);
    let mut sum = a.clone();
    sum += &b;
    sum -= a;
    assert_eq!(sum, b);
}

#[test]
fn any_memory_order_is_accepted_and_symmetry_is_exact() {
    let p = random_niw(&mut rng(3), 17);
    let mut backwards = p.mu0().slice(niw::ndarray::s![..;-1]).to_owned();
    backwards.invert_axis(niw::ndarray::Axis(0));
    assert_eq!(
        Niw::new(
            backwards,
            p.lambda(),
            p.psi().clone().reversed_axes(),
            p.nu()
        )
        .unwrap(),
        p
    );

    let m = niw::forward(&p.natural()).unwrap();
    let found = niw::reverse(&m).unwrap();
    for matrix in [
        p.natural().eta1(),
        m.m1(),
        found.niw().psi(),
        found.natural().eta1(),
        p.natural().niw().unwrap().psi(),
    ] {
        assert_eq!(matrix, matrix.t());
    }
}

#[test]
fn public_types_cross_threads() {
    fn shareable<T: Clone + std::fmt::Debug + Send + Sync>(value: T) -> String {
        std::thread::scope(|scope| scope.spawn(|| format!("{value:?}")).join().unwrap())
    }
    let found = niw::reverse(&p().mean_parameters().unwrap()).unwrap();
    assert!(shareable((found, p().sampler().unwrap(), Error::OneDraw)).contains("lambda"));
}
