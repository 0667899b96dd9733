//! Expectation propagation for a hierarchical model of the sleep study, with one site a subject.
//!
//! With `--sampled`, it also runs EP-η and EP-μ on one sample an update, which takes a few seconds.

mod model;

use std::error::Error;

use niw::ep::Rule;

fn main() -> Result<(), Box<dyn Error>> {
    let subjects = model::subjects()?;
    let found = model::fit(&subjects)?;
    println!(
        "{found}.\nThe {} subjects' lines have the means",
        subjects.len()
    );
    println!("{:.1}\n", found.group_mean().t());

    let jags = model::long_jags_run()?;
    let mut rows = vec![
        ("JAGS, 10⁶ draws", jags.clone()),
        ("EP", found.niw().clone()),
        ("plug-in lines", model::plug_in(&subjects)?),
    ];
    if std::env::args().any(|argument| argument == "--sampled") {
        for (method, rule) in [
            ("EP-η, 1 sample", Rule::EpEta),
            ("EP-μ, 1 sample", Rule::EpMu),
        ] {
            rows.extend(
                model::by_sampling(&subjects, rule, 1)?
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
        "\nKL is from the JAGS fit, in nats. EP is close, and somewhat overconfident: its λ and ν"
    );
    println!("are too large. The plug-in estimate ignores the noise in each subject's line.");
    Ok(())
}
