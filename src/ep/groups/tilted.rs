//! The tilted distribution of one group: its normaliser, its nearest NIW, and the moments of θ.
//!
//! Under a cavity (μ₀, λ, Ψ = LLᵀ, ν), with c = λ/(λ + 1), θ = μ₀ + Lz/√c, where z is a t with k = ν − d + 1
//! degrees of freedom and precision τ. Given θ, the tilted distribution is the cavity updated with one
//! observation. Its mean parameters involve z only through z/r, zzᵀ/r and ln r, where r = 1 + |z|². And given θ,
//! v = τ/(ν + 1) is gamma with shape a = (ν + 1)/2 and mean 1/r. So
//!
//! ```text
//! E[z/r] = E[vz],    E[zzᵀ/r] = E[vzzᵀ],    E ln r = ψ(a) − ln a − E ln v,
//! ```
//!
//! and each τ has to give only a normaliser, a mean and a covariance.

use ndarray::{Array1, Array2};

use super::likelihood::Factor;
use super::quadrature::{LARGEST_PRODUCT, LONG_TAILED, Quadratures};
use super::scale_mixture::{Modes, ScaleMixture};
use super::sums::Sums;
use crate::error::{Error, Result};
use crate::math::dense::{congruence, flat, orthonormal_rows, square};
use crate::math::kernel::{Size, with_size};
use crate::math::special::ln_minus_digamma;
use crate::params::{Blocks, Mean, Niw};
use crate::reverse::reverse;
use crate::reverse::root::g;

/// The KL divergence within which two cavities can share their corrections.
const NEAR: f64 = 2e-3;

/// What the fit reports about one group.
#[derive(Clone)]
pub(super) struct Summary {
    pub(super) ln_normaliser: f64,
    pub(super) mean: Array1<f64>,
    pub(super) covariance: Array2<f64>,
}

/// A group, with the modes and corrections that earlier sweeps found for it.
pub(super) struct Integrand<'a> {
    likelihood: Factor<'a>,
    pub(super) level: usize,
    orientation: u64,
    /// With its modes as values of θ. It is renewed at each level.
    known_modes: Option<(usize, Modes)>,
}

/// The coordinates y in which a group is integrated.
struct Frame<'a> {
    origin: &'a Array1<f64>,
    cavity: &'a Niw,
    factor: Array2<f64>,
    /// The orthonormal directions of z that the data reach, as columns: z = Qy + the rest.
    q: Array2<f64>,
    /// θ = μ₀ + stretch·Lz.
    stretch: f64,
}

impl<'a> Integrand<'a> {
    pub(super) fn new(likelihood: Factor<'a>, index: usize) -> Self {
        Self {
            likelihood,
            level: 0,
            orientation: index as u64,
            known_modes: None,
        }
    }

    /// The number of dimensions that take a quadrature.
    pub(super) fn integrated_dimensions(&self, d: usize) -> usize {
        match self.likelihood.is_normal() {
            true => 0,
            false => self.likelihood.span.as_ref().map_or(d, |span| span.nrows()),
        }
    }

    /// Whether two quadratures could agree and yet both be wrong. A user's likelihood may have heavy tails, which no
    /// Gauss-Hermite rule reaches.
    pub(super) fn may_hide_tails(&self, d: usize) -> bool {
        self.likelihood.is_custom() && d <= LARGEST_PRODUCT && self.level < LONG_TAILED
    }

    pub(super) fn is_custom(&self) -> bool {
        self.likelihood.is_custom()
    }

    /// The tilted mean of θ for an unrelated cavity. What earlier sweeps found is neither used nor changed.
    pub(super) fn mean_under(
        &mut self,
        origin: &Array1<f64>,
        cavity: &Niw,
        quadratures: &mut Quadratures,
    ) -> Result<Array1<f64>> {
        let kept = self.known_modes.take();
        let found = self.tilted(origin, cavity, quadratures);
        self.known_modes = kept;
        found.map(|(_, summary)| summary.mean)
    }

    /// The NIW with the tilted moments, for a cavity whose μ₀ is measured from `origin`.
    pub(super) fn tilted(
        &mut self,
        origin: &Array1<f64>,
        cavity: &Niw,
        quadratures: &mut Quadratures,
    ) -> Result<(Niw, Summary)> {
        let (d, factor) = (cavity.dim(), cavity.factor().to_array());
        let q = match &self.likelihood.span {
            Some(span) => orthonormal_rows(span.dot(&factor).view()).reversed_axes(),
            None => Array2::eye(d),
        };
        let stretch = (1.0 + cavity.lambda().recip()).sqrt();
        let frame = Frame {
            origin,
            cavity,
            factor,
            q,
            stretch,
        };
        if frame.q.is_empty() {
            let ln_normaliser = self
                .likelihood
                .along(origin, cavity.mu0(), &frame.q)
                .value(&[]);
            return Ok((cavity.clone(), predictive(origin, cavity, ln_normaliser)));
        }
        let rank = frame.q.ncols();
        let sums = with_size!([1 2 3] rank, size, self.sums(size, &frame, quadratures), self.sums(rank, &frame, quadratures));
        let sums = sums.ok_or(Error::NoMode)?;
        Ok((frame.projection(&sums)?, frame.summary(sums)))
    }

    fn sums<N: Size>(
        &mut self,
        size: N,
        frame: &Frame<'_>,
        quadratures: &mut Quadratures,
    ) -> Option<Sums> {
        let (cavity, axes) = (frame.cavity, frame.factor.dot(&frame.q) * frame.stretch);
        let local = &self.likelihood.along(frame.origin, cavity.mu0(), &axes);
        let mixture = ScaleMixture {
            size,
            local,
            k: cavity.gap(),
            d: cavity.dim(),
            orientation: self.orientation,
        };
        let (level, mut known_modes) = self
            .known_modes
            .take()
            .unwrap_or((usize::MAX, Modes::default()));
        let mut thetas = known_modes.modes.clone();
        known_modes
            .modes
            .iter_mut()
            .for_each(|theta| frame.to_y(theta));
        if level != self.level {
            known_modes = mixture.find_modes(&known_modes.modes);
            let to_theta = |y: &Vec<f64>| {
                (axes.dot(&Array1::from(y.clone())) + cavity.mu0() + frame.origin).to_vec()
            };
            thetas = known_modes.modes.iter().map(to_theta).collect();
        }
        let is_near = |earlier: &Niw| cavity.kl(earlier).is_ok_and(|kl| kl < NEAR);
        if self.likelihood.is_custom() && !known_modes.cavity.as_ref().is_some_and(is_near) {
            (known_modes.cavity, known_modes.kept) = (Some(cavity.clone()), Default::default());
        }
        let quadrature =
            (!self.likelihood.is_normal()).then(|| quadratures.get(size.get(), self.level));
        let sums = mixture.sums(&mut known_modes, self.level, quadrature);
        self.known_modes = Some((
            self.level,
            Modes {
                modes: thetas,
                ..known_modes
            },
        ));
        sums
    }
}

/// The summary of a group whose data say nothing about θ.
pub(super) fn predictive(origin: &Array1<f64>, p: &Niw, ln_normaliser: f64) -> Summary {
    let inflation = (1.0 + p.lambda().recip()) / (p.gap() - 2.0).max(0.0);
    Summary {
        ln_normaliser,
        mean: p.mu0() + origin,
        covariance: unbounded_if_not_finite(p.psi() * inflation),
    }
}

/// A t with k ≤ 2 has no covariance, and neither has a group that leaves it such a tail.
fn unbounded_if_not_finite(mut covariance: Array2<f64>) -> Array2<f64> {
    if covariance.iter().any(|entry| !entry.is_finite()) {
        covariance.fill(f64::INFINITY);
    }
    covariance
}

impl Frame<'_> {
    /// For a group that reaches every direction.
    fn to_y(&self, theta: &mut [f64]) {
        for ((entry, origin), mu0) in theta.iter_mut().zip(self.origin).zip(self.cavity.mu0()) {
            *entry = (*entry - origin - mu0) / self.stretch;
        }
        self.cavity.factor().solve_lower(theta);
    }

    /// A second moment of z, from that of y and the variance of each other direction.
    fn with_free_directions(&self, of_y: Vec<f64>, free: f64) -> Array2<f64> {
        let (d, rank) = self.q.dim();
        let reached = square(d, congruence(&self.q, &square(rank, of_y)));
        match rank < d {
            true => reached + (Array2::<f64>::eye(d) - self.q.dot(&self.q.t())) * free,
            false => reached,
        }
    }

    /// The reverse map of the tilted moments, in the coordinates where the cavity has μ₀ = 0 and Ψ = I.
    fn projection(&self, sums: &Sums) -> Result<Niw> {
        let (cavity, d) = (self.cavity, self.cavity.dim());
        let (dim, lambda, nu) = (d as f64, cavity.lambda() + 1.0, cavity.nu() + 1.0);
        let v_zz = self.with_free_directions(sums.v_yy.clone(), nu.recip());
        // E[vr] is 1. Dividing by its estimate makes the errors of the quadrature cancel where the terms do.
        let trace = v_zz.diag().sum();
        let v_r = sums.v + trace;
        let mean_ln_r = v_r.ln() - sums.ln_v - ln_minus_digamma(0.5 * nu);
        let pull = self.stretch / lambda;

        let m1 = (v_zz / v_r - Array2::<f64>::eye(d)) * (0.5 * nu);
        let m2 = self.q.dot(&Array1::from(sums.v_y.clone())) * (nu * pull / v_r);
        let m3 = -0.5 * (dim / lambda + nu * pull * pull * trace / v_r);
        let m4 = 0.5 * (dim * nu.ln() - g(d, cavity.gap() + 1.0) - mean_ln_r);
        let found = reverse(&Mean(Blocks::new(
            m1.into_iter().collect(),
            m2.to_vec(),
            m3,
            m4,
        )))?;
        let whitened = found.niw();
        let mu0 = self.factor.dot(whitened.mu0()) + cavity.mu0();
        Niw::from_computed(
            flat(&mu0).to_vec(),
            whitened.lambda(),
            congruence(&self.factor, whitened.psi()),
            whitened.nu(),
        )
    }

    fn summary(&self, sums: Sums) -> Summary {
        let axes = &self.factor * self.stretch;
        let of_z = self.with_free_directions(sums.covariance, sums.free_variance);
        Summary {
            ln_normaliser: sums.ln_normaliser,
            mean: axes.dot(&self.q.dot(&Array1::from(sums.mean))) + self.cavity.mu0() + self.origin,
            covariance: unbounded_if_not_finite(square(axes.nrows(), congruence(&axes, &of_z))),
        }
    }
}
