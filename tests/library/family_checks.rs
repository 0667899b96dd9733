//! The four checks pass right derivations, and fail wrong ones where that is hard.

use niw::Error;
use niw::family::{self, LogPartition, Params};
use niw::math::{Number, digamma, lift, ln_gamma};
use niw::ndarray::{Array1, Array2, array};
use niw::rand::RngExt;
use niw::rand::distr::Distribution;
use niw::verify::{
    Report, assert_gradient, check_fisher_product, check_gradient, check_moments, check_reverse,
};

use crate::exact::{Problem, Regime, Wide, invert};
use crate::families::*;
use crate::support::*;

fn inverse(matrix: &Array2<f64>) -> Array2<f64> {
    invert(matrix.mapv(Wide::of)).0.mapv(|x| x.0)
}

fn blames_nothing(report: &Report) -> bool {
    report
        .blocks()
        .iter()
        .all(|block| block.mismatches().is_empty() && block.slip().is_none())
}

fn finds_ad_wrong(report: &Report) -> bool {
    report
        .blocks()
        .iter()
        .any(|block| matches!(block.obstacle(), Some(Error::WrongDerivative { .. })))
}

#[test]
fn an_error_in_one_entry_never_passes_in_any_units_or_conditioning() {
    let (mut rng, mut conclusive) = (rng(1), 0);
    for (d, condition) in [2, 3, 5]
        .into_iter()
        .flat_map(|d| [3.0, 1e3, 1e6, 1e9, 1e12].map(|c| (d, c)))
    {
        for decades in [0.0, 20.0, 200.0].repeat(3) {
            let regime = Regime {
                d,
                condition,
                offset: 0.0,
                decades,
                gap: 3.0,
            };
            let matrix = Problem::new(regime, &mut rng).truth.psi().clone();
            let (at, right) = (symmetric(matrix.clone()), inverse(&matrix));
            let report = check_gradient(&LnDet, &at, &symmetric(right.clone())).unwrap();
            assert!(
                blames_nothing(&report) && !finds_ad_wrong(&report),
                "{regime:?}: {report}"
            );
            assert!(report.passed() || condition > 1e3, "{regime:?}: {report}");
            conclusive += u32::from(report.passed());

            // F·X = −X⁻¹ for this function.
            let product = check_fisher_product(&LnDet, &at, &at, &symmetric(-&right)).unwrap();
            assert!(
                blames_nothing(&product) && !finds_ad_wrong(&product),
                "{regime:?}: {product}"
            );
            assert!(product.passed() || condition > 1e3, "{regime:?}: {product}");

            let (i, j) = (rng.random_range(0..d), rng.random_range(0..d));
            let mut wrong = right;
            wrong[[i, j]] *= 1.0 + 1e-6;
            for report in [
                check_gradient(&LnDet, &at, &symmetric(wrong.clone())),
                check_fisher_product(&LnDet, &at, &at, &symmetric(-wrong)),
            ] {
                let block = report.unwrap().blocks()[0].clone();
                let located = block
                    .mismatches()
                    .iter()
                    .any(|mismatch| mismatch.index() == [i, j]);
                assert!(
                    !block.passed()
                        && (located || block.inconclusive_entries().contains(&vec![i, j])),
                    "{regime:?}: {block}"
                );
            }
        }
    }
    assert!(conclusive >= 54);
}

#[test]
fn right_gradients_pass_from_1e_minus_200_to_1e200() {
    for exponent in (-200..=200).step_by(25) {
        let u = 10_f64.powi(exponent);
        assert_gradient(
            &Gamma,
            &ab(2.5, u),
            &ab(digamma(2.5).unwrap() - u.ln(), -2.5 / u),
        );
        assert_gradient(&Normal, &ab(u.sqrt(), u), &ab(u.sqrt().recip(), -1.0 / u));
        assert_gradient(&Normal, &ab(0.0, u), &ab(0.0, -0.5 / u));
        for matrix in [
            array![[3.0 * u, 1.0], [1.0, 2.0 / u]],
            array![[3.0 * u, 0.0], [0.0, 2.0 * u]],
        ] {
            assert_gradient(
                &LnDet,
                &symmetric(matrix.clone()),
                &symmetric(inverse(&matrix)),
            );
            assert_gradient(
                &LnDet,
                &Params::new().with_matrix("x", matrix.clone()),
                &symmetric(inverse(&matrix)),
            );
        }
        // A zero entry is judged in its own units.
        assert!(
            !check_gradient(&Normal, &ab(0.0, u), &ab(1e-9 / u.sqrt(), -0.5 / u))
                .unwrap()
                .passed()
        );
    }
    let tridiagonal = array![[2.0, -1.0, 0.0], [-1.0, 2.0, -1.0], [0.0, -1.0, 2.3]];
    assert_gradient(
        &LnDet,
        &symmetric(inverse(&tridiagonal)),
        &symmetric(tridiagonal),
    );
}

#[test]
fn a_small_entry_cannot_hide_behind_a_large_one() {
    let (r, u) = (1.0 - 1e-12, 1e-10);
    let matrix = array![
        [1.0, r, 0.3 * u],
        [r, 1.0, 0.3 * u],
        [0.3 * u, 0.3 * u, u * u]
    ];
    let wrong = Array2::from_shape_fn((3, 3), |(i, j)| {
        inverse(&matrix)[[i, j]] * if i < 2 && j < 2 { 1.05 } else { 1.0 }
    });
    let report = check_gradient(&LnDet, &symmetric(matrix), &symmetric(wrong)).unwrap();
    assert!(
        !report.passed() && report.to_string().contains("[0, 0]"),
        "{report}"
    );

    for large in (24..200).map(|k| 10_f64.powf(f64::from(k) / 2.0)) {
        let total = digamma(large).unwrap();
        let right = array![
            -5.0 / large,
            digamma(2.0).unwrap() - total,
            digamma(3.0).unwrap() - total
        ];
        let report = check_gradient(
            &Dirichlet,
            &alpha(array![large, 2.0, 3.0]),
            &alpha(right * array![1.001, 1.0, 1.0]),
        )
        .unwrap();
        assert!(
            report.blocks()[0].inconclusive_entries().contains(&vec![0]),
            "{large:e}: {report}"
        );
    }
}

family!(Reciprocal, |eta| eta.scalar("x")?.powi(-1));
family!(Dropped, |eta| ln_gamma(eta.scalar("a")?)?
    - eta.scalar("a")? * eta.scalar("b")?.re().ln());
family!(Softplus, |eta| (eta.scalar("x")? + 1.0).ln()
    + eta.scalar("x")?);

#[test]
fn wrong_ad_is_reported_and_the_user_is_not_blamed() {
    let (at, by_a) = (ab(2.5, 3.0), digamma(2.5).unwrap() - 3_f64.ln());
    let reports = [
        check_gradient(&Reciprocal, &x(1e80), &x(-1e-160)),
        check_gradient(&Dropped, &at, &ab(by_a, -2.5 / 3.0)),
        check_gradient(&Dropped, &at, &ab(by_a, 0.0)),
        check_fisher_product(&Dropped, &at, &at, &at),
        check_reverse(&Dropped, &ab(by_a, -2.5 / 3.0), &at),
        check_moments(&Dropped, &at, vec![at.clone(); 100]),
        // num-dual's second derivative of ln holds 1/b².
        check_fisher_product(
            &Gamma,
            &ab(2.5, 1e200),
            &ab(0.0, 1e200),
            &ab(-1.0, 2.5e-200),
        ),
    ];
    for report in reports.map(Result::unwrap) {
        assert!(
            !report.passed() && blames_nothing(&report) && finds_ad_wrong(&report),
            "{report}"
        );
        assert!(report.to_string().contains("AD itself is wrong"));
    }
    assert_error!(
        family::reverse(&Dropped, &ab(0.0, -2.0), &at),
        Error::WrongDerivative { .. }
    );
    for near_zero in [0.0, 1e-30] {
        assert_gradient(&Softplus, &x(near_zero), &x(2.0));
    }
}

#[test]
fn one_number_shows_no_factor() {
    let report = check_gradient(
        &Gamma,
        &ab(2.5, 3.0),
        &ab(digamma(2.5).unwrap() - 3_f64.ln(), -0.5),
    )
    .unwrap();
    assert!(
        !report.passed()
            && report.blocks()[1].slip().is_none()
            && !report.to_string().contains("factor")
    );
}

/// ln cosh x, with these factors on its two derivatives.
struct Lifted(f64, f64);

impl LogPartition for Lifted {
    fn log_partition<T: Number>(&self, eta: &Params<T>) -> niw::Result<T> {
        lift(eta.scalar("x")?, |x| {
            [x.cosh().ln(), x.tanh() * self.0, self.1 / x.cosh().powi(2)]
        })
    }
}

#[test]
fn a_lifted_function_is_held_against_its_values() {
    let (at, slope, curvature) = (x(0.7), 0.7_f64.tanh(), 0.7_f64.cosh().powi(-2));
    let product = |family: &Lifted| {
        check_fisher_product(family, &at, &x(1.0), &x(curvature * family.1)).unwrap()
    };
    assert!(
        product(&Lifted(1.0, 1.0)).passed()
            && check_reverse(&Lifted(1.0, 1.0), &x(slope), &at)
                .unwrap()
                .passed()
    );
    let off = 1.0 + 1e-6;
    assert!(finds_ad_wrong(
        &check_gradient(&Lifted(off, 1.0), &at, &x(slope * off)).unwrap()
    ));
    assert!(finds_ad_wrong(&product(&Lifted(1.0, off))));
    assert_error!(
        family::reverse(&Lifted(1.0, off), &x(slope), &x(1.0)),
        Error::WrongDerivative { order: 2, .. }
    );
    assert_error!(
        family::forward(&Lifted(f64::NAN, 1.0), &at),
        Error::NotFinite { .. }
    );
}

#[test]
fn the_niw_passes_or_is_inconclusive_in_hard_regimes() {
    let mut rng = rng(6);
    for (condition, offset, decades) in [
        (1.0, 1.0, 0.0),
        (1.0, 1.0, 60.0),
        (1e8, 1.0, 0.0),
        (1.0, 1e4, 0.0),
        (1e6, 1e3, 60.0),
    ]
    .repeat(6)
    {
        let regime = Regime {
            d: 3,
            condition,
            offset,
            decades,
            gap: 5.0,
        };
        let problem = Problem::new(regime, &mut rng);
        let report =
            check_gradient(&UserNiw, &four(&problem.truth.natural()), &four(&problem.m)).unwrap();
        assert!(
            blames_nothing(&report) && !finds_ad_wrong(&report),
            "{regime:?}: {report}"
        );
        assert_eq!(
            report.passed(),
            condition * offset == 1.0,
            "{regime:?}: {report}"
        );
    }
}

#[test]
fn a_wrong_reverse_map_is_located_where_the_moments_barely_see_it() {
    let m = family::forward(&Gamma, &ab(1e6, 2.0)).unwrap();
    assert!(check_reverse(&Gamma, &m, &ab(1e6, 2.0)).unwrap().passed());
    // This moves the moments by only 5e-11.
    let report = check_reverse(&Gamma, &m, &ab(1.0001e6, 2.0002)).unwrap();
    assert!(
        report
            .blocks()
            .iter()
            .all(|block| (block.mismatches()[0].relative_error() - 1e-4).abs() < 1e-6),
        "{report}"
    );

    let m = family::forward(&Dirichlet, &alpha(array![0.001, 0.1, 10.0])).unwrap();
    let report = check_reverse(&Dirichlet, &m, &alpha(array![0.001, 0.100_000_1, 10.0])).unwrap();
    assert!(
        report
            .to_string()
            .contains("1 of 3 entries disagree; at [1]"),
        "{report}"
    );
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        let report = check_reverse(&Dirichlet, &m, &alpha(array![0.001, bad, 10.0])).unwrap();
        assert!(
            !report.passed() && report.to_string().contains("outside the domain"),
            "{report}"
        );
    }
}

fn gamma_draws(a: f64, count: usize, seed: u64) -> impl Iterator<Item = Params> {
    let gamma = niw::statrs::distribution::Gamma::new(a, 2.0).unwrap();
    gamma
        .sample_iter(rng(seed))
        .take(count)
        .map(|x: f64| ab(x.ln(), -x))
}

family!(Unnormalised, |eta| ln_gamma(eta.scalar("a")?)?
    - (eta.scalar("a")? - 0.2) * eta.scalar("b")?.ln());

#[test]
fn draws_catch_an_a_that_does_not_normalise() {
    let report = check_moments(&Unnormalised, &ab(3.0, 2.0), gamma_draws(3.0, 5000, 1)).unwrap();
    assert!(
        report.blocks()[0].passed()
            && !report.passed()
            && report.to_string().contains("standard errors"),
        "{report}"
    );
    assert_error!(
        check_moments(&Gamma, &ab(3.0, 2.0), gamma_draws(3.0, 99, 1)),
        Error::TooFewDraws { draws: 99, .. }
    );
    assert_error!(
        check_moments(&Gamma, &ab(3.0, 2.0), [ab(0.0, 0.0), ab(f64::NAN, 0.0)]),
        Error::Item { .. }
    );
    assert!(
        check_moments(&Bernoulli, &x(-12.0), vec![x(0.0); 100])
            .unwrap()
            .blocks()[0]
            .inconclusive()
    );

    let statistic = |draw: &niw::Draw| {
        four(&niw::Mean::statistic(draw.mu(), niw::Sigma::Cholesky(draw.cholesky())).unwrap())
    };
    let draws = draws(&p(), 4000, 2);
    assert!(
        check_moments(&UserNiw, &four(&p().natural()), draws.iter().map(statistic))
            .unwrap()
            .passed()
    );
    assert!(
        !check_moments(
            &UserNiw,
            &four(&with_nu(&p(), 8.0).natural()),
            draws.iter().map(statistic)
        )
        .unwrap()
        .passed()
    );
}

/// `NIW_SEEDS=50` measures the rate on 100,000 runs of each.
#[test]
fn false_alarms_are_rare_even_for_few_skewed_draws() {
    let runs = 2000 * std::env::var("NIW_SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    for a in [0.1, 3.0] {
        let fails = |seed: &u64| {
            !check_moments(&Gamma, &ab(a, 2.0), gamma_draws(a, 100, *seed))
                .unwrap()
                .passed()
        };
        let alarms = (0..runs).filter(fails).count() as u64;
        println!("shape {a}: {alarms} false alarms in {runs}");
        assert!(alarms <= runs / 1000 + 3);
    }
    let ones = alpha(Array1::ones(50));
    let draw = |seed: u64| {
        let gammas = Array1::from_iter(gamma_draws(1.0, 50, seed).map(|s| -s.scalar("b").unwrap()));
        alpha((&gammas / gammas.sum()).ln())
    };
    assert!((0..20).all(|run| {
        check_moments(&Dirichlet, &ones, (100 * run..100 * run + 100).map(draw))
            .unwrap()
            .passed()
    }));
}
