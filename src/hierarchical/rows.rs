//! The validation of a group, which turns its data into independent rows.

use ndarray::{Array1, Array2, Axis};
use statrs::consts::LN_SQRT_2PI;

use super::group::{Custom, Group, Noise, Outcomes};
use super::link::Link;
use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::special::{SERIES_FROM, ln_gamma, stirling_remainder};
use crate::math::triangle::Triangle;
use crate::math::validate;

pub(crate) enum Likelihood<'a> {
    Rows(Box<Rows>),
    Custom(&'a dyn Custom),
}

/// Rows with the linear predictor x·(θ, β) + offset. Those that say nothing have been left out.
pub(crate) struct Rows {
    pub(crate) link: Link,
    pub(crate) x: Array2<f64>,
    pub(crate) offset: Array1<f64>,
    pub(crate) y: Vec<f64>,
    pub(crate) n: Vec<f64>,
    /// The rest of the log-likelihood.
    pub(crate) constant: f64,
}

/// One valid row, but for its design.
#[derive(Default)]
struct Row {
    y: f64,
    n: f64,
    offset: f64,
    constant: f64,
}

impl Group<'_> {
    /// The likelihood of the group with this index, for d coefficients of its own and p shared ones.
    pub(crate) fn validated(&self, group: usize, d: usize, p: usize) -> Result<Likelihood<'_>> {
        self.likelihood_for(d, p).map_err(|error| {
            let (row, cause) = match error {
                Error::Item { index, cause } => (index.first().copied(), cause),
                Error::OutOfMemory { .. } => return error,
                other => (None, Box::new(other)),
            };
            Error::Group { group, row, cause }
        })
    }

    fn likelihood_for(&self, d: usize, p: usize) -> Result<Likelihood<'_>> {
        let rows = self.x.nrows();
        let has_rows = |name, values: &Array1<f64>| validate::shape(name, values.shape(), &[rows]);
        if let Some(shared) = &self.shared {
            validate::shape("shared", shared.shape(), &[rows, p])?;
        }
        self.offset
            .iter()
            .try_for_each(|offset| has_rows("the offset", offset))?;
        if !self.is_custom() {
            validate::shape("x", self.x.shape(), &[rows, d])?;
            validate::memory(3 * rows * (d + p + 4))?;
        }
        let rows = match &self.outcomes {
            Outcomes::Custom { function, .. } => return Ok(Likelihood::Custom(function.as_ref())),
            Outcomes::Normal(y, noise) => {
                has_rows("y", y)?;
                self.normal_rows(p, y, noise)?
            }
            Outcomes::Binomial(successes, trials) => {
                has_rows("successes", successes).and(has_rows("trials", trials))?;
                self.rows(p, Link::Binomial, |i, offset| {
                    binomial(successes[i], trials[i], offset)
                })?
                .into_single_trials()
            }
            Outcomes::Poisson(counts) => {
                has_rows("the count", counts)?;
                self.rows(p, Link::Poisson, |i, offset| poisson(counts[i], offset))?
            }
            &Outcomes::Multinomial {
                ref chosen,
                tasks,
                options,
            } => {
                validate::shape("chosen", chosen.shape(), &[tasks])?;
                self.choice_rows(p, chosen, options)?
            }
        };
        Ok(Likelihood::Rows(Box::new(rows)))
    }

    pub(super) fn offset_at(&self, row: usize) -> f64 {
        self.offset.as_ref().map_or(0.0, |offset| offset[row])
    }

    /// Appends one row of x and of `shared`, which is zero if the group has none.
    pub(super) fn push_design(&self, row: usize, p: usize, to: &mut Vec<f64>) {
        to.extend(self.x.row(row));
        match &self.shared {
            Some(shared) => to.extend(shared.row(row)),
            None => to.resize(to.len() + p, 0.0),
        }
    }

    /// Gives `row` the index and the offset of each row. It returns `None` for one that says nothing.
    fn rows(
        &self,
        p: usize,
        link: Link,
        row: impl Fn(usize, f64) -> Result<Option<Row>>,
    ) -> Result<Rows> {
        let (d, mut x, mut kept) = (self.x.ncols(), Vec::new(), Vec::new());
        let checked = |i: usize| {
            validate::array("x", &self.x.row(i), &[d])?;
            self.shared
                .iter()
                .try_for_each(|shared| validate::array("shared", &shared.row(i), &[p]))?;
            let Some(row) = row(i, self.offset_at(i))? else {
                return Ok(None);
            };
            validate::finite("the offset", row.offset).map(|_| Some(row))
        };
        for i in 0..self.x.nrows() {
            if let Some(row) = checked(i).map_err(|error| error.at_item(vec![i]))? {
                self.push_design(i, p, &mut x);
                kept.push(row);
            }
        }
        Ok(Rows {
            link,
            x: Array2::from_shape_vec((kept.len(), d + p), x).expect("whole rows"),
            offset: kept.iter().map(|row| row.offset).collect(),
            y: kept.iter().map(|row| row.y).collect(),
            n: kept.iter().map(|row| row.n).collect(),
            constant: kept.iter().map(|row| row.constant).sum(),
        })
    }

    fn normal_rows(&self, p: usize, y: &Array1<f64>, noise: &Noise) -> Result<Rows> {
        let n = y.len();
        match noise {
            Noise::Variances(given) => validate::shape("the variance", given.shape(), &[n])?,
            Noise::Covariance(given) => validate::shape("the covariance", given.shape(), &[n, n])?,
            Noise::Unknown => {}
        }
        let is_kept = |&i: &usize| noise.variance(i) != Some(f64::INFINITY);
        let is_scaled = matches!(noise, Noise::Unknown);
        let mut rows = self.rows(p, Link::Normal { is_scaled }, |i, offset| {
            let offset = offset - validate::finite("y", y[i])?;
            if let (Noise::Variances(variances), true) = (noise, is_kept(&i)) {
                validate::positive("the variance", variances[i])?;
            }
            Ok(is_kept(&i).then_some(Row {
                offset,
                constant: -LN_SQRT_2PI,
                ..Row::default()
            }))
        })?;
        let kept: Vec<usize> = (0..n).filter(is_kept).collect();
        match noise {
            Noise::Variances(variances) => {
                let sd = variances.select(Axis(0), &kept).sqrt();
                rows.offset /= &sd;
                rows.constant -= sd.ln().sum();
                rows.x /= &sd.insert_axis(Axis(1));
            }
            Noise::Covariance(covariance) if !kept.is_empty() => {
                validate::memory(4 * n * n)?;
                let covariance = covariance.select(Axis(0), &kept).select(Axis(1), &kept);
                let factor = Cholesky::of_input("the covariance", &covariance, kept.len())
                    .map_err(|error| at_its_row(error, &kept))?;
                let columns = rows.x.columns_mut().into_iter();
                for mut column in columns.chain([rows.offset.view_mut()]) {
                    let mut values = column.to_vec();
                    factor.solve_lower(&mut values);
                    column.assign(&Array1::from(values));
                }
                rows.constant -= 0.5 * factor.ln_det();
            }
            _ => {}
        }
        let whitened = rows.x.iter().chain(&rows.offset).copied();
        validate::no_overflow("the whitened data", whitened).map(|()| rows)
    }

    fn choice_rows(&self, p: usize, chosen: &Array1<usize>, options: usize) -> Result<Rows> {
        let others = options.saturating_sub(1).max(1);
        if let Some(task) = chosen.iter().position(|&option| option >= options) {
            let error = Error::OutOfRange {
                name: "chosen",
                value: chosen[task] as f64,
                requirement: "the index of an option, counted from 0",
            };
            return Err(error.at_item(vec![task]));
        }
        let every_option = |_, offset| {
            Ok(Some(Row {
                offset,
                ..Row::default()
            }))
        };
        let all = self
            .rows(p, Link::Choice { others }, every_option)
            .map_err(|error| match error {
                Error::Item { index, cause } => cause.at_item(vec![index[0] / options]),
                other => other,
            })?;
        let chosen_row = |i: usize| i - i % options + chosen[i / options];
        let (rest, rivals): (Vec<usize>, Vec<usize>) = (0..all.y.len())
            .map(|i| (i, chosen_row(i)))
            .filter(|(i, rival)| i != rival)
            .unzip();
        Ok(Rows {
            x: all.x.select(Axis(0), &rest) - all.x.select(Axis(0), &rivals),
            offset: all.offset.select(Axis(0), &rest) - all.offset.select(Axis(0), &rivals),
            y: vec![0.0; rest.len()],
            n: vec![0.0; rest.len()],
            ..all
        })
    }
}

impl Noise {
    /// Of one row, if it is known.
    pub(super) fn variance(&self, row: usize) -> Option<f64> {
        match self {
            Self::Variances(variances) => Some(variances[row]),
            Self::Covariance(covariance) => Some(covariance[[row, row]]),
            Self::Unknown => None,
        }
    }
}

impl Rows {
    /// Binomial rows in their quicker form, if each has one trial.
    fn into_single_trials(mut self) -> Self {
        if self.n.iter().all(|&n| n == 1.0) {
            let signs: Array1<f64> = self.y.iter().map(|y| 1.0 - 2.0 * y).collect();
            self.offset *= &signs;
            self.x *= &signs.insert_axis(Axis(1));
            self.y.fill(0.0);
            self.link = Link::Bernoulli;
        }
        self
    }

    /// Normal rows as a few with the same likelihood. The last column is the offset.
    pub(crate) fn reduced(&self) -> Triangle {
        let (mut triangle, mut row) = (Triangle::new(self.x.ncols() + 1), Vec::new());
        for (x, offset) in self.x.rows().into_iter().zip(&self.offset) {
            row.clear();
            row.extend(x.iter().chain([offset]));
            triangle.absorb(&mut row);
        }
        triangle
    }
}

/// A count may be a few roundings from a whole number, as a proportion times a total is.
fn count(name: &'static str, value: f64) -> Result<f64> {
    let whole = validate::finite(name, value)?.round();
    if whole >= 0.0 && (value - whole).abs() <= 8.0 * f64::EPSILON * whole.max(1.0) {
        return Ok(whole.abs());
    }
    Err(Error::OutOfRange {
        name,
        value,
        requirement: "a whole number that is not negative",
    })
}

fn binomial(successes: f64, trials: f64, offset: f64) -> Result<Option<Row>> {
    let (n, y) = (count("trials", trials)?, count("successes", successes)?);
    if y > n {
        return Err(Error::OutOfRange {
            name: "successes",
            value: successes,
            requirement: "at most the number of trials",
        });
    }
    let constant = match y == 0.0 || y == n {
        true => 0.0,
        false => ln_gamma(n + 1.0) - ln_gamma(y + 1.0) - ln_gamma(n - y + 1.0),
    };
    Ok((n > 0.0).then_some(Row {
        y,
        n,
        offset,
        constant,
    }))
}

fn poisson(value: f64, offset: f64) -> Result<Option<Row>> {
    let y = count("the count", value)?;
    let n = y.max(1.0);
    let constant = match y < SERIES_FROM {
        true => y * n.ln() - n - ln_gamma(y + 1.0),
        false => -LN_SQRT_2PI - 0.5 * y.ln() - stirling_remainder(y),
    };
    let has_exposure = y > 0.0 || offset != f64::NEG_INFINITY;
    Ok(has_exposure.then_some(Row {
        y,
        n,
        offset: offset - n.ln(),
        constant,
    }))
}

/// An error in the covariance of the `kept` rows, at the row that the user knows.
fn at_its_row(error: Error, kept: &[usize]) -> Error {
    let row = match &error {
        Error::NotPositiveDefinite { index, .. } => *index,
        Error::Asymmetric { row, .. } => *row,
        Error::NotFinite { index, .. } => index[0],
        _ => return error,
    };
    error.at_item(vec![kept[row]])
}
