//! `forward`, `reverse`, `sample` and `verify`, and what all commands share.

use std::io::{Read, Write};

use serde_json::{Value, json};

use crate::support::*;

const STANDARD: [&str; 4] = ["mu0", "lambda", "psi", "nu"];

fn p(nu: f64) -> Value {
    json!({"mu0": [1, -2, 0.5], "lambda": 2.5, "psi": [[4, 2, -1], [2, 3, 0.5], [-1, 0.5, 2]], "nu": nu})
}

#[test]
fn each_command_reads_the_json_of_the_others() {
    let m = run("forward - --json", p(7.5).to_string()).json();
    assert_keys(
        &m,
        &json!({"m3": -25.25625, "log_partition": 5.160518189765679}),
        &["m3", "log_partition"],
        1e-13,
    );
    let mut back = run("reverse - --json", m.to_string()).json();
    assert_keys(&back, &p(7.5), &STANDARD, 1e-12);
    assert!(
        back["iterations"].is_u64()
            && back["check"]["residual"].as_f64() <= back["check"]["tolerance"].as_f64()
    );
    assert_mentions(
        &run("reverse -", m.to_string()).success(),
        &["ν = 7.50000", "AD check passed"],
    );

    let natural = json!({"eta1": back["eta1"], "eta2": back["eta2"], "eta3": back["eta3"], "eta4": back["eta4"]});
    back["eta4"] = json!(100);
    for input in [natural, back] {
        assert_keys(
            &run("forward - --json", input.to_string()).json(),
            &m,
            &["m1", "m2", "m3", "m4", "log_partition"],
            1e-12,
        );
    }
    assert_mentions(
        &run("forward -", clean_fit().to_string()).success(),
        &["M₁ =", "A ="],
    );
}

#[test]
fn json_is_read_as_people_write_it() {
    let expected = run(
        "forward - --json",
        r#"{"mu0":[1.0],"lambda":2.0,"psi":[[3.0]],"nu":4.0}"#,
    )
    .success();
    let loose = "\u{feff}{\r\n  \"nu\": 4,\r\n  \"psi\": 3,\r\n  \"lambda\": 2,\r\n  \"mu0\": 1, \"label\": \"x\"\r\n}";
    let utf16: Vec<u8> = loose.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(run("forward - --json", utf16).success(), expected);
    assert_eq!(
        run("forward - --json", format!("{loose}\n\n{loose}\n")).success(),
        expected.repeat(2)
    );
    let mut flat = p(7.5);
    flat["psi"] = json!(numbers(&flat["psi"]));
    assert_eq!(
        run("forward -", flat.to_string()).success(),
        run("forward -", p(7.5).to_string()).success()
    );
}

#[test]
fn bad_json_is_named() {
    let cases = [
        ("forward", "", "empty"),
        ("forward", "[1]", "expected an object"),
        (
            "forward",
            r#"{"mu0": 1, "lambda": 2, "psi": 3}"#,
            "`nu` is missing",
        ),
        (
            "forward",
            r#"{"eta1": 1, "eta2": 2, "eta4": 3}"#,
            "`eta3` is missing",
        ),
        (
            "forward",
            r#"{"mu0": 1, "lambda": "2", "psi": 3, "nu": 4}"#,
            "`lambda` must be a number",
        ),
        (
            "forward",
            r#"{"mu0": 1, "lambda": 2, "psi": [[null]], "nu": 4}"#,
            "`psi` must be a matrix",
        ),
        (
            "forward",
            r#"{"mu0": 1, "lambda": 2, "psi": 3, "nu": 4, "nu": 5}"#,
            "`nu` is repeated",
        ),
        (
            "forward",
            "\n\n{\"mu0\": 1, \"lambda\": -2, \"psi\": 3, \"nu\": 4}",
            "line 3: λ is -2.0",
        ),
        (
            "reverse",
            "{\"m1\": -1,\n \"m2\": NaN}",
            "line 2 column 8, at `NaN}`",
        ),
        (
            "reverse",
            r#"{"m1": -0.5, "m2": 0, "m3": -1, "m4": 0}"#,
            "ν is unbounded",
        ),
    ];
    for (command, input, cause) in cases {
        run(&format!("{command} -"), input).assert_refused(&["standard input", cause]);
    }
}

#[test]
fn a_fit_of_samples_recovers_the_parameters() {
    let alone = json!({"psi": p(5.0)["psi"], "nu": 5});
    let cases = [
        (p(7.5), "", ""),
        (p(3.0), "", ""),
        (p(2.5), "--cholesky", "--cholesky L"),
        (alone, "", "--no-mean"),
    ];
    for (parameters, sample_flags, fit_flags) in cases {
        let draws = run(
            &format!("sample - --draws 20000 --seed 1 {sample_flags}"),
            parameters.to_string(),
        )
        .success();
        let fit = run(&format!("fit - --json {fit_flags}"), draws).json();
        assert_eq!(fit["draws"], 20000);
        for (key, truth) in parameters.as_object().unwrap() {
            for ((found, truth), error) in numbers(&fit[key])
                .iter()
                .zip(numbers(truth))
                .zip(numbers(&fit["standard_errors"][key]))
            {
                assert!(
                    (found - truth).abs() < 5.0 * error,
                    "{key}: {found} against {truth} ± {error}"
                );
            }
        }
    }
}

#[test]
fn the_seed_fixes_the_draws() {
    let draws = |seed: u64| {
        run(
            &format!("sample - --draws 3 --seed {seed}"),
            p(7.5).to_string(),
        )
        .success()
    };
    assert!(draws(1) == draws(1) && draws(1) != draws(2));
    run("sample - --draws 3 --seed 1", p(2.01).to_string()).assert_refused(&["needs at least 5.7"]);
}

#[test]
fn verify_reports_one_erratum_and_succeeds() {
    let rows: Vec<Value> = run("verify --json", "")
        .success()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let unusual: Vec<&Value> = rows
        .iter()
        .filter(|row| row["verdict"] != "holds")
        .collect();
    assert!(rows.len() > 20 && rows.iter().all(|row| row["claim"].is_string()));
    assert!(unusual.len() == 1 && unusual[0]["verdict"] == "erratum");
    assert_mentions(
        &run("verify", "").success(),
        &["erratum", "counterexample: d = 2"],
    );
}

#[test]
fn wrong_usage_has_status_2() {
    let lines = [
        "",
        "fit",
        "fit - --cov a --precision b",
        "fit - --corr a",
        "fit - --cov a --corr b",
        "fit - --mean a --no-mean",
        "fit - --sd mu",
        "fit - --cov a.npy",
        "sample - --draws 1",
        "sample - --draws 1 --seed 1 --json",
    ];
    for line in lines {
        assert_eq!(run(line, format!("{HEADER}{ROWS}")).status, 2, "{line}");
    }
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let mut child = command(&["sample", "-", "--draws", "1000000000", "--seed", "1"])
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(p(7.5).to_string().as_bytes())
        .unwrap();
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 100])
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}
