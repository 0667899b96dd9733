//! Parameters as JSON: one object, or several in a row.

use std::fmt;

use niw::{InverseWishart, Mean, Mixture, Natural, Niw};
use serde::de::{self, DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

use super::lines::{Line, Lines, decode};
use crate::failure::{Outcome, Place, escaped, shown};

const STANDARD: [&str; 4] = ["mu0", "lambda", "psi", "nu"];
const NATURAL: [&str; 4] = ["eta1", "eta2", "eta3", "eta4"];
const MEAN: [&str; 4] = ["m1", "m2", "m3", "m4"];

/// One object of the input, and where it starts.
pub struct Object {
    members: Map<String, Value>,
    pub place: Place,
}

pub enum Parameters {
    Standard(Niw),
    Natural(Natural),
}

/// A distribution to sample or to export. A single one is a mixture of one.
pub enum Prior {
    Niw(Mixture),
    InverseWishart(Mixture<InverseWishart>),
}

/// The one distribution that a command takes, and where it starts.
pub fn read_prior(lines: Lines<'_>, command: &str) -> Outcome<(Prior, Place)> {
    let objects = read(lines)?;
    if let Some(second) = objects.get(1) {
        return Err(second.place.fail(format!(
            "`{command}` takes one distribution, and this is a second"
        )));
    }
    Ok((objects[0].prior()?, objects[0].place.clone()))
}

/// Every object of the input. There is at least one.
pub fn read(mut lines: Lines<'_>) -> Outcome<Vec<Object>> {
    let (mut text, mut line) = (String::new(), Line::default());
    while lines.read(&mut line)? {
        // Files joined with `cat` keep their byte-order marks.
        text += decode(&line.bytes).trim_start_matches('\u{feff}');
        text.push('\n');
    }
    let mut stream = serde_json::Deserializer::from_str(&text).into_iter::<Members>();
    let (mut objects, mut counted, mut number) = (Vec::new(), 0, 1);
    loop {
        let start = text.len() - text[stream.byte_offset()..].trim_start().len();
        number += text[counted..start].matches('\n').count() as u64;
        counted = start;
        match stream.next() {
            Some(Ok(Members(members))) => objects.push(Object {
                members,
                place: lines.place.line(number),
            }),
            Some(Err(error)) => return Err(lines.place.fail(describe(&error, &text))),
            None if objects.is_empty() => {
                return Err(lines
                    .place
                    .fail("the input is empty, but must hold a JSON object"));
            }
            None => return Ok(objects),
        }
    }
}

/// serde_json says only where a syntax error is, so add what stands there, such as `NaN`.
fn describe(error: &serde_json::Error, text: &str) -> String {
    let line = text
        .lines()
        .nth(error.line().saturating_sub(1))
        .unwrap_or_default();
    let rest = line
        .get(error.column().saturating_sub(1)..)
        .unwrap_or_default();
    let cause = format!("cannot read the JSON: {}", escaped(&error.to_string()));
    match rest.split([' ', ',']).next() {
        Some(word) if error.is_syntax() && !word.is_empty() => {
            format!("{cause}, at `{}`", shown(word))
        }
        _ => cause,
    }
}

impl Object {
    /// Standard parameters if they are all there, or else natural ones.
    pub fn parameters(&self) -> Outcome<Parameters> {
        match (self.count(&STANDARD), self.count(&NATURAL)) {
            (0, 0) => Err(self.place.fail(
                "the keys `mu0`, `lambda`, `psi` and `nu` are missing, and so are `eta1` to `eta4`",
            )),
            (standard, natural) if standard >= natural => {
                self.parse(&STANDARD).map(Parameters::Standard)
            }
            _ => self.parse(&NATURAL).map(Parameters::Natural),
        }
    }

    pub fn mean(&self) -> Outcome<Mean> {
        self.parse(&MEAN)
    }

    /// The mixture if there is one, under the key `mixture` or as the object itself.
    fn prior(&self) -> Outcome<Prior> {
        let inner = self
            .members
            .get("mixture")
            .filter(|mixture| !mixture.is_null());
        if inner.is_none() && self.count(&["weights", "components"]) < 2 {
            return Ok(match self.is_inverse_wishart() {
                true => Prior::InverseWishart(self.parse::<InverseWishart>(&STANDARD[2..])?.into()),
                false => Prior::Niw(self.niw()?.into()),
            });
        }
        let member = |key: &str| inner.map_or(self.members.get(key), |mixture| mixture.get(key));
        let malformed = || {
            self.place.fail(
                "a mixture needs `weights`, a list of numbers, and `components`, a list of objects",
            )
        };
        let weights = member("weights")
            .and_then(|list| Vec::deserialize(list).ok())
            .ok_or_else(malformed)?;
        let component = |(k, value): (usize, &Value)| {
            let members = value.as_object().ok_or_else(malformed)?.clone();
            Ok(Self {
                members,
                place: self.place.within(format!("component {k}")),
            })
        };
        let list = member("components")
            .and_then(Value::as_array)
            .ok_or_else(malformed)?;
        let objects: Vec<Self> = list
            .iter()
            .enumerate()
            .map(component)
            .collect::<Outcome<_>>()?;
        if objects.iter().all(Self::is_inverse_wishart) {
            let components = objects
                .iter()
                .map(|object| object.parse(&STANDARD[2..]))
                .collect::<Outcome<_>>()?;
            Mixture::new(weights, components).map(Prior::InverseWishart)
        } else {
            Mixture::new(
                weights,
                objects.iter().map(Self::niw).collect::<Outcome<_>>()?,
            )
            .map(Prior::Niw)
        }
        .map_err(|error| self.place.fail(error))
    }

    fn niw(&self) -> Outcome<Niw> {
        match self.parameters()? {
            Parameters::Standard(niw) => Ok(niw),
            Parameters::Natural(eta) => eta.niw().map_err(|error| self.place.fail(error)),
        }
    }

    /// Whether it has `psi` and `nu`, and no other parameters.
    fn is_inverse_wishart(&self) -> bool {
        let (normal, wishart) = STANDARD.split_at(2);
        self.count(wishart) == 2 && self.count(normal) + self.count(&NATURAL) == 0
    }

    fn count(&self, keys: &[&str]) -> usize {
        keys.iter()
            .filter(|&&key| self.members.contains_key(key))
            .count()
    }

    fn parse<T: DeserializeOwned>(&self, keys: &[&str]) -> Outcome<T> {
        for &key in keys {
            let missing = || {
                format!(
                    "the key `{key}` is missing; the object needs {}",
                    keys.join(", ")
                )
            };
            let value = self
                .members
                .get(key)
                .ok_or_else(|| self.place.fail(missing()))?;
            let (depth, kind) = match key {
                "psi" | "eta1" | "m1" => (2, "a matrix of numbers"),
                "mu0" | "eta2" | "m2" => (1, "a list of numbers"),
                _ => (0, "a number"),
            };
            if let Some(intruder) = first_non_number(value, depth) {
                return Err(self.place.fail(format!(
                    "`{key}` must be {kind}, but holds {}",
                    shown(&intruder.to_string())
                )));
            }
        }
        T::deserialize(&self.members).map_err(|error| self.place.fail(error))
    }
}

/// The first value that is not a number, within lists of at most this depth.
fn first_non_number(value: &Value, depth: usize) -> Option<&Value> {
    match value {
        Value::Number(_) => None,
        Value::Array(items) if depth > 0 => items
            .iter()
            .find_map(|item| first_non_number(item, depth - 1)),
        other => Some(other),
    }
}

/// An object with no repeated key. serde_json alone would keep the last value silently.
struct Members(Map<String, Value>);

impl<'de> Deserialize<'de> for Members {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Map::new()))
    }
}

impl<'de> Visitor<'de> for Members {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object, or one object a line")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            if self.0.contains_key(&key) {
                return Err(de::Error::custom(format!(
                    "the key `{}` is repeated",
                    shown(&key)
                )));
            }
            self.0.insert(key, map.next_value()?);
        }
        Ok(self)
    }
}
