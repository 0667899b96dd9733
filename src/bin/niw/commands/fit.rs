//! `niw fit`.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressFinish};
use niw::{Chains, Components, Error, MixtureFit};

use crate::args::FitArgs;
use crate::failure::{Failure, Outcome, Place, escaped, name_of};
use crate::read::{Lines, Reading, Request, npy, table};
use crate::report::{Fitted, remark};

pub fn fit(args: &FitArgs, json: bool, out: &mut impl Write) -> Outcome<()> {
    let (files, request) = (&args.files, &args.request());
    let (reading, top) = read_all(files, request)?;
    let chains = reading.chains.as_ref().expect("a file was read");
    let fitted = Fitted::new(chains).and_then(|fitted| match args.components {
        Some(components) => Ok(fitted.with_mixture(fit_mixture(chains, components)?)),
        None => Ok(fitted),
    });
    if json || fitted.is_err() {
        reading
            .notes
            .iter()
            .for_each(|note| remark(&format!("note: {note}")));
    }
    let fitted = fitted.map_err(|error| {
        let names: Vec<_> = files.iter().map(|file| name_of(file)).collect();
        let place = if files.is_empty() {
            Place::default()
        } else {
            Place::file(&names.join(", "))
        };
        place.fail(format!("{error}{}", advice(&error, request, top.as_ref())))
    })?;
    if json {
        fitted.warnings().for_each(|warning| remark(&warning));
        return Ok(fitted.json()?.write(out)?);
    }
    writeln!(out, "{fitted}\nRead from")?;
    let width = reading
        .sources
        .iter()
        .map(|(part, _)| part.len())
        .max()
        .unwrap_or(0);
    for (part, source) in &reading.sources {
        writeln!(out, "  {part:<width$}  {source}")?;
    }
    Ok(reading
        .notes
        .iter()
        .try_for_each(|note| writeln!(out, "Note: {note}"))?)
}

/// On a terminal, a fit that takes long shows how far it has come.
fn fit_mixture(chains: &Chains, components: Components) -> niw::Result<MixtureFit> {
    let spinner = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
    chains.fit_mixture(components, |count| {
        if spinner.elapsed().as_millis() > 500 {
            spinner.set_message(format!("Fitting a mixture of {count} components"));
            spinner.tick();
        }
        Ok(())
    })
}

fn advice(error: &Error, request: &Request, top: Option<&table::Sample>) -> String {
    match error {
        Error::ConstantMu { .. } | Error::MuLostToRounding { .. } => {
            "\nUse --no-mean to fit Σ alone.".to_owned()
        }
        Error::UnitDiagonal { .. } => {
            let commands = top.map(|top| top.advice(request));
            let flag = if request.form.is_factor() {
                "--corr-cholesky"
            } else {
                "--corr"
            };
            format!(
                "\nName it with {flag}, and the standard deviations with --sd.{}",
                commands.unwrap_or_default()
            )
        }
        _ => String::new(),
    }
}

/// The draws of every file, pooled, and the top of the last table, from which advice is drawn.
fn read_all(files: &[PathBuf], request: &Request) -> Outcome<(Reading, Option<table::Sample>)> {
    let usage = |message: &str| Err(Failure::Usage(message.to_owned()));
    if files.is_empty() {
        return if request.names().all(npy::is_npy) {
            Ok((npy::read(request, |name| File::open(name))?, None))
        } else {
            usage(
                "`fit` needs a FILE of draws, or a .npy file in each flag: --mean mu.npy --cov Sigma.npy",
            )
        };
    } else if request.names().any(npy::is_npy) {
        return usage("give either tables or .npy files, not both");
    }
    let (mut reading, mut top) = (Reading::default(), None);
    for file in files {
        let earlier = reading.notes.len();
        top = Some(table::read(Lines::open(file)?, request, &mut reading)?);
        if files.len() > 1 {
            for note in &mut reading.notes[earlier..] {
                *note = format!("{}: {note}", escaped(&name_of(file)));
            }
        }
    }
    Ok((reading, top))
}
