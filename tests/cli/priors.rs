//! Mixtures, and export.

use niw::ndarray::Array2;
use niw::rand::SeedableRng;
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::{Draw, Mixture, Target};
use serde_json::{Value, json};

use crate::support::*;

fn fitted(arguments: &[&str], input: &[u8]) -> Value {
    let outcome = run_with(&[&["fit", "--json"], arguments].concat(), input);
    serde_json::from_str(&outcome.out).unwrap_or_else(|_| panic!("{}", outcome.err))
}

fn interval(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() * 19 / 20] - values[values.len() / 20]
}

#[test]
fn mixtures_fit_the_posteriors_of_hierarchical_models() {
    for (name, prototype) in [("half-normal", -6.13), ("radon", 7.90), ("orthodont", 0.93)] {
        let file = format!("tests/draws/hierarchical/{name}.csv");
        let flags = [
            &file[..],
            "--components",
            "auto",
            "--sd",
            "tau",
            "--corr",
            "rho",
        ];
        let flags = &flags[..if name == "half-normal" { 5 } else { 7 }];
        let found = fitted(flags, b"");
        assert_eq!(found, fitted(flags, b""));
        let mixture: Mixture = serde_json::from_value(found["mixture"].clone()).unwrap();

        let (d, text) = (mixture.dim(), std::fs::read_to_string(&file).unwrap());
        let mut lines = text.lines().filter(|line| !line.starts_with('#'));
        let names: Vec<&str> = lines.next().unwrap().split(',').collect();
        let draw = |line: &str| {
            let of = |start: &str| -> Vec<f64> {
                let fields = line
                    .split(',')
                    .zip(&names)
                    .filter(|(_, name)| name.starts_with(start));
                fields.map(|(field, _)| field.parse().unwrap()).collect()
            };
            let (tau, rho) = (of("tau"), of("rho"));
            let sigma = Array2::from_shape_fn((d, d), |(i, j)| {
                tau[i] * tau[j] * if i == j { 1.0 } else { rho[0] }
            });
            (niw::ndarray::Array1::from(of("mu")), sigma)
        };
        let draws: Vec<_> = lines.map(draw).collect();
        let total: f64 = draws
            .iter()
            .map(|(mu, sigma)| mixture.ln_pdf(mu, sigma).unwrap())
            .sum();
        let density = total / draws.len() as f64;
        println!(
            "{name}: {} components, mean log density {density:.2}",
            mixture.weights().len()
        );
        assert!(density > prototype - 0.3, "{name}: {density}");

        let sampler = mixture
            .sampler()
            .unwrap()
            .sample_iter(Xoshiro256PlusPlus::seed_from_u64(1));
        let ours: Vec<Draw> = sampler.take(40_000).collect();
        for i in 0..d {
            let sd = |draw: &Draw| draw.cholesky().row(i).dot(&draw.cholesky().row(i)).sqrt();
            let ratios = [
                interval(ours.iter().map(|draw| draw.mu()[i]).collect())
                    / interval(draws.iter().map(|draw| draw.0[i]).collect()),
                interval(ours.iter().map(sd).collect())
                    / interval(draws.iter().map(|draw| draw.1[[i, i]].sqrt()).collect()),
            ];
            println!("  widths {ratios:.2?}");
            assert!(
                ratios.iter().all(|ratio| (0.8..5.0).contains(ratio)),
                "{name}: {ratios:?}"
            );
        }
    }
}

const ONE: &str = r#"{"mu0": [1e7, -2], "lambda": 2.5, "psi": [[4e6, 2], [2, 3e-6]], "nu": 7.5}"#;

fn sampled(prior: &str, draws: &str) -> String {
    run_with(
        &["sample", "-", "--draws", draws, "--seed", "1"],
        prior.as_bytes(),
    )
    .out
}

#[test]
fn an_exact_niw_gets_one_component_and_few_draws_never_fail() {
    let found = fitted(
        &["-", "--components", "auto"],
        sampled(ONE, "4000").as_bytes(),
    );
    assert_eq!(found["mixture"]["weights"], json!([1.0]));
    assert_eq!(found["mixture"]["components"][0]["psi"], found["psi"]);
    assert!(
        fitted(&["-"], sampled(ONE, "50").as_bytes())
            .get("mixture")
            .is_none()
    );
    for draws in ["3", "12", "60"] {
        let found = fitted(&["-", "--components", "10"], sampled(ONE, draws).as_bytes());
        let mixture: Mixture = serde_json::from_value(found["mixture"].clone()).unwrap();
        assert!(mixture.weights().len() <= (draws.parse::<usize>().unwrap() / 4).max(1));
    }
}

#[test]
fn a_stored_mixture_is_sampled_and_recovered_with_weights() {
    let text = sampled(include_str!("../stored/mixture.json"), "6000");
    let weights = |found: Value| {
        serde_json::from_value::<Mixture>(found["mixture"].clone())
            .unwrap()
            .weights()
            .to_vec()
    };
    assert!(
        (weights(fitted(&["-", "--components", "auto"], text.as_bytes()))[0] - 0.75).abs() < 0.02
    );
    // The second component lies near μ₁ = 100, and these weights make it nine times as heavy.
    let weighed = text.lines().map(
        |line| match line.split(',').next().unwrap().parse::<f64>() {
            Ok(mu) => format!("{line},{}\n", if mu > 50.0 { 9 } else { 1 }),
            Err(_) => format!("{line},w\n"),
        },
    );
    let found = fitted(
        &["-", "--components", "2", "--weights", "w"],
        weighed.collect::<String>().as_bytes(),
    );
    assert!(
        found["mixture"]["components"][0]["mu0"][0]
            .as_f64()
            .unwrap()
            > 99.0
    );
    assert!((weights(found)[0] - 0.75).abs() < 0.03);
    let alone = fitted(&["-", "--components", "2", "--no-mean"], text.as_bytes());
    assert_eq!(
        alone["mixture"]["components"][1].as_object().unwrap().len(),
        2
    );
}

#[test]
fn export_takes_a_fit_and_says_why_it_refuses() {
    let mixture = include_str!("../stored/mixture.json");
    let found = fitted(
        &["-", "--components", "2"],
        sampled(mixture, "500").as_bytes(),
    );
    let expected = serde_json::from_value::<Mixture>(found["mixture"].clone())
        .unwrap()
        .to_code(Target::Stan);
    assert_eq!(
        run_with(
            &["export", "-", "--to", "stan"],
            found.to_string().as_bytes()
        )
        .out,
        expected.unwrap()
    );
    for (input, words) in [
        (mixture.to_owned(), "mixture of Wishart"),
        (mixture.replace("0.75", "-0.75"), "-0.75"),
        (mixture.replace("14", "0.5"), "component 1"),
    ] {
        let outcome = run_with(&["export", "-", "--to", "jags"], input.as_bytes());
        assert!(outcome.out.is_empty());
        assert_mentions(&outcome.err, &[words]);
    }
    assert!(serde_json::from_str::<Mixture>(&mixture.replace("0.75, ", "")).is_err());
}

#[test]
fn separate_modes_are_warned_of_on_standard_error_and_in_the_code() {
    let outcome = run_with(
        &["export", "-", "--to", "stan"],
        include_bytes!("../stored/mixture.json"),
    );
    assert_mentions(&outcome.err, &["barely overlap"]);
    assert_mentions(
        &outcome.out,
        &[
            "// WARNING: the components barely overlap",
            "responsibility",
        ],
    );
    assert!(
        run_with(&["export", "-", "--to", "stan"], ONE.as_bytes())
            .err
            .is_empty()
    );
}
