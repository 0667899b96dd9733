//! The log-likelihood Σⱼ [A(η + sⱼ) − A(η)], with its gradient and Hessian.
//!
//! The coordinates are μ₀, κ = 1/λ, t = 1/ν and S = Ψ/ν, so that an unbounded λ or ν is an ordinary edge. Each evaluation
//! changes units so that S = I. A group with n rows, the scatter W and the mean μ₀ + δ then has
//!
//! ```text
//! ln|Ψⱼ| − ln|Ψ| = ln|I + tB|,    B = W + cδδᵀ,    c = n/(1 + nκ).
//! ```
//!
//! As in the forward map, dual numbers differentiate A given that log-determinant, which has its matrix rule.

use std::collections::HashMap;

use ndarray::{Array1, Array2};
use num_dual::{Dual, Dual2_64};
use statrs::consts::LN_SQRT_2PI;

use super::groups::{Groups, Statistics};
use super::watch::Watch;
use crate::error::Result;
use crate::log_partition::potential;
use crate::math::Number;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_outer, add_scaled, diagonal, dot, flat, square, symmetric_times};
use crate::math::special::ln_gamma_ratio;
use crate::params::Niw;

/// Above this ν, A's terms are regrouped so that the large ones cancel on paper.
const LARGE_NU: f64 = 300.0;

/// A parameter that may be unbounded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Edge {
    Lambda,
    Nu,
}

impl Edge {
    /// Of its reciprocal among the coordinates, which are μ₀, κ, t and the lower triangle of S.
    pub(super) fn place(self, d: usize) -> usize {
        d + self as usize
    }
}

/// The entries of a lower triangle.
pub(super) fn pairs(d: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..d).flat_map(|a| (0..=a).map(move |b| (a, b)))
}

#[derive(Clone, Debug)]
pub(super) struct Point {
    pub(super) mu0: Array1<f64>,
    /// κ and t.
    pub(super) reciprocals: [f64; 2],
    /// K in S⁻¹ = KKᵀ. A vector x is Kᵀx in the units where S = I.
    pub(super) whitener: Cholesky,
}

impl Point {
    pub(super) fn of(p: &Niw) -> Option<Self> {
        let precision = p
            .factor()
            .inverse()
            .iter()
            .map(|entry| entry * p.nu())
            .collect();
        Some(Self {
            mu0: p.mu0().clone(),
            reciprocals: [p.lambda().recip(), p.nu().recip()],
            whitener: Cholesky::new(p.dim(), precision).ok()?,
        })
    }

    pub(super) fn niw(&self) -> Result<Niw> {
        let [lambda, nu] = self.reciprocals.map(f64::recip);
        let psi = self
            .whitener
            .inverse()
            .iter()
            .map(|entry| entry * nu)
            .collect();
        Niw::from_computed(self.mu0.to_vec(), lambda, psi, nu)
    }

    pub(super) fn get(&self, edge: Edge) -> f64 {
        self.reciprocals[edge as usize]
    }

    /// K⁻ᵀ, which takes a vector back to the user's units.
    pub(super) fn root(&self) -> Array2<f64> {
        let d = self.mu0.len();
        square(d, self.whitener.inverse()).dot(&self.whitener.to_array())
    }

    /// A vector with one entry for each coordinate, which `fill` gets as zeros.
    pub(super) fn slopes(&self, fill: impl FnOnce(&mut [f64])) -> Vec<f64> {
        let d = self.mu0.len();
        let mut slopes = vec![0.0; d + 2 + d * (d + 1) / 2];
        fill(&mut slopes);
        slopes
    }

    /// After a step in the coordinates, which takes κ and t no lower than their `floors`.
    pub(super) fn moved(&self, step: &[f64], floors: [f64; 2]) -> Option<Self> {
        let (d, mut s) = (self.mu0.len(), Array2::<f64>::eye(self.mu0.len()));
        for ((a, b), change) in pairs(d).zip(&step[d + 2..]) {
            s[[a, b]] += change;
            s[[b, a]] = s[[a, b]];
        }
        let precision = Cholesky::new(d, flat(&s).to_vec()).ok()?.inverse();
        let whitener = self
            .whitener
            .to_array()
            .dot(&Cholesky::new(d, precision).ok()?.to_array());
        Some(Self {
            mu0: self.root().dot(&Array1::from(step[..d].to_vec())) + &self.mu0,
            reciprocals: [0, 1].map(|k| (self.reciprocals[k] + step[d + k]).max(floors[k])),
            whitener: Cholesky::from_fn(d, |i, j| whitener[[i, j]]),
        })
    }
}

/// A(η + s) − A(η) for n rows, where S = I and ln|I + tB| is `ln_det`.
fn gain<T: Number>(d: usize, n: f64, ln_det: T, kappa: T, t: T) -> T {
    let (nu, dim, lambda_ratio) = (t.recip(), d as f64, kappa * n + 1.0);
    if nu.re() < LARGE_NU {
        let ln_det_psi = nu.ln() * dim;
        return potential(d, ln_det_psi + ln_det, lambda_ratio, nu + n)
            - potential(d, ln_det_psi, T::one(), nu);
    }
    let gammas: T = (0..d)
        .map(|i| ln_gamma_ratio((nu - i as f64) * 0.5, T::from(0.5 * n)))
        .sum();
    gammas - ((nu + n) * ln_det + lambda_ratio.ln() * dim + (nu * 0.5).ln() * (n * dim)) * 0.5
}

/// What depends only on the size of a group, with derivatives in κ or in t.
struct OfSize {
    /// The gain without its log-determinant, in κ and in t. No term has both.
    rest: [Dual2_64; 2],
    /// The gain's slope in the log-determinant, in t.
    weight: Dual2_64,
    /// c, in κ.
    c: Dual2_64,
}

impl OfSize {
    fn new(d: usize, n: f64, at: &Point) -> Self {
        let [kappa, t] = at.reciprocals.map(Dual2_64::from_re);
        let seeded = |x: Dual2_64| Dual::from_re(x);
        let ln_det = Dual::new(Dual2_64::from_re(0.0), Dual2_64::from_re(1.0));
        let in_t = gain(d, n, ln_det, seeded(kappa), seeded(t.derivative()));
        Self {
            rest: [
                gain(d, n, Dual2_64::from_re(0.0), kappa.derivative(), t),
                in_t.re,
            ],
            weight: in_t.eps,
            c: Dual2_64::from_re(n) / (kappa.derivative() * n + 1.0),
        }
    }
}

/// One group in the units of a point.
struct Whitened<'a> {
    size: &'a OfSize,
    delta: Vec<f64>,
    b: Vec<f64>,
    /// Of I + tB.
    factor: Cholesky,
    ln_det: f64,
}

/// The log-likelihood with its derivatives. The `information` is minus the Hessian.
pub(super) struct Expansion {
    pub(super) value: f64,
    pub(super) gradient: Vec<f64>,
    pub(super) information: Array2<f64>,
}

impl Groups {
    /// It is −∞ outside the domain.
    pub(super) fn ln_likelihood(&self, at: &Point, watch: &Watch<'_>) -> f64 {
        self.sum(at, watch, &mut |_, _| {})
            .unwrap_or(f64::NEG_INFINITY)
    }

    /// The log-likelihood. `visit` gets each group's size, and the group.
    fn sum(
        &self,
        at: &Point,
        watch: &Watch<'_>,
        visit: &mut dyn FnMut(f64, Whitened<'_>),
    ) -> Option<f64> {
        let (d, t, mut sizes, mut total) = (at.mu0.len(), at.get(Edge::Nu), HashMap::new(), 0.0);
        (t * (d - 1) as f64 <= 1.0 - 1e-9).then_some(())?;
        let of_a_row = 0.5 * at.whitener.ln_det() - d as f64 * LN_SQRT_2PI;
        for Statistics { n, mean, scatter } in self.all.iter().filter(|group| group.n > 0) {
            watch.poll().ok()?;
            let size: &OfSize = sizes
                .entry(*n)
                .or_insert_with(|| OfSize::new(d, *n as f64, at));
            let delta = at.whitener.transpose_times(flat(&(mean - &at.mu0)));
            let mut b = at.whitener.congruence(flat(scatter));
            add_outer(&mut b, size.c.re, &delta);
            let mut m: Vec<f64> = b.iter().map(|entry| t * entry).collect();
            (0..d).for_each(|k| m[k * (d + 1)] += 1.0);
            let factor = Cholesky::new(d, m).ok()?;
            // Each pivot less 1, which keeps its digits when t is small, joins the determinant less 1.
            let excess = |k: usize| {
                (0..k).fold(t * b[k * (d + 1)], |rest, i| {
                    rest - factor.column(i)[k - i].powi(2)
                })
            };
            let ln_det = match (0..d).map(excess).fold(0.0, |sum, x| sum + x + sum * x) {
                small @ -0.5..1.0 => small.ln_1p(),
                _ => factor.ln_det(),
            };
            total += size.rest[0].re + size.weight.re * ln_det + *n as f64 * of_a_row;
            visit(
                *n as f64,
                Whitened {
                    size,
                    delta,
                    b,
                    factor,
                    ln_det,
                },
            );
        }
        total.is_finite().then_some(total)
    }

    pub(super) fn expand(&self, at: &Point, watch: &Watch<'_>) -> Option<Expansion> {
        let mut sums = Sums::new(at.mu0.len());
        let value = self.sum(at, watch, &mut |n, group| {
            sums.add(n, at.get(Edge::Nu), group)
        })?;
        Some(sums.finish(value))
    }
}

/// The derivatives, summed over the groups. With Q = (I + tB)⁻¹, the matrix rule is d ln|M| = tr(Q dM) and dQ = −Q dM Q.
struct Sums {
    d: usize,
    /// Over μ₀, κ and t; the Hessian in its lower triangle.
    gradient: Vec<f64>,
    hessian: Array2<f64>,
    /// The gradient in S, and its derivatives in κ and in t, as symmetric matrices.
    in_s: [Vec<f64>; 3],
    /// Of the lower triangle of Q: its weighted products with itself, and with each entry of Qδ.
    q_q: Vec<f64>,
    q_y: Vec<f64>,
    /// The weight of ln|S|.
    of_ln_det: f64,
}

impl Sums {
    fn new(d: usize) -> Self {
        let entries = d * (d + 1) / 2;
        Self {
            d,
            gradient: vec![0.0; d + 2],
            hessian: Array2::zeros((d + 2, d + 2)),
            in_s: [(); 3].map(|()| vec![0.0; d * d]),
            q_q: vec![0.0; entries * entries],
            q_y: vec![0.0; d * entries],
            of_ln_det: 0.0,
        }
    }

    fn add(&mut self, n: f64, t: f64, group: Whitened<'_>) {
        let (d, OfSize { rest, weight, c }, delta) = (self.d, group.size, &group.delta);
        let (w, q) = (weight.re, group.factor.into_inverse());
        let times = |a: &[f64], b: &[f64]| -> Vec<f64> {
            b.chunks_exact(d)
                .flat_map(|x| symmetric_times(d, a, x))
                .collect()
        };
        // Q − I is −tR, which does not cancel.
        let (r, y) = (times(&q, &group.b), times(&q, delta));
        let (z, distance, trace) = (times(&r, &y), dot(delta, &y), diagonal(d, &r).sum::<f64>());
        let (kappa, of_t, tc) = (d, d + 1, t * c.re);
        let in_kappa = t * c.v1 * distance;

        add_scaled(&mut self.gradient, -2.0 * w * tc, &y);
        self.gradient[kappa] += rest[0].v1 + w * in_kappa;
        self.gradient[of_t] += rest[1].v1 + weight.v1 * group.ln_det + w * trace;
        let hessian = &mut self.hessian;
        for (a, b) in pairs(d) {
            hessian[[a, b]] +=
                2.0 * w * tc * (q[a * d + b] * (1.0 - tc * distance) - tc * y[a] * y[b]);
        }
        for a in 0..d {
            hessian[[kappa, a]] -= 2.0 * w * t * c.v1 * (1.0 - tc * distance) * y[a];
            hessian[[of_t, a]] += 2.0 * (w * tc * z[a] - (w * c.re + weight.v1 * tc) * y[a]);
        }
        hessian[[kappa, kappa]] += rest[0].v2 + w * (t * c.v2 * distance - in_kappa * in_kappa);
        hessian[[of_t, kappa]] += w * c.v1 * (distance - t * dot(delta, &z)) + weight.v1 * in_kappa;
        hessian[[of_t, of_t]] +=
            rest[1].v2 + weight.v2 * group.ln_det + 2.0 * weight.v1 * trace - w * dot(&r, &r);

        let [gradient, with_kappa, with_t] = &mut self.in_s;
        add_scaled(gradient, -w * t, &r);
        (0..d).for_each(|k| gradient[k * (d + 1)] -= 0.5 * n);
        add_outer(with_kappa, -w * t * c.v1, &y);
        add_scaled(with_t, -w, &times(&q, &r));
        add_scaled(with_t, -weight.v1 * t, &r);
        let lower: Vec<f64> = pairs(d).map(|(a, b)| q[a * d + b]).collect();
        add_outer(&mut self.q_q, w, &lower);
        for (sums, y) in self.q_y.chunks_exact_mut(lower.len()).zip(&y) {
            add_scaled(sums, w * tc * y, &lower);
        }
        self.of_ln_det -= w + 0.5 * n;
    }

    fn finish(self, value: f64) -> Expansion {
        let (d, entries) = (self.d, self.d * (self.d + 1) / 2);
        let place = |a: usize, b: usize| a.max(b) * (a.max(b) + 1) / 2 + a.min(b);
        // An entry below the diagonal moves its mirror image too.
        let count = |(a, b): (usize, usize)| if a == b { 1.0 } else { 2.0 };
        let all: Vec<_> = pairs(d).collect();
        let second = |i: usize, j: usize| {
            let Some(&(a, b)) = i.checked_sub(d + 2).map(|i| &all[i]) else {
                return self.hessian[[i, j]];
            };
            count((a, b))
                * match j.checked_sub(d) {
                    None => {
                        self.q_y[b * entries + place(a, j)] + self.q_y[a * entries + place(b, j)]
                    }
                    Some(edge @ 0..2) => self.in_s[edge + 1][a * d + b],
                    Some(later) => {
                        let (k, l) = all[later - 2];
                        let product = |k: usize, l: usize| {
                            self.q_q[place(a, k) * entries + place(b, l)]
                                + self.of_ln_det * f64::from(a == k && b == l)
                        };
                        -0.5 * count((k, l)) * (product(k, l) + product(l, k))
                    }
                }
        };
        let in_s = all
            .iter()
            .map(|&(a, b)| count((a, b)) * self.in_s[0][a * d + b]);
        let gradient: Vec<f64> = self.gradient.iter().copied().chain(in_s).collect();
        let shape = (gradient.len(), gradient.len());
        Expansion {
            value,
            information: Array2::from_shape_fn(shape, |(i, j)| -second(i.max(j), i.min(j))),
            gradient,
        }
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use ndarray::array;
    use num_dual::{DualNum, HyperDual64};

    use super::*;

    /// A itself, with hyper-dual numbers through every operation, in two directions.
    fn by_elements(groups: &Groups, at: &Point, first: usize, second: usize) -> HyperDual64 {
        let step =
            |k: usize| HyperDual64::new(0.0, f64::from(k == first), f64::from(k == second), 0.0);
        let [lambda, nu] = [0, 1].map(|k| (step(3 + k) + at.reciprocals[k]).recip());
        let s = |(a, b): (usize, usize)| {
            step(5 + a.max(b) * (a.max(b) + 1) / 2 + a.min(b)) + f64::from(a == b)
        };
        let a = |psi: &Array2<HyperDual64>, n: f64| {
            potential(3, crate::math::ln_det(psi).unwrap(), lambda + n, nu + n)
        };
        let psi = Array2::from_shape_fn((3, 3), |place| s(place) * nu);
        let of_group = |group: &Statistics| {
            let (n, delta) = (group.n as f64, |k: usize| {
                -step(k) + group.mean[k] - at.mu0[k]
            });
            let entry = |(i, j)| {
                psi[[i, j]]
                    + group.scatter[[i, j]]
                    + lambda * n / (lambda + n) * delta(i) * delta(j)
            };
            a(&Array2::from_shape_fn((3, 3), entry), n) - a(&psi, 0.0) - 3.0 * n * LN_SQRT_2PI
        };
        groups.all.iter().map(of_group).sum()
    }

    #[test]
    fn the_matrix_rule_and_the_regrouping_agree_with_elementwise_ad_of_a() {
        let rows = Array2::from_shape_fn((11, 3), |(i, k)| ((i * i + 7 * k * i + k) as f64).sin());
        let parts = [0..1, 1..6, 6..11].map(|part| rows.slice_axis(ndarray::Axis(0), part.into()));
        let groups = Watch::over(&mut || Ok(()), |watch| {
            Groups::new(&mut parts.into_iter(), watch)
        })
        .unwrap();
        for nu in [2.5, 299.0, 400.0] {
            let at =
                Point::of(&Niw::new(array![0.3, -0.2, 0.1], 0.7, Array2::eye(3) * nu, nu).unwrap())
                    .unwrap();
            let found = Watch::over(&mut || Ok(()), |watch| Ok(groups.expand(&at, watch)))
                .unwrap()
                .unwrap();
            for (i, j) in pairs(11) {
                let expected = by_elements(&groups, &at, i, j);
                assert_relative_eq!(found.value, expected.re, max_relative = 1e-12);
                assert_relative_eq!(found.gradient[i], expected.eps1, max_relative = 1e-8);
                assert_relative_eq!(
                    -found.information[[i, j]],
                    expected.eps1eps2,
                    // In 1/ν, the terms of A's own second derivative are of size ν³, and cancel.
                    epsilon = 100.0 * f64::EPSILON * nu.powi(3),
                    max_relative = 1e-8
                );
            }
        }
    }
}
