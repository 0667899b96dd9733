"""Prints rows of x and ln x. The logarithm is the sum of two doubles, from 60-digit arithmetic."""

import math
import random
import sys

import mpmath as mp  # type: ignore[import-untyped]

mp.mp.dps = 60


def arguments() -> list[float]:
    rng = random.Random(1)
    edges = [5e-324, sys.float_info.min, 0.5, 0.5**0.5, 1.0, 2**0.5, 2.0, 2**0.5 * 2.0**1023, sys.float_info.max]
    beside = [math.nextafter(x, towards) for x in edges for towards in (0, x, math.inf)]
    near_one = [1 + sign * rng.uniform(1, 2) * 2.0**-k for k in range(2, 52, 3) for sign in (-1, 1)]
    everywhere = [math.ldexp(rng.uniform(1, 2), k) for k in range(-1074, 1024, 13)]
    return [x for x in beside + near_one + everywhere + [rng.uniform(0.5, 2) for _ in range(60)] if 0 < x < math.inf]


if __name__ == "__main__":
    for x in arguments():
        exact = mp.log(x)
        print(x, float(exact), float(exact - float(exact)))
