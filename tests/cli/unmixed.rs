//! Draws that could mislead the diagnostics, and lines that could exhaust memory.

use serde_json::Value;

use crate::support::*;

fn fit(arguments: &[&str]) -> Run {
    let is_file = |word: &str| {
        [".csv", ".ext", ".npy"]
            .iter()
            .any(|suffix| word.ends_with(suffix))
    };
    let located = |word: &&str| {
        if is_file(word) {
            format!("tests/draws/unmixed/{word}")
        } else {
            (*word).to_owned()
        }
    };
    let words: Vec<String> = ["fit", "--json"]
        .iter()
        .chain(arguments)
        .map(located)
        .collect();
    run_with(&words.iter().map(String::as_str).collect::<Vec<_>>(), b"")
}

fn words(value: &Value) -> Vec<&str> {
    let list = value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice);
    list.iter().filter_map(Value::as_str).collect()
}

#[test]
fn each_file_is_fitted_warned_of_or_refused() {
    for line in include_str!("../draws/unmixed/expected.jsonl").lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let outcome = fit(&words(&case["arguments"]));
        assert_mentions(&outcome.err, &words(&case["says"]));
        if case["refused"].is_array() {
            outcome.assert_refused(&words(&case["refused"]));
            continue;
        }
        let kinds = words(&case["warning"]);
        let is_warned = kinds
            .iter()
            .any(|kind| outcome.err.contains(&format!("Warning ({kind})")));
        assert!(kinds.is_empty() || is_warned, "{line}: {}", outcome.err);
        if case["expected"].is_object() {
            assert_keys(&outcome.json(), &case["expected"], &["nu"], 1e-10);
        }
    }
}

#[test]
fn copies_of_a_chain_do_not_shrink_the_errors() {
    let ratio = numbers(&fit(&["same-seed.csv"; 4]).json()["mcse"]["nu"])[0]
        / numbers(&fit(&["same-seed.csv"]).json()["mcse"]["nu"])[0];
    assert!((0.9..1.1).contains(&ratio), "{ratio}");
}

#[test]
fn the_advice_for_two_grouping_factors_works() {
    let mut arguments = vec!["two-factors.csv", "--mean", "(Intercept)", "--mean", "x"];
    let message = fit(&arguments).err;
    arguments.extend(
        message
            .lines()
            .last()
            .unwrap()
            .split_whitespace()
            .map(|word| word.trim_matches('\'')),
    );
    assert_eq!(fit(&arguments).json()["draws"], 60);
}

#[test]
fn a_long_table_is_refused_in_any_order_and_joined_chains_are_not() {
    let table = |header: &str, ids: [u32; 4]| {
        let rows = ids
            .iter()
            .zip(1..)
            .map(|(id, k)| format!("{id},0.{k},1.{k}\n"));
        run(
            "fit -",
            format!("{header},mu,Sigma\n{}", rows.collect::<String>()),
        )
    };
    table(".draw", [1, 2, 1, 2]).assert_refused(&["line 4", "long format"]);
    table("draw", [1, 1, 2, 2]).assert_refused(&["line 3", "long format"]);
    table("draw", [1, 2, 1, 2]).success();
}

#[test]
fn the_report_names_the_worst_quantities() {
    let report = run("fit tests/draws/unmixed/wide-mu.csv", "").success();
    assert!(
        report.starts_with("Warning (chains-disagree): R̂ is 1."),
        "{report}"
    );
    assert_mentions(
        &report,
        &["spread", "  R̂ = 1.", "bulk ESS = ", "tail ESS = "],
    );
    assert_eq!(clean_fit()["rhat"], Value::Null);
}

#[test]
fn real_hierarchical_posteriors_raise_no_doubt_about_mixing() {
    for arguments in [
        "half-normal.csv",
        "radon.csv --corr rho",
        "orthodont.csv --corr rho",
    ] {
        let found = run(
            &format!("fit --json --sd tau tests/draws/hierarchical/{arguments}"),
            "",
        )
        .json();
        let kinds: Vec<&Value> = found["warnings"]
            .as_array()
            .unwrap()
            .iter()
            .map(|w| &w["kind"])
            .collect();
        assert_eq!(kinds, ["poor-fit"], "{arguments}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_huge_line_is_refused_in_memory_near_its_size() {
    let folder = tempfile::tempdir().unwrap();
    let (ones, file) = ("1,".repeat(20 << 20), folder.path().join("input"));
    for (command, text) in [
        ("fit", format!("{HEADER}{ones}\n")),
        (
            "fit",
            format!("{HEADER}{}{}\n", ROWS.repeat(30), ones.replace(',', " ")),
        ),
        ("fit", format!("{ones}\n{ROWS}")),
        ("fit", format!("{HEADER}{}\n", ones.replace(',', "1"))),
        ("reverse", format!("{{\"m1\": [{ones}1]}}")),
    ] {
        std::fs::write(&file, text).unwrap();
        let script = format!("ulimit -v 200000; exec \"$0\" {command} \"$1\"");
        let mut capped = std::process::Command::new("sh");
        let output = capped
            .args(["-c", &script, env!("CARGO_BIN_EXE_niw")])
            .arg(&file)
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert_mentions(&String::from_utf8_lossy(&output.stderr), &["limit"]);
    }
}
