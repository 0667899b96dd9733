//! The rows of a NONMEM `.ext` file that are draws.
//!
//! The file has one table for each step of estimation, under a title that names the method. The draws
//! are the rows of the last Bayesian step whose ITERATION is positive. The others are burn-in and
//! summaries.

use super::advice::NEEDS;
use super::dialect::is_title;
use super::header::Header;
use super::number::bare;
use super::plan::Plan;
use super::records::Row;
use crate::failure::{Outcome, Place};
use crate::read::lines::{Line, decode};

pub struct Nonmem {
    /// The column of ITERATION.
    iteration: usize,
    /// Whether the present table is a Bayesian step; `None` in a file without titles.
    is_bayesian: Option<bool>,
    expects_header: bool,
    bayesian_steps: usize,
    left_out: u64,
}

impl Nonmem {
    /// `None` for any other table.
    pub fn new(header: &Header, above: &[Line]) -> Option<Self> {
        let iteration = header
            .names
            .iter()
            .position(|name| name == "ITERATION")
            .filter(|_| header.is_nonmem())?;
        let mut file = Self {
            iteration,
            is_bayesian: None,
            expects_header: false,
            bayesian_steps: 0,
            left_out: 0,
        };
        if let Some(title) = above.iter().rfind(|line| is_title(&line.bytes)) {
            file.begins_draws(&decode(&title.bytes));
        } else if header
            .names
            .iter()
            .any(|name| name.ends_with("OBJ") && name != "MCMCOBJ")
        {
            // Without titles, only the name of the objective function tells the method.
            file.is_bayesian = Some(false);
        }
        Some(Self {
            expects_header: false,
            ..file
        })
    }

    /// Takes in a title, and says whether its step replaces the draws so far.
    pub fn begins_draws(&mut self, title: &str) -> bool {
        let is_bayesian = title.to_lowercase().contains("bayesian analysis");
        (self.is_bayesian, self.expects_header) = (Some(is_bayesian), true);
        self.bayesian_steps += usize::from(is_bayesian);
        is_bayesian
    }

    pub fn leaves_out(
        &mut self,
        row: &Row<'_>,
        header: &Header,
        plan: &Plan,
        file: &Place,
    ) -> Outcome<bool> {
        // R may have put a row name in front.
        let offset = row.fields.len().saturating_sub(header.names.len()).min(1);
        let field = |column: usize| decode(row.fields.get(column + offset).unwrap_or_default());
        if std::mem::take(&mut self.expects_header) {
            let line = row
                .fields
                .iter()
                .collect::<Vec<_>>()
                .join(&header.dialect.0);
            let names = header.dialect.fields(&line);
            let moved = plan
                .cells
                .iter()
                .any(|&(column, _)| names.get(column) != Some(&header.names[column]));
            if moved && self.is_bayesian == Some(true) {
                return Err(file.line(row.line).fail("this step has other columns than the first; give its table as a file of its own"));
            }
            return Ok(true);
        }
        let is_draw = match (
            self.is_bayesian,
            bare(&field(self.iteration)).parse::<f64>(),
        ) {
            (Some(false), _) => false,
            (Some(true), Ok(iteration)) => iteration > 0.0,
            (None, Ok(iteration)) => iteration >= 0.0,
            // What is wrong with the row is said when it is read.
            (_, Err(_)) => true,
        };
        self.left_out += u64::from(!is_draw);
        Ok(!is_draw)
    }

    pub fn finish(&self, file: &Place) -> Outcome<Vec<String>> {
        if self.is_bayesian.is_some() && self.bayesian_steps == 0 {
            return Err(file.fail(format!(
                "this NONMEM file has no Bayesian step (method=bayes), so its rows are iterations of an optimiser.\n{NEEDS} Run $ESTIMATION with METHOD=BAYES or NUTS."
            )));
        }
        let notes = [
            (self.left_out > 0).then(|| {
                format!(
                    "left out {} rows of burn-in, summaries and other steps",
                    self.left_out
                )
            }),
            (self.bayesian_steps > 1).then(|| {
                format!(
                    "only the last of {} Bayesian steps was read",
                    self.bayesian_steps
                )
            }),
        ];
        Ok(notes.into_iter().flatten().collect())
    }
}
