//! The readers of the `niw` binary, and what must hold of them for any input.

#[path = "../../src/bin/niw/failure.rs"]
pub mod failure;
#[path = "../../src/bin/niw/read/mod.rs"]
pub mod read;
#[path = "../../src/text.rs"]
pub mod text;

use std::io::Cursor;

use failure::{Outcome, Place};
use read::{Form, Lines, Packing, Reading, Request, Weights, npy, table};

/// The flags that `choice` picks.
fn request(choice: u8) -> Request {
    let names = |list: &[&str]| list.iter().map(|&name| name.to_owned()).collect::<Vec<_>>();
    let plain = Request {
        skip: u64::from(choice >> 7),
        ..Request::default()
    };
    match choice % 12 {
        0 => Request {
            form: Form::Precision,
            weights: Weights::Plain("w".to_owned()),
            ..plain
        },
        1 => Request {
            form: Form::Cholesky,
            mean: Vec::new(),
            ..plain
        },
        2 => Request {
            form: Form::Correlation,
            sd: names(&["s"]),
            ..plain
        },
        3 => Request {
            form: Form::CorrelationCholesky,
            sd: names(&["s"]),
            ..plain
        },
        4 => Request {
            mean: names(&["a", "b"]),
            matrix: names(&["c", "d", "e"]),
            ..plain
        },
        5 => Request {
            packed: Some(Packing::Rows),
            weights: Weights::Log("w".to_owned()),
            ..plain
        },
        6 => Request {
            form: Form::Correlation,
            sd: names(&["s"]),
            packed: Some(Packing::Columns),
            ..plain
        },
        7 => Request {
            mean: names(&["mu[2,]"]),
            matrix: names(&["Sigma[2,,]"]),
            ..plain
        },
        8 => Request {
            mean: Vec::new(),
            matrix: names(&["OMEGA[1:2,1:2]"]),
            ..plain
        },
        _ => plain,
    }
}

/// Reads the bytes as a table.
pub fn exercise(choice: u8, bytes: &[u8]) {
    let mut reading = Reading::default();
    let outcome = Lines::new(bytes, Place::file("input"))
        .and_then(|lines| table::read(lines, &request(choice), &mut reading));
    judge(outcome.map(|_| reading));
}

/// Reads the bytes as the NumPy file of the matrix, and `vector` as that of each other part.
pub fn exercise_npy(choice: u8, matrix: &[u8], vector: &[u8]) {
    let request = request(choice);
    let open = |name: &str| {
        Ok(Cursor::new(if name == request.matrix[0] {
            matrix
        } else {
            vector
        }))
    };
    judge(npy::read(&request, open));
}

/// The outcome is draws whose fit and errors are finite or an error, or else a message. All its
/// text is plain.
fn judge(outcome: Outcome<Reading>) {
    let mut texts = Vec::new();
    match outcome {
        Ok(reading) => {
            let chains = reading.chains.expect("a file was read");
            if let Ok(found) = chains.accumulator().fit() {
                let p = found.niw();
                assert!(
                    p.psi()
                        .iter()
                        .chain(p.mu0())
                        .chain(&[p.lambda(), p.nu()])
                        .all(|x| x.is_finite())
                );
            }
            if let Ok(diagnosis) = chains.diagnose() {
                assert!(
                    diagnosis
                        .mcse()
                        .map_or(!diagnosis.warnings().is_empty(), |errors| errors
                            .nu()
                            .is_finite())
                );
                texts.extend(diagnosis.warnings().iter().map(ToString::to_string));
            }
            texts.extend(
                reading
                    .sources
                    .into_iter()
                    .map(|(_, source)| source)
                    .chain(reading.notes),
            );
        }
        Err(failure) => texts.push(failure.to_string()),
    }
    assert!(
        !texts
            .concat()
            .contains(|c: char| c.is_control() && c != '\n')
    );
}
