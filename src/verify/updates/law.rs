//! What a variable of the log joint is distributed as.

use ndarray::Array1;
use rand::rngs::Xoshiro256PlusPlus;

use super::density::Density;
use super::line::Hint;
use super::space::{POSITIVE, REAL, Space, Value};
use crate::error::{Error, Result};
use crate::families::Factor;
use crate::families::centred::normals;
use crate::family::Params;

pub(super) type Generator = Xoshiro256PlusPlus;
pub(super) type Variables = [(String, Law)];

/// A factor of q, or a claimed update, that need not be of a standard family.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum AnyFactor {
    /// A member of a standard family.
    Standard(Factor),
    /// Any continuous scalar distribution.
    Scalar(Density),
}

impl From<Factor> for AnyFactor {
    fn from(factor: Factor) -> Self {
        Self::Standard(factor)
    }
}

impl From<Density> for AnyFactor {
    fn from(density: Density) -> Self {
        Self::Scalar(density)
    }
}

#[derive(Clone, Debug)]
pub(super) enum Law {
    Standard(Factor),
    Scalar(Density),
    /// It is the first of these values. The others show what it interacts with.
    Points(Vec<Value>),
}

/// Refuses a name that is there twice.
pub(super) fn owned(q: &[(&str, impl Clone + Into<AnyFactor>)]) -> Result<Vec<(String, Law)>> {
    let names = q.iter().fold(Params::new(), |names, (name, _)| {
        names.with_scalar(name, 0.0)
    });
    let law = |factor: AnyFactor| match factor {
        AnyFactor::Standard(factor) => Law::Standard(factor),
        AnyFactor::Scalar(density) => Law::Scalar(density),
    };
    q.iter()
        .map(|(name, factor)| {
            names
                .scalar(name)
                .map(|_| (name.to_string(), law(factor.clone().into())))
        })
        .collect()
}

/// 1, and each coordinate of the statistic as often as it counts in ⟨η, s⟩.
fn features(s: &Params) -> Array1<f64> {
    [1.0]
        .into_iter()
        .chain(s.coordinates().iter().map(|c| s.get(c) * c.entries()))
        .collect()
}

/// Where the entries of a continuous factor's value lie.
pub(super) fn spaces(factor: &Factor) -> Vec<Space> {
    let shapes = factor.shapes();
    let of_last = match (factor.family(), &shapes[shapes.len() - 1][..]) {
        ("Normal" | "MultivariateNormal", _) => return vec![REAL; factor.entries()],
        ("Beta", _) => Space::Interval(0.0, 1.0),
        ("Dirichlet", &[shares]) => Space::Simplex(shares),
        (_, &[d, _]) if d > 1 => Space::PositiveDefinite(d),
        _ => POSITIVE,
    };
    let located = if shapes.len() == 2 {
        shapes[0].iter().product()
    } else {
        0
    };
    std::iter::repeat_n(REAL, located)
        .chain([of_last])
        .collect()
}

impl Law {
    pub(super) fn standard(&self) -> Option<&Factor> {
        match self {
            Self::Standard(factor) => Some(factor),
            _ => None,
        }
    }

    pub(super) fn shapes(&self) -> Vec<Vec<usize>> {
        self.standard().map_or(vec![Vec::new()], Factor::shapes)
    }

    pub(super) fn entries(&self) -> usize {
        self.standard().map_or(1, Factor::entries)
    }

    /// How many values it has, unless it is continuous.
    pub(super) fn states(&self) -> Option<usize> {
        match self {
            Self::Points(values) => Some(values.len()),
            _ => self.standard()?.categories(),
        }
    }

    /// A value from one real number for each entry. Zeros give a typical value.
    pub(super) fn value(&self, z: &[f64]) -> Value {
        match self {
            Self::Standard(factor) => factor.centred().value(z),
            Self::Scalar(density) => vec![density.value(z[0])],
            Self::Points(values) => values[0].clone(),
        }
    }

    /// A random value about `width` standard deviations out, and not beyond the last 1e-9 of a normal's probability.
    pub(super) fn fresh(&self, width: f64, rng: &mut Generator) -> Value {
        let z = Array1::from(normals(self.entries(), rng)) * width;
        let longest = (z.len() as f64).sqrt() + 4.5;
        self.value(&(&z * (longest / z.dot(&z).sqrt()).min(1.0)).to_vec())
    }

    pub(super) fn features(&self, x: &[f64]) -> Result<Array1<f64>> {
        let found = match self {
            Self::Standard(factor) => factor.centred().statistic(x).map(|s| features(&s)),
            Self::Scalar(density) => Some(density.features(x[0])),
            Self::Points(_) => None,
        };
        found.ok_or(Error::Overflow {
            name: "the values of a factor",
        })
    }

    pub(super) fn expected_features(&self) -> Result<Array1<f64>> {
        Ok(match self {
            Self::Standard(factor) => features(&factor.moments()?),
            Self::Scalar(density) => density.expected_features(),
            Self::Points(_) => Array1::ones(1),
        })
    }

    pub(super) fn ln_pdf(&self, x: &[f64]) -> Result<f64> {
        match self {
            Self::Standard(factor) => factor.ln_pdf(x),
            Self::Scalar(density) => density.ln_pdf(x[0]),
            Self::Points(_) => Ok(0.0),
        }
    }

    /// For a continuous scalar: its support, and where its mass is in that coordinate.
    pub(super) fn line(&self) -> Option<(Space, Hint)> {
        let factor = match self {
            Self::Scalar(density) => return Some((density.space, density.hint)),
            _ => self
                .standard()
                .filter(|factor| factor.entries() == 1 && factor.categories().is_none())?,
        };
        let (space, parameters) = (spaces(factor)[0], factor.parameters().values());
        // About the variance of the log of a gamma variable.
        let spread = |a: f64| (1.0 / a + 1.0 / (a * a)).min(1e4);
        let (centre, variance) = match (factor.family(), &parameters[..]) {
            ("Normal" | "MultivariateNormal", &[mean, variance]) => (mean, variance),
            ("Beta", &[a, b]) => (a.ln() - b.ln(), spread(a) + spread(b)),
            ("Gamma" | "InverseGamma", &[shape, _]) => (self.value(&[0.0])[0].ln(), spread(shape)),
            (_, &[.., nu]) => (self.value(&[0.0])[0].ln(), spread(0.5 * nu)),
            _ => return None,
        };
        Some((space, (centre, variance.sqrt())))
    }
}
