//! Integrals against a density of one variable, whose location and scale are not known.
//!
//! The interval is cut into pieces x = anchor ± eᵘ, so that every scale takes the same room in u. A scan of u finds
//! where the mass is, and an adaptive rule integrates there. Beyond what `f64` can represent, the density is continued as a
//! power of the distance from the anchor.

use std::cell::Cell;

use ndarray::Array1;

use crate::error::Result;

/// The range and the step of the scan in u.
const FURTHEST: f64 = 690.0;
const STEP: f64 = 0.25;

/// Nearer than this to an anchor, relative to its size, too few digits of the distance are left.
const NEAREST: f64 = 1.5e-8;

/// The density counts as 0 this many nats below its top.
const DEPTH: f64 = 60.0;

/// The error allowed in one panel, as a share of the whole.
const PANEL_ERROR: f64 = 1e-13;
const NARROWEST: f64 = 1e-11;
const MOST_CALLS: usize = 300_000;

/// The log of the density at x, and the functions whose integrals against it are wanted. The first of those is 1, and
/// the second bounds the terms of the log density, and so its rounding error.
pub(super) type Density<'a> = &'a dyn Fn(f64) -> Result<(f64, Array1<f64>)>;

/// The integrals, and estimates of their errors, in units of exp(`ln_unit`).
pub(super) struct Integrals {
    pub(super) ln_unit: f64,
    pub(super) values: Array1<f64>,
    pub(super) errors: Array1<f64>,
}

#[derive(Clone)]
struct Node {
    u: f64,
    /// With the Jacobian. It is NaN where the density could not be computed.
    ln_density: f64,
    functions: Array1<f64>,
}

struct Piece<'a> {
    density: Density<'a>,
    anchor: f64,
    /// The other end, relative to the anchor.
    reach: f64,
    calls: &'a Cell<usize>,
}

/// `None` if the integral diverges, or cannot be found.
pub(super) fn integrate(density: Density<'_>, low: f64, high: f64) -> Result<Option<Integrals>> {
    let (calls, mut pieces) = (&Cell::new(0), Vec::new());
    let cuts = if low < 0.0 && 0.0 < high {
        vec![low, 0.0, high]
    } else {
        vec![low, high]
    };
    for ends in cuts.windows(2) {
        for (anchor, other) in [(ends[0], ends[1]), (ends[1], ends[0])] {
            let reach = 0.5 * other - 0.5 * anchor;
            pieces.extend(anchor.is_finite().then_some(Piece {
                density,
                anchor,
                reach,
                calls,
            }));
        }
    }
    let scans = pieces.iter().map(Piece::scan).collect::<Result<Vec<_>>>()?;
    let ln_unit = top(scans.iter().flatten());
    if !ln_unit.is_finite() {
        return Ok(None);
    }
    let zeros = Array1::zeros(
        scans
            .iter()
            .flatten()
            .map(|node| node.functions.len())
            .max()
            .unwrap_or(0),
    );
    let (mut rough, mut cells) = (zeros.clone(), Vec::new());
    let mut sum = Integrals {
        ln_unit,
        values: zeros.clone(),
        errors: zeros,
    };
    let has_mass = |node: &Node| node.ln_density > ln_unit - DEPTH;
    for (piece, nodes) in pieces.iter().zip(&scans) {
        let is_known = |node: &Node| !node.ln_density.is_nan();
        let (Some(first), Some(last)) = (
            nodes.iter().position(is_known),
            nodes.iter().rposition(is_known),
        ) else {
            return Ok(None);
        };
        for (end, inwards) in [(&nodes[first], 1.0), (&nodes[last], -1.0)] {
            let is_open = inwards > 0.0 || piece.reach.is_infinite() || last + 1 < nodes.len();
            if is_open && has_mass(end) {
                // Nearer to an anchor that is not 0, the density can still be computed, and is closer to a power.
                let apart = if inwards > 0.0 && piece.anchor != 0.0 {
                    -7.0
                } else {
                    inwards
                };
                let (near, far) = (
                    piece.tail(end, inwards, apart, ln_unit)?,
                    piece.tail(end, inwards, 2.0 * apart, ln_unit)?,
                );
                sum.errors += &(&near - &far).abs();
                sum.values += &near;
            }
        }
        for cell in nodes[first..=last]
            .windows(2)
            .filter(|cell| cell.iter().any(has_mass))
        {
            let estimate = piece.panel(cell[0].u, cell[1].u, ln_unit)?;
            rough += &estimate.abs();
            cells.push((piece, cell[0].u, cell[1].u, estimate));
        }
    }
    while let Some((piece, from, to, coarse)) = cells.pop() {
        let middle = from.midpoint(to);
        let (left, right) = (
            piece.panel(from, middle, ln_unit)?,
            piece.panel(middle, to, ln_unit)?,
        );
        let fine = &left + &right;
        let error = (&fine - &coarse).abs();
        // No refinement removes the rounding of the density, or that of x near an anchor.
        let noise = 4.0 * f64::EPSILON * (fine[1] / fine[0] + piece.anchor.abs() * (-from).exp());
        let is_rough =
            |k: usize| k != 1 && error[k] > (PANEL_ERROR * rough[k]).max(noise * fine[k].abs());
        if calls.get() > MOST_CALLS {
            return Ok(None);
        } else if to - from > NARROWEST && (0..fine.len()).any(is_rough) {
            cells.extend([(piece, from, middle, left), (piece, middle, to, right)]);
        } else {
            sum.values += &fine;
            sum.errors += &error;
        }
    }
    let is_finite = sum.values.iter().chain(&sum.errors).all(|x| x.is_finite());
    Ok((is_finite && calls.get() <= MOST_CALLS).then_some(sum))
}

fn top<'a>(nodes: impl IntoIterator<Item = &'a Node>) -> f64 {
    nodes
        .into_iter()
        .fold(f64::NEG_INFINITY, |top, node| top.max(node.ln_density))
}

impl Piece<'_> {
    fn node(&self, u: f64) -> Result<Node> {
        self.calls.set(self.calls.get() + 1);
        let x = self.anchor + u.exp().copysign(self.reach);
        let (ln_density, functions) = (self.density)(x)?;
        let ln_density = ln_density + (x - self.anchor).abs().ln();
        Ok(Node {
            u,
            ln_density,
            functions,
        })
    }

    /// Nodes that resolve each peak near the top, however narrow.
    fn scan(&self) -> Result<Vec<Node>> {
        let to = self.reach.abs().ln().min(FURTHEST);
        let from = (self.anchor.abs() * NEAREST)
            .ln()
            .max(-FURTHEST)
            .min(to - 4.0);
        let count = ((to - from) / STEP).ceil();
        let grid = (0..=count as u32).map(|k| self.node(from + (to - from) * f64::from(k) / count));
        let mut nodes = grid.collect::<Result<Vec<_>>>()?;
        loop {
            let floor = top(&nodes) - DEPTH;
            // Between three nodes, a peak can rise by about as much as they bend.
            let may_hide_mass = |[a, b, c]: &[Node; 3]| {
                let slope = |p: &Node, q: &Node| (q.ln_density - p.ln_density) / (q.u - p.u);
                let (bend, highest) = ((slope(a, b) - slope(b, c)) * (c.u - a.u), top([a, b, c]));
                match bend.is_finite() {
                    true => bend > 1.0 && highest + 0.25 * bend > floor,
                    false => {
                        highest > floor && [a, b, c].iter().all(|node| !node.ln_density.is_nan())
                    }
                }
            };
            let mut places: Vec<f64> = (nodes.array_windows().filter(|three| may_hide_mass(three)))
                .flat_map(|[a, b, c]| [(a.u, b.u), (b.u, c.u)])
                .filter(|(from, to)| to - from > NARROWEST)
                .map(|(from, to)| from.midpoint(to))
                .collect();
            places.dedup();
            if places.is_empty() || self.calls.get() > MOST_CALLS {
                return Ok(nodes);
            }
            for u in places {
                nodes.push(self.node(u)?);
            }
            nodes.sort_by(|a, b| a.u.total_cmp(&b.u));
        }
    }

    /// Lobatto's five-point rule. It has nodes at the ends, so no kink can hide near one.
    fn panel(&self, from: f64, to: f64, ln_unit: f64) -> Result<Array1<f64>> {
        let (half, inner) = (0.5 * (to - from), (3.0_f64 / 7.0).sqrt());
        let term = |u: f64, weight: f64| -> Result<Array1<f64>> {
            let node = self.node(u)?;
            Ok(node.functions * (half * weight / 90.0 * (node.ln_density - ln_unit).exp()))
        };
        let within = term(from + half * (1.0 - inner), 49.0)?
            + term(from + half, 64.0)?
            + term(to - half * (1.0 - inner), 49.0)?;
        Ok(within + term(from, 9.0)? + term(to, 9.0)?)
    }

    /// The integrals beyond `end`, if the log density and the functions are linear in u there. Their slopes come from a
    /// node `apart` from the end. `inwards` is ±1. It is NaN if they diverge.
    fn tail(&self, end: &Node, inwards: f64, apart: f64, ln_unit: f64) -> Result<Array1<f64>> {
        let other = self.node(end.u + apart)?;
        // Where x is after rounding.
        let exact = |u: f64| {
            inwards
                * (self.anchor + u.exp().copysign(self.reach) - self.anchor)
                    .abs()
                    .ln()
        };
        let rise = other.ln_density - end.ln_density;
        let slope = rise / (exact(other.u) - exact(end.u));
        let height = end.ln_density + slope * (inwards * end.u - exact(end.u));
        let mass = if slope > 0.0 {
            (height - ln_unit).exp() / slope
        } else {
            f64::NAN
        };
        Ok((&end.functions + (&end.functions - other.functions) / rise) * mass)
    }
}
