//! Hard problems with answers known to about 30 digits, by double-double arithmetic that shares
//! nothing with the crate.

use std::ops::{Add, Div, Mul, Sub};

use niw::ndarray::{Array1, Array2, Axis};
use niw::rand::RngExt;
use niw::{Mean, Niw};

use crate::support::{Rng, normals, rng};

/// The sum of two floats.
#[derive(Clone, Copy, Debug)]
pub struct Wide(pub f64, f64);

impl Wide {
    pub fn of(x: f64) -> Self {
        Self(x, 0.0)
    }

    fn sum(a: f64, b: f64) -> Self {
        let sum = a + b;
        Self(sum, (a - (sum - (sum - a))) + (b - (sum - a)))
    }

    pub fn total(terms: impl Iterator<Item = Self>) -> Self {
        terms.fold(Self::of(0.0), Add::add)
    }

    /// Right to about 1e-17 absolutely, because the exponent is taken out first.
    pub fn ln(self) -> Self {
        let exponent = self.0.log2().round();
        let ln_2 = Self(std::f64::consts::LN_2, 2.319_046_813_846_299_6e-17);
        ln_2 * Self::of(exponent) + Self::sum((self.0 / exponent.exp2()).ln(), self.1 / self.0)
    }
}

impl Add for Wide {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        let high = Self::sum(self.0, other.0);
        Self::sum(high.0, high.1 + self.1 + other.1)
    }
}

impl Sub for Wide {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self.add(Self(-other.0, -other.1))
    }
}

impl Mul for Wide {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        let high = self.0 * other.0;
        Self::sum(
            high,
            self.0.mul_add(other.0, -high) + self.0 * other.1 + self.1 * other.0,
        )
    }
}

impl Div for Wide {
    type Output = Self;
    fn div(self, other: Self) -> Self {
        let high = self.0 / other.0;
        Self::sum(high, (self - other * Self::of(high)).0 / other.0)
    }
}

/// The inverse and ln of the determinant, by Gauss-Jordan elimination.
pub fn invert(mut a: Array2<Wide>) -> (Array2<Wide>, Wide) {
    let (d, mut ln_det) = (a.nrows(), Wide::of(0.0));
    for k in 0..d {
        let pivot = std::mem::replace(&mut a[[k, k]], Wide::of(1.0));
        ln_det = ln_det + pivot.ln();
        a.row_mut(k).mapv_inplace(|x| x / pivot);
        for i in (0..d).filter(|&i| i != k) {
            let factor = std::mem::replace(&mut a[[i, k]], Wide::of(0.0));
            (0..d).for_each(|j| a[[i, j]] = a[[i, j]] - factor * a[[k, j]]);
        }
    }
    (a, ln_det)
}

/// g(ν) = d ln(ν/2) − Σ ψ((ν − i)/2) and νf′(ν), term by term.
pub fn g_and_stiffness(d: usize, nu: f64) -> (f64, f64) {
    let g = |nu: f64| {
        // r − ln(1 + r), which is what ln a − ψ(a) loses when a = 1/r rises by 1.
        let step = |r: f64| match r {
            ..0.5 => {
                r * r
                    * (2..60)
                        .rev()
                        .fold(0.0, |tail, k| 1.0 / f64::from(k) - r * tail)
            }
            _ => r - r.ln_1p(),
        };
        let term = |i: usize| {
            let start = (nu - i as f64) / 2.0;
            let steps = (100.0 - start).max(0.0) as u32;
            let a = start + f64::from(steps);
            let z = 1.0 / (a * a);
            let tail = 0.5 / a + z * (1.0 / 12.0 - z * (1.0 / 120.0 - z / 252.0));
            let raised = (0..steps).rev().map(|k| step(1.0 / (start + f64::from(k))));
            raised.fold(tail, |sum, step| sum + step) + (i as f64 / (2.0 * start)).ln_1p()
        };
        Wide::total((0..d).map(|i| Wide::of(term(i)))).0
    };
    let next = nu + 1e-4 * (nu - (d - 1) as f64);
    (g(nu), nu * (g(nu) - g(next)) / (next - nu))
}

/// Where a problem is hard.
#[derive(Clone, Copy, Debug)]
pub struct Regime {
    pub d: usize,
    pub condition: f64,
    /// Of μ₀ from 0, in standard deviations.
    pub offset: f64,
    /// The decades between the units of the coordinates.
    pub decades: f64,
    /// ν − (d − 1).
    pub gap: f64,
}

pub struct Problem {
    pub regime: Regime,
    /// The exact moments, rounded.
    pub m: Mean,
    /// The exact parameters, of which Ψ is rounded.
    pub truth: Niw,
    psi: Array2<Wide>,
    /// S = RRᵀ.
    root: Array2<f64>,
    /// What rounding m does to μ₀, λ, Ψ/ν and ν.
    pub units: [f64; 4],
}

/// Every combination of the ways to be hard at small d, and a seeded sample of them at large d.
pub fn sweep(seed: u64) -> impl Iterator<Item = Problem> {
    let mut regimes = Vec::new();
    for d in [1, 2, 3, 5, 8, 16, 17, 40, 100] {
        for condition in [1.0, 1e4, 1e8, 1e12] {
            for offset in [0.0, 1.0, 1e3, 1e5] {
                for decades in [0.0, 60.0] {
                    let gaps = [1e-6, 0.3, 7.0, 1e3, 1e7];
                    regimes.extend(gaps.map(|gap| Regime {
                        d,
                        condition,
                        offset,
                        decades,
                        gap,
                    }));
                }
            }
        }
    }
    let mut rng = rng(seed);
    regimes.retain(|regime| rng.random::<f64>() < 150.0 / (regime.d * regime.d) as f64 + 0.04);
    regimes
        .into_iter()
        .map(move |regime| Problem::new(regime, &mut rng))
}

fn orthogonal(rng: &mut Rng, d: usize) -> Array2<f64> {
    let mut q = normals(rng, d, d);
    for i in 0..d {
        for k in (0..i).chain(0..i) {
            let (along, earlier) = (q.row(i).dot(&q.row(k)), q.row(k).to_owned());
            q.row_mut(i).scaled_add(-along, &earlier);
        }
        let length = q.row(i).dot(&q.row(i)).sqrt();
        q.row_mut(i).mapv_inplace(|x| x / length);
    }
    q
}

impl Problem {
    pub fn new(regime: Regime, rng: &mut Rng) -> Self {
        let Regime {
            d,
            condition,
            offset,
            decades,
            gap,
        } = regime;
        let (nu, lambda) = ((d - 1) as f64 + gap, rng.random_range(-2.0_f64..2.0).exp());
        let q = orthogonal(rng, d);
        let units =
            Array1::from_shape_simple_fn(d, || 10_f64.powf(decades * rng.random_range(-0.5..0.5)));
        let axis = |j: usize| condition.powf(0.5 * j as f64 / (d - 1).max(1) as f64);
        let root = Array2::from_shape_fn((d, d), |(i, j)| units[i] * q[[i, j]] * axis(j));
        let z = normals(rng, 1, d) * (offset / (lambda * d as f64).sqrt());
        let mu0 = Array1::from_shape_fn(d, |i| {
            (0..d).map(|j| q[[i, j]] / axis(j) * z[[0, j]]).sum::<f64>() / units[i]
        });

        let wide = Wide::of;
        let s = Array2::from_shape_fn((d, d), |(i, j)| {
            Wide::total((0..d).map(|k| wide(root[[i, k]]) * wide(root[[j, k]])))
        });
        let m2 =
            Array1::from_shape_fn(d, |i| Wide::total((0..d).map(|j| s[[i, j]] * wide(mu0[j]))));
        let m3 = -0.5
            * (Wide::total((0..d).map(|i| m2[i] * wide(mu0[i]))) + wide(d as f64) / wide(lambda)).0;
        let (inverse, ln_det) = invert(s.clone());
        let (g, stiffness) = g_and_stiffness(d, nu);
        let m4 = 0.5 * (ln_det - wide(g)).0;
        let psi = inverse.mapv(|x| x * wide(nu));

        let kappa: f64 = (0..d).map(|i| s[[i, i]].0 * inverse[[i, i]].0).sum();
        let q: f64 = (0..d).map(|i| s[[i, i]].0 * mu0[i] * mu0[i]).sum();
        let logarithms = d as f64 * (nu / 2.0).ln();
        let terms = ln_det.0.abs() + 2.0 * m4.abs() + logarithms.abs() + (logarithms - g).abs();
        let units = [
            (kappa * q * lambda).sqrt(),
            (m3.abs() + q) * 2.0 * lambda / d as f64,
            kappa,
            (kappa + terms) / stiffness,
        ];
        Self {
            regime,
            m: Mean::new(s.mapv(|x| -0.5 * x.0), m2.mapv(|x| x.0), m3, m4).unwrap(),
            truth: Niw::new(mu0, lambda, psi.mapv(|x| x.0), nu).unwrap(),
            psi,
            root,
            units: units.map(|unit| f64::EPSILON * unit.max(1.0)),
        }
    }

    /// The errors of μ₀, λ, Ψ and ν.
    pub fn errors(&self, found: &Niw) -> [f64; 4] {
        let (truth, root) = (&self.truth, &self.root);
        let shift = root.t().dot(&(found.mu0() - truth.mu0()));
        let change = Array2::from_shape_fn(self.psi.dim(), |at| {
            (Wide::of(found.psi()[at]) - self.psi[at]).0
        });
        [
            (truth.lambda() * shift.dot(&shift)).sqrt(),
            (found.lambda() / truth.lambda() - 1.0).abs(),
            spectral_norm(&(root.t().dot(&change).dot(root) / truth.nu())),
            (found.nu() / truth.nu() - 1.0).abs(),
        ]
    }

    /// A random direction v with vᵀSv = 1, and a second with the same length at right angles to it.
    pub fn directions(&self, rng: &mut Rng) -> [Array1<f64>; 2] {
        let (d, q) = (self.regime.d, orthogonal(rng, self.regime.d));
        [0, 1 % d].map(|k| {
            let image = self.root.dot(&q.row(k));
            let entry =
                |i: usize| Wide::total((0..d).map(|j| self.psi[[i, j]] * Wide::of(image[j])));
            Array1::from_shape_fn(d, |i| entry(i).0 / self.truth.nu())
        })
    }
}

/// Of a symmetric matrix, by the power method.
pub fn spectral_norm(a: &Array2<f64>) -> f64 {
    let mut x = normals(&mut rng(0), 1, a.nrows()).row(0).to_owned();
    for _ in 0..40 {
        x = a.dot(&x) / x.dot(&x).sqrt().max(f64::MIN_POSITIVE);
    }
    x.dot(&x).sqrt()
}

/// The ways to be wrong, each with the place of its unit.
pub const PLANTS: [(&str, usize); 7] = [
    ("μ₀", 0),
    ("λ", 1),
    ("Ψ scaled", 2),
    ("Ψ along one direction", 2),
    ("Ψ with the same determinant", 2),
    ("ν alone", 3),
    ("ν and Ψ together", 3),
];

pub fn planted(p: &Niw, kind: &str, size: f64, [u, v]: &[Array1<f64>; 2]) -> niw::Result<Niw> {
    let (mut mu0, mut lambda, mut psi, mut nu) =
        (p.mu0().clone(), p.lambda(), p.psi().clone(), p.nu());
    let outer = |x: &Array1<f64>| &x.view().insert_axis(Axis(1)) * x * p.nu();
    match kind {
        "μ₀" => mu0.scaled_add(size / lambda.sqrt(), u),
        "λ" => lambda *= 1.0 + size,
        "Ψ scaled" => psi *= 1.0 + size,
        "Ψ with the same determinant" if p.dim() > 1 => {
            psi = psi + outer(u) * size - outer(v) * (size / (1.0 + size))
        }
        "ν alone" => nu *= 1.0 + size,
        "ν and Ψ together" => (nu, psi) = (nu * (1.0 + size), psi * (1.0 + size)),
        _ => psi += &(outer(u) * size),
    }
    Niw::new(mu0, lambda, psi, nu)
}
