//! `niw export`.

use std::io::Write;
use std::path::Path;

use niw::Target;

use crate::failure::Outcome;
use crate::read::Lines;
use crate::read::json::{self, Prior};

pub fn export(file: &Path, target: Target, out: &mut impl Write) -> Outcome<()> {
    let (prior, place) = json::read_prior(Lines::open(file)?, "export")?;
    let code = match prior {
        Prior::Niw(mixture) => mixture.to_code(target),
        Prior::InverseWishart(mixture) => mixture.to_code(target),
    };
    Ok(out.write_all(code.map_err(|error| place.fail(error))?.as_bytes())?)
}
