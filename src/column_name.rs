//! The spellings of a column's name. The command and the Python package share them, and they are no part of the public API.

/// The variable of a column, and which of its entries the column holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name<'a> {
    pub base: &'a str,
    /// As written, so from 0 or from 1. An index too large to store is `usize::MAX`.
    pub indices: Vec<usize>,
}

impl<'a> Name<'a> {
    /// Reads `x.1.2`, `x.1.2.`, `x.1..2.`, `x[1,2]`, `x[1, 2]`, `x__0_1` and `('x[0,1]', 0, 1)`.
    /// Anything else is a scalar.
    pub fn parse(text: &'a str) -> Self {
        let text = from_tuple(text).unwrap_or(text);
        let indexed = bracketed(text)
            .or_else(|| dotted(text))
            .or_else(|| underscored(text));
        indexed
            .filter(|name| !name.base.is_empty())
            .unwrap_or(Self {
                base: text,
                indices: Vec::new(),
            })
    }
}

/// The base and the subscripts of `x[a, b]`, `x[2,]` or `x(1,2)`, whatever the subscripts are.
pub fn subscripted(text: &str) -> Option<(&str, Vec<&str>)> {
    let (base, list) = match text.strip_suffix(']') {
        Some(rest) => rest.split_once('[')?,
        None => text
            .strip_suffix(')')?
            .split_once('(')
            .filter(|(_, list)| list.split(',').all(|part| index(part.trim()).is_some()))?,
    };
    (!base.trim_end().is_empty())
        .then(|| (base.trim_end(), list.split(',').map(str::trim).collect()))
}

/// The array to which a column belongs, numbered or labelled, and how many indices it has.
pub fn base_and_rank(text: &str) -> (&str, usize) {
    let Name { base, indices } = Name::parse(text);
    match subscripted(text) {
        Some((base, labels)) if indices.is_empty() => (base, labels.len()),
        _ => (base, indices.len()),
    }
}

/// ArviZ may put a group first. Only the posterior's columns are taken by their plain names.
fn from_tuple(text: &str) -> Option<&str> {
    let mut quoted = text
        .strip_prefix("('")?
        .strip_suffix(')')?
        .split('\'')
        .step_by(2);
    match (quoted.next()?, quoted.next()) {
        ("posterior", Some(name)) => Some(name),
        (name, _) if name.ends_with(']') => Some(name),
        _ => None,
    }
}

fn bracketed(text: &str) -> Option<Name<'_>> {
    let (base, list) = text.strip_suffix(']')?.split_once('[')?;
    let indices = list
        .split(',')
        .map(|part| index(part.trim()))
        .collect::<Option<_>>()?;
    Some(Name {
        base: base.trim_end(),
        indices,
    })
}

fn dotted(text: &str) -> Option<Name<'_>> {
    let (mut base, mut indices) = (text, Vec::new());
    while let Some((head, Some(last))) = base
        .trim_end_matches('.')
        .rsplit_once('.')
        .map(|(head, tail)| (head, index(tail)))
    {
        base = head;
        indices.push(last);
    }
    indices.reverse();
    (!indices.is_empty()).then_some(Name { base, indices })
}

fn underscored(text: &str) -> Option<Name<'_>> {
    let (base, list) = text.rsplit_once("__")?;
    Some(Name {
        base,
        indices: list.split('_').map(index).collect::<Option<_>>()?,
    })
}

pub fn index(text: &str) -> Option<usize> {
    let digits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    digits.then(|| text.parse().unwrap_or(usize::MAX))
}

/// The array to which a column belongs, and its subscripts, whether they are numbers or labels.
pub fn base_and_subscripts(text: &str) -> (&str, Vec<String>) {
    let Name { base, indices } = Name::parse(text);
    match subscripted(base) {
        Some((base, labels)) if indices.is_empty() => {
            (base, labels.into_iter().map(str::to_owned).collect())
        }
        _ => (base, indices.iter().map(usize::to_string).collect()),
    }
}
