//! Numbers, places and points, as messages print them.

use super::Error;

/// The decimals with which two numbers in scientific notation show two digits of their difference.
pub(crate) fn decimals_to_tell_apart(a: f64, b: f64, least: usize) -> usize {
    let shared = (a.abs().max(b.abs()) / (a - b).abs()).log10();
    ((shared.ceil() + 1.0) as usize).clamp(least, 16)
}

/// The first few coordinates of a point, as `a = 1.0, b = 2.0`.
pub(crate) fn point(coordinates: &[(String, f64)]) -> String {
    const MOST_SHOWN: usize = 8;
    let shown = coordinates.iter().take(MOST_SHOWN);
    let mut parts: Vec<String> = shown.map(|(name, x)| format!("{name} = {x:?}")).collect();
    parts.extend((coordinates.len() > MOST_SHOWN).then(|| "…".to_owned()));
    parts.join(", ")
}

pub(super) fn at_row(row: Option<usize>, cause: &Error) -> String {
    match (row, cause) {
        (Some(row), Error::NotFinite { value, .. }) if value.is_nan() => {
            format!(", row {row}: {cause}; if the value is missing, drop the row")
        }
        (Some(row), _) => format!(", row {row}: {cause}"),
        (None, _) => format!(": {cause}"),
    }
}

pub(super) fn subscript(index: &[usize]) -> String {
    if index.is_empty() {
        String::new()
    } else {
        format!("{index:?}")
    }
}

pub(super) fn bad_pivot(index: usize, pivot: f64) -> String {
    let remark = if pivot > 0.0 {
        ", which is zero to within rounding"
    } else {
        ""
    };
    format!("Cholesky pivot {index} is {pivot:?}{remark}")
}
