"""The paper's formulas in 100-digit arithmetic, where they could fail. Nothing here uses the crate."""

import itertools
import random

import mpmath as mp
import pytest

mp.mp.dps = 100
EPSILON = mp.mpf(2) ** -52
DIMENSIONS = [1, 2, 3, 4, 7, 20]
GAPS = [mp.mpf(10) ** (k / 2) for k in range(-18, 25)]


def g(d, x):
    return d * mp.log((x + d - 1) / 2) - mp.fsum(mp.digamma((x + i) / 2) for i in range(d))


def slope(d, x):
    return mp.fsum(mp.polygamma(1, (x + i) / 2) for i in range(d)) / 2 - d / (x + d - 1)


def h(y):
    return mp.log(y) - mp.digamma(y)


def close(a, b, tolerance=1e-50):
    return abs(a - b) <= tolerance * abs(b)


@pytest.mark.parametrize("d", DIMENSIONS)
def test_the_form_that_does_not_cancel(d):
    for x in GAPS:
        nu, n = x + d - 1, d // 2
        terms = [h(nu), h(nu / 2), mp.fsum(2 * (k // 2 + 1) / (x + k) for k in range(d - 1))]
        assert min(terms) >= 0
        assert close(2 * n * terms[0] + (d - 2 * n) * terms[1] + terms[2], g(d, x))


@pytest.mark.parametrize("d", [*DIMENSIONS, 1000])
def test_the_limits(d):
    near, far, k = mp.mpf(1e-12), mp.mpf(1e12), d * (d + 1) / 2
    assert close(near * g(d, near), 2, 1e-8) and close(near**2 * slope(d, near), 2, 1e-8)
    assert close(far * g(d, far), k, 1e-8) and close(far**2 * slope(d, far), k, 1e-8)
    assert close(2 * far * h(far), 1, 1e-8)


def test_the_series_for_the_slope_of_h():
    for y in map(mp.mpf, [1e-9, 0.3, 2, 9]):
        assert close(mp.nsum(lambda k, y=y: 1 / ((y + k) ** 2 * (y + k + 1)), [0, mp.inf]), -mp.diff(h, y), 1e-20)


@pytest.mark.parametrize("d", DIMENSIONS)
def test_the_slope_falls_but_more_slowly_than_a_cube(d):
    for (x, at_x), (y, at_y) in itertools.pairwise((x, slope(d, x)) for x in GAPS):
        assert at_x > at_y and x**3 * at_x < y**3 * at_y


@pytest.mark.parametrize("d", DIMENSIONS)
def test_a_step_leaves_at_most_its_square(d):
    for root, ratio in itertools.product(GAPS[::3], [1e-3, 0.77, 1 - 1e-8, 1 + 1e-8, 1.2, 1e3]):
        x = root * ratio
        s = (g(d, x) - g(d, root)) / (x * slope(d, x))
        assert x * (1 + s) <= root
        assert s >= 0.5 or root <= x / mp.sqrt(1 - 2 * s)
        assert s > 0.25 or abs(x / (1 - s) - root) <= s**2 * x / (1 - s)


def test_the_erratum():
    root = 1 + mp.findroot(lambda x: g(2, x) - 4, 0.6)
    assert 1 < root < 2 and 4 - g(2, mp.mpf(1)) > 0


@pytest.mark.parametrize("d", DIMENSIONS)
def test_algorithm_1_can_have_no_float_at_which_to_stop(d):
    x = mp.mpf(1e-6)
    assert abs(g(d, x + EPSILON / 2 * (x + d - 1)) - g(d, x)) > 2e-12


def long_axis_problem():
    """d = 2, a correlation of 1 - 1e-10, λ = 1, and μ₀ one standard deviation along the long axis."""
    rho = 1 - mp.mpf(10) ** -10
    s = mp.matrix([[1, rho], [rho, 1]]) ** -1
    return s, mp.matrix([1, 1]), mp.mpf(1)


def test_rounding_s_costs_lambda_digits_that_the_offset_does_not_show():
    s, mu0, lam = long_axis_problem()
    m2, square = s * mu0, (mu0.T * s * mu0)[0]
    m3 = -(2 / lam + square) / 2
    q = sum(s[i, i] * mu0[i] ** 2 for i in range(2))
    errors = []
    for a, b, c in itertools.product([-EPSILON / 2, EPSILON / 2], repeat=3):
        moved = mp.matrix([[s[0, 0] * (1 + a), s[0, 1] * (1 + b)], [s[0, 1] * (1 + b), s[1, 1] * (1 + c)]])
        errors.append(abs(-2 / (2 * m3 + (m2.T * moved**-1 * m2)[0]) / lam - 1))
    assert lam * square < 1.01
    assert max(errors) > 1e-7
    # The worst signs reach the limit, up to terms of second order.
    limit = EPSILON * (4 * abs(m3) + q) * lam / 2
    assert close(max(errors), limit, 1e-5)


def test_the_margins_of_an_average_over_draws():
    rng = random.Random(1)
    units = mp.diag([1e-30, 1, 1e30])
    roots = [units * mp.matrix([[rng.gauss(0, 1) for _ in range(3)] for _ in range(3)]) for _ in range(5)]
    precisions = [root * root.T for root in roots]
    mus = [mp.matrix([(1e6 + rng.gauss(0, 1)) / units[i, i] for i in range(3)]) for _ in range(5)]
    with mp.workdps(400):
        s = sum(precisions[1:], precisions[0]) / 5
        m2 = sum((p * mu for p, mu in zip(precisions, mus, strict=True)), mp.zeros(3, 1)) / 5
        m3 = -mp.fsum((mu.T * p * mu)[0] for p, mu in zip(precisions, mus, strict=True)) / 10
        mu0 = s**-1 * m2
        spread = mp.fsum(((mu - mu0).T * p * (mu - mu0))[0] for p, mu in zip(precisions, mus, strict=True)) / 5
        assert close(-(2 * m3 + (m2.T * mu0)[0]), spread)
        assert mp.log(mp.det(s)) > mp.fsum(mp.log(mp.det(p)) for p in precisions) / 5
