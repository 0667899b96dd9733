"""Prints quantiles of Student's t in 60-digit arithmetic, as rows of: degrees of freedom, p, t."""

import mpmath as mp  # type: ignore[import-untyped]

mp.mp.dps = 60


def lower_tail(k: mp.mpf, t: mp.mpf) -> mp.mpf:
    """The area beyond t > 0, as an integral over u = ln(1 + s²/k), scaled so that it falls like exp(-v)."""
    a, start = k / 2, mp.log1p(t * t / k)
    points = [0, *(mp.mpf(10) ** e for e in range(-24, 3, 2)), mp.inf]
    integral = mp.quad(lambda v: mp.exp(-v) / mp.sqrt(-mp.expm1(-start - v / a)), points)
    return mp.exp(-a * start) * integral / (2 * a * mp.beta(a, mp.mpf(1) / 2))


def quantile(k: mp.mpf, p: mp.mpf) -> mp.mpf:
    """Newton's method on the logarithms of the area and of t."""
    ln_t = mp.log(mp.sqrt(2) * mp.erfinv(1 - 2 * p))
    while True:
        t = mp.exp(ln_t)
        area = lower_tail(k, t)
        density = mp.exp(-(k + 1) / 2 * mp.log1p(t * t / k)) / (mp.sqrt(k) * mp.beta(k / 2, mp.mpf(1) / 2))
        step = mp.log(area / p) * area / (t * density)
        ln_t += step
        if abs(step) < 1e-12:
            return -mp.exp(ln_t)


if __name__ == "__main__":
    for k in (0.05, 0.3, 1.0, 2.7, 4.1, 19.9, 20.1, 333.0, 2e4, 1e7, 2e7, 1e12, 1e15):
        for p in (1e-12, 3e-7, 0.001, 0.0227, 0.025, 0.24, 0.26, 0.4999999):
            print(k, p, mp.nstr(quantile(mp.mpf(k), mp.mpf(p)), 17))
