//! `niw fit`.

use std::io::Write;
use std::path::PathBuf;

use niw::Error;

use crate::failure::{Failure, Outcome, Place, escaped, name_of};
use crate::read::{Chain, Lines, Request, npy, table};
use crate::report::{Fitted, remark};

pub fn fit(files: &[PathBuf], request: &Request, json: bool, out: &mut impl Write) -> Outcome<()> {
    let chain = read_all(files, request)?;
    let fitted = if request.mean.is_empty() {
        Fitted::without_mean(chain.accumulator)
    } else {
        Fitted::with_mean(chain.accumulator)
    };
    if json || fitted.is_err() {
        chain
            .notes
            .iter()
            .for_each(|note| remark(&format!("note: {note}")));
    }
    let fitted = fitted.map_err(|error| {
        let hint = match error {
            Error::ConstantMu { .. } | Error::MuLostToRounding { .. } => {
                "\nUse --no-mean to fit Σ alone."
            }
            _ => "",
        };
        let names: Vec<_> = files.iter().map(|file| name_of(file)).collect();
        let place = if files.is_empty() {
            Place::default()
        } else {
            Place::file(&names.join(", "))
        };
        place.fail(format!("{error}{hint}"))
    })?;
    if json {
        return Ok(fitted.json()?.write(out)?);
    }
    writeln!(out, "{fitted}\nRead from")?;
    let width = chain
        .sources
        .iter()
        .map(|(part, _)| part.len())
        .max()
        .unwrap_or(0);
    for (part, source) in &chain.sources {
        writeln!(out, "  {part:<width$}  {source}")?;
    }
    Ok(chain
        .notes
        .iter()
        .try_for_each(|note| writeln!(out, "Note: {note}"))?)
}

/// The draws of every file, pooled.
fn read_all(files: &[PathBuf], request: &Request) -> Outcome<Chain> {
    let usage = |message: &str| Err(Failure::Usage(message.to_owned()));
    let Some((first, rest)) = files.split_first() else {
        return if request.names().all(npy::is_npy) {
            npy::read(request)
        } else {
            usage(
                "`fit` needs a FILE of draws, or a .npy file in each flag: --mean mu.npy --cov Sigma.npy",
            )
        };
    };
    if request.names().any(npy::is_npy) {
        return usage("give either tables or .npy files, not both");
    }
    let read = |file: &PathBuf| {
        let mut chain = table::read(Lines::open(file)?, request)?;
        if !rest.is_empty() {
            chain
                .notes
                .iter_mut()
                .for_each(|note| *note = format!("{}: {note}", escaped(&name_of(file))));
        }
        Ok::<_, Failure>(chain)
    };
    let mut pooled = read(first)?;
    for file in rest {
        let chain = read(file)?;
        let fail = |error| {
            Place::file(&name_of(file))
                .fail(format!("cannot pool it with the files before it: {error}"))
        };
        pooled.accumulator.merge(&chain.accumulator).map_err(fail)?;
        pooled.notes.extend(chain.notes);
        let unlisted: Vec<_> = chain
            .sources
            .into_iter()
            .filter(|source| !pooled.sources.contains(source))
            .collect();
        pooled.sources.extend(unlisted);
    }
    Ok(pooled)
}
