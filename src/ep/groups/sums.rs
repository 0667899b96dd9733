//! The moments of y and of the precision, added up over the nodes of a scale mixture.

use crate::math::dense::{add_outer, add_scaled, diagonal, dot};

/// Means under the t times the likelihood.
pub(super) struct Sums {
    pub(super) ln_normaliser: f64,
    /// Of eˣ, and of x.
    pub(super) v: f64,
    pub(super) ln_v: f64,
    /// Of eˣy, and of eˣyyᵀ.
    pub(super) v_y: Vec<f64>,
    pub(super) v_yy: Vec<f64>,
    /// Of 1/τ, which is the variance in directions that the data do not reach.
    pub(super) free_variance: f64,
    pub(super) mean: Vec<f64>,
    pub(super) covariance: Vec<f64>,
}

/// The mass at one x, and the first two moments there about the highest mode, not yet divided by it.
pub(super) struct Term {
    x: f64,
    mass: f64,
    first: Vec<f64>,
    second: Vec<f64>,
}

impl Term {
    pub(super) fn zero(rank: usize, x: f64) -> Self {
        Self {
            x,
            mass: 0.0,
            first: vec![0.0; rank],
            second: vec![0.0; rank * rank],
        }
    }

    pub(super) fn add(&mut self, mass: f64, mean: &[f64], covariance: &[f64]) {
        if mass > 0.0 {
            self.mass += mass;
            add_scaled(&mut self.first, mass, mean);
            add_scaled(&mut self.second, mass, covariance);
            add_outer(&mut self.second, mass, mean);
        }
    }

    fn add_term(&mut self, other: &Self, [for_mass, for_second]: [f64; 2]) {
        self.mass += for_mass * other.mass;
        add_scaled(&mut self.first, for_mass, &other.first);
        add_scaled(&mut self.second, for_second, &other.second);
    }

    /// With a `tail` spacing, the last term starts a geometric series. A variance may then be infinite.
    pub(super) fn total(terms: &[Self], tail: Option<f64>, centre: &[f64]) -> Option<Sums> {
        let rank = centre.len();
        let (mut plain, mut by_v) = (Self::zero(rank, 0.0), Self::zero(rank, 0.0));
        let (mut ln_v, mut free_variance) = (0.0, 0.0);
        for (j, term) in terms.iter().enumerate() {
            let (mut for_mass, mut for_second, mut for_free, mut x) = (1.0, 1.0, 1.0, term.x);
            if let (Some(spacing), true) = (tail, j + 1 == terms.len() && term.mass > 0.0) {
                let before = &terms[j.checked_sub(1)?];
                let series = |ratio: f64| {
                    if ratio < 0.999 {
                        (1.0 - ratio).recip()
                    } else {
                        f64::INFINITY
                    }
                };
                let ratio = term.mass / before.mass;
                let trace = |term: &Self| diagonal(rank, &term.second).sum::<f64>();
                (for_mass, for_second) =
                    ((1.0 - ratio).recip(), series(trace(term) / trace(before)));
                (for_free, x) = (
                    series(ratio * spacing.exp()),
                    x - spacing * ratio * for_mass,
                );
                (ratio < 1.0).then_some(())?;
            }
            plain.add_term(term, [for_mass, for_second]);
            by_v.add_term(term, [term.x.exp(), term.x.exp() * for_mass]);
            ln_v += for_mass * term.mass * x;
            free_variance += for_free * term.mass * (-term.x).exp();
        }
        let mass = plain.mass;
        let (mut mean, covariance) = plain.about_mean(mass);
        add_scaled(&mut mean, 1.0, centre);
        let (mut v_y, mut v_yy) = by_v.about_mean(by_v.mass);
        add_scaled(&mut v_y, 1.0, centre);
        add_outer(&mut v_yy, 1.0, &v_y);
        let v = by_v.mass / mass;
        v_y.iter_mut()
            .chain(&mut v_yy)
            .for_each(|entry| *entry *= v);
        dot(&v_yy, &v_yy).is_finite().then_some(Sums {
            ln_normaliser: mass.ln(),
            v,
            ln_v: ln_v / mass,
            v_y,
            v_yy,
            free_variance: free_variance / mass,
            mean,
            covariance,
        })
    }

    fn about_mean(&self, mass: f64) -> (Vec<f64>, Vec<f64>) {
        let [mean, mut covariance] = [&self.first, &self.second]
            .map(|sums| sums.iter().map(|x| x / mass).collect::<Vec<_>>());
        add_outer(&mut covariance, -1.0, &mean);
        (mean, covariance)
    }
}
