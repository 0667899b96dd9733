//! The `niw` command: arguments, file readers and reports. The mathematics is in the library.

#![forbid(unsafe_code)]

mod args;
mod commands;
mod failure;
mod read;
mod report;
#[path = "../../text.rs"]
mod text;

use std::io::{self, BufWriter, ErrorKind, Write};
use std::process::ExitCode;

use clap::Parser;

use args::{Cli, Command};
use failure::{Failure, Outcome};

fn main() -> ExitCode {
    let cli = Cli::parse();
    let mut out = BufWriter::new(io::stdout().lock());
    let outcome = run(cli, &mut out);
    let flushed = out.flush();
    match outcome.and(flushed.map_err(Failure::from)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure::Output(error)) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(failure) => {
            report::remark(&format!("error: {failure}"));
            ExitCode::from(if matches!(failure, Failure::Usage(_)) {
                2
            } else {
                1
            })
        }
    }
}

fn run(Cli { command, json }: Cli, out: &mut impl Write) -> Outcome<()> {
    match command {
        Command::Fit(args) => commands::fit(&args, json, out),
        Command::Forward { file } => commands::forward(&file, json, out),
        Command::Reverse { file, precision } => {
            commands::reverse(&file, &precision.options(), json, out)
        }
        Command::Check {
            file,
            tolerance,
            precision,
        } => commands::check(&file, &precision.options(), tolerance, json, out),
        Command::Sample(_) if json => Err(Failure::Usage(
            "`sample` writes CSV, so it takes no --json".to_owned(),
        )),
        Command::Sample(args) => commands::sample(&args, out),
        Command::Export { .. } if json => Err(Failure::Usage(
            "`export` writes code, so it takes no --json".to_owned(),
        )),
        Command::Export { file, to } => commands::export(&file, to, out),
        Command::Verify { seed } => commands::verify(seed, json, out),
    }
}
