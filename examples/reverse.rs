//! From mean parameters to a distribution, with the evidence that the answer is right.

use niw::Mean;
use niw::ndarray::array;

fn main() -> niw::Result<()> {
    // The expectations of −½Σ⁻¹, Σ⁻¹μ, −½μᵀΣ⁻¹μ and −½ ln|Σ|.
    let m = Mean::new(
        array![[-1.5, 1.0], [1.0, -2.0]],
        array![7.0, -10.0],
        -14.0,
        0.8,
    )?;
    let found = niw::reverse(&m)?;

    let p = found.niw();
    println!(
        "μ₀ = {:.4}\nλ = {:.4}\nν = {:.4}\nΨ =\n{:.4}",
        p.mu0(),
        p.lambda(),
        p.nu(),
        p.psi()
    );
    println!("ν took {} Newton steps.", found.iterations());
    println!(
        "The input fixes ν and λ to a relative {:.0e}.",
        found.relative_error()
    );
    if let Some(check) = found.check() {
        println!(
            "AD check: residual {:.1e}, tolerance {:.1e}.",
            check.residual(),
            check.tolerance()
        );
    }
    Ok(())
}
