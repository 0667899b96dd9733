//! Running the binary, and a small table to run it on.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

pub const CHINSTRAP: &str = "examples/data/chinstrap-stan_1.csv";

pub const HEADER: &str = "mu.1,mu.2,Sigma.1.1,Sigma.2.1,Sigma.1.2,Sigma.2.2\n";
pub const ROWS: &str = "0.5,1.25,4,1,1,1\n-0.25,2.5,1,0.75,0.75,2.25\n1.5,0.75,2.25,-1.5,-1.5,4\n";

pub struct Run {
    pub status: i32,
    pub out: String,
    pub err: String,
}

pub fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_niw"));
    command
        .args(arguments)
        .current_dir(env!("CARGO_MANIFEST_DIR"));
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

pub fn run_with(arguments: &[&str], input: &[u8]) -> Run {
    let mut child = command(arguments).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // A refusal may close the pipe before all is written.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run {
        status: output.status.code().unwrap(),
        out: text(output.stdout),
        err: text(output.stderr),
    }
}

/// Runs a command line whose arguments hold no spaces.
pub fn run(line: &str, input: impl AsRef<[u8]>) -> Run {
    run_with(&line.split_whitespace().collect::<Vec<_>>(), input.as_ref())
}

impl Run {
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.status, 0, "{}", self.err);
        self.out
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.success()).unwrap()
    }

    /// Exit status 1, no output, and a message with each of these parts.
    #[track_caller]
    pub fn assert_refused(self, parts: &[&str]) {
        assert_eq!((self.status, self.out.as_str()), (1, ""), "{}", self.err);
        assert_mentions(&self.err, parts);
    }
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    parts
        .iter()
        .for_each(|part| assert!(text.contains(part), "no {part:?} in:\n{text}"));
}

/// The fit of [`HEADER`] and [`ROWS`].
pub fn clean_fit() -> Value {
    run("fit - --json", format!("{HEADER}{ROWS}")).json()
}

pub fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().map_or_else(
        || vec![value.as_f64().unwrap()],
        |items| items.iter().flat_map(numbers).collect(),
    )
}

#[track_caller]
pub fn assert_keys(found: &Value, expected: &Value, keys: &[&str], tolerance: f64) {
    for key in keys {
        approx::assert_relative_eq!(
            numbers(&found[key])[..],
            numbers(&expected[key])[..],
            max_relative = tolerance
        );
    }
}

#[track_caller]
pub fn assert_same_fit(found: &Value, expected: &Value) {
    assert_keys(
        found,
        expected,
        &["draws", "mu0", "lambda", "psi", "nu"],
        1e-9,
    );
}
