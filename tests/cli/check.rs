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
    assert_mentions(
        &run("reverse -", FAR).success(),
        &["About 7 significant digits are reliable; λ has the fewest"],
    );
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

#[test]
fn a_gross_nu_fails_although_the_input_is_coarse() {
    let mut object = json!({
        "m1": [[-249999979327408.97, 249999979302408.97], [249999979302408.97, -249999979327408.97]],
        "m2": [0, 0], "m3": -0.5, "m4": 22.679262298206964,
        "mu0": [0, 0], "lambda": 2, "psi": [[1e6, 999999.9998999999], [999999.9998999999, 1e6]], "nu": 1e11
    });
    for line in ["check -", "check - --tolerance 0.01"] {
        let failed = run(line, object.to_string());
        assert_eq!(failed.status, 1);
        assert_mentions(&failed.out, &["failed\n  ν is out by"]);
    }
    object["psi"] = json!([[1.0, 0.9999999998999999], [0.9999999998999999, 1.0]]);
    object["nu"] = json!(1e5);
    let right = run("check - --json", object.to_string()).json();
    assert_eq!(
        (&right["passed"], &right["conclusive"]),
        (&json!(true), &json!(false))
    );
}

#[test]
fn a_failure_on_coarse_input_names_lambda_alone() {
    let object = r#"{"m1": [[-0.5]], "m2": [1e7], "m3": -50000000000000.5, "m4": -0.05166012200114995,
        "mu0": [1e7], "lambda": 100, "psi": [[10]], "nu": 10}"#;
    let out = run("check -", object).out;
    assert!(
        out.contains("λ is out by 9.90e1") && out.lines().count() == 2,
        "{out}"
    );
}

#[test]
fn stated_digits_reach_the_check_and_the_resolution() {
    let mut object = json!({
        "m1": [[-1.34702, 0.869048], [0.869048, -1.7381]], "m2": [61.7024, -86.9048], "m3": -1177.96,
        "m4": 0.694974, "mu0": [10, -20], "lambda": 2.5, "psi": [[4, 2], [2, 3.1]], "nu": 7.3
    });
    let found = run("reverse - --json --digits 6", object.to_string()).json();
    let error = (numbers(&found["lambda"])[0] / 2.5 - 1.0).abs();
    assert!(error > 1e-3 && numbers(&found["check"]["resolution"])[0] > error);

    assert_eq!(run("check -", object.to_string()).status, 1);
    let right = run("check - --json --digits 6", object.to_string()).json();
    assert_eq!(
        (&right["passed"], &right["conclusive"]),
        (&json!(true), &json!(true))
    );
    object["lambda"] = json!(7.5);
    assert_mentions(
        &run("check - --digits 6", object.to_string()).out,
        &["λ is out"],
    );
}

#[test]
fn printed_parameters_stay_inside_the_domain() {
    let psi: Vec<f64> = (0..64)
        .map(|k| if k % 9 == 0 { 1.0 } else { 1.0 - 2e-8 })
        .collect();
    let p = json!({"mu0": vec![0; 8], "lambda": 2, "psi": psi, "nu": 7.0000019});
    let m = run("forward - --json", p.to_string()).success();
    assert_mentions(
        &run("reverse -", m).success(),
        &[
            "ν = 7.000002\n",
            "λ = 2.00000\n",
            " 1.00000006 ",
            "η₄ = 7.0000019",
        ],
    );
    let far = r#"{"mu0": 1e4, "lambda": 1, "psi": 10, "nu": 10}"#;
    assert_mentions(&run("forward -", far).success(), &["m₃ = -50000000.5\n"]);
}
