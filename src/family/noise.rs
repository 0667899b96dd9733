//! The rounding error of a function, measured from its values at evenly spaced points.
//!
//! Over a short distance a smooth function has no third differences, so what remains of them is
//! rounding. Several distances are tried, because the values can move in coarse steps: near x = 0,
//! 1 − eˣ does not change at all when x changes in its last digits.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

/// The distances between points, relative to each coordinate. The first at which the function's own
/// third derivative shows ends the measurement.
const SPACINGS: [f64; 7] = [6e-14, 4e-12, 2.5e-10, 1.6e-8, 1e-6, 6e-5, 4e-3];
const POINTS: i32 = 8;

/// The standard deviation of the rounding error in each of the `outputs` of `f` near `x`. Outside its
/// domain, `f` has no value.
pub(crate) fn rounding_noise(
    x: &[f64],
    outputs: usize,
    f: impl Fn(&[f64]) -> Option<Vec<f64>>,
) -> Vec<f64> {
    let (mut rng, mut noise) = (Xoshiro256PlusPlus::seed_from_u64(0), vec![0.0_f64; outputs]);
    for spacing in SPACINGS {
        // A step that is a difference of floats keeps the points evenly spaced, to the bit.
        let step = |&x: &f64| (x + x * spacing * rng.random_range(0.5..1.0)) - x;
        let steps: Vec<f64> = x.iter().map(step).collect();
        let at = |j: i32| {
            let moved = x.iter().zip(&steps).map(|(x, h)| x + f64::from(j) * h);
            f(&moved.collect::<Vec<_>>()).filter(|row| row.iter().all(|y| y.is_finite()))
        };
        let Some(rows) = (-POINTS / 2..POINTS / 2)
            .map(at)
            .collect::<Option<Vec<_>>>()
        else {
            break;
        };
        let of_output = |k: usize| from_third_differences(rows.iter().map(|row| row[k]).collect());
        let Some(found) = (0..outputs).map(of_output).collect::<Option<Vec<_>>>() else {
            break;
        };
        noise
            .iter_mut()
            .zip(found)
            .for_each(|(most, new)| *most = most.max(new));
    }
    noise
}

/// `None` if the differences all have one sign, as the function's own third derivative makes them.
fn from_third_differences(mut values: Vec<f64>) -> Option<f64> {
    for _ in 0..3 {
        values = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
    }
    let is_smooth = values.iter().all(|&x| x > 0.0) || values.iter().all(|&x| x < 0.0);
    // A third difference of independent errors has 20 times their variance.
    let norm = values.iter().copied().fold(0.0, f64::hypot);
    (!is_smooth).then(|| norm / (20.0 * values.len() as f64).sqrt())
}
