//! The right factor for a variable, with its errors.

use std::ops::Range;

use super::analysis::Analysis;
use super::cloud::Cloud;
use super::expansion::Expectations;
use crate::error::{Error, Result};
use crate::families::{Factor, Role};
use crate::family::Params;
use crate::math::dense::dot;

/// A number, and its error.
pub(super) type Estimate = (f64, f64);

#[derive(Clone, Debug)]
pub(super) struct Optimum {
    pub(super) factor: Factor,
    /// Of each entry of its parameters.
    pub(super) errors: Params,
    /// The largest error in the coordinates in which the factor's own matrices are the identity.
    pub(super) whitened_error: f64,
    /// What a verdict on it should add.
    pub(super) note: Option<String>,
}

/// The first value that there is, and the furthest that the others are from it.
pub(super) fn spread(values: impl Iterator<Item = Option<f64>> + Clone) -> Estimate {
    let first = values.clone().flatten().next().unwrap_or(f64::NAN);
    let gaps = values.map(|value| value.map_or(f64::INFINITY, |value| (value - first).abs()));
    (first, gaps.fold(0.0, f64::max) + f64::EPSILON * first.abs())
}

pub(super) fn largest(params: &Params) -> f64 {
    params
        .values()
        .into_iter()
        .fold(0.0, |most, x| most.max(x.abs()))
}

impl Optimum {
    /// The largest error, on the scale of its entry.
    pub(super) fn error(&self) -> f64 {
        largest(
            &self
                .errors
                .zip(&self.factor.scales(), |error, scale| error / scale),
        )
    }

    /// From the coefficients of a conjugate variable's statistic. The estimate is of the log of the normalising integral.
    pub(super) fn conjugate(
        analysis: &Analysis,
        v: usize,
        name: &str,
        factor: &Factor,
    ) -> Result<(Self, Estimate)> {
        let rule = &analysis.rules[v];
        let not_conjugate = |cause: String| Error::NotConjugate {
            variable: name.to_owned(),
            cause,
        };
        let optimum = |estimate: &Expectations| {
            let (constant, eta) = rule.coefficients(factor, &estimate.given[v]).ok_or_else(
                || {
                    not_conjugate(format!(
                        "the log joint is not affine in the sufficient statistic of its {} factor",
                        factor.family()
                    ))
                },
            )?;
            let improper =
                |error: Error| not_conjugate(format!("its optimum is improper: {error}"));
            let at_first_node = estimate.total - dot(&rule.weights, &estimate.given[v]);
            let found = factor.with_natural(&eta).map_err(improper)?;
            Ok((
                found,
                at_first_node + constant + factor.log_partition(&eta).map_err(improper)?,
            ))
        };
        let all: Vec<Result<(Factor, f64)>> = analysis.estimates.iter().map(optimum).collect();
        let factor = all
            .iter()
            .find(|each| each.is_ok())
            .unwrap_or(&all[0])
            .clone()?
            .0;
        let repeats: Vec<Option<&Params>> = all
            .iter()
            .map(|each| Some(each.as_ref().ok()?.0.parameters()))
            .collect();
        let coordinates = factor.parameters().coordinates();
        let errors: Vec<f64> = coordinates
            .iter()
            .map(|c| spread(repeats.iter().map(|each| Some((*each)?.get(c)))).1)
            .collect();
        let whitened = repeats
            .iter()
            .map(|each| each.map_or(f64::INFINITY, |each| largest(&factor.whitened_gaps(each).0)));
        let (errors, whitened_error) = (
            factor.parameters().with_values(&errors),
            whitened.fold(0.0, f64::max),
        );
        Ok((
            Self {
                factor,
                errors,
                whitened_error,
                note: None,
            },
            spread(all.iter().map(|each| Some(each.as_ref().ok()?.1))),
        ))
    }

    /// The member of the family of `start` whose expected statistic is that of these `entries` of the cloud. `doubt` is a
    /// further error in the log density.
    pub(super) fn matching(
        cloud: &Cloud,
        entries: Range<usize>,
        start: &Factor,
        doubt: f64,
    ) -> Result<Self> {
        let mut factor = start.clone();
        let mut error = cloud.error();
        if let "Normal" | "MultivariateNormal" = start.family() {
            let (mean, cov) = cloud.moments(entries);
            let mut parameters = start.parameters().clone();
            parameters
                .blocks
                .iter_mut()
                .flat_map(|block| &mut block.values)
                .zip(mean.iter().chain(&cov))
                .for_each(|(entry, x)| *entry = *x);
            factor = Factor::new(start.family(), &parameters)?;
        } else {
            // The statistic is centred on the last answer, so the second pass loses no digits.
            for _ in 0..2 {
                let mut moments = factor.natural().map(|_| 0.0);
                error = 0.0;
                for node in &cloud.nodes {
                    if let Some(s) = factor.centred().statistic(&node.at[entries.clone()]) {
                        moments = moments.zip(&s, |sum, s| sum + node.weight * s);
                        error += node.doubt * (1.0 + largest(&s));
                    } else {
                        error += node.weight + node.doubt;
                    }
                }
                factor = factor.with_moments(&moments)?;
            }
        }
        let blocks = factor.parameters().blocks.iter().zip(factor.roles());
        let count = blocks
            .filter(|each| each.1 == Role::Count)
            .fold(1.0, |count, each| count + each.0.values.sum());
        let error = 2.0 * (error + doubt) + 1e-12 + 256.0 * f64::EPSILON * count;
        let errors = factor.scales().zip(factor.parameters(), |scale, value| {
            error * scale + 4.0 * f64::EPSILON * value.abs()
        });
        Ok(Self {
            factor,
            errors,
            whitened_error: error,
            note: None,
        })
    }
}
