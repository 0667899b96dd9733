//! Runs short slices of work on request, so that `report.py` can alternate them with Python's.
//!
//! With the argument `serve`, it answers each line `NAME D CALLS` with the seconds that they took.

#[path = "shared/cases.rs"]
mod cases;
#[path = "shared/problem.rs"]
mod problem;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::error::Error;
use std::time::Instant;

fn main() -> Result<(), Box<dyn Error>> {
    if !std::env::args().any(|argument| argument == "serve") {
        let (names, dimensions) = (cases::NAMES, problem::DIMENSIONS);
        println!("benches/report.py drives this program, for {names:?} at d = {dimensions:?}");
        return Ok(());
    }
    let mut prepared = HashMap::new();
    for line in std::io::stdin().lines() {
        let line = line?;
        let [name, d, calls] = line.split(' ').collect::<Vec<_>>()[..] else {
            return Err(format!("expected NAME D CALLS, found {line:?}").into());
        };
        let (d, calls): (usize, u64) = (d.parse()?, calls.parse()?);
        let call = match prepared.entry((name.to_owned(), d)) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(cases::case(name, d)?.ok_or("no such case")?),
        };
        let start = Instant::now();
        (0..calls).for_each(|_| call());
        println!("{}", start.elapsed().as_secs_f64());
    }
    Ok(())
}
