"""Prints seeded members of four families, as rows of: name, η, and its moments from 50-digit arithmetic."""

import random
import sys
from collections.abc import Callable, Iterator

import mpmath as mp  # type: ignore[import-untyped]

mp.mp.dps = 50


def geometric(a: mp.mpf) -> mp.mpf:
    return -mp.log(-mp.expm1(a))


def truncated_normal(a: mp.mpf, b: mp.mpf) -> mp.mpf:
    return -a * a / (4 * b) - mp.log(-2 * b) / 2 + mp.log(mp.ncdf(a / mp.sqrt(-2 * b)))


def inverse_gaussian(p: mp.mpf, a: mp.mpf, b: mp.mpf) -> mp.mpf:
    return mp.log(mp.besselk(p, mp.sqrt(a * b))) + p / 2 * mp.log(b / a)


def conway_maxwell(a: mp.mpf, nu: mp.mpf) -> mp.mpf:
    return mp.log(mp.fsum(mp.exp(j * a - nu * mp.loggamma(j + 1)) for j in range(600)))


def members(count: int) -> Iterator[tuple[Callable[..., mp.mpf], list[float]]]:
    rng = random.Random(1)

    def size(low: float, high: float) -> float:
        return float(10 ** rng.uniform(low, high))

    for k in range(count):
        yield geometric, [-float(mp.log1p(10 ** (2 - 8 * k / (count - 1))))]
        z, sd = rng.uniform(-6, 12), size(-2, 2)
        yield truncated_normal, [z / sd, -0.5 / sd**2]
        yield inverse_gaussian, [rng.uniform(-5, 5), size(-2, 2), size(-2, 2)]
        nu, centre = size(-0.8, 0.6), size(-0.5, 1.7)
        yield conway_maxwell, [nu * float(mp.log(centre)), nu]


if __name__ == "__main__":
    for family, eta in members(int(sys.argv[1]) if len(sys.argv) > 1 else 40):
        m = [mp.diff(family, eta, [int(k == i) for i in range(len(eta))]) for k in range(len(eta))]
        print(family.__name__, *eta, *(mp.nstr(moment, 18) for moment in m))
