//! Judging each entry on its own scale, and naming the slip that explains a block.

use ndarray::{ArrayD, ArrayViewD, Dimension, IxDyn, Zip};

use super::report::{BlockReport, Mismatch, RESOLUTION, Report, Standard};
use super::slip::Slip;
use crate::error::Error;
use crate::family::audit::coarse_allowance;
use crate::family::{Block, Params};

/// What a hand formula may lose beyond the conditioning of the point.
const RELATIVE_TOLERANCE: f64 = 1e-9;

/// The same for an entry that is zero, on the scale that stands in for its size.
const ZERO_TOLERANCE: f64 = 1e-12;

/// What one entry should be.
#[derive(Clone, Debug)]
pub(super) struct Expected {
    pub(super) value: f64,
    pub(super) tolerance: f64,
    /// How much further a coarse lifted function could move the value.
    pub(super) coarseness: f64,
    /// The relative error that is sure to be caught.
    pub(super) resolution: f64,
    /// The size on which an error is judged, and how far rounding in `f64` moves the value.
    pub(super) scale: f64,
    pub(super) noise: f64,
    /// How much of the tolerance is there because the formula has few digits.
    pub(super) imprecision: f64,
    pub(super) standard_error: Option<f64>,
    /// Why `value` cannot be trusted.
    pub(super) fault: Option<Error>,
}

impl Expected {
    /// For a check with its own rule of what `is_telling`.
    pub(super) fn within(value: f64, tolerance: f64, is_telling: bool) -> Self {
        Self {
            value,
            tolerance,
            coarseness: 0.0,
            resolution: if is_telling { 0.0 } else { f64::INFINITY },
            scale: value.abs(),
            noise: 0.0,
            imprecision: 0.0,
            standard_error: None,
            fault: None,
        }
    }

    /// For a value that rounding moves by up to `noise`, from an A that may use `lift`.
    pub(super) fn within_rounding(
        value: f64,
        noise: f64,
        lifted: bool,
        zero_scale: impl FnOnce() -> f64,
    ) -> Self {
        let (scale, share) = if value.abs() <= noise && noise.is_finite() {
            (zero_scale(), ZERO_TOLERANCE)
        } else {
            (value.abs(), RELATIVE_TOLERANCE)
        };
        let (tolerance, resolution) = match scale {
            _ if !scale.is_finite() => (f64::INFINITY, f64::INFINITY),
            _ if noise == 0.0 => (share * scale, share),
            _ => (share * scale + noise, share + 2.0 * noise / scale),
        };
        Self {
            coarseness: if lifted {
                coarse_allowance(value, noise)
            } else {
                0.0
            },
            resolution,
            scale,
            noise,
            ..Self::within(value, tolerance, true)
        }
    }

    /// The same, for a formula that is good to so many significant `digits`. Its terms cancel as those of A do.
    pub(super) fn with_digits(&self, digits: u32) -> Self {
        let size = self.scale + self.noise / (256.0 * f64::EPSILON);
        let imprecision = size * 10_f64.powf(1.0 - f64::from(digits));
        Self {
            tolerance: self.tolerance + imprecision,
            resolution: if imprecision > 0.1 * self.scale {
                f64::INFINITY
            } else {
                self.resolution
            },
            imprecision,
            ..self.clone()
        }
    }

    /// The same, with a fault if only a coarse lifted function can be blamed for the difference.
    fn excusing(&self, claimed: f64) -> Self {
        let gap = (claimed - self.value).abs();
        let is_excused = self.tolerance < gap && gap <= self.tolerance + self.coarseness;
        let excuse = is_excused.then(|| Error::CoarseLift {
            difference: gap / self.value.abs().max(claimed.abs()),
        });
        Self {
            fault: self.fault.clone().or(excuse),
            ..*self
        }
    }
}

pub(super) fn judge(claimed: &[&Block], expected: &Params<Expected>, standard: Standard) -> Report {
    let blocks = claimed.iter().zip(&expected.blocks);
    Report::new(
        blocks
            .map(|(claimed, expected)| block(claimed, &expected.values, standard))
            .collect(),
    )
}

fn block(claimed: &Block, expected: &ArrayD<Expected>, standard: Standard) -> BlockReport {
    let misshapen = claimed.values.shape() != expected.shape();
    let values = if misshapen {
        claimed.values.t()
    } else {
        claimed.values.view()
    };
    let expected = &Zip::from(expected)
        .and(&values)
        .map_collect(|entry, &x| entry.excusing(x));
    let mismatches = mismatches(&values, expected);
    let slip = if misshapen {
        Some(Slip::Transposed)
    } else if mismatches.is_empty() {
        None
    } else {
        slip(&values, expected, standard)
    };
    let coarsest = if standard == Standard::Reverse {
        1e-2
    } else {
        RESOLUTION
    };
    let unresolved = expected
        .indexed_iter()
        .filter(|(_, entry)| entry.fault.is_some() || entry.resolution > coarsest);
    BlockReport {
        name: claimed.name.clone(),
        entries: expected.len(),
        standard,
        mismatches,
        slip,
        unresolved: unresolved
            .map(|(index, _)| index.slice().to_vec())
            .collect(),
        resolution: expected.fold(0.0, |worst: f64, entry| {
            worst.max(entry.resolution + (2.0 * entry.imprecision / entry.scale).max(0.0))
        }),
        obstacle: expected.iter().find_map(|entry| entry.fault.clone()),
    }
}

/// The entries that disagree, worst first.
pub(super) fn mismatches(
    claimed: &ArrayViewD<'_, f64>,
    expected: &ArrayD<Expected>,
) -> Vec<Mismatch> {
    let judge = |(index, &claimed): (IxDyn, &f64)| {
        let entry = &expected[&index];
        let difference = (claimed - entry.value).abs();
        let agrees = difference.is_finite() && difference <= entry.tolerance;
        (!agrees && entry.fault.is_none()).then(|| Mismatch {
            index: index.slice().to_vec(),
            claimed,
            computed: entry.value,
            standard_errors: entry.standard_error.map(|error| difference / error),
        })
    };
    let size = |mismatch: &Mismatch| {
        mismatch
            .standard_errors
            .unwrap_or_else(|| mismatch.relative_error())
    };
    let mut mismatches: Vec<Mismatch> = claimed.indexed_iter().filter_map(judge).collect();
    mismatches.sort_by(|a, b| size(b).total_cmp(&size(a)));
    mismatches
}

/// The first classic slip whose undoing makes every entry agree.
pub(super) fn slip(
    claimed: &ArrayViewD<'_, f64>,
    expected: &ArrayD<Expected>,
    standard: Standard,
) -> Option<Slip> {
    let trusted = || {
        claimed
            .iter()
            .zip(expected)
            .filter(|(_, entry)| entry.fault.is_none())
    };
    if trusted().any(|(claimed, entry)| !claimed.is_finite() || !entry.value.is_finite()) {
        return Some(Slip::NotFinite);
    }
    // Within wide tolerances, many a slip would fit by chance.
    if matches!(standard, Standard::Moments | Standard::Normaliser)
        || trusted().any(|(_, entry)| entry.resolution > 1e-2)
    {
        return None;
    }
    let mut candidates = vec![(Slip::Sign, -claimed)];
    if matches!(claimed.shape(), [rows, columns] if rows == columns) {
        let off_diagonal_times = |factor: f64| {
            ArrayD::from_shape_fn(claimed.raw_dim(), |at| {
                claimed[&at] * if at[0] == at[1] { 1.0 } else { factor }
            })
        };
        candidates.push((Slip::Transposed, claimed.t().to_owned()));
        candidates.push((Slip::DoubledOffDiagonals, off_diagonal_times(0.5)));
        candidates.push((Slip::HalvedOffDiagonals, off_diagonal_times(2.0)));
    }
    // Any one number is off by some factor, so it takes two of different sizes to show one.
    let sized = || trusted().filter(|(_, entry)| entry.value.abs() > entry.tolerance);
    if let Some((finest, of_finest)) =
        sized().min_by(|a, b| a.1.resolution.total_cmp(&b.1.resolution))
        && sized().any(|(_, entry)| {
            (entry.value.abs() - of_finest.value.abs()).abs()
                > entry.tolerance + of_finest.tolerance
        })
        && (finest / of_finest.value).is_normal()
    {
        let factor = finest / of_finest.value;
        candidates.push((Slip::Factor(factor), claimed / factor));
    }
    candidates
        .into_iter()
        .find(|(_, undone)| mismatches(&undone.view(), expected).is_empty())
        .map(|(slip, _)| slip)
}

/// The constant by which every entry is out, if two entries that differ are fine enough to show it.
pub(super) fn offset(claimed: &[f64], expected: &[Expected]) -> Option<Slip> {
    let pairs = || claimed.iter().zip(expected);
    let (finest, of_finest) = pairs().min_by(|a, b| a.1.tolerance.total_cmp(&b.1.tolerance))?;
    let offset = finest - of_finest.value;
    let slack = |entry: &Expected| {
        entry.tolerance + of_finest.tolerance + RELATIVE_TOLERANCE * offset.abs()
    };
    let explains =
        pairs().all(|(claimed, entry)| (claimed - entry.value - offset).abs() <= slack(entry));
    let is_shown = expected.iter().any(|entry| {
        slack(entry) < 1e-3 * offset.abs()
            && (entry.value - of_finest.value).abs() > 1e3 * slack(entry)
    });
    (explains && is_shown).then_some(Slip::Offset(offset))
}
