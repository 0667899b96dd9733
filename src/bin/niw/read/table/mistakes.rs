//! Requests that could be carried out, but whose names show them to be mistakes.

use crate::failure::{Outcome, Place, shown};
use crate::read::Form;
use niw::column_name::{Name, index, subscripted};

fn letters(name: &str) -> String {
    name.to_lowercase()
        .chars()
        .filter(char::is_ascii_alphabetic)
        .collect()
}

/// The note for a column that no flag names, if its name says that it holds weights.
pub fn unused_weights(name: &str) -> Option<String> {
    let flag = match letters(name).trim_end_matches('s') {
        "weight" => "--weights",
        "logweight" | "lnweight" | "logw" | "lw" => "--log-weights",
        _ => return None,
    };
    let name = shown(name);
    Some(format!(
        "`{name}` was not used; if it weighs the draws, name it with {flag}"
    ))
}

pub fn refuse_log_weights(name: &str, place: &Place) -> Outcome<()> {
    let letters = letters(name);
    if letters == "lw" || letters.starts_with("logw") || letters.starts_with("lnw") {
        let name = shown(name);
        return Err(place.fail(format!(
            "by its name, `{name}` holds the logarithms of the weights; use --log-weights {name}"
        )));
    }
    Ok(())
}

/// A lone triangle of a symmetric matrix could be a factor, and its values may not tell. It is refused
/// if its name is a factor's. Otherwise this gives a note.
pub fn lone_triangle(name: &str, form: Form, place: &Place) -> Outcome<Option<String>> {
    if !matches!(form, Form::Covariance | Form::Precision) {
        return Ok(None);
    }
    let folded = name.to_lowercase();
    let is_factor = folded
        .split(['_', '.'])
        .any(|word| matches!(word, "l" | "u" | "chol" | "cholesky"));
    let start = format!("the file has one triangle of `{}`", shown(name));
    if is_factor {
        Err(place.fail(format!(
            "{start}, and that is the name of a Cholesky factor, not of a {}",
            form.noun()
        )))
    } else {
        Ok(Some(format!(
            "{start}, which was taken for symmetric; a factor needs --cholesky"
        )))
    }
}

/// Refuses single columns whose own indices contradict the places that their order gives them.
pub fn refuse_wrong_order(
    names: &[String],
    places: &[(usize, usize)],
    file: &Place,
) -> Outcome<()> {
    let Some(pairs) = own_indices(names).filter(|pairs| pairs.len() > 2) else {
        return Ok(());
    };
    let at = |place: (usize, usize)| {
        places
            .iter()
            .position(|&ours| ours == place)
            .map(|k| pairs[k])
    };
    // The first column of the matrix gives each coordinate its index in the file.
    let first = match (at((0, 0)), at((1, 0)), at((2, 0))) {
        (Some([first, _]), ..) => first,
        (None, Some([a, b]), Some(next)) => {
            if next.contains(&a) {
                a
            } else {
                b
            }
        }
        _ => return Ok(()),
    };
    let coordinate = |i: usize| at((i, 0)).map_or(first, |[a, b]| if a == first { b } else { a });
    for ((&(i, j), pair), name) in places.iter().zip(&pairs).zip(names) {
        let [a, b] = [i, j].map(coordinate);
        if (*pair != [a, b] && *pair != [b, a]) || (a == b) != (i == j) {
            return Err(file.fail(format!(
                "the entries are in the wrong order: `{}` stands where entry [{},{}] belongs. Give the lower triangle row by row (11, 21, 22, 31, …), add --packed columns for 11, 21, 31, …, or name the matrix itself",
                shown(name),
                i + 1,
                j + 1
            )));
        }
    }
    Ok(())
}

/// The row and column of each name, if they are all numbered entries of one matrix.
fn own_indices(names: &[String]) -> Option<Vec<[usize; 2]>> {
    let parse = |name: &'_ String| match Name::parse(name) {
        Name { base, indices } if !indices.is_empty() => Some((base.to_owned(), indices)),
        _ => subscripted(name).and_then(|(base, list)| {
            Some((
                base.to_owned(),
                list.into_iter().map(index).collect::<Option<_>>()?,
            ))
        }),
    };
    let parsed: Vec<(String, Vec<usize>)> = names.iter().map(parse).collect::<Option<_>>()?;
    let (base, first) = &parsed[0];
    if parsed
        .iter()
        .any(|(other, indices)| other != base || indices.len() != first.len())
    {
        return None;
    }
    let varying: Vec<usize> = (0..first.len())
        .filter(|&axis| {
            parsed
                .iter()
                .any(|(_, indices)| indices[axis] != first[axis])
        })
        .collect();
    let [row, column] = varying[..] else {
        return None;
    };
    Some(
        parsed
            .iter()
            .map(|(_, indices)| [indices[row], indices[column]])
            .collect(),
    )
}
