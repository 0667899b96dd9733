//! The groups' sufficient statistics, which are all that the fit needs of their rows.

use ndarray::{Array1, Array2, ArrayView2};

use super::watch::Watch;
use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_outer, add_scaled, flat, square};
use crate::math::validate;
use crate::params::Niw;

/// The observed information has about d⁴/4 entries.
const LARGEST_DIMENSION: usize = 50;

/// A column is a combination of others if they leave less than this share of its scatter.
const DEPENDENT: f64 = 1e-12;

#[derive(Clone, Debug)]
pub(super) struct Statistics {
    pub(super) n: usize,
    /// It is measured from the origin of all the groups.
    pub(super) mean: Array1<f64>,
    pub(super) scatter: Array2<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct Groups {
    /// The first row, so that data far from 0 lose nothing.
    origin: Array1<f64>,
    pub(super) all: Vec<Statistics>,
    /// The pooled covariance within the groups.
    pub(super) within: Array2<f64>,
}

impl Groups {
    pub(super) fn new(
        given: &mut dyn Iterator<Item = ArrayView2<'_, f64>>,
        watch: &Watch<'_>,
    ) -> Result<Self> {
        let given: Vec<_> = given.collect();
        let unidentified = |cause: String| Err(Error::NotIdentified { cause });
        let filled: Vec<_> = given.iter().filter(|rows| rows.nrows() > 0).collect();
        let [first, _, ..] = filled[..] else {
            return unidentified(format!(
                "it takes at least 2 groups with rows, but there are {}",
                filled.len()
            ));
        };
        let (origin, d) = (first.row(0).to_owned(), validate::dimension(first.ncols())?);
        validate::dimension_at_most("empirical Bayes", d, LARGEST_DIMENSION)?;
        validate::memory(given.len() * (8 * d * d + 128) + 2 * d.pow(4))?;
        let statistics = |(group, rows)| Statistics::new(rows, &origin, group, watch);
        let all: Vec<_> = given
            .iter()
            .enumerate()
            .map(statistics)
            .collect::<Result<_>>()?;

        let spare: usize = all.iter().map(|group| group.n.saturating_sub(1)).sum();
        if spare == 0 {
            return unidentified("every group has one row, so variation within and between groups looks the same, and λ could be anything".to_owned());
        } else if spare < d {
            return unidentified(format!(
                "the groups have {spare} rows beyond their first, but d = {d} needs at least {d}"
            ));
        }
        let within: Array2<f64> = all.iter().fold(Array2::<f64>::zeros((d, d)), |sum, group| {
            sum + &group.scatter
        }) / spare as f64;
        validate::no_overflow("the scatter of the rows", within.iter().copied())?;
        let dependent = match Cholesky::new(d, flat(&within).to_vec()) {
            Ok(factor) => {
                (0..d).find(|&k| factor.column(k)[0].powi(2) < DEPENDENT * within[[k, k]])
            }
            Err(pivot) => Some(pivot.index),
        };
        if let Some(k) = dependent {
            let how = if within[[k, k]] == 0.0 {
                "constant"
            } else {
                "a linear function of the columns before it"
            };
            let cause = format!(
                "column {k} is {how} within every group, so the likelihood is unbounded; leave it out"
            );
            let cause = Box::new(Error::NotIdentified { cause });
            return Err(Error::Column { column: k, cause });
        }
        Ok(Self {
            origin,
            all,
            within,
        })
    }

    /// Each group's posterior, for a prior whose μ₀ is measured from the origin.
    pub(super) fn posteriors(&self, prior: &Niw, watch: &Watch<'_>) -> Result<Vec<Niw>> {
        let zero = Array1::zeros(prior.dim());
        let posterior = |group: &Statistics| {
            watch.poll()?;
            prior.updated(
                group.n as f64,
                zero.view(),
                group.mean.clone(),
                &group.scatter,
            )
        };
        self.all.iter().map(posterior).collect()
    }

    /// A distribution whose μ₀ is measured from the origin, in the user's coordinates.
    pub(super) fn restored(&self, p: &Niw) -> Niw {
        p.translated(self.origin.iter().copied())
    }
}

impl Statistics {
    /// It sums about the group's first row, and then moves to the mean.
    fn new(
        rows: &ArrayView2<'_, f64>,
        origin: &Array1<f64>,
        group: usize,
        watch: &Watch<'_>,
    ) -> Result<Self> {
        let (n, d) = (rows.nrows(), origin.len());
        let (mut sum, mut scatter, mut mean) = (vec![0.0; d], vec![0.0; d * d], Array1::zeros(d));
        if n > 0 {
            validate::shape("the matrix of rows", rows.shape(), &[n, d])
                .map_err(|error| error.in_group(group))?;
            let (rows, mut offset) = (rows.as_standard_layout(), vec![0.0; d]);
            for (i, row) in flat(&rows).chunks_exact(d).enumerate() {
                watch.poll()?;
                if !validate::all_finite(row) {
                    validate::array("x", &rows.row(i), &[d]).map_err(|cause| Error::Group {
                        group,
                        row: Some(i),
                        cause: Box::new(cause),
                    })?;
                }
                offset.copy_from_slice(row);
                add_scaled(&mut offset, -1.0, flat(&rows));
                add_scaled(&mut sum, 1.0, &offset);
                add_outer(&mut scatter, 1.0, &offset);
            }
            add_outer(&mut scatter, -(n as f64).recip(), &sum);
            mean = &rows.row(0) - origin + Array1::from(sum) / n as f64;
        }
        let scatter = square(d, scatter);
        Ok(Self { n, mean, scatter })
    }
}
