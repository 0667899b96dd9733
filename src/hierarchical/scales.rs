//! The scales of the data, from which the default prior takes its own.

use ndarray::Array1;

use super::group::{Group, Outcomes};
use crate::error::{Error, Result};
use crate::math::dense::add_scaled;
use crate::math::ln_sum_exp;
use crate::math::triangle::Triangle;

/// A column lies in the span of those before it if no more than this share of it is left.
const DEPENDENT: f64 = 1e-11;

/// The design of all the groups together, and the size of the linear predictor.
pub(super) struct Scales {
    /// The columns of x, with an intercept first, and then those of `shared`.
    pub(super) order: Vec<usize>,
    /// The QR factor of those columns and a column of ones, for a Q whose entries have a mean square of 1.
    pub(super) r: Vec<Array1<f64>>,
    /// A typical linear predictor; 0 unless the columns can make a constant.
    pub(super) centre: f64,
    /// The root mean square of y about the centre, for normal groups; 1 for the others.
    pub(super) unit: f64,
}

impl Group<'_> {
    /// A binomial row counts once for each trial, so that it does not matter how trials are gathered into rows.
    fn weight(&self, row: usize) -> f64 {
        match &self.outcomes {
            Outcomes::Binomial(_, trials) => trials[row],
            Outcomes::Normal(_, noise) => f64::from(noise.variance(row) != Some(f64::INFINITY)),
            _ => f64::from(self.offset_at(row).is_finite()),
        }
    }

    /// One row of x, `shared` and a constant. A choice depends only on the differences within its task.
    fn design(&self, row: usize, p: usize) -> Vec<f64> {
        let whole = |row: usize| {
            let mut design = Vec::with_capacity(self.x.ncols() + p + 1);
            self.push_design(row, p, &mut design);
            design.push(1.0);
            design
        };
        let mut design = whole(row);
        if let Outcomes::Multinomial { options, .. } = self.outcomes {
            let ours = std::mem::replace(&mut design, vec![0.0; self.x.ncols() + p + 1]);
            for mut other in (0..options).map(|k| whole(row - row % options + k)) {
                add_scaled(&mut other, -1.0, &ours);
                add_scaled(&mut design, -(options as f64).recip(), &other);
            }
        }
        design
    }
}

/// The rows of valid groups that say something.
fn rows<'a>(groups: &'a [Group<'_>]) -> impl Iterator<Item = (&'a Group<'a>, usize)> + Clone {
    let all = groups
        .iter()
        .flat_map(|group| (0..group.x.nrows()).map(move |row| (group, row)));
    all.filter(|(group, row)| group.weight(*row) > 0.0)
}

impl Scales {
    pub(super) fn new(
        groups: &[Group<'_>],
        (d, p): (usize, usize),
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Self> {
        let (m, first) = (d + p, rows(groups).next());
        let is_intercept = |&k: &usize| {
            first.is_some_and(|(group, row)| {
                rows(groups).all(|(other, i)| other.x[[i, k]] == group.x[[row, k]])
            })
        };
        let mut order: Vec<usize> = (0..m).collect();
        order[..=(0..d).find(is_intercept).unwrap_or(0)].rotate_right(1);

        let (mut triangle, mut total, mut ordered) = (Triangle::new(m + 1), 0.0, Vec::new());
        for (count, (group, row)) in rows(groups).enumerate() {
            if count % 1024 == 0 {
                poll()?;
            }
            let (design, weight) = (group.design(row, p), group.weight(row));
            ordered.clear();
            ordered.extend(order.iter().chain([&m]).map(|&k| design[k] * weight.sqrt()));
            triangle.absorb(&mut ordered);
            total += weight;
        }
        let scaled = |row: &[f64]| Array1::from(row.to_vec()) / total.max(1.0).sqrt();
        let r: Vec<_> = triangle.rows().map(scaled).collect();
        let centre = match r[m][m] < 1e-6 && total > 0.0 {
            true => typical_predictor(groups)? / total,
            false => 0.0,
        };
        let unit = unit(groups, centre);
        Ok(Self {
            order,
            r,
            centre,
            unit,
        })
    }

    /// The unit, if the data have one.
    pub(super) fn unit(&self) -> Result<f64> {
        if self.unit > 1e-14 * self.centre.abs() && self.unit < f64::INFINITY {
            return Ok(self.unit);
        }
        let cause = format!("y varies by {:e}, which gives it no scale", self.unit);
        Err(Error::NoDefaultPrior { cause })
    }

    /// Whether the column in this place is a linear combination of those before it.
    pub(super) fn is_dependent(&self, place: usize) -> bool {
        let length = self.r.iter().fold(0.0, |sum, row| row[place].hypot(sum));
        self.r[place][place] <= DEPENDENT * length
    }
}

/// Its weighted sum over the rows: y itself, the log of the overall rate of counts, or else 0; less the offset.
fn typical_predictor(groups: &[Group<'_>]) -> Result<f64> {
    let (mut sum, mut events, mut ln_exposures) = (0.0, 0.5, Vec::new());
    for (group, row) in rows(groups) {
        let offset = group.offset_at(row);
        match &group.outcomes {
            Outcomes::Normal(y, _) => sum += y[row] - offset,
            Outcomes::Binomial(_, trials) => sum -= trials[row] * offset,
            Outcomes::Poisson(counts) => {
                events += counts[row];
                ln_exposures.push(offset);
            }
            _ => {}
        }
    }
    if !ln_exposures.is_empty() {
        sum += ln_exposures.len() as f64 * (f64::ln(events) - ln_sum_exp(ln_exposures)?);
    }
    Ok(sum)
}

/// It is at least the smallest known standard error, because a few studies can agree by chance.
fn unit(groups: &[Group<'_>], centre: f64) -> f64 {
    let (mut length, mut count, mut least, mut floor) = (0.0_f64, 0.0_f64, None::<f64>, 0.0_f64);
    for (group, row) in rows(groups) {
        let Outcomes::Normal(y, noise) = &group.outcomes else {
            floor = 1.0;
            continue;
        };
        length = length.hypot(y[row] - group.offset_at(row) - centre);
        count += 1.0;
        least = least
            .into_iter()
            .chain(noise.variance(row))
            .reduce(f64::min);
    }
    let spread = length / count.max(1.0).sqrt();
    spread.max(least.unwrap_or(0.0).sqrt()).max(floor)
}
