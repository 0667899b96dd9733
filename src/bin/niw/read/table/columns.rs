//! From a name in a flag to the columns of the header that it means.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;

use super::advice;
use super::header::Header;
use crate::failure::{Failure, Outcome, shown};
use crate::read::request::MOST_DIMENSIONS;
use niw::column_name::{Name, base_and_rank, index, subscripted};

/// The columns of one scalar or array, or of a part of one.
pub struct Variable<'a> {
    header: &'a Header,
    pub name: &'a str,
    axes: Vec<Axis<'a>>,
    /// The column of each entry of the whole array, by its keys.
    columns: HashMap<Vec<usize>, usize>,
    /// Whether a range cut an axis short.
    is_cut: bool,
}

/// A key is an index as the file writes it, or the place of a label in `labels`.
struct Axis<'a> {
    keys: Range<usize>,
    labels: Vec<&'a str>,
    /// One index was chosen, so the part does not have this axis.
    is_fixed: bool,
}

impl Axis<'_> {
    fn written(&self, key: usize) -> String {
        self.labels
            .get(key)
            .map_or(key.to_string(), |label| shown(label))
    }

    fn key(&self, text: &str) -> Option<usize> {
        if self.labels.is_empty() {
            index(text)
        } else {
            self.labels.iter().position(|&label| label == text)
        }
    }
}

/// The name in the header that `wanted` means. Another letter case serves if only one fits.
fn spelling<'a>(header: &'a Header, wanted: &str) -> Outcome<Option<&'a str>> {
    let readings = || {
        header
            .names
            .iter()
            .flat_map(|text| [base_and_rank(text).0, text.as_str()])
    };
    if let Some(name) = readings().find(|&name| name == wanted) {
        return Ok(Some(name));
    }
    let folded = wanted.to_lowercase();
    // NONMEM's SIGMA is the residual variance.
    let is_similar =
        |name: &&str| name.to_lowercase() == folded && !(header.is_nonmem() && wanted == "Sigma");
    let similar: BTreeSet<&str> = readings().filter(is_similar).collect();
    match similar.into_iter().collect::<Vec<_>>()[..] {
        [] => Ok(None),
        [name] => Ok(Some(name)),
        [first, second, ..] => {
            let [wanted, first, second] = [wanted, first, second].map(shown);
            Err(header.place.fail(format!(
                "`{wanted}` could mean `{first}` or `{second}`; name one exactly"
            )))
        }
    }
}

impl<'a> Variable<'a> {
    /// The variable or single column of this name, or else the part that the name describes. An
    /// axis that has the labels of `order` follows that order.
    pub fn find(header: &'a Header, wanted: &str, order: &[String]) -> Outcome<Self> {
        let missing = || {
            header
                .place
                .fail(advice::not_found(wanted, &header.names, header.is_nonmem()))
        };
        let Some(name) = spelling(header, wanted)? else {
            let (base, selections) = subscripted(wanted).ok_or_else(missing)?;
            let whole = Self::gather(header, spelling(header, base)?.ok_or_else(missing)?, order)?;
            return whole.part(&selections);
        };
        let variable = Self::gather(header, name, order)?;
        if name == "sigma" && name != wanted && variable.rank() == 0 {
            return Err(header.place.fail(format!(
                "there is no column `{}`, and `sigma` is usually a standard deviation. Say which it is: --sd sigma, or --cov sigma.\n{}",
                shown(wanted),
                advice::NEEDS
            )));
        }
        Ok(variable)
    }

    fn gather(header: &'a Header, name: &'a str, order: &[String]) -> Outcome<Self> {
        let numbered =
            header
                .names
                .iter()
                .enumerate()
                .filter_map(|(column, text)| match Name::parse(text) {
                    _ if text == name => Some((column, Vec::new())),
                    Name { base, indices } => (base == name).then_some((column, indices)),
                });
        let (mut entries, mut labels): (Vec<_>, _) = (numbered.collect(), Vec::new());
        if entries.is_empty() {
            (entries, labels) = labelled(header, name, order);
        }
        let (rank, mut columns) = (entries[0].1.len(), HashMap::new());
        for (column, keys) in entries {
            let fail = |cause: String| header.place.within(header.describe(column)).fail(cause);
            if keys.len() != rank {
                return Err(fail(format!(
                    "it has {} indices, but an earlier column of `{}` has {rank}",
                    keys.len(),
                    shown(name)
                )));
            } else if let Some(earlier) = columns.insert(keys, column) {
                return Err(fail(format!(
                    "it is a duplicate of {}",
                    header.describe(earlier)
                )));
            }
        }
        labels.resize(rank, Vec::new());
        let has_zero =
            |axis: usize| labels[axis].is_empty() && columns.keys().any(|keys| keys[axis] == 0);
        let origin = usize::from(!(0..rank).any(has_zero));
        let axis = |(axis, labels): (usize, Vec<&'a str>)| {
            let last = columns.keys().map(|keys| keys[axis]).max().unwrap_or(0);
            let first = if labels.is_empty() { origin } else { 0 };
            Axis {
                keys: first..last.saturating_add(1),
                labels,
                is_fixed: false,
            }
        };
        let axes = labels.into_iter().enumerate().map(axis).collect();
        Ok(Self {
            header,
            name,
            axes,
            columns,
            is_cut: false,
        })
    }

    /// As in R, a selection is one index, a range `first:last`, or nothing for the whole axis.
    fn part(mut self, selections: &[&str]) -> Outcome<Self> {
        let (name, place) = (shown(self.name), &self.header.place);
        if selections.len() != self.axes.len() {
            return Err(place.fail(format!(
                "`{name}` has {} indices, but its part gives {}",
                self.axes.len(),
                selections.len()
            )));
        }
        for (axis, &text) in self
            .axes
            .iter_mut()
            .zip(selections)
            .filter(|(_, text)| !text.is_empty())
        {
            let range = || {
                text.split_once(':')
                    .and_then(|(first, last)| axis.key(first.trim()).zip(axis.key(last.trim())))
            };
            let (single, keys) = (axis.key(text), &axis.keys);
            match single.map(|key| (key, key)).or_else(range) {
                Some((first, last)) if keys.start <= first && first <= last && last < keys.end => {
                    (axis.keys, axis.is_fixed) = (first..last + 1, single.is_some());
                    self.is_cut |= single.is_none();
                }
                _ => {
                    let (first, last) = (axis.written(keys.start), axis.written(keys.end - 1));
                    return Err(place.fail(format!(
                        "`{name}` has no part `{}`: that index runs from {first} to {last}",
                        shown(text)
                    )));
                }
            }
        }
        Ok(self)
    }

    fn free_axes(&self) -> impl Iterator<Item = &Axis<'a>> {
        self.axes.iter().filter(|axis| !axis.is_fixed)
    }

    /// The number of indices.
    pub fn rank(&self) -> usize {
        self.free_axes().count()
    }

    /// The entries along the longest axis. A correlation without its diagonal has one shorter axis.
    pub fn size(&self) -> usize {
        self.free_axes()
            .map(|axis| axis.keys.len())
            .max()
            .unwrap_or(1)
    }

    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    pub fn require_square(&self) -> Outcome<()> {
        let is_exact = self.is_cut || self.free_axes().any(|axis| !axis.labels.is_empty());
        match self
            .free_axes()
            .find(|axis| is_exact && axis.keys.len() != self.size())
        {
            Some(axis) => Err(self.header.place.fail(format!(
                "`{}` is not square: its axes have {} and {} entries{}",
                shown(self.name),
                self.size(),
                axis.keys.len(),
                advice::grouping_factors(self.name, &self.header.names)
            ))),
            None => Ok(()),
        }
    }

    /// The labels along each axis that has them.
    pub fn labels(&self) -> impl Iterator<Item = &[&'a str]> {
        self.free_axes()
            .filter_map(|axis| axis.labels.get(axis.keys.clone()))
    }

    /// The first index along an axis, as the file writes it.
    pub fn first_index(&self, axis: usize) -> String {
        let axis = &self.axes[axis];
        axis.labels
            .first()
            .map_or(axis.keys.start.to_string(), |&label| label.to_owned())
    }

    fn keys(&self, indices: [usize; 2]) -> Vec<usize> {
        let mut free = indices.into_iter();
        let key = |axis: &Axis<'_>| {
            axis.keys.start
                + if axis.is_fixed {
                    0
                } else {
                    free.next().unwrap_or(0)
                }
        };
        self.axes.iter().map(key).collect()
    }

    /// The column of the entry with these indices, counted from 0.
    pub fn get(&self, indices: [usize; 2]) -> Option<usize> {
        self.columns.get(&self.keys(indices)).copied()
    }

    pub fn require(&self, indices: [usize; 2]) -> Outcome<usize> {
        self.get(indices).ok_or_else(|| {
            let written: Vec<String> = self
                .axes
                .iter()
                .zip(self.keys(indices))
                .map(|(axis, key)| axis.written(key))
                .collect();
            self.header.place.fail(format!(
                "the column for {}[{}] is missing",
                shown(self.name),
                written.join(",")
            ))
        })
    }

    /// The indices, counted from 0, of the entries of a matrix that the file has.
    pub fn entries(&self) -> impl Iterator<Item = [usize; 2]> {
        self.columns.keys().filter_map(|keys| {
            let pairs = || self.axes.iter().zip(keys);
            let mut free = pairs()
                .filter(|(axis, _)| !axis.is_fixed)
                .map(|(axis, key)| key - axis.keys.start);
            pairs()
                .all(|(axis, key)| axis.keys.contains(key))
                .then(|| [(); 2].map(|()| free.next().unwrap_or(0)))
        })
    }

    pub fn is_not(&self, expected: &str) -> Failure {
        let kind = match self.rank() {
            rank @ 0..3 => ["a single column", "a vector", "a matrix"][rank].to_owned(),
            rank => format!("an array with {rank} indices"),
        };
        self.header.place.fail(format!(
            "`{}` is {kind}, but must be {expected}",
            shown(self.name)
        ))
    }

    /// The first and last columns, for the report.
    pub fn span(&self) -> String {
        let name = |entry: Option<[usize; 2]>| {
            entry
                .and_then(|entry| self.get(entry))
                .map_or(String::new(), |column| shown(&self.header.names[column]))
        };
        match (self.entries().min(), self.entries().max()) {
            (first, last) if first == last => name(first),
            (first, last) => format!("{} … {}", name(first), name(last)),
        }
    }
}

type Entries = Vec<(usize, Vec<usize>)>;

/// The columns such as `name[a, b]` and `name(1,2)` with their keys, and the labels of each axis
/// that is not numbered. Labels come in the order of their first columns, unless `order` or an
/// earlier axis has the same ones.
fn labelled<'a>(header: &'a Header, name: &str, order: &[String]) -> (Entries, Vec<Vec<&'a str>>) {
    let written: Vec<(usize, Vec<&str>)> = (header.names.iter().enumerate())
        .filter_map(|(column, text)| {
            subscripted(text)
                .filter(|(base, _)| *base == name)
                .map(|(_, indices)| (column, indices))
        })
        .collect();
    let mut axes: Vec<Vec<&str>> = Vec::new();
    for axis in 0..written[0].1.len() {
        let mut seen = HashSet::new();
        let along = written
            .iter()
            .filter_map(|(_, indices)| indices.get(axis).copied());
        let labels: Vec<&str> = along.filter(|&label| seen.insert(label)).collect();
        let leaders = [order.iter().map(String::as_str).collect()]
            .into_iter()
            .chain(axes.last().cloned());
        let mut reordered = leaders
            .filter(|leader: &Vec<&str>| {
                leader.len() == labels.len() && labels.len() <= MOST_DIMENSIONS
            })
            .filter_map(|leader: Vec<&str>| {
                let ours: Vec<&'a str> = leader
                    .iter()
                    .map(|label| labels.iter().copied().find(|ours| ours == label))
                    .collect::<Option<_>>()?;
                (ours.len() == labels.len()).then_some(ours)
            });
        let is_numbered = labels.iter().all(|label| index(label).is_some());
        axes.push(if is_numbered {
            Vec::new()
        } else {
            reordered.next().unwrap_or(labels.clone())
        });
    }
    let places: Vec<HashMap<&str, usize>> = axes
        .iter()
        .map(|labels| labels.iter().copied().zip(0..).collect())
        .collect();
    let key = |(axis, text): (usize, &str)| {
        places
            .get(axis)
            .and_then(|places| places.get(text).copied())
            .or(index(text))
            .unwrap_or(0)
    };
    let entries = written
        .into_iter()
        .map(|(column, indices)| (column, indices.into_iter().enumerate().map(key).collect()));
    (entries.collect(), axes)
}
