//! What to say of a table that does not hold the draws that were asked for.

use std::collections::{BTreeMap, BTreeSet};

use super::dialect::Dialect;
use super::number::is_number;
use crate::failure::shown;
use crate::read::request::argument;
use niw::column_name::{base_and_rank, subscripted};

pub const NEEDS: &str = "`fit` needs a header of column names, and below it one draw of a mean vector and a covariance matrix in each row.";

const MOST_LISTED: usize = 12;
const MOST_ENTRIES: usize = 210;

pub fn other_nonmem_table() -> String {
    format!(
        "this is a NONMEM table with no ITERATION column; the draws are in the .ext file.\n{NEEDS}"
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

/// What the header holds instead of `missing`.
pub fn not_found(missing: &str, names: &[String], is_nonmem: bool) -> String {
    let problem = format!("there is no column `{}`", shown(missing));
    if is_nonmem {
        return format!(
            "{problem}. This is a NONMEM table: its SIGMA is the residual variance, and only the model says which THETA is the mean of which ETA.\n\
             {NEEDS} Name one mean for each row of a block of OMEGA, in this form:\n  \
             niw fit FILE --mean THETA_A --mean THETA_B --cov 'OMEGA[1:2,1:2]'"
        );
    } else if names.iter().filter(|name| is_statistic(name)).count() >= 2 {
        return format!(
            "{problem}: this looks like a posterior summary, with one variable a row.\n{NEEDS} Save the draws themselves."
        );
    }
    let mut entries: BTreeSet<(usize, &str)> = BTreeSet::new();
    for text in names
        .iter()
        .filter(|name| !name.is_empty() && !is_number(name))
    {
        let (base, rank) = base_and_rank(text);
        entries.insert((rank.min(3), base));
    }
    let of_rank = |rank: usize| -> Vec<&str> {
        entries
            .iter()
            .filter(|key| key.0 == rank)
            .map(|key| key.1)
            .collect()
    };
    let kinds = [
        ("Vectors", 1),
        ("Matrices", 2),
        ("Larger arrays", 3),
        ("Single columns", 0),
    ];
    let found = kinds
        .map(|(kind, rank)| list(kind, &of_rank(rank)))
        .concat();
    format!(
        "{problem}.\n{NEEDS}\n{found}\
         If the rows are raw observations, sample a model of them first. Single columns are named one by one, in these forms:\n  \
         --mean A --mean B --sd SD_A --sd SD_B --corr COR_AB\n  \
         --mean A --mean B --cov VAR_A --cov COV_AB --cov VAR_B"
    )
}

/// rstanarm puts the covariances of all its grouping factors in one array, as `Sigma[factor:row,column]`.
pub fn grouping_factors(array: &str, names: &[String]) -> String {
    let mut factors: BTreeMap<&str, Vec<(&str, &str)>> = BTreeMap::new();
    for name in names {
        if let Some((base, labels)) = subscripted(name)
            && let [row, _] = labels[..]
            && let Some((factor, _)) = row.split_once(':').filter(|_| base == array)
        {
            factors.entry(factor).or_default().push((row, name));
        }
    }
    let command = |(factor, mut entries): (&str, Vec<(&str, &str)>)| {
        // The file lists a lower triangle by columns, and the flags take it by rows.
        let rows: Vec<&str> = entries
            .iter()
            .take(MOST_ENTRIES)
            .map(|entry| entry.0)
            .collect();
        entries.truncate(MOST_ENTRIES);
        entries.sort_by_key(|entry| rows.iter().position(|&row| row == entry.0));
        let flags: Vec<String> = entries
            .iter()
            .map(|entry| format!("--cov {}", argument(entry.1)))
            .collect();
        format!(
            "\nFor the grouping factor `{}` alone, name its columns:\n  {}",
            shown(factor),
            flags.join(" ")
        )
    };
    factors.into_iter().take(MOST_LISTED).map(command).collect()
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
