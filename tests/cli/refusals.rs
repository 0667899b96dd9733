//! Tables that `fit` must refuse, each with its place and cause.

use crate::support::*;

#[track_caller]
fn assert_refuses(input: impl AsRef<[u8]>, parts: &[&str]) {
    run("fit -", input).assert_refused(parts);
}

#[test]
fn a_bad_row_is_located() {
    let cases = [
        ("1,NA,4,1,1,1\n", "column 2 (mu.2)", "missing"),
        ("1,,4,1,1,1\n", "column 2 (mu.2)", "missing"),
        ("#N/A,1,4,1,1,1\n", "column 1 (mu.1)", "missing"),
        (
            "1,2,inf,1,1,1\n",
            "column 3 (Sigma.1.1)",
            "not a finite number",
        ),
        (
            "1,2,4x,1,1,1\n",
            "column 3 (Sigma.1.1)",
            "`4x` is not a number",
        ),
        (
            "1,2,\"4,000\",1,1,1\n",
            "column 3 (Sigma.1.1)",
            "decimal mark",
        ),
        ("1,2,4,1", "column 5 (Sigma.1.2)", "cut off"),
        ("1,2,4,1,1,1,7\n", "column 6 (Sigma.2.2)", "7 fields"),
        (
            "1,2,1,5,5,1\n",
            "column 6 (Sigma.2.2)",
            "not positive definite",
        ),
        (
            "1,2,4,1,0,1\n",
            "column 4 (Sigma.2.1)",
            "Is it a Cholesky factor?",
        ),
        ("1,2,4,1,1,\"1\n", "", "never closed"),
        (HEADER, "", "header is repeated"),
    ];
    for (row, column, cause) in cases {
        assert_refuses(
            format!("{HEADER}{ROWS}{row}"),
            &["standard input, line 5", column, cause],
        );
    }
}

#[test]
fn a_file_cut_off_in_its_last_number_is_noticed() {
    let whole = "mu,Sigma\n0.5,1.234567\n0.25,2.345678\n0.75,12.34567";
    assert_mentions(&run("fit -", whole).success(), &["3 draws", "no line end"]);
    assert_refuses(
        &whole[..whole.len() - 7],
        &["line 4, column 2 (Sigma)", "cut off"],
    );
}

#[test]
fn too_few_digits_are_blamed_only_when_likely() {
    let message = |row: &str| run("fit -", format!("{HEADER}{ROWS}{row}\n")).err;
    assert_mentions(
        &message("1,2,1.00001,1.41423,1.41423,2.00001"),
        &["too few printed digits (6)"],
    );
    assert!(!message("1,2,1.00001,1.51423,1.51423,2.00001").contains("digits"));
}

#[test]
fn a_bad_header_is_located() {
    let cases = [
        ("Sigma.2.2", "other", "Sigma[2,2] is missing"),
        ("mu.1", "mu.3", "mu[1] is missing"),
        (
            "mu.2",
            "other",
            "the mean has d = 1, but the covariance has d = 2",
        ),
        (
            "Sigma.1.2",
            "Sigma[2,1]",
            "column 5 (Sigma[2,1]): it is a duplicate of column 4 (Sigma.2.1)",
        ),
        ("Sigma.1.2", "Sigma[999999999,1]", "limit d ≤ 2000"),
        (
            "Sigma.1.2",
            "Sigma.1.99999999999999999999999",
            "limit d ≤ 2000",
        ),
        ("Sigma.1.2", "Sigma.1.2.1", "3 indices"),
        ("mu.1,mu.2", "Mu.1,MU.2", "could mean `MU` or `Mu`"),
    ];
    for (from, to, cause) in cases {
        assert_refuses(HEADER.replace(from, to) + ROWS, &["line 1", cause]);
    }
}

#[test]
fn omega_is_never_guessed() {
    let table = HEADER.replace("Sigma", "Omega") + ROWS;
    assert_refuses(
        &table,
        &[
            "Vectors found: mu",
            "Matrices found: Omega",
            "niw fit FILE --mean mu --precision Omega",
        ],
    );
    run("fit - --cholesky Omega", &table).assert_refused(&["line 2, column 5", "lower triangular"]);
}

#[test]
fn other_kinds_of_table_are_told_what_fit_needs() {
    let nonmem = " ITERATION  THETA1  SIGMA(1,1)  OMEGA(1,1)\n  -10  4.3E-01  8.9E-01  6.2E-01\n  1  4.4E-01  8.8E-01  6.1E-01\n";
    let cases = [
        (
            format!("TABLE NO.  1: MCMC Bayesian Analysis\n{nonmem}"),
            "NONMEM",
        ),
        (nonmem.to_owned(), "NONMEM"),
        ("1001  252.3\n1002  249.8\n1003  251.1\n".to_owned(), "CODA"),
        ("mu[1] 1 1000\nmu[2] 1001 2000\n".to_owned(), "CODA"),
        (
            "variable,mean,median,sd\n\"mu[1]\",1.5,1.4,0.3\n\"Sigma[1,1]\",2.5,2.4,0.6\n"
                .to_owned(),
            "posterior summary",
        ),
        (
            ",mu,Sigma\ncount,400,400\nmean,1.5,2.5\nstd,0.3,0.6\n".to_owned(),
            "is a summary",
        ),
        (
            include_str!("../../examples/data/penguins.csv").to_owned(),
            "raw observations",
        ),
        (format!("# method = optimize\n{HEADER}{ROWS}"), "optimiser"),
        (ROWS.to_owned(), "no header"),
        (String::new(), "no table"),
    ];
    for (input, kind) in cases {
        assert_refuses(input, &[kind, "`fit` needs"]);
    }
    assert_refuses(b"\x1f\x8b\x08\0\0\0", &["gzip"]);
    run("fit no-such-file.csv", "").assert_refused(&["no-such-file.csv"]);
}

#[test]
fn too_little_variation_is_named() {
    assert_refuses(HEADER, &["no draws"]);
    assert_refuses("mu,Sigma\n1,2\n", &["standard input: one draw"]);
    assert_refuses("mu,Sigma\n1,2\n1,3\n", &["μ never varies", "--no-mean"]);
    assert_refuses("mu,Sigma\n1,2\n3,2\n", &["Σ never varies"]);
}

#[test]
fn an_endless_line_is_refused() {
    assert_refuses(vec![b'a'; (256 << 20) + 1], &["line 1", "256 MiB"]);
}

#[test]
fn text_from_a_file_stays_text() {
    for table in [
        "mu,Sigma\n1,\x1b[2J\u{202e}\n",
        "\x1b[2J\u{202e}.1.1,b\n1,2\n",
    ] {
        assert_refuses(table, &[r"\u{1b}[2J\u{202e}"]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_header_too_large_for_memory_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "mu[1],".repeat(9_000_000) + "\n1\n").unwrap();
    let mut capped = std::process::Command::new("sh");
    capped.args([
        "-c",
        r#"ulimit -v 1000000; "$0" fit "$1""#,
        env!("CARGO_BIN_EXE_niw"),
    ]);
    let done = capped.arg(file.path()).output().unwrap();
    assert_eq!(done.status.code(), Some(1));
    assert_mentions(
        &String::from_utf8_lossy(&done.stderr),
        &["not enough memory"],
    );
}
