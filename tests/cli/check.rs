//! `niw check`, and what `reverse` and `fit` say of their own accuracy.

use serde_json::{Value, json};

use crate::support::*;

const FAR: &str =
    r#"{"m1": [[-0.5]], "m2": [10000], "m3": -50000000.5, "m4": -0.05166012200114995}"#;

/// The moments of `FAR`, with these keys of their answer.
fn candidate(keys: &[&str]) -> Value {
    let (mut object, found) = (
        serde_json::from_str::<Value>(FAR).unwrap(),
        run("reverse - --json", FAR).json(),
    );
    keys.iter().for_each(|key| object[key] = found[key].clone());
    object
}

#[test]
fn a_right_answer_passes_and_a_wrong_one_is_named() {
    let right = candidate(&["mu0", "lambda", "psi", "nu"]);
    assert_mentions(
        &run("check -", right.to_string()).success(),
        &["AD check passed"],
    );

    let mut wrong = right.clone();
    wrong["lambda"] = json!(1.001);
    let failed = run("check -", format!("{right}\n{wrong}"));
    assert_eq!(failed.status, 1);
    assert_mentions(
        &failed.out,
        &["line 2: AD check failed", "λ is out by 1.00e-3"],
    );
    assert_mentions(&failed.err, &["1 of 2"]);

    let lenient = run("check - --json --tolerance 0.002", wrong.to_string()).json();
    assert_eq!(
        (&lenient["passed"], &lenient["check"]),
        (&json!(true), &Value::Null)
    );
    assert_eq!(
        run("check - --tolerance 0.0005", wrong.to_string()).status,
        1
    );
    assert_eq!(run("check - --tolerance NaN", wrong.to_string()).status, 2);
}

#[test]
fn natural_parameters_are_judged_with_the_digits_that_they_hold() {
    let mut natural = candidate(&["eta1", "eta2", "eta3", "eta4"]);
    assert_mentions(
        &run("check -", natural.to_string()).success(),
        &["AD check passed"],
    );
    natural["eta1"] = json!(numbers(&natural["eta1"])[0] + 1e-3);
    assert_mentions(
        &run("check -", natural.to_string()).out,
        &["Ψ is out by 1.00e-4"],
    );
}

#[test]
fn a_candidate_needs_both_halves() {
    run("check -", FAR).assert_refused(&["`mu0`", "missing"]);
    run("check -", r#"{"mu0": 0, "lambda": 1, "psi": 1, "nu": 3}"#)
        .assert_refused(&["`m1` is missing"]);
}

#[test]
fn the_count_of_digits_names_the_worst_parameter() {
    assert_mentions(&run("reverse -", FAR).success(), &["about 7, fewest in λ"]);
    for found in [run("reverse - --json", FAR).json(), clean_fit()] {
        for key in ["mu0", "lambda", "psi", "nu"] {
            let error = found["rounding_errors"][key].as_f64().unwrap();
            assert!(error > 0.0 && error < found["check"]["resolution"].as_f64().unwrap());
        }
    }
}

#[test]
fn six_printed_digits_do_not_fix_lambda() {
    let printed = r#"{"m1": [[-0.0102041]], "m2": [3.46939], "m3": -294.898, "m4": -1.94641}"#;
    run("reverse - --digits 6", printed).assert_refused(&["λ is unbounded"]);
    assert_eq!(run("reverse - --digits 0", printed).status, 2);
}
