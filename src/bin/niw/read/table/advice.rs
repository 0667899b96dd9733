//! What to say of a table that does not hold the draws that were asked for.

use std::collections::BTreeMap;

use super::dialect::Dialect;
use super::name::Name;
use super::number::is_number;
use crate::failure::shown;

pub const NEEDS: &str = "`fit` needs a header of column names, and below it one draw of a mean vector and a covariance matrix in each row.";

const MOST_LISTED: usize = 12;

pub fn nonmem() -> String {
    format!(
        "this is a NONMEM table. Its SIGMA is the residual variance, not Σ, and it mixes burn-in and summary rows with its draws.\n\
         {NEEDS} Save the rows with a positive ITERATION as CSV; then name the means with --mean, and the entries of OMEGA with --cov."
    )
}

pub fn no_header(first_row: Option<&[u8]>) -> String {
    let Some(row) = first_row else {
        return format!("the file has no table.\n{NEEDS}");
    };
    match &Dialect(b' ').fields(row)[..] {
        [first, _] | [_, first, _] if first.parse::<u64>().is_ok() => {
            format!(
                "this looks like a CODA file, which stacks the variables in one column.\n{NEEDS} In R: write.csv(as.matrix(coda::read.coda(…)), …)"
            )
        }
        _ => format!("the table has no header.\n{NEEDS}"),
    }
}

/// Whether a row's label says that it summarises draws.
pub fn is_statistic(label: &str) -> bool {
    let labels = [
        "mean", "average", "median", "sd", "std", "stddev", "count", "sum", "total", "min", "max",
    ];
    labels
        .iter()
        .any(|statistic| label.trim_end_matches(':').eq_ignore_ascii_case(statistic))
}

/// What the header holds instead of `missing`, and a command that would read it.
pub fn not_found(missing: &str, names: &[String]) -> String {
    let has = |wanted: &str| names.iter().any(|name| name == wanted);
    let problem = format!("there is no column `{}`", shown(missing));
    if has("ITERATION") && has("THETA1") {
        return nonmem();
    } else if names.iter().filter(|name| is_statistic(name)).count() >= 2 {
        return format!(
            "{problem}: this looks like a posterior summary, with one variable a row.\n{NEEDS} Save the draws themselves."
        );
    }
    let mut entries: BTreeMap<(usize, &str), usize> = BTreeMap::new();
    for name in names
        .iter()
        .filter(|name| !name.is_empty() && !is_number(name))
        .map(|name| Name::parse(name))
    {
        *entries.entry((name.indices.len(), name.base)).or_default() += 1;
    }
    let of_rank = |rank: usize| -> Vec<&str> {
        entries
            .keys()
            .filter(|key| key.0 == rank)
            .map(|key| key.1)
            .collect()
    };
    let (mut scalars, vectors, matrices) = (of_rank(0), of_rank(1), of_rank(2));
    // Labelled effects, such as brms's `r_g[a,b]`, would crowd the rest out of the list.
    scalars.sort_by_key(|name| name.ends_with(']'));
    let found = [
        ("Vectors", &vectors),
        ("Matrices", &matrices),
        ("Single columns", &scalars),
    ]
    .map(|(kind, names)| list(kind, names))
    .concat();
    let command = if matrices.is_empty() {
        "If the rows are raw observations, sample a model of them first. If they are draws, name each column:\n  \
         niw fit FILE --mean A --mean B --sd SD_A --sd SD_B --corr COR_AB\n  \
         niw fit FILE --mean A --mean B --cov VAR_A --cov COV_AB --cov VAR_B"
            .to_owned()
    } else {
        let preferred = |names: &[&str], usual: &str| {
            names
                .iter()
                .find(|&&name| name == usual)
                .or(names.first())
                .map(|name| argument(name))
        };
        let mean = preferred(&vectors, "mu")
            .map_or("--no-mean".to_owned(), |name| format!("--mean {name}"));
        let matrix = preferred(&matrices, "Sigma").unwrap_or_default();
        format!(
            "Say what the matrix is, because its name cannot. For example:\n  \
             niw fit FILE {mean} --cov {matrix}\n  niw fit FILE {mean} --precision {matrix}\n\
             `niw fit --help` has the other forms."
        )
    };
    format!("{problem}.\n{NEEDS}\n{found}{command}")
}

fn list(kind: &str, names: &[&str]) -> String {
    let listed: Vec<String> = names
        .iter()
        .take(MOST_LISTED)
        .map(|name| shown(name))
        .collect();
    match names.len().saturating_sub(MOST_LISTED) {
        _ if names.is_empty() => String::new(),
        0 => format!("{kind} found: {}\n", listed.join(", ")),
        more => format!("{kind} found: {}, and {more} more\n", listed.join(", ")),
    }
}

/// A name as one word of a shell command.
fn argument(name: &str) -> String {
    let plain = name
        .chars()
        .all(|c| c.is_alphanumeric() || "._".contains(c));
    if plain {
        shown(name)
    } else {
        format!("'{}'", shown(name).replace('\'', r"'\''"))
    }
}
