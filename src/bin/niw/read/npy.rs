//! Draws as NumPy arrays, one file for each part.

use std::fs::File;
use std::io::{BufReader, Seek};

use ndarray_npy::ReadableElement;
use ndarray_npy::npy::header::Header;
use niw::Accumulator;
use niw::ndarray::{ArrayD, ArrayViewD, Axis, Dimension, ShapeBuilder, indices};

use super::draw::{Chain, Draw, Slot, check_dimension};
use super::request::Request;
use crate::failure::{Failure, Outcome, Place, escaped, shown};

/// Whether a name is that of a NumPy file.
pub fn is_npy(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with(".npy")
}

/// Reads the files that the request names. They are held in memory.
pub fn read(request: &Request) -> Outcome<Chain> {
    let weights = request.weights.as_slice();
    let roles = [
        ("mean", &request.mean[..], 1),
        ("sd", &request.sd, 1),
        (request.form.noun(), &request.matrix, 2),
        ("weight", weights, 0),
    ];
    let mut parts = [None, None, None, None];
    for (part, (role, names, rank)) in parts.iter_mut().zip(roles) {
        *part = match names {
            [] => None,
            [name] => Some(Part::open(name, role, rank)?),
            _ => {
                return Err(Failure::Usage(format!(
                    "the {role} takes one .npy file, not {}",
                    names.len()
                )));
            }
        };
    }
    let leader = parts[2]
        .as_ref()
        .or(parts[1].as_ref())
        .expect("a request has a matrix or standard deviations");
    let (leading, d) = leader.draws_and_dimension()?;
    let place = leader.place.clone();
    check_dimension(d, request, &place)?;

    let sources = parts
        .iter()
        .flatten()
        .map(|part| (part.role.to_owned(), part.name.clone()))
        .collect();
    let mut arrays = [None, None, None, None];
    for (array, part) in arrays.iter_mut().zip(parts) {
        *array = part.map(|part| part.load(&leading, d)).transpose()?;
    }
    let slots: [fn(&[usize]) -> Slot; 4] = [
        |at| Slot::Mu(at[0]),
        |at| Slot::Sd(at[0]),
        |at| Slot::Matrix(at[0], at[1]),
        |_| Slot::Weight,
    ];

    let mut accumulator = Accumulator::new(d).map_err(|error| place.fail(error))?;
    let mut draw = Draw::new(d, request);
    for index in indices(leading) {
        let index = index.slice();
        for (array, slot) in arrays.iter().zip(slots) {
            let Some(array) = array else { continue };
            for (at, &value) in array.draw(index).indexed_iter() {
                if !value.is_finite() {
                    return Err(array
                        .at(index, at.slice())
                        .fail(format!("the value is {value}, but must be finite")));
                }
                draw.set(slot(at.slice()), value);
            }
        }
        draw.add_to(&mut accumulator).map_err(|error| {
            let (slot, cause) =
                draw.explain(&error, arrays[2].as_ref().map_or(0, |matrix| matrix.digits));
            let (array, entry) = match slot {
                Some(Slot::Sd(i)) => (&arrays[1], vec![i]),
                Some(Slot::Matrix(i, j)) => (&arrays[2], vec![i, j]),
                Some(Slot::Weight) => (&arrays[3], vec![]),
                Some(Slot::Mu(_)) | None => (&None, vec![]),
            };
            array
                .as_ref()
                .map_or_else(
                    || place.within(format!("draw {index:?}")),
                    |array| array.at(index, &entry),
                )
                .fail(cause)
        })?;
    }
    Ok(Chain {
        accumulator,
        sources,
        notes: Vec::new(),
    })
}

/// A file of which only the header has been read.
struct Part {
    name: String,
    role: &'static str,
    /// The axes of one draw.
    rank: usize,
    place: Place,
    header: Header,
    reader: BufReader<File>,
}

struct Loaded {
    values: ArrayD<f64>,
    digits: usize,
    place: Place,
}

impl Part {
    fn open(name: &str, role: &'static str, rank: usize) -> Outcome<Self> {
        let place = Place::file(name);
        let mut reader = BufReader::new(File::open(name).map_err(|error| place.fail(error))?);
        let invalid = |error| {
            place.fail(format!(
                "not a valid .npy file: {}",
                shown(&format!("{error}"))
            ))
        };
        let header = Header::from_reader(&mut reader).map_err(invalid)?;
        Ok(Self {
            name: escaped(name),
            role,
            rank,
            place,
            header,
            reader,
        })
    }

    /// The leading axes and d. A plain list of numbers has d = 1.
    fn draws_and_dimension(&self) -> Outcome<(Vec<usize>, usize)> {
        let shape = &self.header.shape;
        match shape.len().checked_sub(self.rank) {
            _ if shape.len() == 1 => Ok((shape.clone(), 1)),
            Some(leading @ (1 | 2)) => Ok((shape[..leading].to_vec(), shape[leading])),
            _ => {
                let item = vec!["d"; self.rank].join(", ");
                Err(self.place.fail(format!(
                    "the shape is {shape:?}, but must be (draws, {item}) or (chains, draws, {item})"
                )))
            }
        }
    }

    fn load(mut self, leading: &[usize], d: usize) -> Outcome<Loaded> {
        let Header {
            type_descriptor,
            layout,
            shape,
        } = &self.header;
        let expected = [leading, &vec![d; self.rank]].concat();
        if *shape != expected && !(d == 1 && shape == leading) {
            return Err(self.place.fail(format!(
                "the {} has shape {shape:?}, but must have shape {expected:?}",
                self.role
            )));
        }
        let descriptor = type_descriptor
            .as_string()
            .map(|text| text.trim_start_matches(['<', '>']));
        let (width, digits) = match descriptor {
            Some("f8") => (8, 16),
            Some("f4") => (4, 7),
            _ => {
                return Err(self.place.fail(format!(
                    "the type is {}, but must be float32 or float64",
                    shown(&type_descriptor.to_string())
                )));
            }
        };

        // The header's promise is checked against the file before anything is allocated for it.
        let sizes = self
            .reader
            .get_ref()
            .metadata()
            .and_then(|file| Ok(file.len().saturating_sub(self.reader.stream_position()?)));
        let stored = sizes.map_err(|error| self.place.fail(error))?;
        let count = shape
            .iter()
            .fold(1_usize, |count, &axis| count.saturating_mul(axis));
        if count == 0 {
            return Err(self
                .place
                .fail(format!("the array is empty: its shape is {shape:?}")));
        } else if (count as u64).saturating_mul(width) != stored {
            return Err(self.place.fail(format!(
                "the file is cut off or damaged: {stored} bytes do not fill the shape {shape:?}"
            )));
        }
        let values = if width == 8 {
            f64::read_to_end_exact_vec(self.reader, type_descriptor, count)
        } else {
            f32::read_to_end_exact_vec(self.reader, type_descriptor, count)
                .map(|values| values.into_iter().map(f64::from).collect())
        };
        let values = values.map_err(|error| self.place.fail(shown(&error.to_string())))?;
        let values = ArrayD::from_shape_vec(expected.set_f(layout.is_fortran()), values)
            .map_err(|error| self.place.fail(error))?;
        Ok(Loaded {
            values,
            digits,
            place: self.place,
        })
    }
}

impl Loaded {
    fn draw(&self, index: &[usize]) -> ArrayViewD<'_, f64> {
        index.iter().fold(self.values.view(), |view, &i| {
            view.index_axis_move(Axis(0), i)
        })
    }

    fn at(&self, draw: &[usize], entry: &[usize]) -> Place {
        self.place
            .within(format!("index {:?}", [draw, entry].concat()))
    }
}
