//! The draws of all the files so far, and what there is to say of them.

use niw::Chains;

use crate::failure::{Outcome, Place};

#[derive(Default)]
pub struct Reading {
    /// `None` until a file has given d.
    pub chains: Option<Chains>,
    /// Each part of a draw, with the columns or the file that it came from.
    pub sources: Vec<(String, String)>,
    /// What was left out or assumed.
    pub notes: Vec<String>,
    /// The coordinates' labels, if their columns have any, in the order of the fit.
    pub labels: Vec<String>,
    /// The names of the files so far, and whether they had log weights.
    files: Vec<(String, bool)>,
}

impl Reading {
    /// Admits one more file, and gives it a name that no earlier one has.
    pub(super) fn open(
        &mut self,
        file: &Place,
        d: usize,
        has_log_weights: bool,
    ) -> Outcome<String> {
        let cannot =
            |cause: String| file.fail(format!("cannot pool it with the files before it: {cause}"));
        match self
            .chains
            .as_ref()
            .map(|chains| chains.accumulator().dim())
        {
            None => self.chains = Some(Chains::new(d).map_err(|error| file.fail(error))?),
            Some(left) if left != d => {
                return Err(cannot(
                    niw::Error::DimensionMismatch { left, right: d }.to_string(),
                ));
            }
            Some(_) => {}
        }
        if self
            .files
            .first()
            .is_some_and(|(_, had)| *had != has_log_weights)
        {
            return Err(cannot(
                "only some of them have log weights of their own, as in the column `.log_weight`"
                    .to_owned(),
            ));
        }
        let mut name = file.name().to_owned();
        if self.files.iter().any(|(earlier, _)| *earlier == name) {
            name += &format!(" (file {})", self.files.len() + 1);
        }
        self.files.push((name.clone(), has_log_weights));
        Ok(name)
    }

    pub(super) fn chains_mut(&mut self) -> &mut Chains {
        self.chains.as_mut().expect("a file is open")
    }

    pub(super) fn add_sources(&mut self, sources: &[(String, String)]) {
        for source in sources {
            if !self.sources.contains(source) {
                self.sources.push(source.clone());
            }
        }
    }
}

/// Leaves the next row of a chain out, if it is among the first `skip`.
pub(super) fn skips(chains: &mut Chains, chain: &str, skip: u64) -> bool {
    let skipped = skip > 0 && chains.rows(chain) < skip;
    if skipped {
        chains.skip(chain);
    }
    skipped
}

pub(super) fn skip_note(rows: u64) -> Option<String> {
    (rows > 0).then(|| format!("left out {rows} rows for --skip"))
}
