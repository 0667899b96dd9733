//! What earlier releases printed is still read, and still printed.

use serde_json::Value;

use crate::support::*;

/// The output of `forward`, `reverse`, `fit` and `fit --no-mean`.
fn stored() -> Vec<&'static str> {
    include_str!("../stored/output.jsonl").lines().collect()
}

fn assert_keeps_keys(old: &Value, new: &Value) {
    for (key, value) in old.as_object().into_iter().flatten() {
        assert_keeps_keys(value, new.get(key).unwrap_or_else(|| panic!("no {key}")));
    }
}

#[test]
fn stored_output_is_read_and_its_keys_are_still_printed() {
    let lines = stored();
    let printed = [
        run("forward - --json", lines[1]).json(),
        run("reverse - --json", lines[0]).json(),
        run(&format!("fit {CHINSTRAP} --json"), "").json(),
        run(&format!("fit {CHINSTRAP} --json --no-mean"), "").json(),
    ];
    let keys: [&[&str]; 4] = [
        &["m1", "m2", "m3", "m4", "log_partition"],
        &["mu0", "lambda", "psi", "nu", "eta1", "eta2"],
        &["draws", "effective_draws", "mu0", "lambda", "psi", "nu"],
        &["draws", "psi", "nu"],
    ];
    for ((line, new), keys) in lines.iter().zip(printed).zip(keys) {
        let old: Value = serde_json::from_str(line).unwrap();
        assert_keeps_keys(&old, &new);
        assert_keys(&new, &old, keys, 1e-11);
    }
    for line in &lines[1..] {
        let draws = run("sample - --draws 3 --seed 1", line).success();
        assert_eq!(draws.lines().count(), 4);
    }
}
