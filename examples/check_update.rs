//! Checks a mean-field update against the log joint, and finds the term that it has lost.

use niw::families::{gamma, normal};
use niw::statrs::distribution::{Continuous, Gamma, Normal};
use niw::verify::Params;
use niw::verify::updates::{Claims, check};

const Y: [f64; 4] = [1.2, 0.4, 2.1, 1.7];

/// μ ~ N(0, 1), τ ~ Gamma(2, 1), and each y is normal with mean μ and precision τ.
fn log_joint(at: &Params) -> niw::Result<f64> {
    let (mu, tau) = (at.scalar("mu")?, at.scalar("tau")?);
    let of_tau = Gamma::new(2.0, 1.0).expect("a valid prior");
    let of_y = Normal::new(mu, tau.powf(-0.5)).expect("a positive precision");
    Ok(Normal::standard().ln_pdf(mu)
        + of_tau.ln_pdf(tau)
        + Y.iter().map(|&y| of_y.ln_pdf(y)).sum::<f64>())
}

fn main() -> niw::Result<()> {
    let (mean, var, n) = (0.5, 0.3, Y.len() as f64);
    let q = [("mu", normal(mean, var)?)];
    let squares: f64 = Y.iter().map(|y| (y - mean).powi(2)).sum();
    for (story, expected_squares) in [
        ("With (y − E μ)²", squares),
        ("With E (y − μ)²", squares + n * var),
    ] {
        let claims =
            Claims::new().update("tau", gamma(2.0 + n / 2.0, 1.0 + expected_squares / 2.0)?);
        println!(
            "{story} in the update of τ:\n{}\n",
            check(log_joint, &q, &claims)?
        );
    }
    Ok(())
}
