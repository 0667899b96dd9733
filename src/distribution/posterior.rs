//! A posterior that gains and loses one observation at a time.
//!
//! With λ and μ₀ as they are before the change, and s = +1 to observe x or −1 to forget it:
//!
//! ```text
//! Ψ += s·λ/(λ + s) · (x − μ₀)(x − μ₀)ᵀ,    μ₀ += s·(x − μ₀)/(λ + s),    λ += s,    ν += s.
//! ```

use std::sync::Arc;

use ndarray::ArrayRef1;
use statrs::consts::{LN_PI, LN_SQRT_2PI};

use crate::error::{Error, Result};
use crate::log_partition::potential;
use crate::math::cholesky::ln_product;
use crate::math::dense::two_sum;
use crate::math::kernel::{Ldl, with_scratch};
use crate::math::special::{ln_1p, ln_gamma_ratio, ln_ratio};
use crate::math::validate;
use crate::params::Niw;

const SNAPSHOT_FORMAT: u64 = 1;

/// The relative error that forgetting may leave in Ψ.
const MOST_ERROR: f64 = 1e-8;

/// About the most that one change rounds an entry of Ψ, relative to its size.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// The part of that error which may have the same sign in every change, and so accumulate.
const DRIFT: f64 = f64::EPSILON / 16.0;

/// A downdate that shrinks Ψᵢᵢ and its pivot by less than this factor loses little accuracy.
const LARGE_SHRINKAGE: f64 = 1e3;

/// The posterior of a prior, for observations that come and go, as in a collapsed Gibbs sampler.
///
/// It keeps the Cholesky factor of Ψ and changes it by rank one. [`observe`](Self::observe),
/// [`forget`](Self::forget) and [`ln_predictive`](Self::ln_predictive) take O(d²) time, and allocate
/// nothing after a thread's first call. After an error the state is as it was.
///
/// ```
/// use niw::{Niw, Posterior, ndarray::array};
///
/// let prior = Niw::new(array![0.0, 0.0], 1.0, array![[2.0, 0.5], [0.5, 1.0]], 4.5)?;
/// let (mut cluster, x) = (Posterior::new(&prior), array![1.0, 2.0]);
/// let score = cluster.ln_predictive(&x)?;
/// cluster.observe(&x)?;
/// assert!((cluster.ln_marginal_likelihood()? - score).abs() < 1e-13);
/// cluster.forget(&x)?;
/// assert_eq!(cluster.niw()?, prior);
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Posterior {
    prior: Arc<Prior>,
    observations: u64,
    /// The sum of the observations' [`fingerprint`]s.
    fingerprints: u64,
    state: Box<State>,
    /// Where a change is worked out, before it is accepted. The two then swap.
    spare: Box<State>,
    gaps: Vec<f64>,
    /// The point last forgotten, and its fingerprint while `spare` is still the state that had it.
    forgotten: Vec<f64>,
    restorable: Option<u64>,
    /// The predictive density's constant for a few recent numbers of observations.
    constants: [(u64, f64); 4],
}

#[derive(Debug)]
struct Prior {
    niw: Niw,
    state: State,
    pivots: Vec<f64>,
    ln_det: f64,
}

#[derive(Clone, Debug)]
struct State {
    factor: Ldl,
    coordinates: Vec<Coordinate>,
    /// ln|Ψ|, less the prior's.
    ln_det_gain: f64,
}

#[derive(Clone, Copy, Debug)]
struct Coordinate {
    /// μ₀ᵢ and its rounding error, so that data far from 0 lose nothing.
    mu: (f64, f64),
    /// Ψᵢᵢ, the largest that it has been, and what the changes' drift may have added to it.
    psi: f64,
    peak: f64,
    drift: f64,
    /// The inverse of the largest pivot before the present one.
    least_inverse: f64,
}

impl Coordinate {
    fn gap(&self, x: f64) -> f64 {
        x - self.mu.0 - self.mu.1
    }

    /// About the largest error in Ψᵢᵢ.
    fn error(&self) -> f64 {
        ROUNDING * self.peak + self.drift
    }

    fn has_shrunk_greatly(&self, inverse_pivot: f64) -> bool {
        self.peak > LARGE_SHRINKAGE * self.psi
            || inverse_pivot > LARGE_SHRINKAGE * self.least_inverse
    }
}

impl State {
    /// Each coordinate, with the inverse of its pivot.
    fn rows(&self) -> impl Iterator<Item = (&Coordinate, f64)> {
        self.coordinates
            .iter()
            .zip(self.factor.inverse_pivots().iter().copied())
    }

    /// About the largest relative error in Ψ. Once any coordinate has shrunk greatly, the error
    /// is measured against the Cholesky pivots, which can be far smaller than the Ψᵢᵢ.
    fn error(&self, has_shrunk: bool) -> f64 {
        let (mut error, mut condition) = (0.0_f64, 1.0_f64);
        for (row, inverse) in self.rows() {
            error = error.max(row.error() / row.psi.abs());
            condition = condition.max((row.psi * inverse).abs());
        }
        if has_shrunk { error * condition } else { error }
    }
}

/// A number that tells one point from another.
fn fingerprint(x: &ArrayRef1<f64>) -> u64 {
    // Adding 0 makes −0 and 0 alike.
    (0..x.len()).fold(0, |sum: u64, i| {
        (sum ^ (x[i] + 0.0).to_bits())
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            .rotate_left(29)
    })
}

impl Posterior {
    /// The posterior of no observations.
    pub fn new(prior: &Niw) -> Self {
        let factor = Ldl::new(prior.dim(), |i, j| prior.factor().column(j)[i - j]);
        let coordinate = |(&mu, &psi): (&f64, &f64)| Coordinate {
            mu: (mu, 0.0),
            psi,
            peak: psi,
            drift: 0.0,
            least_inverse: f64::INFINITY,
        };
        let state = State {
            factor,
            coordinates: prior
                .mu0()
                .iter()
                .zip(prior.psi().diag())
                .map(coordinate)
                .collect(),
            ln_det_gain: 0.0,
        };
        let prior = Prior {
            niw: prior.clone(),
            pivots: state
                .factor
                .inverse_pivots()
                .iter()
                .map(|inverse| inverse.recip())
                .collect(),
            ln_det: prior.factor().ln_det(),
            state: state.clone(),
        };
        Self {
            gaps: vec![0.0; prior.niw.dim()],
            forgotten: vec![0.0; prior.niw.dim()],
            restorable: None,
            constants: [(0, prior.constant(0)); 4],
            prior: Arc::new(prior),
            observations: 0,
            fingerprints: 0,
            spare: Box::new(state.clone()),
            state: Box::new(state),
        }
    }

    /// Its state, from which [`resume`](Self::resume) goes on to the bit. The layout is private, and starts with
    /// a version.
    pub fn snapshot(&self) -> Vec<u64> {
        let State {
            factor,
            coordinates,
            ln_det_gain,
        } = &*self.state;
        let rows = coordinates
            .iter()
            .flat_map(|c| [c.mu.0, c.mu.1, c.psi, c.peak, c.drift, c.least_inverse]);
        let numbers = [*ln_det_gain]
            .into_iter()
            .chain(rows)
            .chain(factor.numbers());
        [SNAPSHOT_FORMAT, self.observations, self.fingerprints]
            .into_iter()
            .chain(numbers.map(f64::to_bits))
            .collect()
    }

    /// The posterior whose [`snapshot`](Self::snapshot) this is, given the same prior.
    ///
    /// # Errors
    /// If it has another format or length, or holds NaN.
    pub fn resume(prior: &Niw, snapshot: &[u64]) -> Result<Self> {
        let mut resumed = Self::new(prior);
        validate::shape(
            "the snapshot",
            &[snapshot.len()],
            &[resumed.snapshot().len()],
        )?;
        let numbers: Vec<f64> = snapshot[3..]
            .iter()
            .map(|&bits| f64::from_bits(bits))
            .collect();
        if snapshot[0] != SNAPSHOT_FORMAT || numbers.iter().any(|x| x.is_nan()) {
            let (name, requirement) = ("the format of the snapshot", "1, with no NaN after it");
            return Err(Error::OutOfRange {
                name,
                value: snapshot[0] as f64,
                requirement,
            });
        }
        let (state, (rows, factor)) = (&mut *resumed.spare, numbers[1..].split_at(6 * prior.dim()));
        for (coordinate, &[high, low, psi, peak, drift, least_inverse]) in
            state.coordinates.iter_mut().zip(rows.as_chunks().0)
        {
            *coordinate = Coordinate {
                mu: (high, low),
                psi,
                peak,
                drift,
                least_inverse,
            };
        }
        state.factor.set_numbers(factor);
        state.ln_det_gain = numbers[0];
        resumed.accept(snapshot[1], snapshot[2]);
        Ok(resumed)
    }

    /// How many observations it holds.
    pub fn observations(&self) -> u64 {
        self.observations
    }

    /// Adds an observation from N(μ, Σ). Putting back the point just forgotten restores the state
    /// that had it, exactly and in O(d) time.
    ///
    /// # Errors
    /// If `x` has the wrong length or is not finite, or on overflow.
    pub fn observe(&mut self, x: &ArrayRef1<f64>) -> Result<()> {
        let goes_back = x.len() == self.forgotten.len()
            && (self.forgotten.iter().enumerate()).all(|(i, &entry)| entry == x[i]);
        let fingerprint = match self.restorable.take_if(|_| goes_back) {
            Some(fingerprint) => fingerprint,
            None => {
                self.validate(x)?;
                let ratio = self.propose(x, self.observations + 1);
                let sizes = self
                    .spare
                    .coordinates
                    .iter()
                    .map(|coordinate| coordinate.psi + coordinate.mu.1);
                validate::no_overflow("Ψ", sizes.chain([ratio, self.spare.ln_det_gain]))?;
                fingerprint(x)
            }
        };
        self.accept(self.observations + 1, fingerprint);
        Ok(())
    }

    /// Takes an observation out again. `x` must be the same to the bit. Forgetting the last one gives
    /// the prior back exactly.
    ///
    /// The points are not stored, so a wrong point that looks like an observation may go unnoticed
    /// until the last one is forgotten.
    ///
    /// # Errors
    /// - [`Error::Empty`] if there are no observations.
    /// - [`Error::NotObserved`] if `x` cannot be one of them.
    /// - [`Error::NeedsRebuild`] if rounding could leave an error above 1e-8 in Ψᵢⱼ/√(ΨᵢᵢΨⱼⱼ). That
    ///   happens when Ψ falls to about a millionth of its largest size, as when `x` is a huge outlier.
    ///   If Ψ is nearly singular, a fall to a thousandth in one direction can be enough.
    /// - As [`observe`](Self::observe).
    pub fn forget(&mut self, x: &ArrayRef1<f64>) -> Result<()> {
        self.validate(x)?;
        let (observations, fingerprint) = (self.observations, fingerprint(x));
        match observations {
            0 => {
                return Err(Error::Empty {
                    items: "observations to forget",
                });
            }
            1 if fingerprint != self.fingerprints => {
                return Err(Error::NotObserved { observations });
            }
            1 => {
                self.spare.factor.copy_from(&self.prior.state.factor);
                self.spare
                    .coordinates
                    .copy_from_slice(&self.prior.state.coordinates);
                self.spare.ln_det_gain = 0.0;
            }
            _ => {
                let ratio = self.propose(x, observations - 1);
                self.judge_loss(ratio)?;
            }
        }
        self.accept(observations - 1, fingerprint.wrapping_neg());
        self.forgotten
            .iter_mut()
            .enumerate()
            .for_each(|(i, entry)| *entry = x[i]);
        self.restorable = Some(fingerprint);
        Ok(())
    }

    /// The log density of a new observation, as [`Niw::predictive`] gives it.
    ///
    /// # Errors
    /// As [`observe`](Self::observe).
    pub fn ln_predictive(&self, x: &ArrayRef1<f64>) -> Result<f64> {
        self.validate(x)?;
        let State {
            factor,
            coordinates,
            ln_det_gain,
        } = &*self.state;
        let distance = with_scratch(x.len(), |gaps| {
            for (i, (gap, coordinate)) in gaps.iter_mut().zip(coordinates).enumerate() {
                *gap = coordinate.gap(x[i]);
            }
            factor.quadratic_form(gaps)
        });
        let ((lambda, nu), (_, constant)) = (
            self.prior.after(self.observations),
            self.constants[slot(self.observations)],
        );
        let ln_density = constant
            - 0.5 * (ln_det_gain + (nu + 1.0) * ln_1p(distance * (lambda / (lambda + 1.0))));
        validate::result("the log density", ln_density)
    }

    /// ln p(observations), as [`Niw::ln_marginal_likelihood`] gives it, in O(d) time.
    ///
    /// # Errors
    /// On overflow.
    pub fn ln_marginal_likelihood(&self) -> Result<f64> {
        let (d, n) = (self.prior.niw.dim(), self.observations);
        let a = |n: u64, ln_det_gain: f64| {
            let (lambda, nu) = self.prior.after(n);
            potential(d, self.prior.ln_det + ln_det_gain, lambda, nu)
        };
        let gain = a(n, self.state.ln_det_gain) - a(0, 0.0);
        validate::result(
            "the log marginal likelihood",
            gain - n as f64 * d as f64 * LN_SQRT_2PI,
        )
    }

    /// The distribution, in O(d³) time.
    ///
    /// # Errors
    /// If Ψ is singular to rounding, which its factor need not be.
    pub fn niw(&self) -> Result<Niw> {
        if self.observations == 0 {
            return Ok(self.prior.niw.clone());
        }
        let (lambda, nu) = self.prior.after(self.observations);
        let mu0 = self
            .state
            .coordinates
            .iter()
            .map(|coordinate| coordinate.mu.0)
            .collect();
        Niw::from_computed(mu0, lambda, self.state.factor.product(), nu)
    }

    fn validate(&self, x: &ArrayRef1<f64>) -> Result<()> {
        validate::array("the point", x, &[self.state.coordinates.len()])
    }

    /// Works out in `spare` the state with one observation more or less. Returns the ratio of the
    /// determinants.
    fn propose(&mut self, x: &ArrayRef1<f64>, observations: u64) -> f64 {
        self.restorable = None;
        let ((before, _), (after, _)) = (
            self.prior.after(self.observations),
            self.prior.after(observations),
        );
        let sign = if observations > self.observations {
            1.0
        } else {
            -1.0
        };
        let step = sign / after;
        let (weight, state, spare) = (before * step, &*self.state, &mut *self.spare);
        for (i, (((old, inverse), new), slot)) in state
            .rows()
            .zip(&mut spare.coordinates)
            .zip(&mut self.gaps)
            .enumerate()
        {
            let gap = old.gap(x[i]);
            // Start from whichever weighs more, so that the lighter one cannot cost digits.
            let mu = if before < 1.0 {
                two_sum(x[i], -weight * gap)
            } else {
                two_sum(old.mu.0, old.mu.1 + step * gap)
            };
            let psi = old.psi + weight * gap * gap;
            *new = Coordinate {
                mu,
                psi,
                peak: if psi > old.peak { psi } else { old.peak },
                drift: old.drift + DRIFT * old.psi,
                least_inverse: if inverse < old.least_inverse {
                    inverse
                } else {
                    old.least_inverse
                },
            };
            *slot = gap;
        }
        let ratio = spare
            .factor
            .change(&state.factor, sign * after / before, &self.gaps);
        let shrinkages = spare.factor.inverse_pivots().iter().zip(&self.prior.pivots);
        spare.ln_det_gain = -ln_product(shrinkages.map(|(inverse, prior)| inverse * prior));
        ratio
    }

    /// Whether the state in `spare`, whose determinant is this share of the present one, can be kept.
    fn judge_loss(&self, ratio: f64) -> Result<()> {
        let (mut is_possible, mut has_shrunk, mut is_accurate) = (true, false, true);
        for ((new, inverse), prior) in self.spare.rows().zip(&self.prior.pivots) {
            // No observation lowers a pivot of Ψ.
            is_possible &= (prior - 64.0 * new.error()) * inverse <= 1.0 + 1e-6;
            has_shrunk |= new.has_shrunk_greatly(inverse);
            is_accurate &= new.error() <= MOST_ERROR * new.psi;
        }
        let is_precise = is_accurate
            && ROUNDING <= MOST_ERROR * ratio
            && (!has_shrunk || self.spare.error(true) <= MOST_ERROR);
        if is_precise && is_possible {
            return Ok(());
        }
        // A ratio that is negative beyond its rounding error means that the point was never observed.
        let error_bound: f64 = self
            .state
            .rows()
            .map(|(old, inverse)| old.error() * inverse)
            .sum();
        if is_precise || ratio.is_nan() || ratio < -1e3 * error_bound.max(MOST_ERROR) {
            return Err(Error::NotObserved {
                observations: self.observations,
            });
        }
        Err(Error::NeedsRebuild {
            error: self
                .spare
                .error(has_shrunk)
                .max(ROUNDING / ratio.abs())
                .min(1.0),
        })
    }

    fn accept(&mut self, observations: u64, fingerprint: u64) {
        std::mem::swap(&mut self.state, &mut self.spare);
        (self.observations, self.fingerprints) =
            (observations, self.fingerprints.wrapping_add(fingerprint));
        let cached = &mut self.constants[slot(observations)];
        if cached.0 != observations {
            *cached = (observations, self.prior.constant(observations));
        }
    }
}

fn slot(observations: u64) -> usize {
    (observations % 4) as usize
}

impl Prior {
    /// λ and ν after n observations.
    fn after(&self, n: u64) -> (f64, f64) {
        (self.niw.lambda() + n as f64, self.niw.nu() + n as f64)
    }

    /// The terms of the log predictive density that depend on the number of observations alone.
    fn constant(&self, n: u64) -> f64 {
        let (half_d, (lambda, _)) = (0.5 * self.niw.dim() as f64, self.after(n));
        ln_gamma_ratio(0.5 * (self.niw.gap() + n as f64), half_d)
            + half_d * (ln_ratio(lambda, lambda + 1.0) - LN_PI)
            - 0.5 * self.ln_det
    }
}
