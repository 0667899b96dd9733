//! The trapezoid rule in two to four dimensions, whose error falls exponentially for a smooth density.
//!
//! The lattice grows from the modes as far as there is mass, and its step shrinks until two steps agree.

use std::collections::HashSet;

use ndarray::Array1;

use super::cloud::{Cloud, Failure, Integrand, Node};
use crate::error::Result;

pub(super) const MOST_DIMENSIONS: usize = 4;
const MOST_POINTS: usize = 1_500_000;
const FIRST_STEP: f64 = 0.9;
const SHRINKAGE: f64 = 0.78;
const AGREEMENT: f64 = 5e-8;

/// The lattice ends where the density is this many nats below its peak. That leaves out about this much.
pub(super) const DEPTH: f64 = 28.0;
const LEFT_OUT: f64 = 2e-9;

type Place = [i32; MOST_DIMENSIONS];

/// `f` takes coordinates in which the narrowest mode has unit variance, and `seeds` are the modes.
pub(super) fn integrate(
    f: &dyn Fn(&[f64]) -> Result<Integrand>,
    seeds: &[Array1<f64>],
) -> Result<Result<Cloud, Failure>> {
    let (d, mut step, mut budget) = (seeds[0].len(), FIRST_STEP, MOST_POINTS);
    let (mut last, mut changes): (Option<Cloud>, Vec<f64>) = (None, Vec::new());
    while let Some((cloud, used)) = flood(f, seeds, step, budget)? {
        changes.extend(last.as_ref().map(|last| change(last, &cloud)));
        (last, step, budget) = (Some(cloud), step * SHRINKAGE, budget - used);
        let next = used as f64 / SHRINKAGE.powi(d as i32);
        let is_hopeless =
            matches!(changes[..], [.., a, b] if next > 5e4 && b > 1e-5 && b > 0.2 * a);
        if changes.last().is_some_and(|&change| change < AGREEMENT)
            || next > budget as f64
            || is_hopeless
        {
            break;
        }
    }
    let (Some(mut cloud), Some(&change)) = (last, changes.last()) else {
        return Ok(Err(Failure::TooManyPoints));
    };
    // Where convergence is slow, two steps can agree by chance.
    let error = match changes[..] {
        [.., before, _] if change > AGREEMENT => 4.0 * change.max(0.1 * before),
        _ => change,
    };
    cloud
        .nodes
        .iter_mut()
        .for_each(|node| node.doubt = node.weight * (error + LEFT_OUT));
    Ok(Ok(cloud))
}

/// The cloud, and the points that it took. `None` above the budget.
fn flood(
    f: &dyn Fn(&[f64]) -> Result<Integrand>,
    seeds: &[Array1<f64>],
    step: f64,
    budget: usize,
) -> Result<Option<(Cloud, usize)>> {
    let d = seeds[0].len();
    // An offset keeps two steps from sharing their errors.
    let offset = |i: usize| (37.0 * step * (i + 1) as f64).fract() - 0.5;
    let nearest = |seed: &Array1<f64>| {
        std::array::from_fn(|i| {
            seed.get(i)
                .map_or(0, |z| (z / step - offset(i)).round() as i32)
        })
    };
    let mut waiting: Vec<Place> = seeds.iter().rev().map(nearest).collect();
    let (mut seen, mut nodes, mut top) = (HashSet::new(), Vec::new(), f64::MIN);
    while let Some(place) = waiting.pop() {
        if !seen.insert(place) {
            continue;
        } else if seen.len() > budget {
            return Ok(None);
        }
        let at: Vec<f64> = (0..d)
            .map(|i| (f64::from(place[i]) + offset(i)) * step)
            .collect();
        let (ln_density, function) = f(&at)?;
        if ln_density.is_finite() && ln_density > top - DEPTH {
            top = top.max(ln_density);
            nodes.push(Node {
                at,
                weight: 0.0,
                doubt: 0.0,
                ln_density,
                function,
            });
            for (i, side) in (0..d).flat_map(|i| [(i, -1), (i, 1)]) {
                let mut next = place;
                next[i] = next[i].saturating_add(side);
                waiting.extend((!seen.contains(&next)).then_some(next));
            }
        }
    }
    nodes
        .iter_mut()
        .for_each(|node| node.weight = (node.ln_density - top).exp());
    Ok((nodes.len() > d).then(|| (Cloud::new(nodes, top + d as f64 * step.ln()), seen.len())))
}

/// In the mass, in the function's mean, and in the first two moments.
fn change(a: &Cloud, b: &Cloud) -> f64 {
    let d = a.nodes[0].at.len();
    let ((mean, cov), (other_mean, other_cov)) = (a.moments(0..d), b.moments(0..d));
    let sd = cov.diag().sqrt();
    let of_cov = (&cov - other_cov) / &sd / sd.view().insert_axis(ndarray::Axis(1));
    let of_totals = [
        a.ln_total - b.ln_total,
        a.expect(|node| node.function) - b.expect(|node| node.function),
    ];
    let all = ((mean - other_mean) / &sd)
        .into_iter()
        .chain(of_cov)
        .chain(of_totals);
    all.fold(0.0, |most, gap| {
        if gap.is_nan() {
            f64::INFINITY
        } else {
            most.max(gap.abs())
        }
    })
}
