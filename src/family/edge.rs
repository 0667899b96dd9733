//! Newton steps along the edge of the domain.
//!
//! Where A stays finite at the edge, as a truncated normal's does, halved Newton steps slide into it
//! and stop. A step parallel to the edge, as in an active-set method, still makes progress.

use super::LogPartition;
use super::objective::{Iterate, Objective, moved};
use crate::math::dense::{add_outer, dot};

/// Steps to try when the Newton step leaves the domain: one that holds the coordinates that leave
/// it on their own, and one that is parallel to an edge which crosses the axes.
pub(super) fn steps_along_edge(
    objective: &Objective<'_, impl LogPartition>,
    from: &Iterate,
) -> Vec<Vec<f64>> {
    let n = from.eta.len();
    let axis = |k: usize, length: f64| (0..n).map(move |l| if l == k { length } else { 0.0 });
    let leaves = |k: usize, length: f64| {
        let step: Vec<f64> = axis(k, length).collect();
        objective.value(&moved(&from.eta, 1.0, &step)).is_none()
    };
    let held: Vec<usize> = (0..n).filter(|&k| leaves(k, from.step[k])).collect();

    // A flat edge has the normal whose entries are the reciprocals of its distances along the axes.
    let entry = |k: usize| {
        let reach = 1e3 * (from.step[k].abs() + from.scales[k].recip());
        let side = |reach: f64| first_exit(|t| leaves(k, t * reach)).map(|t| (t * reach).recip());
        let sides = side(reach).into_iter().chain(side(-reach));
        sides
            .max_by(|a, b| a.abs().total_cmp(&b.abs()))
            .unwrap_or(0.0)
    };
    let normal: Vec<f64> = (0..n).map(entry).collect();

    let mut steps = Vec::new();
    if (1..n).contains(&held.len()) {
        let axes = held.iter().map(|&k| axis(k, 1.0).collect());
        let mut step = constrained_step(from, axes);
        held.iter().for_each(|&k| step[k] = 0.0);
        steps.push(step);
    }
    if normal.iter().filter(|&&entry| entry != 0.0).count() > 1 {
        steps.push(constrained_step(from, [normal].into_iter()));
    }
    steps
}

/// The least t up to 1 that `leaves` the domain, by bisection on its logarithm.
fn first_exit(leaves: impl Fn(f64) -> bool) -> Option<f64> {
    let (mut inside, mut outside) = (1e-30_f64, 1.0);
    if !leaves(outside) {
        return None;
    }
    for _ in 0..36 {
        let middle = (inside * outside).sqrt();
        *(if leaves(middle) {
            &mut outside
        } else {
            &mut inside
        }) = middle;
    }
    Some(outside)
}

/// The minimum of the quadratic model among steps at right angles to each of the `normals`.
fn constrained_step(from: &Iterate, normals: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
    let (mut step, mut inverse) = (from.step.clone(), from.inverse.clone());
    for normal in normals {
        let rows = inverse.chunks_exact(step.len());
        let image: Vec<f64> = rows.map(|row| dot(row, &normal)).collect();
        let length = dot(&normal, &image);
        step = moved(&step, -dot(&normal, &step) / length, &image);
        add_outer(&mut inverse, -length.recip(), &image);
    }
    step
}
