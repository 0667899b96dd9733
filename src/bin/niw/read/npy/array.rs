//! One `.npy` file, read a few draws at a time.

use std::io::{self, BufReader, Read, Seek, SeekFrom};

use ndarray_npy::npy::header::Header;

use crate::failure::{Outcome, Place, shown};

/// NumPy itself refuses a header above 10,000 bytes.
const LONGEST_HEADER: usize = 1 << 16;

/// A header of numbers has two opening brackets. The parser's time doubles with each nested one.
const MOST_BRACKETS: usize = 4;

pub struct Array<R> {
    pub place: Place,
    pub shape: Vec<usize>,
    header: Header,
    reader: BufReader<R>,
    /// The bytes after the header, and how many of them lie before the reader.
    stored: u64,
    position: u64,
}

impl<R: Read + Seek> Array<R> {
    /// Reads the header.
    pub fn open(mut file: R, place: Place) -> Outcome<Self> {
        let length = file
            .seek(SeekFrom::End(0))
            .and_then(|length| file.rewind().map(|()| length));
        let length = length.map_err(|error| place.fail(error))?;
        let invalid = |cause: &str| place.fail(format!("not a valid .npy file: {}", shown(cause)));
        let mut reader = BufReader::new(file);
        let bytes = header_bytes(&mut reader).map_err(|error| invalid(&error.to_string()))?;
        if bytes[10..]
            .iter()
            .filter(|byte| b"([{".contains(byte))
            .count()
            > MOST_BRACKETS
        {
            return Err(place.fail("the type is structured, but must be float32 or float64"));
        }
        let header =
            Header::from_reader(&mut &bytes[..]).map_err(|error| invalid(&error.to_string()))?;
        Ok(Self {
            place,
            shape: header.shape.clone(),
            header,
            reader,
            stored: length.saturating_sub(bytes.len() as u64),
            position: 0,
        })
    }

    /// The bytes of one number, and whether the most significant comes first.
    fn number_format(&self) -> Outcome<(usize, bool)> {
        match self.header.type_descriptor.as_string().map(String::as_str) {
            Some("<f8") => Ok((8, false)),
            Some(">f8") => Ok((8, true)),
            Some("<f4") => Ok((4, false)),
            Some(">f4") => Ok((4, true)),
            _ => Err(self.place.fail(format!(
                "the type is {}, but must be float32 or float64",
                shown(&self.header.type_descriptor.to_string())
            ))),
        }
    }

    /// The significant digits that the type holds.
    pub fn digits(&self) -> usize {
        if matches!(self.number_format(), Ok((4, _))) {
            7
        } else {
            16
        }
    }

    /// Holds the header's promise against the file, before anything is allocated for it.
    pub fn check_size(&self) -> Outcome<()> {
        let (shape, stored, (width, _)) = (&self.shape, self.stored, self.number_format()?);
        match shape.iter().fold(width as u64, |bytes, &axis| {
            bytes.saturating_mul(axis as u64)
        }) {
            0 => Err(self
                .place
                .fail(format!("the array is empty: its shape is {shape:?}"))),
            bytes if bytes == stored => Ok(()),
            _ => Err(self.place.fail(format!(
                "the file is cut off or damaged: {stored} bytes do not fill the shape {shape:?}"
            ))),
        }
    }

    /// How many numbers apart the neighbours along each axis lie.
    fn strides(&self) -> Vec<u64> {
        let size = |axes: &[usize]| axes.iter().map(|&axis| axis as u64).product();
        let stride = |k: usize| {
            size(if self.header.layout.is_fortran() {
                &self.shape[..k]
            } else {
                &self.shape[k + 1..]
            })
        };
        (0..self.shape.len()).map(stride).collect()
    }

    pub fn is_fortran(&self) -> bool {
        self.header.layout.is_fortran()
    }

    /// Overwrites `values` with these draws, row by row. Each is a chain and a row, of which the array has the
    /// last `leading` as axes.
    pub fn read(
        &mut self,
        draws: &[[usize; 2]],
        leading: usize,
        values: &mut Vec<f64>,
    ) -> Outcome<()> {
        let (strides, format, count) = (self.strides(), self.number_format()?, draws.len());
        let start = |draw: &[usize; 2]| {
            draw[2 - leading..]
                .iter()
                .zip(&strides)
                .map(|(&i, stride)| i as u64 * stride)
                .sum()
        };
        let starts: Vec<u64> = draws.iter().map(start).collect();
        let mut entries = vec![0];
        for (&axis, stride) in self.shape.iter().zip(&strides).skip(leading) {
            entries = entries
                .iter()
                .flat_map(|at| (0..axis as u64).map(move |i| at + i * stride))
                .collect();
        }
        values.resize(count * entries.len(), 0.0);
        // The loops follow the order of the file.
        let is_fortran = self.is_fortran();
        let (outer, inner) = if is_fortran {
            (entries.len(), count)
        } else {
            (count, entries.len())
        };
        for (a, b) in (0..outer).flat_map(|a| (0..inner).map(move |b| (a, b))) {
            let (draw, entry) = if is_fortran { (b, a) } else { (a, b) };
            let value = self.number(starts[draw] + entries[entry], format);
            values[draw * entries.len() + entry] = value.map_err(|error| self.place.fail(error))?;
        }
        Ok(())
    }

    fn number(&mut self, index: u64, (width, big_endian): (usize, bool)) -> io::Result<f64> {
        let (position, mut bytes) = (index * width as u64, [0; 8]);
        if position != self.position {
            self.reader
                .seek_relative(position as i64 - self.position as i64)?;
        }
        self.position = position + width as u64;
        if width == 8 {
            self.reader.read_exact(&mut bytes)?;
        } else {
            self.reader.read_exact(&mut bytes[..4])?;
        }
        if big_endian {
            bytes[..width].reverse();
        }
        let bits = u64::from_le_bytes(bytes);
        Ok(if width == 8 {
            f64::from_bits(bits)
        } else {
            f64::from(f32::from_bits(bits as u32))
        })
    }
}

/// Everything before the numbers, if its stated length is reasonable.
fn header_bytes(reader: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; 12];
    reader.read_exact(&mut bytes)?;
    let end = match bytes[..] {
        [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _, a, b, ..] => {
            10 + u64::from(u16::from_le_bytes([a, b]))
        }
        [0x93, b'N', b'U', b'M', b'P', b'Y', _, _, a, b, c, d] => {
            12 + u64::from(u32::from_le_bytes([a, b, c, d]))
        }
        _ => return Err(io::Error::other("it does not start with NumPy's signature")),
    };
    if !(12..=LONGEST_HEADER as u64).contains(&end) {
        return Err(io::Error::other(format!(
            "its header has {end} bytes, and the limit is {LONGEST_HEADER}"
        )));
    }
    bytes.resize(end as usize, 0);
    reader.read_exact(&mut bytes[12..])?;
    Ok(bytes)
}
