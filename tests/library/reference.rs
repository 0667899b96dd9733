//! The 80-digit cases of `tests/reference/cases.jsonl`, or of the file that `NIW_CASES` names.

use niw::ndarray::{Array1, Array2};
use niw::{Estimate, Mean, Natural, Result, analytic};
use serde_json::Value;

use crate::support::FourBlocks;

pub struct Case(Value);

pub fn cases(map: &str) -> Vec<Case> {
    let default = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/reference/cases.jsonl");
    let text =
        std::fs::read_to_string(std::env::var("NIW_CASES").as_deref().unwrap_or(default)).unwrap();
    let all = text
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let cases: Vec<Case> = all.filter(|case| case["map"] == map).map(Case).collect();
    assert!(!cases.is_empty());
    cases
}

fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        number => vec![number.as_f64().unwrap()],
    }
}

impl Case {
    fn input<T>(
        &self,
        prefix: &str,
        new: fn(Array2<f64>, Array1<f64>, f64, f64) -> Result<T>,
    ) -> T {
        let [matrix, vector, third, fourth] =
            [1, 2, 3, 4].map(|k| numbers(&self.0["input"][format!("{prefix}{k}")]));
        let matrix = Array2::from_shape_vec((vector.len(), vector.len()), matrix).unwrap();
        new(matrix, vector.into(), third[0], fourth[0]).unwrap()
    }

    pub fn natural(&self) -> Natural {
        self.input("eta", Natural::new)
    }

    pub fn mean(&self) -> Mean {
        self.input("m", Mean::new)
    }

    pub fn assert(&self, key: &str, found: &[f64]) {
        let (expected, tolerance) = (
            numbers(&self.0["expected"][key]),
            numbers(&self.0["tolerance"][key]),
        );
        assert_eq!(found.len(), expected.len());
        for ((found, expected), tolerance) in found.iter().zip(expected).zip(tolerance) {
            let name = &self.0["name"];
            assert!(
                (found - expected).abs() <= tolerance,
                "{name}, {key}: {found:e}, not {expected:e} ± {tolerance:e}"
            );
        }
    }

    pub fn assert_mean(&self, found: [Vec<f64>; 4]) {
        ["m1", "m2", "m3", "m4"]
            .iter()
            .zip(found)
            .for_each(|(key, found)| self.assert(key, &found));
    }

    pub fn assert_standard(&self, found: [Vec<f64>; 4]) {
        ["psi", "mu0", "lambda", "nu"]
            .iter()
            .zip(found)
            .for_each(|(key, found)| self.assert(key, &found));
    }

    fn unwrap<T>(&self, result: Result<T>) -> T {
        result.unwrap_or_else(|error| panic!("{}: {error}", self.0["name"]))
    }
}

fn assert_forward(map: fn(&Natural) -> Result<Mean>) {
    for case in cases("forward") {
        case.assert_mean(case.unwrap(map(&case.natural())).blocks());
    }
}

fn assert_reverse(map: fn(&Mean) -> Result<Estimate>, checked: bool) {
    for case in cases("reverse") {
        let found = case.unwrap(map(&case.mean()));
        case.assert_standard(found.niw().blocks());
        assert_eq!(found.check().is_some(), checked);
    }
}

#[test]
fn log_partition() {
    for case in cases("forward") {
        case.assert(
            "log_partition",
            &[case.unwrap(niw::log_partition(&case.natural()))],
        );
    }
}

#[test]
fn forward_by_dual_numbers() {
    assert_forward(niw::forward);
}

#[test]
fn forward_by_elementwise_dual_numbers() {
    assert_forward(niw::forward_elementwise);
}

#[test]
fn forward_by_hand() {
    assert_forward(analytic::forward);
}

#[test]
fn reverse_by_dual_numbers_with_no_false_alarm() {
    assert_reverse(niw::reverse, true);
}

#[test]
fn reverse_by_hand() {
    assert_reverse(analytic::reverse, false);
}

#[test]
fn relative_error_covers_the_actual_error() {
    for case in cases("reverse") {
        let found = case.unwrap(niw::reverse(&case.mean()));
        for (key, value) in [("nu", found.niw().nu()), ("lambda", found.niw().lambda())] {
            let error = (value / numbers(&case.0["expected"][key])[0] - 1.0).abs();
            assert!(
                error <= 4.0 * found.relative_error(),
                "{}, {key}: {error:e}",
                case.0["name"]
            );
        }
    }
}
