//! A quadratic stand-in for each group's log-likelihood, which is exact for a normal group.
//!
//! It is −½|P(θ, β, 1)|² for a matrix P of d rows, plus a part that depends on β alone.

use crate::math::dense::dot;
use crate::math::triangle::Triangle;

/// How a group's surrogate relates to its likelihood.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Exact,
    /// It is exact once it is divided by the residual variance.
    Scaled,
    Approximate,
}

pub(super) const ROLES: [Role; 3] = [Role::Exact, Role::Scaled, Role::Approximate];

#[derive(Clone)]
pub(super) struct Surrogate {
    d: usize,
    /// The columns of each P: those of θ and β, and the constant.
    width: usize,
    /// Each group's P, column by column.
    entries: Vec<f64>,
    /// The parts in β alone, summed over the groups of each role.
    rest: [Triangle; 3],
}

impl Surrogate {
    pub(super) fn new(groups: usize, d: usize, p: usize) -> Self {
        Self {
            d,
            width: d + p + 1,
            entries: vec![0.0; groups * d * (d + p + 1)],
            rest: ROLES.map(|_| Triangle::new(p + 1)),
        }
    }

    /// Sets a group's P to the first d rows, and adds the others, in which θ has no part, to the rest.
    pub(super) fn set(&mut self, group: usize, role: Role, rows: &mut [f64]) {
        let (d, width) = (self.d, self.width);
        for (i, row) in rows.chunks_exact_mut(width).enumerate() {
            match i < d {
                true => (0..width).for_each(|k| self.entries[(group * width + k) * d + i] = row[k]),
                false => self.rest[role as usize].absorb(&mut row[d..]),
            }
        }
    }

    /// Before all the approximate groups are set anew.
    pub(super) fn forget_approximations(&mut self) {
        self.rest[Role::Approximate as usize] = Triangle::new(self.width - self.d);
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = &[f64]> {
        self.entries.chunks_exact(self.d * self.width)
    }

    pub(super) fn rest(&self, role: Role) -> &Triangle {
        &self.rest[role as usize]
    }

    /// The sum of squares of the part in β alone.
    pub(super) fn rest_squares(&self, role: Role, beta: &[f64]) -> f64 {
        let square = |row: &[f64]| (dot(row, beta) + row[beta.len()]).powi(2);
        self.rest(role).rows().map(square).sum()
    }
}

/// |P(θ, β, 1)|².
#[inline(always)]
pub(super) fn squares(p: &[f64], theta: &[f64], beta: &[f64]) -> f64 {
    let (d, mut sum) = (theta.len(), 0.0);
    let (own, rest) = p.split_at(d * d);
    let (shared, constant) = rest.split_at(d * beta.len());
    for i in 0..d {
        let mut residual = constant[i];
        (0..d).for_each(|k| residual += own[k * d + i] * theta[k]);
        (0..beta.len()).for_each(|k| residual += shared[k * d + i] * beta[k]);
        sum += residual * residual;
    }
    sum
}
