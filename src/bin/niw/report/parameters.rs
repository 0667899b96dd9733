//! Tables of parameters, with enough digits that the printed values are still in the domain.

use niw::ndarray::{Array, ArrayRef, Dimension};
use niw::{InverseWishart, Mean, Natural, Niw, Quantiles, Reverse};

use super::Table;

const USUAL_DIGITS: usize = 6;

/// These many digits give an `f64` back exactly.
const ALL_DIGITS: usize = 17;

/// ν and Ψ, with λ and μ₀ if there is a normal factor.
pub fn standard(sigma: &InverseWishart, normal: Option<&Niw>) -> Table {
    let (psi, nu) = (sigma.psi(), sigma.nu());
    let for_nu = fewest_digits(|n| rounded(nu, n) > (sigma.dim() - 1) as f64);
    let for_psi = fewest_digits(|n| InverseWishart::new(all_rounded(psi, n), nu).is_ok());
    let mut table = Table::new(for_nu).scalar("ν", nu).with_digits(USUAL_DIGITS);
    if let Some(niw) = normal {
        table = table.scalar("λ", niw.lambda()).vector("μ₀", niw.mu0());
    }
    table.with_digits(for_psi).matrix("Ψ", psi)
}

pub fn natural(eta: &Natural) -> Table {
    let is_proper = |n: usize| {
        let (eta1, eta2) = (all_rounded(eta.eta1(), n), all_rounded(eta.eta2(), n));
        Natural::new(eta1, eta2, rounded(eta.eta3(), n), rounded(eta.eta4(), n))
            .is_ok_and(|printed| printed.niw().is_ok())
    };
    Table::new(fewest_digits(is_proper))
        .matrix("η₁", eta.eta1())
        .vector("η₂", eta.eta2())
        .scalar("η₃", eta.eta3())
        .scalar("η₄", eta.eta4())
}

pub fn mean(m: &Mean) -> Table {
    let is_feasible = |n: usize| {
        let (m1, m2) = (all_rounded(m.m1(), n), all_rounded(m.m2(), n));
        Mean::new(m1, m2, rounded(m.m3(), n), rounded(m.m4(), n))
            .is_ok_and(|printed| Reverse::new().check(false).run(&printed).is_ok())
    };
    Table::new(fewest_digits(is_feasible))
        .matrix("M₁", m.m1())
        .vector("m₂", m.m2())
        .scalar("m₃", m.m3())
        .scalar("m₄", m.m4())
}

pub fn quantiles(all: &[Quantiles]) -> Table {
    let headings = ["draws' 5%", "50%", "95%", "fit's 5%", "50%", "95%"];
    let table = Table::new(4).row("", headings.map(str::to_owned).to_vec());
    all.iter().fold(table, |table, of| {
        table.numbers(of.name(), [of.draws(), of.fit()].concat())
    })
}

fn fewest_digits(are_enough: impl Fn(usize) -> bool) -> usize {
    (USUAL_DIGITS..ALL_DIGITS)
        .find(|&digits| are_enough(digits))
        .unwrap_or(ALL_DIGITS)
}

fn rounded(x: f64, digits: usize) -> f64 {
    format!("{x:.*e}", digits - 1).parse().unwrap_or(x)
}

fn all_rounded<D: Dimension>(values: &ArrayRef<f64, D>, digits: usize) -> Array<f64, D> {
    values.mapv(|x| rounded(x, digits))
}
