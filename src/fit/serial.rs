//! The stored form of an [`Accumulator`]. Its keys are internal, so it carries a version.
//!
//! Format 2 is format 1 with the key `accuracy` in its totals.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::accumulator::Totals;
use super::average::Average;
use super::pool::Pool;
use super::{Accumulator, Summary};
use crate::params::Mean;

const FORMAT: u32 = 2;

#[derive(Serialize, Deserialize)]
#[serde(rename = "Accumulator")]
struct Stored {
    format: u32,
    d: usize,
    draws: u64,
    totals: Option<StoredTotals>,
}

#[derive(Serialize, Deserialize)]
struct StoredTotals {
    count: u64,
    origin: Vec<f64>,
    influence: f64,
    weight: f64,
    moments: Mean,
    noise: f64,
    concentration: f64,
    all_have_mu: bool,
    mu: Option<StoredSummary>,
    variances: Option<StoredSummary>,
    #[serde(default)]
    accuracy: Option<Accuracy>,
}

/// The fields of [`Average`] and [`Pool`] that keep rounding from building up, and measure it.
#[derive(Serialize, Deserialize)]
struct Accuracy {
    lost_weight: f64,
    lost: Mean,
    #[serde(rename = "doubt")]
    error_bound: Mean,
}

impl Accuracy {
    /// Format 1 held a plain running mean, whose error grows like the root of the count. How near
    /// to singular its draws were is not known.
    fn of_format_1(moments: &Mean, count: u64) -> Self {
        let rounding = f64::EPSILON * (count as f64).sqrt();
        let Average {
            lost,
            mut error_bound,
            ..
        } = Average::of_one(moments.clone(), rounding);
        error_bound.0.of_nu *= moments.dim() as f64 + moments.m4().abs();
        Self {
            lost_weight: 0.0,
            lost: Mean(lost),
            error_bound,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct StoredSummary {
    mean: Vec<f64>,
    sd: Vec<f64>,
}

impl StoredTotals {
    fn of(totals: Totals) -> Self {
        let Totals {
            count,
            pool,
            concentration,
            all_have_mu,
            mu,
            variances,
        } = totals;
        let Pool {
            origin,
            influence,
            weight,
            lost_weight,
            average:
                Average {
                    moments,
                    lost,
                    error_bound,
                },
            noise,
        } = pool;
        let [mu, variances] = [mu, variances].map(|summary| {
            summary.map(|Summary { mean, sd }| StoredSummary {
                mean: mean.to_vec(),
                sd: sd.to_vec(),
            })
        });
        Self {
            count,
            origin,
            influence,
            weight,
            moments,
            noise,
            concentration,
            all_have_mu,
            mu,
            variances,
            accuracy: Some(Accuracy {
                lost_weight,
                lost: Mean(lost),
                error_bound,
            }),
        }
    }

    /// The first key whose value no accumulator could have written.
    fn invalid_key(&self, format: u32, d: usize, draws: u64) -> Option<&'static str> {
        let vector = |values: &[f64]| values.len() == d && values.iter().all(|x| x.is_finite());
        let summary = |s: &StoredSummary| {
            vector(&s.mean) && vector(&s.sd) && s.sd.iter().all(|&sd| sd >= 0.0)
        };
        let accuracy = |a: &Accuracy| {
            a.lost_weight.abs() < self.weight
                && a.lost.dim() == d
                && a.error_bound.dim() == d
                && a.error_bound.m4() >= 0.0
        };
        let checks = [
            ("count", (1..=draws).contains(&self.count)),
            ("origin", vector(&self.origin)),
            ("influence", self.influence.is_finite()),
            ("weight", self.weight > 0.0 && self.weight.is_finite()),
            ("moments", self.moments.dim() == d),
            ("noise", self.noise >= 0.0 && self.noise.is_finite()),
            (
                "concentration",
                // It is 1/n for equal weights, and nears 1 as one weight dominates.
                (0.999 / self.count as f64..=1.001).contains(&self.concentration),
            ),
            ("mu", self.mu.as_ref().is_none_or(summary)),
            ("variances", self.variances.as_ref().is_none_or(summary)),
            (
                "accuracy",
                self.accuracy.as_ref().map_or(format == 1, accuracy),
            ),
        ];
        checks
            .into_iter()
            .find_map(|(key, valid)| (!valid).then_some(key))
    }

    fn into_totals(self) -> Totals {
        let Self {
            count,
            origin,
            influence,
            weight,
            moments,
            noise,
            concentration,
            all_have_mu,
            mu,
            variances,
            accuracy,
        } = self;
        let Accuracy {
            lost_weight,
            lost,
            error_bound,
        } = accuracy.unwrap_or_else(|| Accuracy::of_format_1(&moments, count));
        let [mu, variances] = [mu, variances].map(|summary| {
            summary.map(|StoredSummary { mean, sd }| Summary {
                mean: mean.into(),
                sd: sd.into(),
            })
        });
        let pool = Pool {
            origin,
            influence,
            weight,
            lost_weight,
            average: Average {
                moments,
                lost: lost.0,
                error_bound,
            },
            noise,
        };
        Totals {
            count,
            pool,
            concentration,
            all_have_mu,
            mu,
            variances,
        }
    }
}

impl Serialize for Accumulator {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let totals = self.totals.clone().map(StoredTotals::of);
        Stored {
            format: FORMAT,
            d: self.d,
            draws: self.draws,
            totals,
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Accumulator {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Stored {
            format,
            d,
            draws,
            totals,
        } = Stored::deserialize(deserializer)?;
        if !(1..=FORMAT).contains(&format) {
            return Err(de::Error::custom(format!(
                "the accumulator has format {format}, but this version reads 1 to {FORMAT}"
            )));
        }
        if let Some(key) = totals
            .as_ref()
            .and_then(|totals| totals.invalid_key(format, d, draws))
        {
            return Err(de::Error::custom(format!(
                "the accumulator's `{key}` is not valid for format {format}, d = {d} and {draws} draws"
            )));
        }
        let empty = Self::new(d).map_err(de::Error::custom)?;
        Ok(Self {
            draws,
            totals: totals.map(StoredTotals::into_totals),
            ..empty
        })
    }
}
