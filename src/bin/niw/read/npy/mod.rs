//! Draws as NumPy arrays, one file for each part. An axis before the draws numbers the chains.

mod array;

use std::io::{self, Read, Seek};

use super::draw::{Draw, Slot, check_dimension};
use super::reading::{skip_note, skips};
use super::{Form, Reading, Request};
use crate::failure::{Failure, Outcome, Place, escaped};
use array::Array;

/// About how many numbers of one file are held at a time.
const CHUNK: usize = 1 << 19;

/// In Fortran order the chains take turns, so reading them one after another makes a pass over the file for each.
/// With more chains than this, the draws are taken in the order of the file.
const MOST_PASSES: usize = 8;

/// Whether a name is that of a NumPy file.
pub fn is_npy(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with(".npy")
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Mean,
    Sd,
    Matrix,
    Weight,
}

struct Part<R> {
    role: Role,
    array: Array<R>,
    /// The index and the slot of each number of one draw, row by row.
    entries: Vec<(Vec<usize>, Slot)>,
    values: Vec<f64>,
}

impl Role {
    fn noun(self, request: &Request) -> &'static str {
        ["mean", "sd", request.form.noun(), "weight"][self as usize]
    }

    /// The axes of one draw.
    fn rank(self, request: &Request) -> usize {
        [1, 1, if request.packed.is_some() { 1 } else { 2 }, 0][self as usize]
    }
}

/// Reads the files that the request names, which `open` opens.
pub fn read<R: Read + Seek>(
    request: &Request,
    open: impl Fn(&str) -> io::Result<R>,
) -> Outcome<Reading> {
    let (mut reading, mut parts) = (Reading::default(), Vec::new());
    let weights: Vec<String> = request
        .weights
        .name()
        .map(str::to_owned)
        .into_iter()
        .collect();
    let roles = [
        (Role::Mean, &request.mean),
        (Role::Sd, &request.sd),
        (Role::Matrix, &request.matrix),
        (Role::Weight, &weights),
    ];
    for (role, names) in roles {
        let noun = role.noun(request);
        let name = match &names[..] {
            [] => continue,
            [name] => name,
            _ => {
                return Err(Failure::Usage(format!(
                    "the {noun} takes one .npy file, not {}",
                    names.len()
                )));
            }
        };
        let place = Place::file(name);
        let array = Array::open(open(name).map_err(|error| place.fail(error))?, place)?;
        parts.push(Part {
            role,
            array,
            entries: Vec::new(),
            values: Vec::new(),
        });
        reading.sources.push((noun.to_owned(), escaped(name)));
    }
    let leader = parts
        .iter()
        .find(|part| matches!(part.role, Role::Sd | Role::Matrix));
    let leader = leader.expect("a request has a matrix or standard deviations");
    let ((leading, d), place) = (
        leader.draws_and_dimension(request)?,
        leader.array.place.clone(),
    );
    check_dimension(d, request, &place)?;
    for part in &mut parts {
        part.lay_out(&leading, d, request)?;
    }
    let file = reading.open(&place, d, false)?;
    let (mut draw, mut skipped) = (Draw::new(d, request), 0);
    let (&length, chain_axis) = leading.split_last().expect("there is an axis of draws");
    let (chains, at_once) = (
        chain_axis.first().copied().unwrap_or(1),
        (CHUNK / (d * d)).max(1),
    );
    let by_turns = chains > MOST_PASSES
        && parts
            .iter()
            .any(|part| part.role != Role::Mean && part.array.is_fortran());
    let nth = |k: usize| {
        if by_turns {
            [k % chains, k / chains]
        } else {
            [k / length, k % length]
        }
    };
    let mut name = (usize::MAX, file);
    for first in (0..chains * length).step_by(at_once) {
        let draws: Vec<[usize; 2]> = (first..(first + at_once).min(chains * length))
            .map(nth)
            .collect();
        for part in &mut parts {
            part.array.read(&draws, leading.len(), &mut part.values)?;
        }
        for (row, at) in draws.iter().enumerate() {
            if !chain_axis.is_empty() && name.0 != at[0] {
                name = (at[0], format!("chain {}", at[0]));
            }
            if skips(reading.chains_mut(), &name.1, request.skip) {
                skipped += 1;
                continue;
            }
            let index = &at[2 - leading.len()..];
            for part in &parts {
                part.fill(&mut draw, row)
                    .map_err(|(entry, cause)| part.at(index, entry).fail(cause))?;
            }
            let added = draw.add_to(reading.chains_mut(), &name.1);
            added.map_err(|error| reject(&parts, &draw, index, &error, &place))?;
        }
    }
    if chains > length {
        reading.notes.push(format!(
            "the arrays were read as {chains} chains of {length} draws; if their first two axes are draws and then chains, swap those axes"
        ));
    }
    reading
        .notes
        .extend(skip_note(skipped).into_iter().chain(draw.note()));
    Ok(reading)
}

fn reject<R: Read + Seek>(
    parts: &[Part<R>],
    draw: &Draw,
    index: &[usize],
    error: &niw::Error,
    place: &Place,
) -> Failure {
    let matrix = parts.iter().find(|part| part.role == Role::Matrix);
    let (slot, cause) = draw.explain(error, matrix.map_or(0, |part| part.array.digits()));
    let culprit = parts.iter().find_map(|part| {
        let (entry, _) = part.entries.iter().find(|(_, ours)| Some(*ours) == slot)?;
        Some(part.at(index, entry))
    });
    culprit
        .unwrap_or_else(|| place.within(format!("draw {index:?}")))
        .fail(cause)
}

impl<R: Read + Seek> Part<R> {
    /// The leading axes and d. A plain list of numbers has d = 1.
    fn draws_and_dimension(&self, request: &Request) -> Outcome<(Vec<usize>, usize)> {
        let (shape, rank) = (&self.array.shape, self.role.rank(request));
        let is_packed = self.role == Role::Matrix && request.packed.is_some();
        match shape.len().checked_sub(rank) {
            _ if shape.len() == 1 => Ok((shape.clone(), 1)),
            Some(leading @ (1 | 2)) if is_packed => Ok((
                shape[..leading].to_vec(),
                shape[leading].saturating_mul(2).isqrt(),
            )),
            Some(leading @ (1 | 2)) => Ok((shape[..leading].to_vec(), shape[leading])),
            _ => {
                let item = if is_packed {
                    "entries".to_owned()
                } else {
                    vec!["d"; rank].join(", ")
                };
                Err(self.array.place.fail(format!(
                    "the shape is {shape:?}, but must be (draws, {item}) or (chains, draws, {item})"
                )))
            }
        }
    }

    /// Checks the shape, and gives each number its slot.
    fn lay_out(&mut self, leading: &[usize], d: usize, request: &Request) -> Outcome<()> {
        let shape = &self.array.shape;
        let has_diagonal =
            request.form != Form::Correlation || shape.last() != Some(&(d * (d - 1) / 2));
        let item = match (self.role, request.packed) {
            (Role::Matrix, Some(_)) => vec![d * (d - 1) / 2 + d * usize::from(has_diagonal)],
            (role, _) => vec![d; role.rank(request)],
        };
        let expected = [leading, &item].concat();
        if *shape != expected && !(d == 1 && shape == leading) {
            let noun = self.role.noun(request);
            return Err(self.array.place.fail(format!(
                "the {noun} has shape {shape:?}, but must have shape {expected:?}. The draws come first: a mean is (draws, d) and a matrix (draws, d, d), with any axis of chains before them"
            )));
        }
        self.array.check_size()?;
        self.entries = match (self.role, request.packed) {
            (Role::Mean, _) => (0..d).map(|i| (vec![i], Slot::Mu(i))).collect(),
            (Role::Sd, _) => (0..d).map(|i| (vec![i], Slot::Sd(i))).collect(),
            (Role::Weight, _) => vec![(vec![], Slot::Weight)],
            (Role::Matrix, None) => (0..d * d)
                .map(|k| (vec![k / d, k % d], Slot::Matrix(k / d, k % d)))
                .collect(),
            (Role::Matrix, Some(packing)) => {
                let entries = packing.entries(d, has_diagonal).into_iter().enumerate();
                entries
                    .map(|(k, (i, j))| (vec![k], Slot::of_triangle(request.form, i, j)))
                    .collect()
            }
        };
        Ok(())
    }

    /// Copies one of the draws in hand, or gives the index of a bad entry and its fault.
    fn fill(&self, draw: &mut Draw, row: usize) -> Result<(), (&[usize], String)> {
        for ((entry, slot), &value) in self
            .entries
            .iter()
            .zip(&self.values[row * self.entries.len()..])
        {
            if !(value.is_finite() || (value == f64::NEG_INFINITY && draw.is_log_weight(*slot))) {
                return Err((entry, format!("the value is {value}, but must be finite")));
            }
            draw.set(*slot, value);
        }
        Ok(())
    }

    fn at(&self, draw: &[usize], entry: &[usize]) -> Place {
        self.array
            .place
            .within(format!("index {:?}", [draw, entry].concat()))
    }
}
