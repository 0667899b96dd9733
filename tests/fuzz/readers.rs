//! The readers of the `niw` binary, and what must hold of them for any input.

#[path = "../../src/bin/niw/failure.rs"]
pub mod failure;
#[path = "../../src/bin/niw/read/mod.rs"]
pub mod read;

use failure::Place;
use read::{Form, Lines, Request, table};

/// Reads a table with the flags that `choice` picks. It gives draws whose fit is finite or an error,
/// or else a message in plain text.
pub fn exercise(choice: u8, bytes: &[u8]) {
    let names = |list: &[&str]| list.iter().map(|&name| name.to_owned()).collect::<Vec<_>>();
    let plain = Request::default();
    let request = match choice % 8 {
        0 => Request {
            form: Form::Precision,
            weights: Some("w".to_owned()),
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
        _ => plain,
    };
    let texts = match Lines::new(bytes, Place::file("input"))
        .and_then(|lines| table::read(lines, &request))
    {
        Ok(chain) => {
            assert!(chain.accumulator.draws() > 0);
            if let Ok(found) = chain.accumulator.fit() {
                let p = found.niw();
                assert!(
                    p.psi()
                        .iter()
                        .chain(p.mu0())
                        .chain(&[p.lambda(), p.nu()])
                        .all(|x| x.is_finite())
                );
            }
            chain
                .sources
                .into_iter()
                .map(|(_, source)| source)
                .chain(chain.notes)
                .collect()
        }
        Err(failure) => vec![failure.to_string()],
    };
    assert!(
        !texts
            .concat()
            .contains(|c: char| c.is_control() && c != '\n')
    );
}
