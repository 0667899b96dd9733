//! Tables in the forms that users' tools write. The parsers' own tests cover spellings and delimiters.

use crate::support::*;

/// The draws of [`ROWS`] as brms and MCMCglmm name them.
const NAMED: &str = r#""","b_Intercept","b_x","sd_g__Intercept","sd_g__x","cor_g__Intercept__x","sigma","(Intercept):(Intercept).g","x:(Intercept).g","(Intercept):x.g","x:x.g","r_g[308,Intercept]"
"1",0.5,1.25,2,1,0.5,9.5,4,1,1,1,0.1
"2",-0.25,2.5,1,1.5,0.5,8.5,1,0.75,0.75,2.25,0.2
"3",1.5,0.75,1.5,2,-0.5,9.25,2.25,-1.5,-1.5,4,0.3
"#;

#[track_caller]
fn assert_reads(flags: &str, input: impl AsRef<[u8]>) {
    assert_same_fit(
        &run(&format!("fit - --json {flags}"), input).json(),
        &clean_fit(),
    );
}

#[test]
fn single_columns_are_named_in_order() {
    let mean = "--mean b_Intercept --mean b_x";
    let sd = "--sd sd_g__Intercept --sd sd_g__x --corr cor_g__Intercept__x";
    let lower = "--cov (Intercept):(Intercept).g --cov x:(Intercept).g --cov x:x.g";
    let whole = lower.replace("--cov x:x.g", "--cov (Intercept):x.g --cov x:x.g");
    for matrix in [sd, lower, &whole] {
        assert_reads(&format!("{mean} {matrix}"), NAMED);
    }
    assert_mentions(
        &run(&format!("fit - {mean} {sd}"), NAMED).success(),
        &["correlation[2,1]  cor_g__Intercept__x", "sd[2] "],
    );
    run(&format!("fit - {mean} --cov x:x.g --cov sigma"), NAMED)
        .assert_refused(&["--cov names is 2", "needs 4 or 3"]);
    run(&format!("fit - --mean b_x --mean b_x {sd}"), NAMED)
        .assert_refused(&["column 3 (b_x)", "two different numbers"]);
}

#[test]
fn arviz_tuples_count_from_0() {
    let header = r#"chain,"('mu[0]', 0)","('mu[1]', 1)","('Sigma[0,0]', 0, 0)","('Sigma[0,1]', 0, 1)","('Sigma[1,0]', 1, 0)","('Sigma[1,1]', 1, 1)""#;
    assert_reads(
        "",
        ROWS.lines().fold(format!("{header}\n"), |text, row| {
            format!("{text}0,{row}\n")
        }),
    );
}

#[test]
fn either_triangle_is_enough() {
    for unused in ["Sigma.1.2", "Sigma.2.1"] {
        assert_reads("", HEADER.replace(unused, "other") + ROWS);
    }
}

#[test]
fn indices_are_numbers_and_not_text() {
    let psi: Vec<Vec<f64>> = (0..11_i32)
        .map(|i| (0..11).map(|j| 0.5_f64.powi((i - j).abs())).collect())
        .collect();
    let parameters =
        serde_json::json!({"mu0": (0..11).collect::<Vec<_>>(), "lambda": 2, "psi": psi, "nu": 30});
    let draws = run("sample - --draws 30 --seed 1", parameters.to_string()).success();
    let names: Vec<&str> = draws.lines().next().unwrap().split(',').collect();
    let sorted = |line: &str| {
        let mut pairs: Vec<_> = names.iter().zip(line.split(',')).collect();
        pairs.sort();
        pairs
            .iter()
            .map(|pair| pair.1)
            .collect::<Vec<_>>()
            .join(",")
            + "\n"
    };
    assert_same_fit(
        &run(
            "fit - --json",
            draws.lines().map(sorted).collect::<String>(),
        )
        .json(),
        &run("fit - --json", &draws).json(),
    );
}

#[test]
fn plain_names_work_at_d_1() {
    let expected = run("fit - --json", "mu.1,Sigma.1.1\n1,4\n2,9\n0,1\n").json();
    assert_same_fit(
        &run(
            "fit - --json",
            "Draws of mu and Sigma\nmu Sigma\n1 4\n2 9\n0 1\n",
        )
        .json(),
        &expected,
    );
    let with_sd = "mu,sigma\n1,2\n2,3\n0,1\n";
    assert_same_fit(&run("fit - --json --sd sigma", with_sd).json(), &expected);
    run("fit -", with_sd).assert_refused(&["usually a standard deviation"]);
}

#[test]
fn weights_count_as_repeats() {
    let rows: Vec<&str> = ROWS.lines().collect();
    let weighted = format!("w,{HEADER}2,{}\n1,{}\n1,{}\n", rows[0], rows[1], rows[2]);
    let repeated = run("fit - --json", format!("{HEADER}{ROWS}{}\n", rows[0])).json();
    assert_keys(
        &run("fit - --json --weights w", &weighted).json(),
        &repeated,
        &["mu0", "lambda", "psi", "nu"],
        1e-12,
    );
    run("fit - --weights w", weighted.replace("\n2,", "\n-2,"))
        .assert_refused(&["line 2, column 1 (w)", "-2.0"]);
}

#[test]
fn saved_warm_up_is_left_out() {
    let warmup = "9,9,9,0,0,-1\n".repeat(2);
    let valid_warmup = warmup.replace('-', "");
    let cmdstan = "# method = sample (Default)\n#     num_warmup = 3\n#     save_warmup = true\n#     thin = 2\n";
    let files = [
        format!(
            "# warmup=2\n# save_warmup=1\n{HEADER}{warmup}# Adaptation terminated\n{ROWS}# Elapsed Time\n"
        ),
        format!("{cmdstan}{HEADER}{warmup}{ROWS}"),
        format!("{cmdstan}{HEADER}# Adaptation terminated\n{ROWS}"),
        format!(
            "{}{HEADER}{ROWS}",
            cmdstan.replace("true", "false (Default)")
        ),
        format!("{cmdstan}#     algorithm = fixed_param\n{HEADER}{ROWS}"),
        format!("{HEADER}{valid_warmup}# Adaptation terminated\n{ROWS}"),
        format!("# method = variational\n{HEADER}9,9,9,0,0,9\n{ROWS}"),
    ];
    files.iter().for_each(|file| assert_reads("", file));
    assert_mentions(
        &run("fit - --json", &files[1]).err,
        &["left out 2 warm-up rows"],
    );
    run("fit -", format!("{cmdstan}{HEADER}{warmup}"))
        .assert_refused(&["no draws", "2 warm-up rows"]);
}

#[test]
fn encodings_and_spreadsheet_habits_change_nothing() {
    let clean = format!("{HEADER}{ROWS}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    assert_reads("", utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes));
    assert_reads("", utf16(&format!("\u{feff}{clean}"), u16::to_be_bytes));
    assert_reads("", utf16(&clean, u16::to_le_bytes));
    assert_reads(
        "--mean µ",
        [b"\xb5.1,\xb5.2", &clean.as_bytes()[9..]].concat(),
    );
    assert_reads("", clean.to_uppercase());
    assert_reads("", clean.to_lowercase());
    assert_reads("", clean.trim_end());
    assert_reads("", clean.replace('-', "−"));
    assert_reads("", clean.replace(',', " , "));
    assert_reads(
        "",
        format!(
            "Run 3,,,,,,\n,,,,,,\n{},,,,,,\n",
            clean.replace('\n', ",\n")
        ),
    );
    assert_reads("", format!("# {}", clean.replace(',', " ")));
}

#[test]
fn thousands_separators_are_read_only_beside_a_decimal_mark() {
    let fit = |first: &str, second: &str| {
        run("fit - --json", format!("mu;Sigma\n1;{first}\n2;{second}\n"))
    };
    let expected = fit("1234.5", "2345678.25").json();
    for (first, second) in [
        ("1,234.5", "2,345,678.25"),
        ("1.234,5", "2.345.678,25"),
        ("1 234,5", "2\u{a0}345\u{a0}678,25"),
    ] {
        assert_same_fit(&fit(first, second).json(), &expected);
    }
    fit("1,234.5", "2,345").assert_refused(&["line 3", "decimal mark"]);
    fit("12,34.5", "2").assert_refused(&["line 2", "not a number"]);
}
