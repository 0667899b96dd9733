//! The rows of a Stan CSV file that are not draws.
//!
//! The comments above the header give the number of saved warm-up rows. The comment "Adaptation
//! terminated" follows them, when there was adaptation, and has the last word.

use std::collections::HashMap;

use super::advice::NEEDS;
use super::dialect::comment;
use super::header::Header;
use crate::failure::{Outcome, Place, shown};
use crate::read::lines::{Line, decode};

pub struct Stan {
    /// How many of the first rows are not draws.
    leading: u64,
    seen: u64,
    /// The one leading row is the mean of a variational approximation.
    variational: bool,
    /// The rows that the settings promise after the leading ones.
    promised: Option<u64>,
    has_adapted: bool,
    is_unresampled: bool,
}

const JOINED: &str = "several chains are joined in this file, and their warm-up cannot be told from their draws; give each chain as its own file";

impl Stan {
    /// Reads the settings in the comments above the header. Other files have none.
    pub fn new(above: &[Line], header: &Header, place: &Place) -> Outcome<Self> {
        let mut settings = HashMap::new();
        for text in above
            .iter()
            .filter_map(|line| comment(&line.bytes))
            .map(decode)
        {
            if let Some((key, value)) = text.split_once('=') {
                // CmdStan appends "(Default)", and a spreadsheet appends delimiters.
                let word = value
                    .trim_start()
                    .split([' ', '\t', ',', ';', '|', '"'])
                    .next()
                    .unwrap_or_default();
                settings
                    .entry(key.trim().to_lowercase())
                    .or_insert(word.to_lowercase());
            }
        }
        let is = |key: &str, values: &[&str]| {
            settings
                .get(key)
                .is_some_and(|value| values.contains(&value.as_str()))
        };
        let count = |key: &str| {
            let parse = |value: &String| {
                value.parse::<u64>().map_err(|_| {
                    place.fail(format!(
                        "Stan's `{key}` is `{}`, which is not a count",
                        shown(value)
                    ))
                })
            };
            settings.get(key).map(parse).transpose()
        };
        if is("method", &["optimize", "optim"]) {
            return Err(place.fail(format!(
                "this is the output of Stan's optimiser, not of a sampler.\n{NEEDS}"
            )));
        }
        let variational =
            is("method", &["variational"]) || is("algorithm", &["meanfield", "fullrank"]);
        // For a model without parameters, CmdStan 2.27 to 2.35 says hmc, but does not run it.
        let has = |column: &str| header.names.iter().any(|name| name == column);
        let has_no_parameters = is("algorithm", &["hmc"]) && has("lp__") && !has("stepsize__");
        let fixed = is("algorithm", &["fixed_param"])
            || is("sampler_t", &["fixed_param"])
            || has_no_parameters;
        let leading = if variational {
            1
        } else if is("save_warmup", &["1", "true"]) && !fixed {
            count("num_warmup")?
                .or(count("warmup")?)
                .unwrap_or(0)
                .div_ceil(count("thin")?.unwrap_or(1).max(1))
        } else {
            0
        };
        Ok(Self {
            leading,
            seen: 0,
            variational,
            promised: (count("num_samples").ok().flatten())
                .map(|draws| draws.div_ceil(count("thin").ok().flatten().unwrap_or(1).max(1))),
            has_adapted: false,
            is_unresampled: is("method", &["pathfinder"]) && is("psis_resample", &["0", "false"]),
        })
    }

    /// Whether the rows are Pathfinder's draws from its approximation, which need weights.
    pub fn is_unresampled(&self) -> bool {
        self.is_unresampled
    }

    /// Counts a row, and says whether it comes before the draws.
    pub fn leaves_out_row(&mut self) -> bool {
        self.seen += 1;
        self.seen <= self.leading
    }

    /// Whether this comment says that every row so far was warm-up.
    pub fn ends_warmup(&mut self, comment: &str, place: &Place) -> Outcome<bool> {
        let comment = comment.trim_start().to_lowercase();
        let ends = comment.starts_with("adaptation terminated");
        let begins_chain =
            (ends && self.has_adapted) || (self.leading > 0 && comment.starts_with("save_warmup"));
        if begins_chain && self.seen > self.leading {
            return Err(place.fail(JOINED));
        } else if ends {
            (self.leading, self.has_adapted) = (self.seen, true);
        }
        Ok(ends)
    }

    /// Notes of the rows that were left out, and of those that are missing.
    pub fn finish(&self, file: &Place) -> Outcome<Vec<String>> {
        let chain = self
            .promised
            .map_or(self.seen, |draws| draws.saturating_add(self.leading));
        if self.leading > 0 && self.seen > chain && self.seen.is_multiple_of(chain) {
            return Err(file.fail(JOINED));
        }
        let left_out = match self.leading.min(self.seen) {
            0 => None,
            _ if self.variational => {
                Some("left out the first row, which is the mean of Stan's approximation".to_owned())
            }
            rows => Some(format!("left out {rows} warm-up rows")),
        };
        let draws = self.seen.saturating_sub(self.leading);
        let cut_short = self.promised.filter(|&promised| draws < promised).map(|promised| {
            format!("the file has {draws} of the {promised} draws that Stan's settings promise, so the run was cut short or rows were removed")
        });
        Ok(left_out.into_iter().chain(cut_short).collect())
    }
}
