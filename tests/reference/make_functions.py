"""Prints special functions in 120-digit arithmetic, as rows of: name, fixed argument, x, f, f′, f″.

With the argument `hypergeometric`, the rows are: name, the argument that varies, all the arguments, f, f′, f″.
"""

import sys
from collections.abc import Callable, Iterator

import mpmath as mp  # type: ignore[import-untyped]

mp.mp.dps = 120

SIZES = [1e-30, 3e-9, 0.0013, 0.21, 0.77, 1.9, 2.99, 3.01, 4.4, 9.7, 10.3, 14.9, 19.9, 20.1, 25.5]
LARGE = [37.0, 613.0, 7.7e4, 3e9, 1e15]


def ln_normal_cdf(x: mp.mpf) -> mp.mpf:
    return mp.log(mp.ncdf(x)) if x < 0 else mp.log1p(-mp.ncdf(-x))


def cases() -> Iterator[tuple[str, float, Callable[[mp.mpf], mp.mpf], list[float]]]:
    negated = [-x for x in SIZES]
    yield "erf", 0, mp.erf, SIZES[:9]
    yield "erfc", 0, mp.erfc, SIZES + negated[:9]
    yield "ln_normal_cdf", 0, ln_normal_cdf, [*SIZES, 37.0, *negated, *(-x for x in LARGE)]
    yield "ln_bessel_i0", 0, lambda x: mp.log(mp.besseli(0, x)), [*SIZES, *LARGE, -0.21, -613.0]
    yield "ln_bessel_i1", 0, lambda x: mp.log(mp.besseli(1, x)), SIZES + LARGE
    yield "exp_m1", 0, mp.expm1, [1e-30, -3e-9, 0.77, -37.0, 613.0]
    yield "ln_1p", 0, mp.log1p, [1e-30, -3e-9, 0.77, -0.999999, 1e15]
    yield "ln_sum_exp", 3, lambda x: mp.log(mp.exp(x) + mp.exp(3)), [-100.0, -37.0, 0.21, 3.0, 37.0, 100.0]
    for b in (0.001, 2.5, 10.1, 1e6):
        yield "ln_beta", b, lambda x, b=b: mp.log(mp.beta(x, b)), SIZES[1::2] + LARGE  # type: ignore[misc]
    for n in (1, 2, 3, 10):
        yield "polygamma", n, lambda x, n=n: mp.polygamma(n, x), SIZES[1::2] + LARGE  # type: ignore[misc]


def hypergeometric() -> Iterator[tuple[str, Callable[..., mp.mpf], tuple[float, ...]]]:
    def kummer(a: mp.mpf, b: mp.mpf, x: mp.mpf) -> mp.mpf:
        return mp.hyp1f1(a, b, x, maxterms=10**6)

    for order in (0, 0.013, 0.5, 1, 2.7, 19.5, 200, -0.4, -0.9, -2.5, -7.3, -30, -198.5):
        for x in (1e-30, 3e-7, 0.21, 2.99, 25.5, 613.0, 1e4):
            yield "ln_bessel_k", mp.besselk, (order, x)
            yield "ln_bessel_i", mp.besseli, (order, x)
    for a, b in ((0.5, 1), (0.5, 1.5), (1e-6, 2.3), (0.01, 200), (3.7, 9.1), (150, 200), (40, 0.3)):
        for x in (0, 3e-7, 0.21, 2.99, 25.5, 230.0, 1e4, -3e-7, -0.77, -25.5, -613.0, -1e4):
            if x >= 0 or b > a:
                yield "ln_hyp1f1", kummer, (a, b, x)


def print_hypergeometric() -> None:
    for name, function, given in hypergeometric():
        point = [mp.mpf(x) for x in given]
        if (centre := function(*point)) <= 0:
            continue
        for k, x in enumerate(point):
            # I is not smooth on any usable scale of the order at a negative whole order and a small argument.
            if name == "ln_bessel_i" and k == 0 and x == -30 and point[1] < 25:
                continue
            h = (min(abs(x), 1) or 1) / mp.mpf(10) ** 25
            up, down = (mp.log(function(*point[:k], x + step, *point[k + 1 :]) / centre) for step in (h, -h))
            values = (mp.log(centre), (up - down) / (2 * h), (up + down) / h**2)
            print(name, k, *given, *(mp.nstr(value, 18) for value in values))


if __name__ == "__main__" and sys.argv[1:] == ["hypergeometric"]:
    mp.mp.dps = 200
    print_hypergeometric()
elif __name__ == "__main__":
    for name, fixed, function, points in cases():
        for x in points:
            step = mp.mpf(min(abs(x), 1)) / 10**20
            values = [
                mp.diff(function, mp.mpf(x), order, h=step) if order else function(mp.mpf(x)) for order in range(3)
            ]
            print(name, fixed, x, *(mp.nstr(value, 18) for value in values))
