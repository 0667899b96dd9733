//! The columns that give a row's chain and its number, and say whether it is warm-up.

use super::header::Header;
use super::number::bare;
use super::plan::Plan;
use super::records::Row;
use crate::failure::{escaped, shown};
use crate::read::lines::decode;

pub struct Marks {
    chain_column: Option<usize>,
    warmup_column: Option<usize>,
    draw_column: Option<usize>,
    /// Whether a draw's number can come only once, and not once more in a chain that was joined on.
    is_number_unique: bool,
    /// The chain and the number of the first draw, and how many draws have followed it.
    first_draw: Option<(String, Vec<u8>, u64)>,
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
        let chain_column = find(&[".chain", "chain", "chain__"]);
        Self {
            chain_column,
            draw_column: find(&[".draw", "draw", ".iteration"]),
            is_number_unique: chain_column.or(find(&[".draw"])).is_some(),
            first_draw: None,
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

    /// Refuses a table in long format, in which one draw fills several rows.
    pub fn admit_draw(&mut self, row: &Row<'_>, offset: usize) -> Result<(), (usize, String)> {
        let Some(column) = self.draw_column else {
            return Ok(());
        };
        let number = &row.fields[column + offset];
        let Some((chain, first, later)) = &mut self.first_draw else {
            self.first_draw = Some((self.chain.clone(), number.to_vec(), 0));
            return Ok(());
        };
        *later += 1;
        if first == number && *chain == self.chain && (self.is_number_unique || *later == 1) {
            let cause = format!(
                "draw {} has a second row here, so the table is in long format. `fit` needs one row for each draw, with a column for each entry. In R, write as_draws_df(fit) to the file, or use pivot_wider",
                shown(bare(&decode(number)))
            );
            return Err((column, cause));
        }
        Ok(())
    }

    /// Forgets the draws so far.
    pub fn restart(&mut self) {
        self.first_draw = None;
    }

    pub fn note(&self) -> Option<String> {
        (self.warmup_rows > 0).then(|| format!("left out {} warm-up rows", self.warmup_rows))
    }
}
