//! From a name in a flag to the columns of the header that it means.

use std::collections::{BTreeSet, HashMap};

use super::advice;
use super::header::Header;
use super::name::Name;
use crate::failure::{Failure, Outcome, shown};
use crate::read::request::MOST_DIMENSIONS;

/// The columns of one scalar, vector or matrix.
pub struct Variable<'a> {
    header: &'a Header,
    pub name: &'a str,
    /// The number of indices.
    pub rank: usize,
    /// The entries along each axis.
    pub size: usize,
    /// 0 or 1: the file's first index.
    origin: usize,
    /// The column of each entry, by indices as written and padded with 0.
    columns: HashMap<[usize; 2], usize>,
}

impl<'a> Variable<'a> {
    /// The variable or single column of this name. Another letter case serves if only one fits.
    pub fn find(header: &'a Header, wanted: &str) -> Outcome<Self> {
        let readings = || {
            header
                .names
                .iter()
                .flat_map(|text| [Name::parse(text).base, text.as_str()])
        };
        let name = match readings().find(|&name| name == wanted) {
            Some(name) => name,
            None => {
                let folded = wanted.to_lowercase();
                let similar: BTreeSet<&str> = readings()
                    .filter(|name| name.to_lowercase() == folded)
                    .collect();
                let mut similar = similar.into_iter();
                match (similar.next(), similar.next()) {
                    (Some(name), None) => name,
                    (None, _) => {
                        return Err(header.place.fail(advice::not_found(wanted, &header.names)));
                    }
                    (Some(first), Some(second)) => {
                        let [wanted, first, second] = [wanted, first, second].map(shown);
                        return Err(header.place.fail(format!(
                            "`{wanted}` could mean `{first}` or `{second}`; name one exactly"
                        )));
                    }
                }
            }
        };
        let variable = Self::gather(header, name)?;
        if name == "sigma" && name != wanted && variable.rank == 0 {
            return Err(header.place.fail(format!(
                "there is no column `{}`, and `sigma` is usually a standard deviation. Say which it is: --sd sigma, or --cov sigma.\n{}",
                shown(wanted),
                advice::NEEDS
            )));
        }
        Ok(variable)
    }

    fn gather(header: &'a Header, name: &'a str) -> Outcome<Self> {
        let (mut columns, mut rank) = (HashMap::new(), None);
        let (mut lowest, mut highest) = (1, 0);
        for (column, text) in header.names.iter().enumerate() {
            let indices = match Name::parse(text) {
                _ if text == name => Vec::new(),
                Name { base, indices } if base == name => indices,
                Name { .. } => continue,
            };
            let fail = |cause: String| header.place.within(header.describe(column)).fail(cause);
            if indices.len() > 2 {
                return Err(fail(format!(
                    "it has {} indices; name the single columns of one vector or matrix",
                    indices.len()
                )));
            } else if *rank.get_or_insert(indices.len()) != indices.len() {
                return Err(fail(format!(
                    "an earlier column of `{}` has another number of indices",
                    shown(name)
                )));
            } else if indices.iter().any(|&index| index > MOST_DIMENSIONS) {
                return Err(fail(format!(
                    "the index is above the limit d ≤ {MOST_DIMENSIONS}"
                )));
            }
            (lowest, highest) = indices
                .iter()
                .fold((lowest, highest), |(low, high), &index| {
                    (low.min(index), high.max(index))
                });
            let key = [0, 1].map(|axis| indices.get(axis).copied().unwrap_or(0));
            if let Some(earlier) = columns.insert(key, column) {
                return Err(fail(format!(
                    "it is a duplicate of {}",
                    header.describe(earlier)
                )));
            }
        }
        let rank = rank.unwrap_or(0);
        let origin = if rank == 0 { 0 } else { lowest };
        Ok(Self {
            header,
            name,
            rank,
            size: highest + 1 - origin,
            origin,
            columns,
        })
    }

    /// The column of the entry with these indices, counted from 0.
    pub fn get(&self, indices: [usize; 2]) -> Option<usize> {
        self.columns
            .get(&[0, 1].map(|axis| {
                if axis < self.rank {
                    indices[axis] + self.origin
                } else {
                    0
                }
            }))
            .copied()
    }

    pub fn require(&self, indices: [usize; 2]) -> Outcome<usize> {
        self.get(indices).ok_or_else(|| {
            let written: Vec<String> = indices[..self.rank]
                .iter()
                .map(|index| (index + self.origin).to_string())
                .collect();
            self.header.place.fail(format!(
                "the column for {}[{}] is missing",
                shown(self.name),
                written.join(",")
            ))
        })
    }

    /// Whether some entry's indices satisfy `test`.
    pub fn has(&self, test: impl Fn(usize, usize) -> bool) -> bool {
        self.columns.keys().any(|&[i, j]| test(i, j))
    }

    pub fn is_not(&self, expected: &str) -> Failure {
        let kind = ["a single column", "a vector", "a matrix"][self.rank];
        self.header.place.fail(format!(
            "`{}` is {kind}, but must be {expected}",
            shown(self.name)
        ))
    }

    /// The first and last columns, for the report.
    pub fn span(&self) -> String {
        let name = |entry: Option<(_, &usize)>| {
            entry.map_or(String::new(), |(_, &column)| {
                shown(&self.header.names[column])
            })
        };
        let (first, last) = (
            name(self.columns.iter().min()),
            name(self.columns.iter().max()),
        );
        if self.columns.len() == 1 {
            first
        } else {
            format!("{first} … {last}")
        }
    }
}
