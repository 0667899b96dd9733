//! Tail areas and quantiles of the standard Student's t with k degrees of freedom.
//!
//! With a = k/2, x = k/(k + t²) and y = 1 − x, the area beyond t > 0 is ½ Iₓ(a, ½), and the area
//! between 0 and t is ½ I_y(½, a). Both are summed from x and y, never from 1 − x, which has no
//! digits at large k. The argument is ln t, because t² overflows at small k.

use std::f64::consts::LN_2;

use statrs::consts::LN_PI;

use super::special::ln_gamma_ratio;

/// Far more than any sum or search here has been seen to need.
const MOST_TERMS: u32 = 500;

/// The logarithms of what lies about one point t > 0.
struct Areas {
    ln_centre: f64,
    ln_tail: f64,
    /// ln(t × the density), the rate at which either area changes with ln t.
    ln_flow: f64,
}

impl Areas {
    fn at(k: f64, ln_t: f64) -> Self {
        let (a, ln_odds) = (0.5 * k, 2.0 * ln_t - k.ln());
        let ln_one_plus_exp = |z: f64| z.max(0.0) + (-z.abs()).exp().ln_1p();
        let (ln_x, ln_y) = (-ln_one_plus_exp(ln_odds), -ln_one_plus_exp(-ln_odds));
        let ln_flow = a * ln_x + 0.5 * (ln_y - LN_PI) + ln_gamma_ratio(a, 0.5);
        let ln_rest = |ln_area: f64| (0.5 - ln_area.exp()).max(0.0).ln();
        let (ln_centre, ln_tail) = if ln_odds < 0.0 && ln_t < LN_2 {
            let ln_centre = ln_flow + series(a, ln_y.exp()).ln();
            (ln_centre, ln_rest(ln_centre))
        } else {
            let ln_tail = ln_flow - LN_2 - fraction(a, ln_x.exp(), ln_y.exp()).ln();
            (ln_rest(ln_tail), ln_tail)
        };
        Self {
            ln_centre,
            ln_tail,
            ln_flow,
        }
    }
}

/// The hypergeometric series of I_y(½, a), whose terms are positive.
fn series(a: f64, y: f64) -> f64 {
    let (mut sum, mut term) = (1.0, 1.0);
    for n in (0..MOST_TERMS).map(f64::from) {
        term *= (a + 0.5 + n) * y / (1.5 + n);
        sum += term;
        if term < f64::EPSILON * sum {
            break;
        }
    }
    sum
}

/// The even part of the continued fraction of Iₓ(a, ½), by Lentz's method.
fn fraction(a: f64, x: f64, y: f64) -> f64 {
    let lead = a * y - 0.5 * x + 1.0;
    let mut value = a / (a + 1.0) * lead;
    let (mut above, mut below) = (value, 0.0);
    for m in (1..MOST_TERMS).map(f64::from) {
        let (middle, share) = (a + (2.0 * m - 1.0), m * (0.5 - m) * x);
        let numerator = (a + (m - 1.0)) / middle * ((a + (m - 0.5)) / middle) * share * x;
        let denominator = m + share / middle + (a + m) / (middle + 2.0) * (lead + m * (1.0 + y));
        below = (denominator + numerator * below).recip();
        above = denominator + numerator / above;
        value *= above * below;
        if (above * below - 1.0).abs() <= f64::EPSILON {
            break;
        }
    }
    value
}

/// P(T > t).
pub(crate) fn upper_tail(k: f64, t: f64) -> f64 {
    let beyond = match t.abs() {
        0.0 => 0.5,
        f64::INFINITY => 0.0,
        size => Areas::at(k, size.ln()).ln_tail.exp(),
    };
    if t < 0.0 { 1.0 - beyond } else { beyond }
}

/// The t with P(T ≤ t) = p, for 0 < p < 1. It is not finite if `f64` cannot hold it.
///
/// Newton's method works on the logarithm of the smaller area, which is concave in ln t.
pub(crate) fn quantile(k: f64, p: f64) -> f64 {
    let (tail, centre) = (p.min(1.0 - p), (p - 0.5).abs());
    if centre == 0.0 {
        return 0.0;
    }
    let mut ln_t = if tail < centre {
        0.5 * (-2.0 * tail.ln()).ln()
    } else {
        // The density is highest at 0, so this is below the root.
        centre.ln() + 0.5 * (k.ln() + LN_PI) - ln_gamma_ratio(0.5 * k, 0.5)
    };
    for _ in 0..MOST_TERMS {
        let Areas {
            ln_centre,
            ln_tail,
            ln_flow,
        } = Areas::at(k, ln_t);
        let step = if tail < centre {
            (ln_tail - tail.ln()) * (ln_tail - ln_flow).exp()
        } else {
            (centre.ln() - ln_centre) * (ln_centre - ln_flow).exp()
        };
        ln_t += step;
        if step.abs() < 1e-9 {
            return ln_t.exp().copysign(p - 0.5);
        }
    }
    f64::NAN
}
