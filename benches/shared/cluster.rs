//! The cluster on which a step of a Gibbs sampler is timed. Its prior is μ₀ = 0, λ = 1, Ψ = I, ν = d + 2.

pub const POINTS: usize = 128;

pub fn points(d: usize) -> Vec<Vec<f64>> {
    let entry = |k: usize| ((k * k) as f64).sin();
    (0..POINTS)
        .map(|row| (row * d..(row + 1) * d).map(entry).collect())
        .collect()
}
