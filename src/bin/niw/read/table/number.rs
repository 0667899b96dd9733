//! Numbers with a decimal point or a decimal comma.

use crate::failure::shown;
use crate::read::lines::decode;

const MISSING: [&str; 8] = ["", "na", "n/a", "#n/a", "nan", "null", "none", "."];

/// Reads the numbers of one file, which must all have the same decimal mark. A file with both may
/// be using one to group thousands.
#[derive(Default)]
pub struct Numbers {
    seen_point: bool,
    seen_comma: bool,
}

/// A field without its padding, or the quotes that padding hid from the CSV parser.
pub fn bare(text: &str) -> &str {
    let text = text.trim().trim_start_matches('\u{feff}');
    text.strip_prefix('"')
        .and_then(|text| text.strip_suffix('"'))
        .map_or(text, str::trim)
}

pub fn is_number(field: &str) -> bool {
    Numbers::default().parse(field.as_bytes()).is_ok()
}

/// The significant digits written in a number.
pub fn digits(field: &[u8]) -> usize {
    let mantissa = field.iter().take_while(|byte| !matches!(byte, b'e' | b'E'));
    mantissa
        .filter(|byte| byte.is_ascii_digit())
        .skip_while(|&&digit| digit == b'0')
        .count()
}

/// A number without its thousands separators, if a different decimal mark proves them to be that.
fn ungrouped(text: &str) -> Option<String> {
    let (whole, fraction) = text.split_at(text.rfind(['.', ','])?);
    let is_separator = |c: char| ".,' \u{a0}\u{202f}".contains(c) && !fraction.starts_with(c);
    let groups: Vec<&str> = whole.split(is_separator).collect();
    let leading_digits = groups[0].trim_start_matches(['-', '−']).len();
    let regular =
        (1..=3).contains(&leading_digits) && groups[1..].iter().all(|group| group.len() == 3);
    regular.then(|| groups.concat() + fraction)
}

impl Numbers {
    pub fn parse(&mut self, field: &[u8]) -> Result<f64, String> {
        if self.seen_point
            && let Ok(Ok(value)) = str::from_utf8(field).map(str::parse::<f64>)
            && value.is_finite()
        {
            return Ok(value);
        }
        self.parse_carefully(bare(&decode(field)))
    }

    fn parse_carefully(&mut self, text: &str) -> Result<f64, String> {
        let plain = ungrouped(text).unwrap_or_else(|| text.to_owned());
        match plain.replace(',', ".").replace('−', "-").parse::<f64>() {
            Ok(value) if value.is_finite() => {
                self.seen_point |= plain.contains('.');
                self.seen_comma |= plain.contains(',');
                if self.seen_point && self.seen_comma {
                    return Err(format!(
                        "`{}` has another decimal mark than the numbers before it; save them all one way, with no thousands separator",
                        shown(text)
                    ));
                }
                Ok(value)
            }
            _ if MISSING
                .iter()
                .any(|missing| text.eq_ignore_ascii_case(missing)) =>
            {
                Err(format!(
                    "the value is missing (`{text}`); fill it in, or delete the row"
                ))
            }
            Ok(_) => Err(format!("`{}` is not a finite number", shown(text))),
            Err(_) => Err(format!("`{}` is not a number", shown(text))),
        }
    }
}
