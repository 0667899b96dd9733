//! The AD check passes right answers and fails wrong ones, and the error estimates hold.

use niw::ndarray::{Array1, array};
use niw::rand::RngExt;
use niw::{Error, Mean, Niw, Parameter, Reverse};

use crate::exact::{PLANTS, Problem, Regime, planted, sweep};
use crate::support::{assert_error, p, rng};

/// More seeds make a longer sweep: `NIW_SEEDS=50 cargo test --test library check -- --nocapture`.
fn problems() -> impl Iterator<Item = Problem> {
    (0..std::env::var("NIW_SEEDS").map_or(1, |seeds| seeds.parse().unwrap())).flat_map(sweep)
}

/// Whether rounding leaves every parameter a digit.
fn is_determined(problem: &Problem) -> bool {
    let [mu0, lambda, psi, nu] = problem.units;
    let lost_in_eta1 = lambda * problem.regime.d as f64 / problem.truth.nu();
    mu0.max(lambda).max(psi).max(nu).max(lost_in_eta1) < 0.02
}

#[test]
fn right_answers_pass_and_their_estimates_hold() {
    let (mut count, mut residual, mut under, mut over) = (0, 0.0_f64, [0.0_f64; 4], [0.0_f64; 4]);
    for problem in problems() {
        let regime = problem.regime;
        let verdict = niw::check(&problem.m, &problem.truth).unwrap();
        assert!(verdict.passed(), "{regime:?}: {verdict}");
        let found = match niw::reverse(&problem.m) {
            Ok(found) => found,
            Err(error) => {
                assert!(
                    !is_determined(&problem) && !matches!(error, Error::CheckFailed { .. }),
                    "{regime:?}: {error}"
                );
                continue;
            }
        };
        for check in [
            found.check(),
            verdict.check(),
            // Where η₁ keeps under two digits of Ψ, it may not even be proper.
            if is_determined(&problem) {
                niw::check_natural(&problem.m, found.natural())
                    .unwrap()
                    .check()
            } else {
                found.check()
            },
            niw::check(&problem.m, found.niw()).unwrap().check(),
        ] {
            residual = residual.max(check.unwrap().residual() / check.unwrap().tolerance());
        }
        let (e, [mu0, lambda, psi, nu]) = (found.rounding_errors(), problem.units);
        let (figures, bounds) = (
            [e.mu0(), e.lambda(), e.psi(), e.nu()],
            [mu0, lambda, psi + nu, nu],
        );
        for (k, error) in problem.errors(found.niw()).into_iter().enumerate() {
            under[k] = under[k].max(error / figures[k]);
            over[k] = over[k].max(figures[k] / bounds[k]);
            assert!(
                under[k] <= 4.0 && over[k] <= 100.0,
                "{regime:?}, {k}: {error:e} against {e:?}"
            );
        }
        count += 1;
    }
    println!(
        "{count} answers; residual/tolerance {residual:.2}, error/figure {under:.2?}, figure/bound {over:.2?}"
    );
    assert!(count > 850);
}

#[test]
fn planted_errors_fail_wherever_the_input_fixes_them() {
    let (mut rng, mut tried, mut needed) = (rng(1), 0, std::collections::BTreeMap::new());
    for problem in problems() {
        let directions = problem.directions(&mut rng);
        let passes = |kind: &str, size: f64| {
            let candidate = planted(&problem.truth, kind, size, &directions);
            candidate.is_ok_and(|candidate| niw::check(&problem.m, &candidate).unwrap().passed())
        };
        let resolution = niw::check(&problem.m, &problem.truth).unwrap().resolution();
        for (kind, place) in PLANTS {
            let (regime, unit) = (problem.regime, problem.units[place]);
            if resolution < 0.5 {
                assert!(
                    !passes(kind, resolution),
                    "{regime:?}, {kind} at the resolution"
                );
            }
            if 1000.0 * unit < 0.5 {
                let worst: &mut f64 = needed.entry(regime.d).or_insert(8.0);
                while passes(kind, *worst * unit) || passes(kind, -*worst * unit) {
                    *worst += 4.0;
                    assert!(*worst <= 150.0, "{regime:?}, {kind}");
                }
                assert!(!passes(kind, 1000.0 * unit), "{regime:?}, {kind}");
                tried += 1;
            }
        }
    }
    println!("{tried} errors; at each d, all failed from {needed:?} units");
    assert!(tried > 5000);
}

fn one(m1: f64, m2: f64, m3: f64, m4: f64) -> Mean {
    Mean::new(array![[m1]], array![m2], m3, m4).unwrap()
}

fn with_lambda(p: &Niw, lambda: f64) -> Niw {
    Niw::new(p.mu0().clone(), lambda, p.psi().clone(), p.nu()).unwrap()
}

#[test]
fn a_wrong_lambda_fails_far_from_the_origin() {
    let m = one(-0.5, 1e4, -50_000_000.5, -0.051_660_122_001_149_95);
    let found = niw::reverse(&m).unwrap();
    assert!(found.check().unwrap().resolution() < 2e-6);
    let verdict = niw::check(&m, &with_lambda(found.niw(), 2.0)).unwrap();
    assert_eq!(verdict.culprit(), Some(Parameter::Lambda));
    assert!(
        verdict.to_string().contains("λ is out by 1.00e0"),
        "{verdict}"
    );
}

#[test]
fn the_report_names_the_parameter_at_a_condition_number_of_1e8() {
    let regime = Regime {
        d: 3,
        condition: 1e8,
        offset: 1.0,
        decades: 0.0,
        gap: 8.0,
    };
    let problem = Problem::new(regime, &mut rng(2));
    let directions = problem.directions(&mut rng(3));
    for (kind, size, culprit) in [
        ("λ", 999.0, Parameter::Lambda),
        ("Ψ with the same determinant", 0.03, Parameter::Psi),
        ("μ₀", 1e-3, Parameter::Mu0),
        ("ν alone", 1e-3, Parameter::Nu),
    ] {
        let verdict = niw::check(
            &problem.m,
            &planted(&problem.truth, kind, size, &directions).unwrap(),
        )
        .unwrap();
        assert_eq!(verdict.culprit(), Some(culprit));
        approx::assert_relative_eq!(verdict.errors().worst().1, size, max_relative = 1e-3);
        assert!(
            verdict.within(1.01 * size) && !verdict.within(0.99 * size) && !verdict.within(0.0)
        );
        assert!(!verdict.within(f64::NAN));
    }
}

#[test]
fn a_wild_candidate_cannot_widen_the_tolerance() {
    let (p, m) = (p(), p().mean_parameters().unwrap());
    for factor in [1e-300, 1e-20, 1e20, 1e300] {
        let directions = [Array1::ones(3), Array1::ones(3)];
        let candidates = [
            Ok(with_lambda(&p, factor)),
            Niw::new(p.mu0() * factor, p.lambda(), p.psi().clone(), p.nu()),
            Niw::new(p.mu0().clone(), p.lambda(), p.psi() * factor, p.nu()),
            planted(&p, "ν and Ψ together", factor.max(0.5), &directions),
            planted(
                &p,
                "ν and Ψ together",
                2.0_f64.next_up().next_up() / p.nu() - 1.0,
                &directions,
            ),
        ];
        for candidate in candidates.into_iter().flatten() {
            let verdict = niw::check(&m, &candidate).unwrap();
            assert!(
                !verdict.within(0.1) && !verdict.to_string().contains("NaN"),
                "{candidate:?}: {verdict}"
            );
        }
    }
}

#[test]
fn a_pass_on_coarse_input_says_that_it_means_nothing() {
    for offset in [1e7, 1e9] {
        let p = Niw::new(array![offset], 1.0, array![[10.0]], 10.0).unwrap();
        let verdict = niw::check(&p.mean_parameters().unwrap(), &p).unwrap();
        assert!(verdict.passed() && !verdict.check().unwrap().is_conclusive());
        assert!(verdict.to_string().contains("too coarse"));
    }
}

#[test]
fn moments_of_no_distribution_have_no_verdict() {
    let p = Niw::new(array![0.0], 1.0, array![[1.0]], 3.0).unwrap();
    assert_error!(
        niw::check(&one(-0.5, 0.0, 1.0, -1.0), &p),
        Error::InfeasibleLambda { .. }
    );
    assert_error!(
        niw::check(&one(-0.5, 0.0, -1.0, -1.0), &self::p()),
        Error::DimensionMismatch { .. }
    );
}

#[test]
fn the_digits_follow_the_worst_parameter() {
    let (a, b) = (-174_829_178_256.078_16, 174_829_178_255.885_83);
    let m = Mean::new(
        array![[a, b], [b, a]],
        Array1::zeros(2),
        -1.0,
        -999_999_904.677_922_5,
    )
    .unwrap();
    let errors = niw::reverse(&m).unwrap().rounding_errors();
    assert_eq!((errors.worst().0, errors.digits()), (Parameter::Psi, 3));
    assert!(errors.psi() >= 7.9e-5);
}

#[test]
fn stated_digits_set_the_margins_and_the_estimates() {
    let printed = one(-0.010_204_1, 3.469_39, -294.898, -1.946_41);
    assert!(niw::reverse(&printed).is_ok());
    assert_error!(
        Reverse::new().digits(6).run(&printed),
        Error::LambdaUnbounded { .. }
    );
    assert_error!(
        Reverse::new().digits(0).run(&printed),
        Error::OutOfRange { .. }
    );

    let mut answered = 0;
    for (problem, digits) in sweep(7).zip([4, 6, 9, 13].into_iter().cycle()) {
        if let Ok(found) = Reverse::new()
            .digits(digits)
            .run(&self::printed(&problem.m, digits))
        {
            let e = found.rounding_errors();
            for (error, figure) in
                problem
                    .errors(found.niw())
                    .into_iter()
                    .zip([e.mu0(), e.lambda(), e.psi(), e.nu()])
            {
                assert!(
                    error <= 4.0 * figure,
                    "{:?}, {digits} digits: {error:e}, {e:?}",
                    problem.regime
                );
            }
            answered += 1;
        }
    }
    assert!(answered > 300);
}

fn printed(m: &Mean, digits: u32) -> Mean {
    let print = |x: f64| {
        format!("{x:.*e}", digits as usize - 1)
            .parse::<f64>()
            .unwrap()
    };
    Mean::new(
        m.m1().mapv(print),
        m.m2().mapv(print),
        print(m.m3()),
        print(m.m4()),
    )
    .unwrap()
}

/// Problems of which many fix λ or ν to only a digit or two, when m has this many digits.
fn coarse_problems(digits: u32) -> impl Iterator<Item = Problem> {
    let seeds: u32 = std::env::var("NIW_SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    let mut rng = rng(digits.into());
    (0..1500 * seeds).map(move |k| {
        let lost = rng
            .random_range(f64::from(digits) - 5.0..f64::from(digits) - 1.0)
            .max(0.0);
        let in_condition = rng.random_range(0.0..=lost.min(11.0));
        let (in_gap, in_offset) = match k % 3 {
            0 => (lost - in_condition, 0.0),
            1 => (0.0, lost - in_condition),
            _ => (lost - in_condition, lost - in_condition),
        };
        let regime = Regime {
            d: [1, 2, 3, 5, 8][rng.random_range(0..5)],
            condition: 10_f64.powf(in_condition),
            offset: 10_f64.powf(in_offset / 2.0),
            decades: [0.0, 60.0][rng.random_range(0..2)],
            gap: 10_f64.powf(in_gap - rng.random_range(0.0..2.0)),
        };
        Problem::new(regime, &mut rng)
    })
}

#[test]
fn on_coarse_input_right_candidates_pass_and_gross_ones_never_do() {
    for digits in [4, 6, 9, 17] {
        let (options, mut right, mut gross) = (Reverse::new().digits(digits), 0, 0);
        for problem in coarse_problems(digits) {
            let (m, regime) = (printed(&problem.m, digits), problem.regime);
            let found = options.run(&m);
            match options.run_check(&m, &problem.truth) {
                Ok(verdict) => assert!(verdict.passed(), "{regime:?}, {digits}: {verdict}"),
                Err(error) => assert!(found.is_err(), "{regime:?}, {digits}: {error}"),
            }
            right += 1;
            let Ok(rounding) = found.map(|found| found.rounding_errors()) else {
                continue;
            };
            let directions = problem.directions(&mut rng(0));
            for (kind, culprit, fixed_to) in [
                ("λ", Parameter::Lambda, rounding.lambda()),
                ("ν and Ψ together", Parameter::Nu, rounding.nu()),
                ("ν alone", Parameter::Nu, rounding.nu()),
            ] {
                for factor in [1e-3, 0.499, 2.001, 3.0, 1e6] {
                    let candidate = planted(&problem.truth, kind, factor - 1.0, &directions);
                    let (Ok(candidate), true) = (candidate, fixed_to <= 0.1) else {
                        continue;
                    };
                    let verdict = options.run_check(&m, &candidate).unwrap();
                    assert!(
                        verdict.culprit() == Some(culprit) && !verdict.within(0.01),
                        "{regime:?}, {digits} digits, {kind} × {factor}: {verdict}"
                    );
                    gross += 1;
                }
            }
        }
        println!("{digits} digits: {right} right candidates, and {gross} gross ones");
        assert!(gross > 5000);
    }
}

#[test]
fn a_failure_quotes_no_difference_that_is_within_rounding() {
    let (mut rng, mut failures) = (rng(5), 0);
    for problem in coarse_problems(16) {
        let Ok(rounding) = niw::reverse(&problem.m).map(|found| found.rounding_errors()) else {
            continue;
        };
        let directions = problem.directions(&mut rng);
        for (kind, place) in PLANTS {
            let size = problem.units[place] * 10_f64.powf(rng.random_range(0.5..2.5));
            let Ok(candidate) = planted(&problem.truth, kind, size, &directions) else {
                continue;
            };
            let report = niw::check(&problem.m, &candidate).unwrap().to_string();
            for line in report.lines().skip(1) {
                let words: Vec<&str> = line.split_whitespace().collect();
                let (floor, is_planted) = match words[0] {
                    "μ₀" => (rounding.mu0(), place == 0),
                    "λ" => (rounding.lambda(), place == 1),
                    "ν" => (rounding.nu(), place == 3),
                    _ => (problem.units[2], place >= 2),
                };
                let quoted: f64 = words[4].parse().unwrap();
                assert!(
                    is_planted && quoted > floor,
                    "{:?}, {kind} {size:e}: {report}",
                    problem.regime
                );
                failures += 1;
            }
        }
    }
    assert!(failures > 3000);
}
