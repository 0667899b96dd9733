//! Real output of Stan and JAGS, against `tests/draws/expected.jsonl`.

use std::path::Path;

use serde_json::Value;

use crate::support::*;

#[test]
fn each_file_and_form_gives_its_expected_fit() {
    for line in include_str!("../draws/expected.jsonl").lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let locate = |argument: &Value| match argument.as_str().unwrap() {
            file if Path::new(CHINSTRAP).ends_with(file) => CHINSTRAP.to_owned(),
            file if file.ends_with(".csv") => format!("tests/draws/{file}"),
            flag => flag.to_owned(),
        };
        let arguments: Vec<String> = case["arguments"]
            .as_array()
            .unwrap()
            .iter()
            .map(locate)
            .collect();
        let found = run(&format!("fit --json {}", arguments.join(" ")), "").json();
        assert_same_fit(&found, &case["expected"]);
        assert_eq!(found["warnings"], Value::Array(Vec::new()), "{arguments:?}");
    }
}

#[test]
fn the_report_says_what_it_fitted() {
    let report = run(&format!("fit {CHINSTRAP}"), "").success();
    assert_mentions(
        &report,
        &[
            "400 draws",
            "ν = 75.1293",
            "λ = 73.9314",
            "AD check passed",
            "left out 500 warm-up rows",
        ],
    );
    assert_mentions(
        &report,
        &[
            "assuming independent draws",
            "draws' sd",
            "Sigma.1.1 … Sigma.4.4",
        ],
    );
}

#[test]
fn the_readme_shows_what_its_first_command_prints() {
    // A checkout may have changed the line ends.
    let readme = include_str!("../../README.md").replace('\r', "");
    let between = |start: &str| {
        readme
            .split(start)
            .nth(1)
            .unwrap()
            .split("\n```")
            .next()
            .unwrap()
    };
    let report = run(between("cargo run --release -- "), "").success();
    assert!(
        between("```text\n")
            .split("…\n")
            .all(|part| report.contains(part)),
        "{report}"
    );
}

#[test]
fn no_mean_fits_the_same_sigma() {
    let (alone, whole) = (
        run(&format!("fit {CHINSTRAP} --json --no-mean"), "").json(),
        run(&format!("fit {CHINSTRAP} --json"), "").json(),
    );
    assert_keys(&alone, &whole, &["draws", "psi", "nu"], 0.0);
    assert_keys(
        &alone["standard_errors"],
        &whole["standard_errors"],
        &["psi", "nu"],
        0.0,
    );
    assert!(alone.get("mu0").is_none() && alone.get("lambda").is_none());
}

#[test]
fn chains_must_agree_in_dimension() {
    run(&format!("fit {CHINSTRAP} tests/draws/sleep-r-coda.csv"), "")
        .assert_refused(&["sleep-r-coda.csv", "d = 4 and d = 2"]);
}
