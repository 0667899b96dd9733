//! A fit's error estimates hold, against the same sums in double-double arithmetic.

use niw::ndarray::{Array1, Array2, array};
use niw::{Accumulator, Niw, Sigma};

use crate::exact::{Problem, Regime, Wide, g_and_stiffness, invert, spectral_norm};
use crate::support::{draws, rng};

type Rows = Vec<(Array1<f64>, Array2<f64>)>;

fn rows(p: &Niw, count: usize, seed: u64) -> Rows {
    draws(p, count, seed)
        .iter()
        .map(|draw| (draw.mu().clone(), draw.sigma().unwrap()))
        .collect()
}

fn accumulate<'a>(
    rows: impl Iterator<Item = &'a (Array1<f64>, Array2<f64>)>,
    d: usize,
    weight: f64,
) -> niw::Result<Accumulator> {
    let mut accumulator = Accumulator::new(d)?;
    for (mu, sigma) in rows {
        accumulator.push_weighted(mu, Sigma::Covariance(sigma), weight)?;
    }
    Ok(accumulator)
}

/// The errors of μ₀, λ, Ψ and ν as the fit of these rows, to first order.
fn errors(rows: &Rows, found: &Niw) -> [f64; 4] {
    let (d, wide, share) = (
        found.dim(),
        Wide::of,
        Wide::of(1.0) / Wide::of(rows.len() as f64),
    );
    let (mut s, mut pull) = (Array2::from_elem((d, d), wide(0.0)), vec![wide(0.0); d]);
    let (mut spread, mut ln_det_sigma) = (wide(0.0), wide(0.0));
    for (mu, sigma) in rows {
        let (precision, ln_det) = invert(sigma.mapv(wide));
        let offset = |i: usize| wide(mu[i]) - wide(found.mu0()[i]);
        for ((i, j), &entry) in precision.indexed_iter() {
            s[[i, j]] = s[[i, j]] + entry * share;
            pull[i] = pull[i] + entry * share * offset(j);
            spread = spread + entry * share * offset(i) * offset(j);
        }
        ln_det_sigma = ln_det_sigma + ln_det * share;
    }
    let (covariance, ln_det_s) = invert(s);
    let shift = Wide::total(
        covariance
            .indexed_iter()
            .map(|((i, j), &entry)| pull[i] * entry * pull[j]),
    );
    let (g, stiffness) = g_and_stiffness(d, found.nu());
    let of_nu = (ln_det_s + ln_det_sigma - wide(g)).0 / stiffness;
    let nu = wide(found.nu()) - wide(found.nu() * of_nu);
    let change =
        Array2::from_shape_fn((d, d), |at| (wide(found.psi()[at]) - covariance[at] * nu).0);
    let factor = lower_factor(found.psi());
    let whitened = solve_lower(&factor, &solve_lower(&factor, &change).reversed_axes());
    [
        (found.lambda() * shift.0).abs().sqrt(),
        ((spread - shift) * wide(found.lambda()) - wide(d as f64))
            .0
            .abs()
            / d as f64,
        spectral_norm(&whitened),
        of_nu.abs(),
    ]
}

fn lower_factor(a: &Array2<f64>) -> Array2<f64> {
    let mut l = Array2::<f64>::zeros(a.dim());
    for ((i, j), &entry) in a.indexed_iter().filter(|((i, j), _)| j <= i) {
        let rest = entry - (0..j).map(|k| l[[i, k]] * l[[j, k]]).sum::<f64>();
        l[[i, j]] = if i == j {
            rest.sqrt()
        } else {
            rest / l[[j, j]]
        };
    }
    l
}

fn solve_lower(l: &Array2<f64>, b: &Array2<f64>) -> Array2<f64> {
    let mut x = Array2::<f64>::zeros(b.dim());
    for i in 0..l.nrows() {
        let row = (&b.row(i) - &l.row(i).dot(&x)) / l[[i, i]];
        x.row_mut(i).assign(&row);
    }
    x
}

#[track_caller]
fn assert_estimates_hold(rows: &Rows, accumulator: &Accumulator) -> f64 {
    let found = accumulator.fit().unwrap();
    let (e, errors) = (found.rounding_errors(), errors(rows, found.niw()));
    let alone = accumulator.fit_inverse_wishart().unwrap().rounding_errors();
    assert_eq!((alone.psi(), alone.nu()), (e.psi(), e.nu()));
    let ratios = errors
        .iter()
        .zip([e.mu0(), e.lambda(), e.psi(), e.nu()])
        .map(|(error, figure)| error / figure);
    let worst = ratios.fold(0.0, f64::max);
    assert!(worst <= 4.0, "{errors:?} against {e:?}");
    worst
}

#[test]
fn estimates_hold_in_hard_regimes() {
    let (mut rng, mut count, mut worst, mut loosest) = (rng(4), 0, 0.0_f64, 0.0_f64);
    for (d, size) in [
        (1, 5),
        (1, 300),
        (2, 4),
        (2, 300),
        (3, 40),
        (8, 40),
        (20, 20),
    ] {
        for (condition, offset, decades) in [
            (1.0, 0.0, 0.0),
            (1.0, 1e5, 0.0),
            (1e10, 1.0, 0.0),
            (10.0, 1.0, 60.0),
            (1e8, 1e5, 60.0),
        ] {
            for gap in [0.7, 2.0, 30.0, 1e4] {
                let problem = Problem::new(
                    Regime {
                        d,
                        condition,
                        offset,
                        decades,
                        gap,
                    },
                    &mut rng,
                );
                let rows = rows(&problem.truth, size, count);
                // A draw that is singular to rounding is refused.
                let Ok(accumulator) = accumulate(rows.iter(), d, 1.0) else {
                    continue;
                };
                worst = worst.max(assert_estimates_hold(&rows, &accumulator));
                if gap >= 30.0 && size >= 20 {
                    let (e, [mu0, lambda, psi, nu]) =
                        (accumulator.fit().unwrap().rounding_errors(), problem.units);
                    let ratios = [
                        e.mu0() / mu0.max(psi),
                        e.lambda() / lambda.max(psi),
                        e.psi() / (psi + nu),
                        e.nu() / nu,
                    ];
                    loosest = ratios.into_iter().fold(loosest, f64::max);
                    assert!(loosest <= 100.0, "{:?}: {ratios:?}", problem.regime);
                }
                count += 1;
            }
        }
    }
    println!("{count} fits; error/figure {worst:.2}, figure/bound {loosest:.1}");
    assert!(count > 100);
}

#[test]
fn the_estimate_includes_a_nearly_singular_draw() {
    let row =
        |mu: [f64; 2], [a, b, c]: [f64; 3]| (Array1::from(mu.to_vec()), array![[a, b], [b, c]]);
    let rows = vec![
        row([0.1, 0.2], [1.3, 0.2, 0.9]),
        row([-0.4, 0.5], [0.7, -0.1, 1.6]),
        row([0.3, -0.6], [2.1, 0.4, 1.1]),
        row([0.9, 0.7], [3e11, 299_999_999_999.3, 3e11]),
    ];
    let accumulator = accumulate(rows.iter(), 2, 1.0).unwrap();
    assert_estimates_hold(&rows, &accumulator);
    let found = accumulator.fit().unwrap();
    let (p, e) = (found.niw(), found.rounding_errors());
    assert!((p.nu() / 1.348_443_728_821_15 - 1.0).abs() <= e.nu());
    assert!((p.lambda() / 9.309_533_020_922_34 - 1.0).abs() <= e.lambda());
    assert!((3..=6).contains(&e.digits()), "{e:?}");
}

#[test]
fn a_million_draws_fit_as_accurately_as_a_thousand() {
    let p = Niw::new(array![3.0], 2.0, array![[500.0]], 100.0).unwrap();
    let many = rows(&p, 100_000, 5);
    assert_estimates_hold(&many, &accumulate(many.iter(), 1, 1.0).unwrap());

    // Repeating draws does not change their fit, and the weight 0.1 rounds at every sum.
    let few = many[..1000].to_vec();
    let repeated = accumulate(
        few.iter().flat_map(|row| std::iter::repeat_n(row, 1000)),
        1,
        0.1,
    )
    .unwrap();
    assert_estimates_hold(&few, &repeated);
    let once = accumulate(few.iter(), 1, 1.0).unwrap();
    assert!(repeated.fit().unwrap().relative_error() < 1.5 * once.fit().unwrap().relative_error());
}
