//! No derivative is silently 0 or NaN, with λ, Ψ and the direction from 1e-200 to 1e200.
//!
//! At d = 1, each entry of each derivative is a sum of a few products of powers. Those are summed
//! here as logarithms, which never leave the range of `f64`.

use niw::ndarray::array;
use niw::{Error, Mean, Natural, Niw, Result};

use crate::support::FourBlocks;

const EXPONENTS: [f64; 9] = [
    -200.0, -170.0, -100.0, -30.0, 0.0, 30.0, 100.0, 170.0, 200.0,
];
pub const NU: f64 = 4.0;
/// ψ(2) and ψ′(2).
const DIGAMMA: f64 = 0.422_784_335_098_467_1;
const TRIGAMMA: f64 = 0.644_934_066_848_226_4;

/// A coefficient, and a power of ten.
type Term = (f64, f64);

/// The powers of ten of λ, Ψ and μ₀.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    l: f64,
    p: f64,
    m: f64,
}

/// μ₀ at 0, at 1 where η₁ can hold that, and at a tenth of a standard deviation.
pub fn points() -> impl Iterator<Item = Point> {
    let pairs = EXPONENTS
        .into_iter()
        .flat_map(|l| EXPONENTS.map(|p| (l, p)));
    let all = pairs.flat_map(|(l, p)| {
        [f64::NEG_INFINITY, 0.0, (p - l) / 2.0 - 1.0].map(|m| Point { l, p, m })
    });
    all.filter(|Point { l, p, m }| l + 2.0 * m <= *p)
}

impl Point {
    pub fn eta(self) -> Natural {
        let [l, p, m] = [self.l, self.p, self.m].map(|exponent| 10_f64.powf(exponent));
        Niw::new(array![m], l, array![[p]], NU).unwrap().natural()
    }

    pub fn gradient(self) -> [Vec<Term>; 4] {
        let Self { l, p, m } = self;
        let m4 = 0.5 * (2_f64.ln() - p * 10_f64.ln() + DIGAMMA);
        [
            vec![(-NU / 2.0, -p)],
            vec![(NU, m - p)],
            vec![(-0.5, -l), (-NU / 2.0, 2.0 * m - p)],
            vec![(m4, 0.0)],
        ]
    }

    /// Ψ moves with η as (1, −2μ₀, μ₀², 0).
    fn fisher(self, a: usize, b: usize) -> Vec<Term> {
        let (Self { l, p, m }, (a, b)) = (self, (a.min(b), a.max(b)));
        let by = [(1.0, 0.0), (-2.0, m), (1.0, 2.0 * m)];
        if b == 3 {
            return vec![if a == 3 {
                (TRIGAMMA / 4.0, 0.0)
            } else {
                (-0.5 * by[a].0, by[a].1 - p)
            }];
        }
        let mut terms = vec![(NU / 2.0 * by[a].0 * by[b].0, by[a].1 + by[b].1 - 2.0 * p)];
        match (a, b) {
            (1, 1) => terms.push((NU, -p - l)),
            (1, 2) => terms.push((-NU, m - p - l)),
            (2, 2) => terms.extend([(NU, 2.0 * m - p - l), (0.5, -2.0 * l)]),
            _ => {}
        }
        terms
    }

    /// In the coordinates (μ₀, λ, Ψ/ν, ν) the information is diagonal. This is J·diag⁻¹·Jᵀ.
    fn inverse_fisher(self, a: usize, b: usize) -> Vec<Term> {
        let Self { l, p, m } = self;
        let none = (0.0, 0.0);
        let columns = [
            ((1.0 / NU, p - l), [(2.0, l + m), (1.0, l), none, none]),
            ((2.0, 2.0 * l), [(1.0, 2.0 * m), (1.0, m), (1.0, 0.0), none]),
            ((2.0 / NU, 0.0), [(1.0, p), none, none, none]),
            (
                (1.0 / (TRIGAMMA / 4.0 - 0.5 / NU), 0.0),
                [(1.0 / NU, p), none, none, (1.0, 0.0)],
            ),
        ];
        columns
            .map(|(variance, j)| (variance.0 * j[a].0 * j[b].0, variance.1 + j[a].1 + j[b].1))
            .to_vec()
    }
}

/// Each value is the sum of its terms, or else the error is a typed one that the range explains.
/// Returns whether there were values.
#[track_caller]
pub fn assert_right(found: Result<Vec<f64>>, expected: &[Vec<Term>], context: &str) -> bool {
    let live = |terms: &[Term]| {
        terms
            .iter()
            .copied()
            .filter(|term| term.0 != 0.0)
            .collect::<Vec<_>>()
    };
    let top = |terms: &Vec<Term>| {
        live(terms)
            .iter()
            .fold(f64::NEG_INFINITY, |top, term| top.max(term.1))
    };
    let found = match found {
        Ok(found) => found,
        Err(Error::Underflow { .. }) => return false,
        Err(error) => {
            assert!(
                expected.iter().any(|terms| top(terms) > 305.0),
                "{context}: {error}"
            );
            return false;
        }
    };
    for (k, (found, terms)) in found.iter().zip(expected).enumerate() {
        let sum = |f: fn(f64) -> f64| {
            live(terms)
                .iter()
                .map(|(c, e)| f(*c) * 10_f64.powf(*e))
                .sum::<f64>()
        };
        let (right, size) = (sum(|c| c), sum(f64::abs));
        assert!(
            size.is_finite() && (found - right).abs() <= 1e-11 * size + 1e-280,
            "{context}, entry {k}: {found:e}, not {right:e}"
        );
    }
    true
}

fn entries(blocks: impl FourBlocks) -> Vec<f64> {
    blocks.blocks().concat()
}

#[test]
fn gradients() {
    for point in points() {
        for forward in [
            niw::forward,
            niw::forward_elementwise,
            niw::analytic::forward,
        ] {
            assert!(assert_right(
                forward(&point.eta()).map(entries),
                &point.gradient(),
                &format!("{point:?}")
            ));
        }
    }
}

#[test]
fn second_derivatives() {
    let (mut tried, mut matrices, mut products, mut inverse_products) = (0, 0, 0, 0);
    for point in points() {
        let (eta, context) = (point.eta(), format!("{point:?}"));
        let all: Vec<_> = (0..16).map(|k| point.fisher(k / 4, k % 4)).collect();
        let found = niw::fisher_matrix(&eta).map(|f| f.into_iter().collect());
        matrices += usize::from(assert_right(found, &all, &context));
        for (size, places) in EXPONENTS
            .into_iter()
            .flat_map(|size| [0..1, 1..2, 2..3, 3..4, 0..4].map(|places| (size, places)))
        {
            let v = [0, 1, 2, 3].map(|k| {
                if places.contains(&k) {
                    10_f64.powf(size)
                } else {
                    0.0
                }
            });
            let product = |matrix: fn(Point, usize, usize) -> Vec<Term>| {
                [0, 1, 2, 3].map(|a| {
                    places
                        .clone()
                        .flat_map(|b| matrix(point, a, b))
                        .map(|(c, e)| (c, e + size))
                        .collect()
                })
            };
            let context = format!("{context}, 1e{size} in {places:?}");
            let direction = Natural::new(array![[v[0]]], array![v[1]], v[2], v[3]).unwrap();
            let found = niw::fisher_product(&eta, &direction).map(entries);
            products += usize::from(assert_right(found, &product(Point::fisher), &context));
            let direction = Mean::new(array![[v[0]]], array![v[1]], v[2], v[3]).unwrap();
            let found = niw::inverse_fisher_product(&eta, &direction).map(entries);
            inverse_products += usize::from(assert_right(
                found,
                &product(Point::inverse_fisher),
                &format!("inverse, {context}"),
            ));
            tried += 1;
        }
    }
    // The others overflow, as they must, or are refused for underflow.
    let shares = [
        matrices as f64 / points().count() as f64,
        products as f64 / f64::from(tried),
        inverse_products as f64 / f64::from(tried),
    ];
    assert!(
        shares[0] > 0.6 && shares[1] > 0.8 && shares[2] > 0.8,
        "{shares:?}"
    );
}

#[test]
fn the_fisher_product_keeps_m3_at_a_huge_lambda() {
    let eta = Natural::new(array![[2.0]], array![0.0], 1e200, 4.0).unwrap();
    let direction = Natural::new(array![[0.1]], array![0.0], 0.5e200, 0.2).unwrap();
    let m3 = niw::fisher_product(&eta, &direction).unwrap().m3();
    assert!((m3 / 0.25e-200 - 1.0).abs() < 1e-15);
}

#[test]
fn special_functions_keep_two_derivatives() {
    use niw::math::{digamma, ln_det, ln_gamma, solve};
    use niw::num_dual::{Dual64, HyperDual64};

    for x in EXPONENTS.map(|exponent| 10_f64.powf(exponent)) {
        // The seeds are in the units of x, so the right values are near 1 or x.
        let (once, twice) = (Dual64::new(x, x), HyperDual64::new(x, x, x, 0.0));
        let close = |found: f64, right: f64| {
            assert!(
                (found / right - 1.0).abs() < 1e-12,
                "at {x:e}: {found:e}, not {right:e}"
            )
        };
        close(ln_det(&array![[twice]]).unwrap().eps1eps2, -1.0);
        close(
            solve(&array![[once]], &array![Dual64::from(1.0)]).unwrap()[0].eps,
            -1.0 / x,
        );
        if x != 1.0 {
            close(digamma(once).unwrap().eps, x.recip().max(1.0));
            close(ln_gamma(twice).unwrap().eps1eps2, x.max(1.0));
        }
    }
}
