//! Newton's method for a local maximum, from values alone.
//!
//! It works in a frame in which the curvature is about −1 in every direction, so units and collinearity do not matter.
//! The gradient comes from Richardson's extrapolation of central differences, which also gives its error.

use ndarray::{Array1, ArrayView1};

use crate::error::Result;
use crate::families::centred::Matrix;
use crate::math::kernel::eigenvectors;

/// −∞ where it is not defined.
pub(super) type Objective<'a> = &'a dyn Fn(&Array1<f64>) -> Result<f64>;

const MOST_STEPS: usize = 60;

/// Of the differences, in the frame. They shrink to the second near a boundary.
const SPACINGS: (f64, f64) = (0.05, 1e-6);

/// A weaker curvature is not trusted until the frame has been stretched.
const LEAST_CURVATURE: f64 = 1e-4;

pub(super) struct Peak {
    pub(super) at: Array1<f64>,
    pub(super) value: f64,
    /// Its columns are steps of about one standard deviation.
    pub(super) frame: Matrix,
    /// How many such steps the maximum may be from `at`. It is infinite if the climb found no smooth maximum.
    pub(super) error: f64,
}

impl Peak {
    fn moved(&self, step: ArrayView1<'_, f64>, length: f64) -> Array1<f64> {
        &self.at + &step * length
    }

    /// In the frame.
    pub(super) fn hessian(&self, f: Objective<'_>, spacing: f64) -> Result<Matrix> {
        let second = |step: ArrayView1<'_, f64>| -> Result<f64> {
            let (up, down) = (
                f(&self.moved(step, spacing))?,
                f(&self.moved(step, -spacing))?,
            );
            Ok((up - self.value + (down - self.value)) / (spacing * spacing))
        };
        let mut hessian = Matrix::eye(self.at.len());
        for (i, step) in self.frame.columns().into_iter().enumerate() {
            hessian[[i, i]] = second(step)?;
            for j in 0..i {
                let both = second((&step + &self.frame.column(j)).view())?;
                hessian[[i, j]] = 0.5 * (both - hessian[[i, i]] - hessian[[j, j]]);
                hessian[[j, i]] = hessian[[i, j]];
            }
        }
        Ok(hessian)
    }

    /// The slope along a step, and its error.
    fn slope(
        &self,
        f: Objective<'_>,
        step: ArrayView1<'_, f64>,
        mut spacing: f64,
        rounding: f64,
    ) -> Result<(f64, f64)> {
        let (mut best, mut row) = ((0.0, f64::INFINITY), Vec::<f64>::new());
        while best.1 > 4.0 * rounding / spacing && best.1 > 1e-12 && spacing > 0.1 * SPACINGS.1 {
            let mut next = vec![
                (f(&self.moved(step, spacing))? - f(&self.moved(step, -spacing))?)
                    / (2.0 * spacing),
            ];
            for (k, &coarser) in row.iter().take(3).enumerate() {
                let better: f64 = next[k] + (next[k] - coarser) / (4_f64.powi(k as i32 + 1) - 1.0);
                let error = (better - coarser).abs() + 2.0 * rounding / spacing;
                best = if error < best.1 {
                    (better, error)
                } else {
                    best
                };
                next.push(better);
            }
            (row, spacing) = (next, 0.5 * spacing);
        }
        Ok(best)
    }
}

/// The length along one axis over which the objective bends by about 1.
fn unit(f: Objective<'_>, at: &Array1<f64>, value: f64, axis: usize, guess: f64) -> Result<f64> {
    let (mut length, mut has_shrunk) = (guess, false);
    for _ in 0..60 {
        let moved = |by: f64| {
            f(&Array1::from_shape_fn(at.len(), |i| {
                at[i] + f64::from(i == axis) * by
            }))
        };
        let bend = (moved(length)? + moved(-length)? - 2.0 * value).abs();
        match bend {
            ..1e-3 if !has_shrunk && length < 1e12 * guess => length *= 4.0,
            ..=0.1 => return Ok(length / bend.max(1e-3).sqrt()),
            _ => (length, has_shrunk) = (0.25 * length, true),
        }
    }
    Ok(guess)
}

/// `rounding` gives the rounding error of a value. The objective is finite at `start`.
pub(super) fn climb(
    f: Objective<'_>,
    start: Array1<f64>,
    rounding: &dyn Fn(f64) -> f64,
) -> Result<Peak> {
    let (d, value) = (start.len(), f(&start)?);
    let guess = |i: usize| {
        if start[i] == 0.0 {
            1e-2
        } else {
            1e-2 * start[i].abs()
        }
    };
    let units = (0..d)
        .map(|i| unit(f, &start, value, i, guess(i)))
        .collect::<Result<Array1<f64>>>()?;
    let mut peak = Peak {
        at: start,
        value,
        frame: Matrix::from_diag(&units),
        error: f64::INFINITY,
    };
    let (mut spacing, mut curvatures, mut is_stale, mut is_round) =
        (SPACINGS.0, Array1::zeros(d), true, false);
    for round in 0..MOST_STEPS {
        if is_stale {
            let hessian = peak.hessian(f, spacing)?;
            let is_finite = hessian.iter().all(|x| x.is_finite());
            let pairs = if is_finite {
                eigenvectors(d, crate::math::dense::flat(&hessian))
            } else {
                Vec::new()
            };
            if pairs.len() != d {
                spacing *= 0.1;
                if spacing < SPACINGS.1 {
                    break;
                }
                continue;
            }
            // Along a curved ridge the objective is quartic, and a full stretch would overshoot.
            let power = if round % 2 == 0 { -0.5 } else { -0.25 };
            let stretch = |k: usize| pairs[k].0.abs().max(LEAST_CURVATURE).powf(power);
            peak.frame = peak.frame.dot(&Matrix::from_shape_fn((d, d), |(i, k)| {
                pairs[k].1[i] * stretch(k)
            }));
            curvatures = Array1::from_shape_fn(d, |k| pairs[k].0 * stretch(k).powi(2));
            is_round = pairs.iter().all(|pair| (-4.0..-0.25).contains(&pair.0));
        }
        let noise = rounding(peak.value);
        let slopes = peak
            .frame
            .columns()
            .into_iter()
            .map(|step| peak.slope(f, step, 4.0 * spacing, noise));
        let slopes = slopes.collect::<Result<Vec<_>>>()?;
        let error = slopes
            .iter()
            .fold(0.0, |norm: f64, slope| norm.hypot(slope.1));
        let newton = |k: usize| match curvatures[k] {
            0.5.. => slopes[k].0 + 0.3_f64.copysign(slopes[k].0),
            curvature => slopes[k].0 / curvature.abs().max(1e-2),
        };
        let step = Array1::from_shape_fn(d, newton);
        let (length, step) = (step.dot(&step).sqrt(), peak.frame.dot(&step));
        if is_round && length < (4.0 * error).max(1e-10) {
            peak.error = 4.0 * (error + length);
            break;
        }
        let mut higher = None;
        for share in (0..40)
            .map(|k| 0.5_f64.powi(k))
            .take_while(|&share| share == 1.0 || share * length > 1e-9)
        {
            let at = peak.moved(step.view(), share);
            let value = f(&at)?;
            // A step near the top gains less than rounding.
            if value - peak.value
                > noise
                    * if length < 1e-3 && share == 1.0 {
                        -8.0
                    } else {
                        8.0
                    }
            {
                higher = Some((at, value));
                break;
            }
        }
        match higher {
            Some(higher) => (peak.at, peak.value) = higher,
            None if is_round || round > 8 => break,
            None => {}
        }
        is_stale = !is_round || length > 0.05;
    }
    Ok(peak)
}
