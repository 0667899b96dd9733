//! Given the variances, the surrogate makes γ = (μ, β) and every θ jointly normal.
//!
//! With Σ = LLᵀ and θ = μ + Lv, minus twice its log density is a sum of squares. Eliminating each group's v in turn
//! leaves standard normal variables: u for each v given γ, and w for γ. That takes time linear in the groups, and
//! subtracts no precisions, so it holds both for Σ near 0 and for very precise data.

use super::data::{Data, Point};
use super::prior::Variances;
use super::surrogate::{ROLES, Role, Surrogate};
use crate::math::cholesky::{Cholesky, ln_product};
use crate::math::dense::{add_outer, add_scaled, dot, symmetric_times};
use crate::math::kernel::{Size, vectorised, with_size};

/// A point's standard normal variables.
#[derive(Clone)]
pub(super) struct Whitened {
    pub(super) w: Vec<f64>,
    pub(super) u: Vec<f64>,
}

pub(super) struct Joint {
    pub(super) variances: Variances,
    /// The log of the surrogate's likelihood of the variances, up to a constant.
    pub(super) ln_marginal: f64,
    /// γ is measured from here, so that the squares stay small.
    reference: Vec<f64>,
    /// d rows for each group, which take (v, γ − reference, 1) to u. The diagonal holds reciprocals.
    rows: Vec<f64>,
    /// w = Rᵀ(γ − reference) + `shift`, for this factor R of the precision of γ.
    pub(super) precision: Cholesky,
    shift: Vec<f64>,
}

/// Small d has loops of a length that the compiler knows.
macro_rules! sized {
    ($d:expr, |$size:ident| $body:expr) => {
        with_size!([1 2 3] $d, $size, $body, {
            let $size = $d;
            vectorised!($size, $body)
        })
    };
}

impl Joint {
    /// `None` if rounding or overflow leaves no such normal. `rows` is a buffer to reuse.
    pub(super) fn new(
        data: &Data<'_>,
        surrogate: &Surrogate,
        variances: Variances,
        reference: &[f64],
        mut rows: Vec<f64>,
    ) -> Option<Self> {
        let (d, m, sigma) = (data.d, reference.len(), &variances.sigma);
        let weight = |role: Role| match role {
            Role::Scaled => variances.residual_sd.recip(),
            _ => 1.0,
        };
        // The sum of squares that is left, as a quadratic form in (γ − reference, 1).
        let (width, mut form) = (m + 1, vec![0.0; (m + 1) * (m + 1)]);
        rows.resize(data.groups() * d * (d + width), 0.0);
        let (mut work, weights) = (vec![0.0; d * (d + width)], ROLES.map(weight));
        sized!(d, |size| {
            let groups = surrogate.groups().zip(&data.roles);
            for ((p, &role), rows) in groups.zip(rows.chunks_exact_mut(d * (d + width))) {
                load(
                    size,
                    p,
                    weights[role as usize],
                    (sigma, reference),
                    &mut work,
                );
                eliminate(size, &mut work, rows, &mut form);
            }
        });
        let reciprocals = rows.chunks_exact(d + width).zip((0..d).cycle());
        let mut ln_marginal = ln_product(reciprocals.map(|(row, k)| row[k]));

        let mut row = vec![0.0; width];
        for role in ROLES {
            for rest in surrogate
                .rest(role)
                .rows()
                .filter(|rest| dot(rest, rest) > 0.0)
            {
                row[d..].copy_from_slice(rest);
                row[m] += dot(rest, &reference[d..]);
                add_outer(&mut form, weight(role).powi(2), &row);
            }
        }
        let component = data.prior.component(&variances);
        for k in component.map_or(0, |_| d)..m {
            form[k * (width + 1)] += 1.0;
            form[k * width + m] += reference[k];
            form[m * (width + 1)] += reference[k].powi(2);
        }
        if let Some(p) = component {
            let offset: Vec<f64> = reference.iter().zip(p.mu0()).map(|(a, b)| a - b).collect();
            let precision = sigma.inverse();
            let image = symmetric_times(d, &precision, &offset);
            for (k, row) in precision.chunks_exact(d).enumerate() {
                add_scaled(&mut form[k * width..], p.lambda(), row);
                form[k * width + m] += p.lambda() * image[k];
            }
            form[m * (width + 1)] += p.lambda() * dot(&offset, &image);
            ln_marginal += 0.5 * (d as f64 * p.lambda().ln() - sigma.ln_det());
        }

        let block = (0..m * m).map(|place| form[place / m * width + place % m]);
        let precision = Cholesky::new(m, block.collect()).ok()?;
        let mut shift: Vec<f64> = (0..m).map(|k| form[k * width + m]).collect();
        precision.solve_lower(&mut shift);
        ln_marginal -= 0.5 * (precision.ln_det() + form[m * (width + 1)] - dot(&shift, &shift));
        ln_marginal -= data.scaled_rows * variances.residual_sd.ln();
        ln_marginal.is_finite().then(|| Self {
            variances,
            ln_marginal,
            reference: reference.to_vec(),
            rows,
            precision,
            shift,
        })
    }

    /// The variances, and a buffer to reuse.
    pub(super) fn into_parts(self) -> (Variances, Vec<f64>) {
        (self.variances, self.rows)
    }

    /// The standard normal variables of the point at which this was made.
    pub(super) fn whiten(&self, point: &Point, to: &mut Whitened) {
        let (sigma, m) = (&self.variances.sigma, self.reference.len());
        to.w.clone_from(&self.shift);
        to.u.clone_from(&point.theta);
        sized!(sigma.dim(), |size| {
            let d = Size::<f64>::get(size);
            let width = d + m + 1;
            for (v, rows) in
                to.u.chunks_exact_mut(d)
                    .zip(self.rows.chunks_exact(d * width))
            {
                add_scaled(v, -1.0, &point.gamma[..d]);
                sigma.solve_lower(v);
                for (k, row) in rows.chunks_exact(width).enumerate() {
                    v[k] = v[k] / row[k] + dot(&row[k + 1..d], &v[k + 1..]) + row[width - 1];
                }
            }
        });
    }

    /// γ − reference, for these w.
    pub(super) fn step(&self, mut w: Vec<f64>) -> Vec<f64> {
        add_scaled(&mut w, -1.0, &self.shift);
        let mut step = self.precision.times(&w);
        self.precision.solve(&mut step);
        step
    }

    /// The coefficients that have these standard normal variables.
    pub(super) fn colour(&self, from: &Whitened, to: &mut Point) {
        let (sigma, m) = (&self.variances.sigma, self.reference.len());
        let mut step = self.step(from.w.clone());
        to.gamma.clone_from(&self.reference);
        add_scaled(&mut to.gamma, 1.0, &step);
        step.push(1.0);
        sized!(sigma.dim(), |size| {
            let d = Size::<f64>::get(size);
            let (width, mut v) = (d + m + 1, Size::<f64>::zero_vector(size));
            let groups = from
                .u
                .chunks_exact(d)
                .zip(self.rows.chunks_exact(d * width));
            for (theta, (u, rows)) in to.theta.chunks_exact_mut(d).zip(groups) {
                theta.copy_from_slice(&to.gamma[..d]);
                for k in (0..d).rev() {
                    let row = &rows[k * width..][..width];
                    let known = dot(&row[d..], &step) + dot(&row[k + 1..d], &v[k + 1..d]);
                    v[k] = (u[k] - known) * row[k];
                    add_scaled(&mut theta[k..], v[k], &sigma.column(k)[..d - k]);
                }
            }
        });
    }
}

/// A group's P as a matrix that acts on (v, γ − reference, 1), column by column.
#[inline(always)]
fn load(
    size: impl Size,
    p: &[f64],
    weight: f64,
    (sigma, reference): (&Cholesky, &[f64]),
    work: &mut [f64],
) {
    let d = size.get();
    let (of_v, rest) = work.split_at_mut(d * d);
    rest.iter_mut()
        .zip(p)
        .for_each(|(to, from)| *to = weight * from);
    let (of_gamma, constant) = rest.split_at_mut(d * reference.len());
    for (column, &entry) in of_gamma.chunks_exact(d).zip(reference) {
        add_scaled(&mut constant[..d], entry, column);
    }
    for k in 0..d {
        let column = &mut of_v[k * d..][..d];
        column.fill(0.0);
        for (i, &entry) in sigma.column(k)[..d - k].iter().enumerate() {
            add_scaled(column, entry, &of_gamma[(k + i) * d..][..d]);
        }
    }
}

/// Householder's reflections, of `work` with v's prior rows (I, 0) on top. Those become `rows`, and the squares of
/// what is left are added to the upper triangle of `form`.
#[inline(always)]
fn eliminate(size: impl Size, work: &mut [f64], rows: &mut [f64], form: &mut [f64]) {
    let (d, width) = (size.get(), work.len() / size.get());
    for k in 0..d {
        let (row, (pivot, later)) = (
            &mut rows[k * width..][..width],
            work[k * d..].split_at_mut(d),
        );
        let length = (1.0 + dot(pivot, pivot)).sqrt();
        let share = (length * (length + 1.0)).recip();
        let reciprocal = share * (length + 1.0);
        row[k] = reciprocal;
        for (entry, column) in row[k + 1..].iter_mut().zip(later.chunks_exact_mut(d)) {
            let product = dot(pivot, column);
            *entry = product * reciprocal;
            add_scaled(column, -product * share, pivot);
        }
    }
    let left = &work[d * d..];
    for (a, (row, first)) in form
        .chunks_exact_mut(width - d)
        .zip(left.chunks_exact(d))
        .enumerate()
    {
        for (entry, second) in row[a..].iter_mut().zip(left[a * d..].chunks_exact(d)) {
            *entry += dot(first, second);
        }
    }
}
