//! Files in forms that could mislead `fit`.

use std::io::Write;

use flate2::write::GzEncoder;
use serde_json::Value;

use crate::support::*;

const FOLDER: &str = "tests/draws/awkward";

fn fit<'a>(arguments: impl IntoIterator<Item = &'a str>) -> Run {
    let is_file = |word: &str| {
        [".csv", ".ext", ".npy"]
            .iter()
            .any(|suffix| word.contains(suffix))
    };
    let located = arguments.into_iter().map(|word| {
        if is_file(word) {
            format!("{FOLDER}/{word}")
        } else {
            word.to_owned()
        }
    });
    let line: Vec<String> = ["fit", "--json"]
        .map(str::to_owned)
        .into_iter()
        .chain(located)
        .collect();
    run_with(&line.iter().map(String::as_str).collect::<Vec<_>>(), b"")
}

fn text(file: &str) -> String {
    std::fs::read_to_string(format!("{}/{FOLDER}/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn kinds(found: &Value) -> Vec<&str> {
    found["warnings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|warning| warning["kind"].as_str().unwrap())
        .collect()
}

fn strings(list: &Value) -> Vec<&str> {
    list.as_array()
        .unwrap()
        .iter()
        .map(|word| word.as_str().unwrap())
        .collect()
}

#[track_caller]
fn assert_is_plain(found: Run, tolerance: f64) {
    assert_keys(
        &found.json(),
        &fit(["plain.csv"]).json(),
        &["draws", "mu0", "lambda", "psi", "nu"],
        tolerance,
    );
}

#[test]
fn each_file_is_fitted_warned_of_or_refused() {
    for line in text("expected.jsonl").lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let outcome = fit(strings(&case["arguments"]));
        if case["refused"].is_array() {
            outcome.assert_refused(&strings(&case["refused"]));
            continue;
        }
        let found = outcome.json();
        match case["warning"].as_str() {
            Some("any") => assert!(!kinds(&found).is_empty(), "{line}"),
            Some(kind) => assert!(kinds(&found).contains(&kind), "{line}: {found}"),
            None => {
                assert_keys(
                    &found,
                    &case["expected"],
                    &["draws", "mu0", "lambda", "psi", "nu"],
                    1e-8,
                );
                assert!(
                    kinds(&found).is_empty() && found["mcse"]["nu"].is_f64(),
                    "{line}: {found}"
                );
            }
        }
    }
}

#[test]
fn every_advised_command_gives_the_right_fit() {
    let mistakes = [
        "correlation.csv",
        "correlation.csv --cov Omega",
        "correlation.csv --cholesky L_Omega",
        "correlation.csv --cov L_Omega",
        "triangle.csv",
        "triangle.csv --cov L",
        "upper-factor.csv",
        "upper-factor.csv --cov U",
        "packed.csv --cov vech",
        "packed.csv --cov vech --packed rows",
    ];
    for mistake in mistakes {
        let message = fit(mistake.split(' ')).err;
        let commands: Vec<&str> = message
            .lines()
            .filter_map(|line| line.trim().strip_prefix("niw fit FILE "))
            .collect();
        assert!(!commands.is_empty(), "{message}");
        for flags in commands {
            assert_is_plain(
                fit(mistake.split(' ').take(1).chain(flags.split(' '))),
                1e-4,
            );
        }
    }
}

#[test]
fn warnings_come_before_the_numbers() {
    let report = run(&format!("fit {FOLDER}/generated.csv"), "").success();
    assert!(
        report.starts_with("Warning (drift): the first 32 draws"),
        "{report}"
    );
    assert_mentions(&report, &["--skip 32", "tests the arithmetic only"]);
    assert!(kinds(&fit(["generated.csv", "--skip", "32"]).json()).is_empty());
    assert_mentions(&fit(["generated.csv", "--skip", "10"]).err, &["--skip 3"]);
    assert_mentions(
        &run("fit -", format!("{HEADER}{ROWS}")).success(),
        &["too few draws"],
    );
    assert!(clean_fit()["mcse"].is_null());
}

#[test]
fn skip_counts_in_each_chain_after_its_warm_up() {
    assert_eq!(
        fit(["warmup-column.csv", "--skip", "10"]).json()["draws"],
        190
    );
    assert_eq!(fit(["unmixed.csv", "--skip", "10"]).json()["draws"], 180);
    assert_eq!(
        fit(["plain.csv", "plain.csv", "--skip", "10"]).json()["draws"],
        100
    );
    fit(["plain.csv", "--skip", "60"]).assert_refused(&["no draws", "60 rows for --skip"]);
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn gzip_is_read_whole_or_not_at_all() {
    let plain = text("plain.csv").into_bytes();
    let members = [gzip(&plain[..1000]), gzip(&plain[1000..])].concat();
    assert_is_plain(run("fit - --json", &members), 0.0);
    for lost in [1, 8, 9, 500] {
        run("fit -", &members[..members.len() - lost]).assert_refused(&["gzip", "cut off"]);
    }
    run("fit -", gzip(&[b'a'; 1 << 20]).repeat(257)).assert_refused(&["256 MiB"]);
    for (start, name) in [
        (&b"\xfd7zXZ\0\0"[..], "xz"),
        (b"\x28\xb5\x2f\xfd", "zstd"),
        (&gzip(b"X\n\0\0\0\x03"), ".rds"),
    ] {
        run("fit -", start).assert_refused(&[name]);
    }
}

#[test]
fn labels_are_matched_by_name_within_a_file_and_across_files() {
    let labelled = text("labelled.csv");
    let (header, rows) = labelled.split_once('\n').unwrap();
    let names: Vec<String> = header
        .replace(", ", "~")
        .split(',')
        .map(|name| name.replace('~', ", "))
        .collect();
    let reordered = |order: &[usize]| {
        let pick = |fields: Vec<&str>| {
            order
                .iter()
                .map(|&k| fields[k])
                .collect::<Vec<_>>()
                .join(",")
                + "\n"
        };
        pick(names.iter().map(String::as_str).collect())
            + &rows
                .lines()
                .map(|row| pick(row.split(',').collect()))
                .collect::<String>()
    };
    assert_is_plain(
        run(
            "fit - --json",
            reordered(&[0, 1, 2, 11, 10, 9, 8, 7, 6, 5, 4, 3]),
        ),
        0.0,
    );
    assert_is_plain(
        run("fit - --json", reordered(&[0, 1, 2, 11, 10, 7, 5, 4, 3])),
        0.0,
    );
    let pooled = run(
        &format!("fit --json {FOLDER}/labelled.csv -"),
        reordered(&[2, 0, 1, 11, 10, 9, 8, 7, 6, 5, 4, 3]),
    )
    .json();
    assert_keys(&pooled, &fit(["plain.csv"]).json(), &["mu0", "psi"], 1e-12);
    run("fit -", labelled.replace("mu[age]", "mu[sex]")).assert_refused(&["shares the label"]);
}

#[test]
fn a_part_must_lie_within_its_array() {
    for (part, cause) in [
        ("Sigma[3,,]", "from 1 to 2"),
        ("Sigma[1,]", "has 3 indices"),
        ("Sigma[1,1:2,]", "not square"),
        ("Sigma[1,0:2,0:2]", "no part `0:2`"),
    ] {
        fit(["mixture.csv", "--no-mean", "--cov", part]).assert_refused(&[cause]);
    }
}

#[test]
fn packed_correlations_need_no_diagonal() {
    let table = text("correlation.csv")
        .replacen("Omega[2,1]", "r[0]", 1)
        .replacen("Omega[3,1]", "r[1]", 1)
        .replacen("Omega[3,2]", "r[2]", 1);
    assert_is_plain(
        run("fit - --json --sd tau --corr r --packed columns", table),
        1e-4,
    );
}

#[test]
fn nonmem_needs_a_bayesian_step_and_named_columns() {
    let (file, flags) = (
        text("two-steps.ext"),
        "fit - --json --mean THETA1 --mean THETA2 --mean THETA3 --cov OMEGA[1:3,1:3]",
    );
    let (first, second) = file.split_at(file.find("TABLE NO.     2").unwrap());
    assert_is_plain(run(flags, [second, first].concat()), 0.0);
    assert_is_plain(
        run(
            flags,
            [second, &second.replace("MCMC Bayesian", "NUTS Bayesian")].concat(),
        ),
        0.0,
    );
    run(flags, first).assert_refused(&["no Bayesian step"]);
    run("fit - --no-mean", &file).assert_refused(&["NONMEM", "residual variance"]);
}

#[test]
fn joined_chains_are_refused_when_their_warm_up_would_be_fitted() {
    let settings = "# num_samples = 2\n# num_warmup = 1\n# save_warmup = 1\n";
    run("fit -", format!("{settings}{HEADER}{ROWS}{ROWS}")).assert_refused(&["several chains"]);
    run("fit -", format!("{settings}{HEADER}{ROWS}{settings}{ROWS}"))
        .assert_refused(&["line 10", "several chains"]);
}

#[test]
fn weights_under_another_spelling_are_used_or_pointed_out() {
    let file = text("log-weight.csv");
    let renamed = |name: &str| run("fit - --json", file.replace(".log_weight", name));
    assert_same_fit(
        &renamed(".LOG_WEIGHT").json(),
        &renamed(".log_weight").json(),
    );
    for (name, flag) in [
        ("Log Weight", "--log-weights"),
        ("lw__", "--log-weights"),
        ("weights", "--weights"),
    ] {
        assert_mentions(&renamed(name).err, &[name, "was not used", flag]);
    }
    assert_eq!(renamed("weight[1]").err, "");
}
