//! `niw export`.

use std::io::Write;
use std::path::Path;

use niw::Target;

use crate::failure::Outcome;
use crate::read::Lines;
use crate::read::json::{self, Prior};
use crate::report::{remark, warning_line};

pub fn export(file: &Path, target: Target, out: &mut impl Write) -> Outcome<()> {
    let (prior, place) = json::read_prior(Lines::open(file)?, "export")?;
    let (code, warning) = match prior {
        Prior::Niw(mixture) => (mixture.to_code(target), mixture.export_warning()),
        Prior::InverseWishart(mixture) => (mixture.to_code(target), mixture.export_warning()),
    };
    let code = code.map_err(|error| place.fail(error))?;
    warning
        .iter()
        .for_each(|warning| remark(&warning_line(warning)));
    Ok(out.write_all(code.as_bytes())?)
}
