//! serde for the parameter types, with the keys of the command line.
//!
//! Reading goes through each type's constructor, so it validates.

use std::fmt;

use ndarray::{Array1, Array2};
use serde::de::{self, SeqAccess, Visitor};
use serde::ser::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Mean, Natural, Niw};

/// A vector: a list, or for people also a bare number.
#[derive(Serialize)]
#[serde(transparent)]
pub(crate) struct Vector(Vec<f64>);

/// A matrix: a list of rows, or for people also the note's flat vec or a bare number.
#[derive(Serialize)]
#[serde(transparent)]
pub(crate) struct Matrix(Vec<Vec<f64>>);

impl Vector {
    pub(crate) fn of(vector: &Array1<f64>) -> Self {
        Self(vector.to_vec())
    }

    pub(crate) fn array(self) -> Array1<f64> {
        self.0.into()
    }
}

impl Matrix {
    pub(crate) fn of(matrix: &Array2<f64>) -> Self {
        Self(matrix.rows().into_iter().map(|row| row.to_vec()).collect())
    }

    pub(crate) fn array<E: de::Error>(self, key: &str) -> Result<Array2<f64>, E> {
        let (rows, columns) = (self.0.len(), self.0.first().map_or(0, Vec::len));
        if let Some(row) = self.0.iter().find(|row| row.len() != columns) {
            let found = row.len();
            return Err(E::custom(format!(
                "`{key}` has rows of {columns} and of {found} entries"
            )));
        }
        Array2::from_shape_vec((rows, columns), self.0.concat()).map_err(E::custom)
    }
}

/// A number or a list of such values, as a self-describing format presents it.
enum Nested {
    Number(f64),
    List(Vec<Nested>),
}

impl Nested {
    fn numbers(&self) -> Option<Vec<f64>> {
        let number = |item: &Self| match item {
            Self::Number(x) => Some(*x),
            Self::List(_) => None,
        };
        match self {
            Self::Number(x) => Some(vec![*x]),
            Self::List(items) => items.iter().map(number).collect(),
        }
    }
}

impl<'de> Deserialize<'de> for Nested {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NestedVisitor)
    }
}

struct NestedVisitor;

impl<'de> Visitor<'de> for NestedVisitor {
    type Value = Nested;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number or a list")
    }

    fn visit_f64<E: de::Error>(self, x: f64) -> Result<Nested, E> {
        Ok(Nested::Number(x))
    }

    fn visit_i64<E: de::Error>(self, x: i64) -> Result<Nested, E> {
        Ok(Nested::Number(x as f64))
    }

    fn visit_u64<E: de::Error>(self, x: u64) -> Result<Nested, E> {
        Ok(Nested::Number(x as f64))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Nested, A::Error> {
        let items = std::iter::from_fn(|| list.next_element().transpose());
        items.collect::<Result<_, _>>().map(Nested::List)
    }
}

impl<'de> Deserialize<'de> for Vector {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return Vec::deserialize(deserializer).map(Self);
        }
        let numbers = Nested::deserialize(deserializer)?.numbers();
        numbers
            .map(Self)
            .ok_or_else(|| de::Error::custom("a vector must be a flat list of numbers"))
    }
}

impl<'de> Deserialize<'de> for Matrix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return Vec::deserialize(deserializer).map(Self);
        }
        let nested = Nested::deserialize(deserializer)?;
        let rows = match (nested.numbers(), nested) {
            (Some(vec), _) => {
                let d = vec.len().isqrt();
                (d * d == vec.len()).then(|| vec.chunks(d.max(1)).map(<[f64]>::to_vec).collect())
            }
            (None, Nested::List(rows)) => rows.iter().map(Nested::numbers).collect(),
            (None, Nested::Number(_)) => None,
        };
        let problem = "a matrix must be a list of rows, or a flat list of d × d numbers";
        rows.map(Self).ok_or_else(|| de::Error::custom(problem))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Niw")]
struct NiwKeys {
    mu0: Vector,
    lambda: f64,
    psi: Matrix,
    nu: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Natural")]
struct NaturalKeys {
    eta1: Matrix,
    eta2: Vector,
    eta3: f64,
    eta4: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Mean")]
struct MeanKeys {
    m1: Matrix,
    m2: Vector,
    m3: f64,
    m4: f64,
}

impl Serialize for Niw {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (mu0, psi) = (Vector::of(self.mu0()), Matrix::of(self.psi()));
        NiwKeys {
            mu0,
            lambda: self.lambda(),
            psi,
            nu: self.nu(),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Niw {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let NiwKeys {
            mu0,
            lambda,
            psi,
            nu,
        } = NiwKeys::deserialize(deserializer)?;
        Self::new(mu0.array(), lambda, psi.array("psi")?, nu).map_err(de::Error::custom)
    }
}

impl Serialize for Natural {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.validate("η").map_err(S::Error::custom)?;
        let (eta1, eta2) = (Matrix::of(self.eta1()), Vector::of(self.eta2()));
        NaturalKeys {
            eta1,
            eta2,
            eta3: self.eta3(),
            eta4: self.eta4(),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Natural {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let NaturalKeys {
            eta1,
            eta2,
            eta3,
            eta4,
        } = NaturalKeys::deserialize(deserializer)?;
        Self::new(eta1.array("eta1")?, eta2.array(), eta3, eta4).map_err(de::Error::custom)
    }
}

impl Serialize for Mean {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.validate("m").map_err(S::Error::custom)?;
        let (m1, m2) = (Matrix::of(self.m1()), Vector::of(self.m2()));
        MeanKeys {
            m1,
            m2,
            m3: self.m3(),
            m4: self.m4(),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Mean {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let MeanKeys { m1, m2, m3, m4 } = MeanKeys::deserialize(deserializer)?;
        Self::new(m1.array("m1")?, m2.array(), m3, m4).map_err(de::Error::custom)
    }
}
