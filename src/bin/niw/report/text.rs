//! Numbers and aligned tables.

use std::fmt;
use std::io::{self, Write};

use niw::ndarray::{ArrayRef1, ArrayRef2};

use crate::text::significant;

/// Prints to standard error. If that is closed, there is nowhere left to say so.
pub fn remark(text: &str) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub fn warning_line(warning: &niw::Warning) -> String {
    format!("Warning ({}): {warning}", warning.kind())
}

/// Labelled rows, whose cells are aligned on the right.
pub struct Table {
    digits: usize,
    rows: Vec<(String, Vec<String>)>,
}

impl Table {
    /// A table whose numbers have this many significant digits.
    pub fn new(digits: usize) -> Self {
        Self {
            digits,
            rows: Vec::new(),
        }
    }

    /// The same table, whose later numbers have this many digits.
    pub fn with_digits(self, digits: usize) -> Self {
        Self { digits, ..self }
    }

    pub fn row(mut self, label: &str, cells: Vec<String>) -> Self {
        self.rows.push((label.to_owned(), cells));
        self
    }

    pub fn numbers(self, label: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let cells = values
            .into_iter()
            .map(|x| significant(x, self.digits))
            .collect();
        self.row(label, cells)
    }

    /// `name = value`, with nothing between them to get in the way of a search.
    pub fn scalar(self, name: &str, value: f64) -> Self {
        let label = format!("{name} = {}", significant(value, self.digits));
        self.row(&label, Vec::new())
    }

    pub fn vector(self, name: &str, values: &ArrayRef1<f64>) -> Self {
        self.numbers(&format!("{name} ="), values.iter().copied())
    }

    pub fn matrix(self, name: &str, values: &ArrayRef2<f64>) -> Self {
        values
            .rows()
            .into_iter()
            .enumerate()
            .fold(self, |table, (i, row)| match i {
                0 => table.vector(name, &row),
                _ => table.numbers("", row.iter().copied()),
            })
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut label_width, mut widths) = (0, Vec::new());
        for (label, cells) in self.rows.iter().filter(|(_, cells)| !cells.is_empty()) {
            label_width = label_width.max(label.chars().count());
            widths.resize(widths.len().max(cells.len()), 0);
            widths
                .iter_mut()
                .zip(cells)
                .for_each(|(width, cell)| *width = cell.chars().count().max(*width));
        }
        for (label, cells) in &self.rows {
            let cells: String = cells
                .iter()
                .zip(&widths)
                .map(|(cell, width)| format!("  {cell:>width$}"))
                .collect();
            writeln!(f, "  {label:<label_width$}{cells}")?;
        }
        Ok(())
    }
}
