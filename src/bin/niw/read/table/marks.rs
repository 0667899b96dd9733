//! The columns that give a row's chain, and say whether it is warm-up.

use super::header::Header;
use super::number::bare;
use super::plan::Plan;
use super::records::Row;
use crate::failure::{escaped, shown};
use crate::read::lines::decode;

pub struct Marks {
    chain_column: Option<usize>,
    warmup_column: Option<usize>,
    file: String,
    /// The field of the latest row's chain, and the name that the chain goes by.
    label: Option<Vec<u8>>,
    pub chain: String,
    rows: u64,
    warmup_rows: u64,
}

impl Marks {
    pub fn new(header: &Header, plan: &Plan, file: String) -> Self {
        let find = |names: &[&str]| {
            let is_free = |column: &usize| plan.cells.iter().all(|(used, _)| used != column);
            names.iter().find_map(|wanted| {
                header
                    .names
                    .iter()
                    .position(|name| name.eq_ignore_ascii_case(wanted))
                    .filter(is_free)
            })
        };
        Self {
            chain_column: find(&[".chain", "chain", "chain__"]),
            warmup_column: find(&["warmup", ".warmup", "warmup__"]),
            chain: file.clone(),
            file,
            label: None,
            rows: 0,
            warmup_rows: 0,
        }
    }

    /// Notes the row's chain, and says whether it is warm-up. An error has its column and cause.
    pub fn is_warmup(&mut self, row: &Row<'_>, offset: usize) -> Result<bool, (usize, String)> {
        self.rows += 1;
        if let Some(label) = self.chain_column.map(|column| &row.fields[column + offset])
            && self.label.as_deref() != Some(label)
        {
            self.chain = format!("chain {} of {}", escaped(bare(&decode(label))), self.file);
            self.label = Some(label.to_vec());
        }
        let Some(column) = self.warmup_column else {
            return Ok(false);
        };
        let field = decode(&row.fields[column + offset]);
        let is_one_of = |words: [&str; 5]| {
            words
                .iter()
                .any(|word| bare(&field).eq_ignore_ascii_case(word))
        };
        if is_one_of(["1", "true", "1.0", "1,0", "t"]) || field.trim().parse() == Ok(1.0) {
            self.warmup_rows += 1;
            return Ok(true);
        } else if is_one_of(["0", "false", "0.0", "0,0", "f"]) || field.trim().parse() == Ok(0.0) {
        } else if self.rows == 1 {
            // It is some other quantity, such as the length of the warm-up.
            self.warmup_column = None;
        } else {
            return Err((
                column,
                format!(
                    "`{}` must be 1 or true for warm-up, and 0 or false for a draw",
                    shown(bare(&field))
                ),
            ));
        }
        Ok(false)
    }

    pub fn note(&self) -> Option<String> {
        (self.warmup_rows > 0).then(|| format!("left out {} warm-up rows", self.warmup_rows))
    }
}
