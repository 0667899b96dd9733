//! Seeded properties of the header and table parsers. `tests/fuzz/` searches further.

use niw::ndarray::{Array1, Array2};
use niw::{Accumulator, Sigma};
use proptest::prelude::{Just, Strategy, any, proptest};
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use super::read;
use crate::failure::{Outcome, Place};
use crate::read::{Lines, Reading, Request};
use niw::column_name::Name;

const D: usize = 3;
const ROWS: usize = 5;

/// Each spelling of `base` with these indices, which count from 0.
fn spellings(base: &str, indices: &[usize]) -> Vec<String> {
    let list = |origin: usize, separator: &str| {
        indices
            .iter()
            .map(|i| (i + origin).to_string())
            .collect::<Vec<_>>()
            .join(separator)
    };
    vec![
        format!("{base}.{}", list(1, ".")),
        format!("{base}.{}.", list(1, ".")),
        format!("{base}.{}.", list(1, "..")),
        format!("{base}[{}]", list(1, ",")),
        format!("{base}[{}]", list(1, ", ")),
        format!("{base}[{}]", list(0, ",")),
        format!("{base}__{}", list(0, "_")),
        format!("('{base}[{}]', {})", list(0, ","), list(0, ", ")),
        format!(
            "('posterior', '{base}[{}]', {})",
            list(0, ","),
            list(0, ", ")
        ),
    ]
}

fn draw(row: usize) -> (Array1<f64>, Array2<f64>) {
    let entry = |(i, j): (usize, usize)| {
        if i == j {
            4.5 + (row * (i + 1)) as f64
        } else {
            0.25 * (i + j + row % 2) as f64
        }
    };
    (
        Array1::from_shape_fn(D, |i| (row * row) as f64 / 8.0 - i as f64),
        Array2::from_shape_fn((D, D), entry),
    )
}

/// One way to save the draws.
#[derive(Clone, Debug)]
struct Habit {
    spelling: usize,
    /// A permutation of μ, Σ and one column of text.
    order: Vec<usize>,
    delimiter: &'static str,
    line_end: &'static str,
    preamble: &'static str,
    between_rows: &'static str,
    /// Quoted names, decimal commas, row names, and one triangle only.
    options: [bool; 4],
}

fn habits() -> impl Strategy<Value = Habit> {
    let order = Just((0..D + D * D + 1).collect::<Vec<usize>>()).prop_shuffle();
    let preambles = [
        "",
        "\u{feff}",
        "Draws of mu and Sigma, run 2\n\n",
        "# a \"comment\n",
        "sep=;\n",
    ];
    let text = (
        select(vec![",", ";", "\t", "  "]),
        select(vec!["\n", "\r\n", "\r"]),
        select(preambles.to_vec()),
        select(vec!["", "\n", "# 1, 2\n"]),
    );
    (0_usize..9, order, text, any::<[bool; 4]>()).prop_map(
        |(spelling, order, (delimiter, line_end, preamble, between_rows), options)| Habit {
            spelling,
            order,
            delimiter,
            line_end,
            preamble,
            between_rows,
            options,
        },
    )
}

impl Habit {
    fn write(&self) -> String {
        let [quoted, decimal_commas, row_names, triangle] = self.options;
        let entry = |k: usize| ((k - D) / D, (k - D) % D);
        let kept = || {
            self.order
                .iter()
                .copied()
                .filter(|&k| !(triangle && (D..D + D * D).contains(&k) && entry(k).0 < entry(k).1))
        };
        let name = |k: usize| match k {
            0..D => spellings("mu", &[k]).swap_remove(self.spelling),
            _ if k < D + D * D => {
                spellings("Sigma", &[entry(k).0, entry(k).1]).swap_remove(self.spelling)
            }
            _ => "remark".to_owned(),
        };
        let quote = |name: String| {
            if quoted || name.starts_with('(') {
                format!("\"{name}\"")
            } else {
                name
            }
        };
        let mut text = format!(
            "{}{}\n",
            self.preamble,
            kept()
                .map(name)
                .map(quote)
                .collect::<Vec<_>>()
                .join(self.delimiter)
        );
        for row in 0..ROWS {
            let (mu, sigma) = draw(row);
            let number = |x: f64| {
                x.to_string().replace(
                    '.',
                    if decimal_commas && self.delimiter != "," {
                        ","
                    } else {
                        "."
                    },
                )
            };
            let field = |k: usize| match k {
                0..D => number(mu[k]),
                _ if k < D + D * D => number(sigma[entry(k)]),
                _ => "\"é; \"\"a\"\", b\n# c\"".to_owned(),
            };
            let fields = row_names
                .then(|| format!("\"{row}\""))
                .into_iter()
                .chain(kept().map(field));
            text += &format!(
                "{}\n{}",
                fields.collect::<Vec<_>>().join(self.delimiter),
                self.between_rows
            );
        }
        text.replace('\n', self.line_end)
    }
}

fn accumulate(bytes: &[u8]) -> Outcome<Accumulator> {
    let mut reading = Reading::default();
    read(
        Lines::new(bytes, Place::file("test"))?,
        &Request::default(),
        &mut reading,
    )?;
    Ok(reading.chains.unwrap().accumulator().clone())
}

proptest! {
    #![proptest_config(Config { cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_spelling_gives_its_indices(base in "[A-Za-z][A-Za-z_]{0,5}[a-z]", i in 0_usize..2000, j in 0_usize..2000) {
        for (spelling, first) in spellings(&base, &[i, j]).into_iter().zip([1, 1, 1, 1, 1, 0, 0, 0, 0]) {
            let name = Name::parse(&spelling);
            assert_eq!(name.base, base);
            assert_eq!(name.indices, [i + first, j + first], "{spelling}");
        }
    }

    #[test]
    fn any_name_parses_to_a_part_of_itself(text in r"[a-b0-9é_.,'() \[\]]{0,14}") {
        assert!(text.contains(Name::parse(&text).base));
    }

    #[test]
    fn saving_habits_do_not_change_the_draws(habit in habits()) {
        let mut expected = Accumulator::new(D).unwrap();
        (0..ROWS).map(draw).for_each(|(mu, sigma)| expected.push(&mu, Sigma::Covariance(&sigma)).unwrap());
        let text = habit.write();
        assert_eq!(accumulate(text.as_bytes()).map_err(|failure| failure.to_string()), Ok(expected), "{text}");
    }

    #[test]
    fn a_damaged_table_is_read_or_refused_in_plain_text(habit in habits(), damage in any::<[(Index, u8); 3]>()) {
        let mut bytes = habit.write().into_bytes();
        damage.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
        match accumulate(&bytes) {
            Ok(accumulator) => assert!(accumulator.draws() > 0),
            Err(failure) => {
                let message = failure.to_string();
                assert!(message.starts_with("test") && !message.contains(|c: char| c.is_control() && c != '\n'), "{message:?}");
            }
        }
    }
}
