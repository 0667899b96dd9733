//! Seeded inputs, and comparisons that do not depend on units.

use niw::ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, array};
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::rand::{RngExt, SeedableRng};
use niw::statrs::distribution::Normal;
use niw::{Accumulator, Draw, Mean, Natural, Niw, Sigma};
use proptest::test_runner::{Config, RngSeed};

pub type Rng = Xoshiro256PlusPlus;

pub fn rng(seed: u64) -> Rng {
    Rng::seed_from_u64(seed)
}

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

pub fn normals(rng: &mut Rng, rows: usize, columns: usize) -> Array2<f64> {
    Array2::from_shape_simple_fn((rows, columns), || Normal::standard().sample(rng))
}

/// A well-conditioned NIW with a full Ψ.
pub fn random_niw(rng: &mut Rng, d: usize) -> Niw {
    let root = normals(rng, d, d);
    let psi = root.dot(&root.t()) + Array2::<f64>::eye(d) * d as f64;
    let mu0 = normals(rng, 1, d).row(0).to_owned() / (d as f64).sqrt();
    let nu = d as f64 - 1.0 + rng.random_range(-2.0_f64..4.0).exp();
    Niw::new(mu0, rng.random_range(-2.0_f64..2.0).exp(), psi, nu).unwrap()
}

/// A vector of the natural parameters' space, and not a proper one.
pub fn random_direction(rng: &mut Rng, d: usize) -> Natural {
    let (matrix, rest) = (normals(rng, d, d), normals(rng, 3, d));
    Natural::new(
        &matrix + &matrix.t(),
        rest.row(0).to_owned(),
        rest[[1, 0]],
        rest[[2, 0]],
    )
    .unwrap()
}

/// P of `tests/reference/values.md`.
pub fn p() -> Niw {
    let psi = array![[4.0, 2.0, -1.0], [2.0, 3.0, 0.5], [-1.0, 0.5, 2.0]];
    Niw::new(array![1.0, -2.0, 0.5], 2.5, psi, 7.5).unwrap()
}

/// Q of `tests/reference/values.md`.
pub fn q() -> Niw {
    Niw::new(Array1::zeros(3), 1.0, Array2::eye(3), 5.0).unwrap()
}

pub fn with_nu(p: &Niw, nu: f64) -> Niw {
    Niw::new(p.mu0().clone(), p.lambda(), p.psi().clone(), nu).unwrap()
}

pub fn shifted(p: &Niw, shift: f64) -> Niw {
    Niw::new(p.mu0() + shift, p.lambda(), p.psi().clone(), p.nu()).unwrap()
}

pub fn draws(p: &Niw, count: usize, seed: u64) -> Vec<Draw> {
    p.sampler()
        .unwrap()
        .sample_iter(rng(seed))
        .take(count)
        .collect()
}

pub fn accumulate(draws: &[Draw]) -> Accumulator {
    let mut accumulator = Accumulator::new(draws[0].mu().len()).unwrap();
    for draw in draws {
        accumulator
            .push(draw.mu(), Sigma::Cholesky(draw.cholesky()))
            .unwrap();
    }
    accumulator
}

/// Anything made of a matrix, a vector and two scalars.
pub trait FourBlocks: std::fmt::Debug {
    fn blocks(&self) -> [Vec<f64>; 4];
}

fn blocks(
    matrix: &ArrayRef2<f64>,
    vector: &ArrayRef1<f64>,
    third: f64,
    fourth: f64,
) -> [Vec<f64>; 4] {
    [
        matrix.iter().copied().collect(),
        vector.to_vec(),
        vec![third],
        vec![fourth],
    ]
}

impl FourBlocks for Niw {
    fn blocks(&self) -> [Vec<f64>; 4] {
        blocks(self.psi(), self.mu0(), self.lambda(), self.nu())
    }
}

impl FourBlocks for Natural {
    fn blocks(&self) -> [Vec<f64>; 4] {
        blocks(self.eta1(), self.eta2(), self.eta3(), self.eta4())
    }
}

impl FourBlocks for Mean {
    fn blocks(&self) -> [Vec<f64>; 4] {
        blocks(self.m1(), self.m2(), self.m3(), self.m4())
    }
}

/// Each block agrees to `tolerance`, relative to the largest entry expected in it.
#[track_caller]
pub fn assert_close<T: FourBlocks>(found: &T, expected: &T, tolerance: f64) {
    for (block, (found, expected)) in found.blocks().iter().zip(expected.blocks()).enumerate() {
        assert_eq!(found.len(), expected.len());
        let size = expected.iter().fold(0.0, |size: f64, x| size.max(x.abs()));
        for (a, b) in found.iter().zip(&expected) {
            assert!(
                (a - b).abs() <= tolerance * size,
                "block {block}: {a:e} against {b:e}"
            );
        }
    }
}

/// Asserts that a call fails with this variant.
macro_rules! assert_error {
    ($result:expr, $pattern:pat) => {
        match $result {
            Err($pattern) => {}
            other => panic!("expected {}, got {other:?}", stringify!($pattern)),
        }
    };
}

pub(crate) use assert_error;
