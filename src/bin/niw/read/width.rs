//! Refusing a line with so many fields, or so long a field, that dividing it would take many times its size.

/// Shorter lines are not looked at.
const LONG_LINE: usize = 1 << 16;

/// Any line may have this many fields, and none the next many. A whole matrix at d = 2,000 has four million
/// names, each with a comma in it.
const ORDINARY_FIELDS: usize = 1 << 18;
const MOST_FIELDS: usize = 10_000_000;

const LONGEST_FIELD: usize = 16 << 20;

#[derive(Default)]
pub struct Width {
    /// The fields of the widest line of names so far.
    header: usize,
}

impl Width {
    /// In a table, a row may not be far wider than the header.
    pub fn admit(&mut self, line: &[u8], is_table: bool) -> Result<(), String> {
        if line.len() < LONG_LINE {
            return Ok(());
        }
        let (mut fields, mut longest, mut names) = (0, 0, 0);
        for field in line.split(|byte| b",;\t|".contains(byte)) {
            let words = field
                .split(|&byte| byte == b' ')
                .filter(|word| !word.is_empty());
            fields += words.count().max(1);
            longest = longest.max(
                field
                    .split(|&byte| byte == b' ')
                    .map(<[u8]>::len)
                    .max()
                    .unwrap_or(0),
            );
            names += field
                .iter()
                .filter(|byte| {
                    b"[(_".contains(byte) || (byte.is_ascii_alphabetic() && !b"eE".contains(byte))
                })
                .count();
        }
        if 2 * names >= fields && line.len() >= 4 * fields {
            self.header = self.header.max(fields);
        }
        let limit = if is_table {
            (ORDINARY_FIELDS + 4 * self.header).min(MOST_FIELDS)
        } else {
            MOST_FIELDS
        };
        if fields > limit {
            Err(format!(
                "the line has {fields} fields, and the limit here is {limit}; are its line ends missing?"
            ))
        } else if longest > LONGEST_FIELD {
            Err("a field of the line is longer than the limit of 16 MiB".to_owned())
        } else {
            Ok(())
        }
    }
}
