//! A hierarchical model of the sleep study: each subject has their own line, and the residual variance is unknown.
//!
//! With `--ep`, it also compares expectation propagation (EP) with a long MCMC run. `--sampled` adds EP-η and EP-μ
//! on one sample an update, which takes a few seconds.

mod model;

use std::error::Error;

use niw::ep::Rule;
use niw::hierarchical::{Model, Noise};
use niw::rand::SeedableRng;
use niw::rand::rngs::Xoshiro256PlusPlus;

fn main() -> Result<(), Box<dyn Error>> {
    let subjects = model::subjects()?;
    let groups = model::groups(&subjects, |_| Noise::Unknown);
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    println!(
        "{}",
        Model::new(&groups)
            .names(["Intercept", "Days"])
            .sample(rng)?
    );
    if std::env::args().any(|argument| argument == "--ep" || argument == "--sampled") {
        compare_ep(&subjects)?;
    }
    Ok(())
}

fn compare_ep(subjects: &[model::Subject]) -> Result<(), Box<dyn Error>> {
    let found = model::fit(subjects)?;
    println!("\n{found}\n");

    let jags = model::long_jags_run()?;
    let mut rows = vec![
        ("JAGS, 10⁶ draws", jags.clone()),
        ("EP", found.niw().clone()),
        ("plug-in lines", model::plug_in(subjects)?),
    ];
    if std::env::args().any(|argument| argument == "--sampled") {
        for (method, rule) in [
            ("EP-η, 1 sample", Rule::EpEta),
            ("EP-μ, 1 sample", Rule::EpMu),
        ] {
            rows.extend(
                model::by_sampling(subjects, rule, 1)?
                    .pop()
                    .map(|last| (method, last)),
            );
        }
    }

    let headings = ["intercept", "slope", "λ", "ν", "Ψ₁₁", "Ψ₁₂", "Ψ₂₂", "KL"];
    println!(
        "{:<16}{}",
        "",
        headings.map(|heading| format!("{heading:>10}")).concat()
    );
    for (method, p) in rows {
        let (mu0, psi) = (p.mu0(), p.psi());
        print!(
            "{method:<16}{:>10.3}{:>10.4}{:>10.4}{:>10.4}",
            mu0[0],
            mu0[1],
            p.lambda(),
            p.nu()
        );
        println!(
            "{:>10.1}{:>10.1}{:>10.1}{:>10.3}",
            psi[[0, 0]],
            psi[[0, 1]],
            psi[[1, 1]],
            jags.kl(&p)?
        );
    }
    println!(
        "\nKL is from the JAGS fit, in nats. EP's λ and ν are too large, so its intervals are"
    );
    println!("too narrow. The plug-in estimate ignores the noise in each subject's line.");
    Ok(())
}
