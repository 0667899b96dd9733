//! Runs short slices of work on request, so that `report.py` can alternate them with others.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::error::Error;
use std::time::Instant;

/// Answers each line `NAME D CALLS` of standard input with the seconds that those calls took.
pub fn serve<C: FnMut()>(
    case: impl Fn(&str, usize) -> Result<Option<C>, Box<dyn Error>>,
) -> Result<(), Box<dyn Error>> {
    let mut prepared = HashMap::new();
    for line in std::io::stdin().lines() {
        let line = line?;
        let [name, d, calls] = line.split(' ').collect::<Vec<_>>()[..] else {
            return Err(format!("expected NAME D CALLS, found {line:?}").into());
        };
        let (d, calls): (usize, u64) = (d.parse()?, calls.parse()?);
        let call = match prepared.entry((name.to_owned(), d)) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(case(name, d)?.ok_or("no such case")?),
        };
        let start = Instant::now();
        (0..calls).for_each(|_| call());
        println!("{}", start.elapsed().as_secs_f64());
    }
    Ok(())
}
