//! Adaptive quadrature over the whole real line, for a density that may have jumps, kinks, spikes and several modes.
//!
//! A scan comes first. Each panel then has the 17 Clenshaw-Curtis nodes, which include its ends, so a jump cannot hide
//! between two panels. Its last Chebyshev coefficients give its error, and the worst panel is halved.

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::cloud::{Cloud, Failure, Integrand, Node};
use super::space::Space;
use crate::error::Result;

const ORDER: usize = 16;
const MOST_HALVINGS: usize = 300;
const TOLERANCE: f64 = 1e-12;

/// The scan is dense within the first of these many scales of a centre, and ends at the second.
const REACH: (f64, f64) = (7.0, 1e9);

/// A density this many nats below its peak is not integrated.
const NEGLIGIBLE: f64 = 60.0;

/// Where some mass may be: a centre and a scale.
pub(super) type Hint = (f64, f64);

/// cos(jkπ/16), halved at the two ends of k; and the weights on an interval of length 1.
static TABLES: LazyLock<([[f64; ORDER + 1]; ORDER + 1], [f64; ORDER + 1])> = LazyLock::new(|| {
    let halved = |k: usize| if k.is_multiple_of(ORDER) { 0.5 } else { 1.0 };
    let cosines: [[f64; ORDER + 1]; ORDER + 1] = std::array::from_fn(|j| {
        std::array::from_fn(|k| halved(k) * ((j * k) as f64 * PI / ORDER as f64).cos())
    });
    let weight = |k: usize| {
        let term = |j: usize| halved(j) * cosines[j][k] / (1.0 - (j * j) as f64);
        (0..=ORDER).step_by(2).map(term).sum::<f64>() * 2.0 / ORDER as f64
    };
    (cosines, std::array::from_fn(weight))
});

/// So many points through the bulk, closest at the centre.
pub(super) fn bulk((centre, scale): Hint, count: usize) -> impl Iterator<Item = f64> {
    let end = (REACH.0 / 1.5).asinh();
    (0..=count)
        .map(move |k| centre + 1.5 * scale * (end * (2.0 * k as f64 / count as f64 - 1.0)).sinh())
}

/// Points beyond the bulk, in a geometric series, for a scan of this size.
pub(super) fn outward((centre, scale): Hint, scan: usize) -> impl Iterator<Item = f64> {
    let near = (1.0 + 50.0 / scan as f64).clamp(1.025, 2.0);
    let next = move |&u: &f64| {
        (u < REACH.1).then_some(u * if u < 1e3 { near } else { near.powi(3).max(2.0) })
    };
    std::iter::successors(Some(REACH.0 * near), next)
        .flat_map(move |u| [centre - scale * u, centre + scale * u])
}

/// The coordinates of 0 and ±1, where spikes and kinks usually are.
pub(super) fn landmarks(space: Space) -> impl Iterator<Item = f64> {
    [-1.0, 0.0, 1.0]
        .into_iter()
        .map(move |x| space.coordinates(&[x])[0])
        .filter(|t| t.is_finite())
}

type Point = (f64, Integrand);

/// NaN counts as no mass.
fn level(point: &Point) -> f64 {
    if point.1.0 < f64::INFINITY {
        point.1.0
    } else {
        f64::NEG_INFINITY
    }
}

struct Panel {
    points: Vec<Point>,
    /// The highest level, which is the unit of the error.
    top: f64,
    error: f64,
    is_at_rounding: bool,
}

impl Panel {
    fn new(f: &dyn Fn(f64) -> Result<Integrand>, from: Point, to: Point) -> Result<Self> {
        let width = to.0 - from.0;
        let point = |k: usize| match k {
            0 => Ok(from),
            ORDER => Ok(to),
            _ => {
                let t = from.0 + 0.5 * width * (1.0 - TABLES.0[1][k]);
                Ok((t, f(t)?))
            }
        };
        let points = (0..=ORDER).map(point).collect::<Result<Vec<_>>>()?;
        let top = points.iter().map(level).fold(f64::MIN, f64::max);
        let size = points
            .iter()
            .fold(1.0, |size: f64, point| size.max(point.1.1.abs()));
        let tail = |function: &dyn Fn(&Point) -> f64| {
            let values: Vec<f64> = points
                .iter()
                .map(|p| (level(p) - top).exp() * function(p))
                .collect();
            let coefficient = |row: &[f64; ORDER + 1]| {
                crate::math::dense::dot(row, &values).abs() * 2.0 / ORDER as f64
            };
            TABLES.0[ORDER - 3..].iter().map(coefficient).sum::<f64>()
        };
        let error = tail(&|_| 1.0).max(tail(&|point| point.1.1));
        let spacing = f64::EPSILON * from.0.abs().max(to.0.abs()) / width;
        let is_at_rounding = error < 16.0 * (f64::EPSILON * (top.abs() + 1.0) + spacing) * size;
        Ok(Self {
            points,
            top,
            error: error * width,
            is_at_rounding,
        })
    }

    fn weights(&self, top: f64) -> impl Iterator<Item = (&Point, f64)> {
        let width = self.points[ORDER].0 - self.points[0].0;
        self.points
            .iter()
            .zip(TABLES.1)
            .map(move |(point, w)| (point, w * width * (level(point) - top).exp()))
    }

    fn doubt(&self, top: f64, (mean, sd): Hint) -> f64 {
        let far = (self.points[0].0 - mean)
            .abs()
            .max((self.points[ORDER].0 - mean).abs())
            / sd;
        self.error * (self.top - top).exp() * (1.0 + far * far)
    }
}

/// The highest level, the mass in that unit, and the mean and standard deviation.
fn summary(panels: &[Panel]) -> (f64, f64, Hint) {
    let top = panels
        .iter()
        .fold(f64::MIN, |top, panel| top.max(panel.top));
    let weighted: Vec<(f64, f64)> = panels
        .iter()
        .flat_map(|panel| panel.weights(top))
        .map(|(p, w)| (p.0, w))
        .collect();
    let mass: f64 = weighted.iter().map(|pair| pair.1).sum();
    let mean = weighted.iter().map(|(t, w)| t * w / mass).sum::<f64>();
    let variance = weighted
        .iter()
        .map(|(t, w)| (t - mean).powi(2) * w / mass)
        .sum::<f64>();
    (
        top,
        mass,
        (
            mean,
            variance.sqrt().max(f64::EPSILON * mean.abs()).max(1e-150),
        ),
    )
}

struct Scan<'a> {
    f: &'a dyn Fn(f64) -> Result<Integrand>,
    points: Vec<Point>,
}

impl Scan<'_> {
    fn add(&mut self, places: impl IntoIterator<Item = f64>) -> Result<()> {
        for t in places.into_iter().filter(|t| t.is_finite()) {
            self.points.push((t, (self.f)(t)?));
        }
        self.points.sort_by(|a, b| a.0.total_cmp(&b.0));
        self.points.dedup_by(|a, b| a.0 == b.0);
        Ok(())
    }

    fn between(&self, a: &Point, b: &Point) -> Result<Option<Point>> {
        let t = 0.5 * a.0 + 0.5 * b.0;
        (a.0 < t && t < b.0)
            .then(|| Ok((t, (self.f)(t)?)))
            .transpose()
    }

    /// Bisects each end of the density's support.
    fn find_ends(&mut self) -> Result<()> {
        let mut ends = Vec::new();
        let is_end =
            |a: &Point, b: &Point| (a.1.0 == f64::NEG_INFINITY) != (b.1.0 == f64::NEG_INFINITY);
        for pair in self
            .points
            .windows(2)
            .filter(|pair| is_end(&pair[0], &pair[1]))
            .take(16)
        {
            let (mut a, mut b) = (pair[0], pair[1]);
            for _ in 0..80 {
                match self.between(&a, &b)? {
                    Some(middle) if is_end(&a, &middle) => b = middle,
                    Some(middle) => a = middle,
                    None => break,
                }
            }
            ends.extend([a, b]);
        }
        self.points.extend(ends);
        self.add([])
    }

    /// Climbs each local maximum that is narrower than the spacing of the points. It gives the place of each.
    fn find_peaks(&mut self) -> Result<Vec<Hint>> {
        let (mut peaks, mut passed) = (Vec::new(), Vec::new());
        let is_sharp = |[a, b, c]: &[Point; 3]| {
            let finite = [level(a), level(c)]
                .into_iter()
                .filter(|level| level.is_finite());
            level(b) >= level(a).max(level(c)) && level(b) - finite.fold(level(b), f64::min) > 2.0
        };
        let triples = self
            .points
            .windows(3)
            .map(|three| [three[0], three[1], three[2]]);
        for mut three in triples.filter(is_sharp).take(24) {
            for _ in 0..200 {
                let [a, b, c] = three;
                let is_left = level(&c) == f64::NEG_INFINITY
                    || (level(&a).is_finite() && b.0 - a.0 > c.0 - b.0);
                let next = if is_left {
                    self.between(&a, &b)?
                } else {
                    self.between(&b, &c)?
                };
                let Some(next) = next.filter(|_| is_sharp(&three)) else {
                    break;
                };
                three = match (is_left, level(&next) > level(&b)) {
                    (true, true) => [a, next, b],
                    (true, false) => [next, b, c],
                    (false, true) => [b, next, c],
                    (false, false) => [a, b, next],
                };
            }
            passed.extend(three);
            peaks.push((
                level(&three[1]),
                (three[1].0, 0.5 * (three[2].0 - three[0].0)),
            ));
        }
        self.points.extend(passed);
        self.add([])?;
        let top = self.top();
        Ok(peaks
            .into_iter()
            .filter(|peak| peak.0 > top - NEGLIGIBLE)
            .map(|peak| peak.1)
            .collect())
    }

    /// The highest point, and half the width of the run of points that are within a nat of it.
    fn main_mode(&self) -> Option<Hint> {
        let (top, points) = (self.top(), &self.points);
        let k = points.iter().position(|point| level(point) == top)?;
        let is_lower = |point: &&Point| level(point) < top - 1.0;
        let (low, high) = (
            points[..k].iter().rfind(is_lower)?,
            points[k..].iter().find(is_lower)?,
        );
        Some((points[k].0, 0.4 * (high.0 - low.0)))
    }

    fn top(&self) -> f64 {
        self.points
            .iter()
            .map(level)
            .fold(f64::NEG_INFINITY, f64::max)
    }
}

/// `scan` is about the number of points in the bulk of each hint. `f` is NaN where `f64` cannot represent the value.
pub(super) fn integrate(
    f: &dyn Fn(f64) -> Result<Integrand>,
    space: Space,
    hints: &[Hint],
    scan: usize,
) -> Result<Result<Cloud, Failure>> {
    let is_representable = |t: &f64| !space.push_value(&[*t], &mut Vec::new()).is_nan();
    let (mut found, panels) = (
        Scan {
            f,
            points: Vec::new(),
        },
        (scan / ORDER).max(6),
    );
    let around = |hint: &Hint| bulk(*hint, panels).chain(outward(*hint, scan));
    let limits = [-689.0, -36.0, 36.0, 689.0]
        .into_iter()
        .filter(|_| space != super::space::REAL);
    found.add(
        hints
            .iter()
            .flat_map(around)
            .chain(landmarks(space))
            .chain(limits)
            .filter(is_representable),
    )?;
    let mut hints = hints.to_vec();
    for is_first in [true, false] {
        found.find_ends()?;
        let peaks = found.find_peaks()?;
        let around_peaks = peaks
            .iter()
            .flat_map(|&peak| bulk(peak, panels.min(24)).chain(outward(peak, 0).take(16)));
        found.add(around_peaks.filter(is_representable))?;
        // The scan must not depend on the hints, so it is repeated around the mass if that is elsewhere.
        let is_near = |a: &Hint, b: &Hint| {
            (a.0 - b.0).abs() < 2.0 * a.1.min(b.1) && (a.1 / b.1).ln().abs() < 1.0
        };
        let Some(own) = found
            .main_mode()
            .filter(|own| is_first && !hints.iter().any(|hint| is_near(hint, own)))
        else {
            break;
        };
        found.add(around(&own).filter(is_representable))?;
        hints.push(own);
    }
    let (top, points) = (found.top(), &found.points);
    if top == f64::NEG_INFINITY || points.len() < 2 {
        return Ok(Err(Failure::NoMass));
    }
    let mut panels = Vec::new();
    for pair in points.windows(2) {
        let is_scanned = hints
            .iter()
            .any(|hint| (pair[0].0 - hint.0).abs() < REACH.0 * hint.1);
        if is_scanned || level(&pair[0]).max(level(&pair[1])) > top - NEGLIGIBLE {
            panels.push(Panel::new(f, pair[0], pair[1])?);
        }
    }
    let (mut top, mut mass, mut place) = summary(&panels);
    for halvings in 0..MOST_HALVINGS {
        let open = panels
            .iter()
            .enumerate()
            .filter(|(_, panel)| !panel.is_at_rounding);
        let worst = open
            .map(|(k, panel)| (k, panel.doubt(top, place)))
            .max_by(|a, b| a.1.total_cmp(&b.1));
        let Some((k, _)) = worst.filter(|worst| worst.1 > TOLERANCE * mass) else {
            break;
        };
        let whole = panels.swap_remove(k).points;
        for (from, to) in [(0, ORDER / 2), (ORDER / 2, ORDER)] {
            panels.push(Panel::new(f, whole[from], whole[to])?);
        }
        if halvings % 8 == 0
            || panels[panels.len() - 2..]
                .iter()
                .any(|panel| panel.top > top)
        {
            (top, mass, place) = summary(&panels);
        }
    }
    panels.sort_by(|a, b| a.points[0].0.total_cmp(&b.points[0].0));
    Ok(cloud(&panels, points))
}

fn cloud(panels: &[Panel], scanned: &[Point]) -> Result<Cloud, Failure> {
    let (top, mass, place) = summary(panels);
    let (mut nodes, all): (Vec<Node>, Vec<&Point>) = (
        Vec::new(),
        panels.iter().flat_map(|p| &p.points[1..]).collect(),
    );
    for four in all.windows(4) {
        for (known, unknown) in [(four[0], &four[1..]), (four[3], &four[..3])] {
            if unknown.iter().all(|point| point.1.0.is_nan())
                && (level(known) - top).exp() * place.1 > 1e-9 * mass
            {
                return Err(Failure::Undefined(unknown[1].0));
            }
        }
    }
    let node = |point: &Point, weight: f64, doubt: f64| Node {
        at: vec![point.0],
        weight,
        doubt,
        ln_density: point.1.0,
        function: point.1.1,
    };
    for panel in panels {
        let (doubt, share) = (
            panel.doubt(top, place),
            panel.weights(top).map(|pair| pair.1).sum::<f64>(),
        );
        nodes.extend(
            panel
                .weights(top)
                .map(|(point, w)| node(point, w, doubt * w / share.max(f64::MIN_POSITIVE))),
        );
    }
    // Beyond the last point on each side, the density goes on falling at the rate at which it got there.
    let n = scanned.len();
    for (last, before) in [
        (&scanned[0], &scanned[1]),
        (&scanned[n - 1], &scanned[n - 2]),
    ] {
        let (height, fall) = ((level(last) - top).exp(), level(before) - level(last));
        let step = (last.0 - before.0).abs();
        if height * step > 1e-9 * mass && fall < 1e-6 {
            return Err(Failure::Improper);
        } else if height > 0.0 {
            let far = (last.0 - place.0) / place.1;
            nodes.push(node(
                last,
                0.0,
                4.0 * height * step / fall.clamp(1e-6, 1.0) * (1.0 + far * far),
            ));
        }
    }
    Ok(Cloud::new(nodes, top))
}
