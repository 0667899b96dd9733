"""Log joints that are not conjugate, with truths from closed forms, mpmath and enumeration."""

import itertools
import math
import os
import pickle
from collections import Counter

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit

from niw import families as f
from niw import updates

SEEDS = int(os.environ.get("NIW_SEEDS", "1"))
INF = math.inf


def verdict(report):
    if any(not (each.passed or each.inconclusive) or each.slip for each in report.findings):
        return "fail"
    return "pass" if report.passed else "inconclusive"


def ln_normal(x, mean, sd):
    return -(((x - mean) / sd) ** 2) / 2 - math.log(sd) - math.log(2 * math.pi) / 2


def moments(pieces):
    """The log integral, the mean and the variance of a sum of weight × N(mean, sd²) on (low, high)."""
    with mpmath.workdps(60):
        total = [0, 0, 0]
        for weight, mean, sd, low, high in ([mpmath.mpf(x) for x in piece] for piece in pieces):
            a, b = (min(max((end - mean) / sd, -99), 99) for end in (low, high))
            mass, first = mpmath.ncdf(b) - mpmath.ncdf(a), mpmath.npdf(a) - mpmath.npdf(b)
            second = mass + a * mpmath.npdf(a) - b * mpmath.npdf(b)
            own = mass, mean * mass + sd * first, mean**2 * mass + 2 * mean * sd * first + sd**2 * second
            total = [so_far + weight * x for so_far, x in zip(total, own, strict=True)]
        mean = total[1] / total[0]
        return float(mpmath.log(total[0])), float(mean), float(total[2] / total[0] - mean**2)


def near_or_far(rng, mean, sd):
    return f.Normal(mean + sd * rng.normal() * rng.choice([1, 30]), (sd * 10 ** rng.uniform(-1.5, 1)) ** 2)


def of_a_normal(rng, log_joint, pieces, mean, sd, is_normal=False, breaks=None):
    """`mean` and `sd` are those of the main piece, which is what a derivation that overlooks the rest would claim."""
    evidence, true_mean, variance = moments(pieces)
    q, step = {"x": near_or_far(rng, mean, sd)}, rng.choice([-1e-5, 1e-5])
    wrong = rng.choice(
        [f.Normal(true_mean + step * variance**0.5, variance), f.Normal(true_mean, variance * (1 + step))]
    )
    claims = [
        ({"update": {"x": f.Normal(mean, sd**2)}}, is_normal),
        ({"projection": {"x": f.Normal(true_mean, variance)}}, True),
        ({"projection": {"x": wrong}}, False),
        ({"log_evidence": evidence}, True),
        ({"log_evidence": evidence + step}, False),
    ]
    if breaks is not None:
        m, s = q["x"].mean, q["x"].var ** 0.5
        ends = np.unique(np.clip([*((x - m) / s for x in breaks), *range(-12, 13)], -12, 12))
        parts = (
            integrate.fixed_quad(
                np.vectorize(lambda z: math.exp(ln_normal(z, 0, 1)) * log_joint(m + s * z)), a, b, n=40
            )[0]
            for a, b in itertools.pairwise(ends)
        )
        expected = math.fsum(parts)
        claims += [({"expected_log_joint": expected}, True), ({"expected_log_joint": expected + step}, False)]
    found = updates.derive(log_joint, q)
    assert found.log_evidence is None or abs(found.log_evidence - evidence) <= found.error + 1e-14
    return log_joint, q, claims


def truncated(rng):
    sd, side, is_far = 10 ** rng.uniform(-4, 4), rng.choice([-1, 1]), rng.random() < 0.2
    mean = sd * rng.normal() * rng.choice([1, 1e3])
    low, high = sorted([mean - side * sd * (rng.uniform(7.5, 20) if is_far else rng.uniform(-2, 5)), side * INF])
    pieces = [(1, mean, sd, low, high)]
    return of_a_normal(rng, lambda x: ln_normal(x, mean, sd) if low < x < high else -INF, pieces, mean, sd, is_far)


def truncated_gamma(rng):
    shape, rate, lost = 10 ** rng.uniform(-0.5, 2), 10 ** rng.uniform(-4, 4), 10 ** rng.uniform(-6, -0.3)
    whole = stats.gamma(shape, scale=1 / rate)
    low, high = (whole.ppf(lost), INF) if rng.random() < 0.5 else (0, whole.isf(lost))

    def log_joint(x):
        return (shape - 1) * math.log(x) - rate * x if low < x < high else -INF

    evidence = math.lgamma(shape) - shape * math.log(rate) + math.log1p(-lost)
    q = {"x": f.Gamma(10 ** rng.uniform(0, 3), rate * 10 ** rng.uniform(-2, 3))}
    claims = [
        ({"update": {"x": f.Gamma(shape, rate)}}, False),
        ({"update": {"x": f.Density(log_joint, (low, high), whole.mean())}}, True),
        ({"log_evidence": evidence}, True),
        ({"log_evidence": evidence - 1e-5}, False),
    ]
    return log_joint, q, claims


def kinked(rng):
    sd = 10 ** rng.uniform(-3, 3)
    at, slope = rng.choice([0, sd * rng.normal() * 5]), 10 ** rng.uniform(-2, 0.3) / sd
    mean = at + sd * rng.uniform(-3, 3)
    pieces = [
        (
            math.exp(side * slope * (at - mean) + (slope * sd) ** 2 / 2),
            mean - side * slope * sd**2,
            sd,
            *sorted([at, side * INF]),
        )
        for side in (-1, 1)
    ]
    main = pieces[rng.integers(2)][1]
    return of_a_normal(rng, lambda x: ln_normal(x, mean, sd) - slope * abs(x - at), pieces, main, sd, breaks=[at])


def with_a_second(rng, mean, sd, at, width):
    share = 10 ** rng.uniform(-4, -0.2)

    def log_joint(x):
        return np.logaddexp(math.log(share) + ln_normal(x, at, width), math.log1p(-share) + ln_normal(x, mean, sd))

    pieces = [(share, at, width, -INF, INF), (1 - share, mean, sd, -INF, INF)]
    breaks = at + width * np.arange(-12, 12.1, 0.25) if abs(at - mean) < 4 * sd else None
    return of_a_normal(rng, log_joint, pieces, mean, sd, breaks=breaks)


def spiked(rng):
    """At 0 a spike may be of any width. Elsewhere it must be as wide as the report says that it looks."""
    sd, is_at_zero = 10 ** rng.uniform(-2, 2), rng.random() < 0.5
    mean, width = sd * rng.uniform(-2, 2), sd * 10 ** (rng.uniform(-8, -1) if is_at_zero else rng.uniform(-2.5, -1))
    return with_a_second(rng, mean, sd, 0 if is_at_zero else mean + sd * rng.uniform(-2, 2), width)


def two_modes(rng):
    sd = 10 ** rng.uniform(-3, 3)
    mean, gap = sd * rng.normal() * 10, rng.choice([-1, 1]) * 10 ** rng.uniform(0.3, 2.5)
    return with_a_second(rng, mean, sd, mean + gap * sd, sd * 10 ** rng.uniform(-1, 0.5))


def many_indices(rng):
    n = rng.integers(4, 10)
    pattern, fields, bonus = rng.integers(0, 2, n).tolist(), rng.normal(size=n), rng.uniform(1, 5)
    p = np.abs(np.array(pattern) - rng.uniform(0.02, rng.choice([0.1, 0.6]), n))

    def log_joint(z):
        return fields @ z + bonus * (list(z) == pattern)

    states = np.array(list(itertools.product([0, 1], repeat=n)))
    values, chances = np.array([log_joint(z) for z in states]), np.where(states, p, 1 - p)
    right = expit(np.sum(chances[:, 1:].prod(axis=1) * values * (2 * states[:, 0] - 1)))
    marginals, others = np.exp(values) @ states / np.exp(values).sum(), [None] * (n - 1)
    claims = [
        ({"update": {"z": [f.Bernoulli(right), *others]}}, True),
        ({"update": {"z": [f.Bernoulli(expit(fields[0])), *others]}}, False),
        ({"expected_log_joint": chances.prod(axis=1) @ values}, True),
        ({"projection": {"z": f.Bernoulli(marginals)}}, True),
    ]
    return log_joint, {"z": f.Bernoulli(p)}, claims


def nearly_singular(rng):
    d, noise = rng.integers(2, 4), 10 ** rng.uniform(-11, -4)
    h, y, root = rng.normal(size=d), rng.normal(), np.eye(d) + np.tril(rng.normal(size=(d, d)), -1) / 2
    prior, whitener = root @ root.T, np.linalg.inv(root)

    def step(noise):
        # In double precision the Kalman filter's form cancels, and can itself be out by more than a millionth.
        with mpmath.workdps(40):
            row, white = mpmath.matrix(h), mpmath.matrix(whitener)
            cov = (white.T * white + row * row.T / noise) ** -1
            mean, cov = (np.array(x.tolist(), float) for x in (cov * row * y / noise, cov))
        return {"update": {"x": f.MultivariateNormal(mean[:, 0], cov)}}

    q = {"x": f.MultivariateNormal(rng.normal(size=d) * rng.choice([1, 30]), prior)} if rng.random() < 0.5 else {}
    claims = [(step(noise), True), (step(noise * rng.choice([0.5, 2, 100])), False)]
    return lambda x: -np.sum((whitener @ x) ** 2) / 2 - (y - h @ x) ** 2 / noise / 2, q, claims


KINDS = [truncated, truncated_gamma, kinked, spiked, two_modes, many_indices, nearly_singular]


@pytest.mark.parametrize("kind", KINDS)
def test_no_verdict_is_false(kind):
    """`NIW_SEEDS=24 bash python/test -s -n0 -k no_verdict_is_false` prints the guide's figures."""
    tally, false = Counter(), []
    for seed in range(12 * SEEDS):
        log_joint, q, claims = kind(np.random.default_rng(seed))
        for claim, is_right in claims:
            tally[found := verdict(report := updates.check(log_joint, q, **claim))] += 1
            if found == ("fail" if is_right else "pass"):
                false.append(f"{seed} {claim} {report}")
    print(f"\n{kind.__name__}: {12 * SEEDS} log joints, {dict(tally)}")
    assert not false, "\n".join(false)
    assert tally["inconclusive"] < 0.1 * tally.total()


def test_a_cut_and_a_kink_that_q_does_not_reach():
    def cut(tau):
        return -0.9 * tau if tau > 1 / 9 else -INF

    report = updates.check(cut, update={"tau": f.Gamma(1, 0.9)}, log_evidence=-0.1 - math.log(0.9))
    assert [each.passed for each in report.findings] == [False, True] and "total variation" in str(report)

    def lasso(b):
        return -((b + 2) ** 2) / 2 - 1.5 * abs(b)

    found = updates.derive(lasso, q := {"b": f.Normal(1, 0.01)})
    assert verdict(updates.check(lasso, q, update={"b": f.Normal(-3.5, 1)})) == "fail"
    assert (found.log_evidence, found.projection["b"].mean) == pytest.approx((-1.197736, -0.858517), abs=1e-6)
    copy = pickle.loads(pickle.dumps(found))
    assert (copy.update["b"], copy.elbo, copy.projection["b"]) == (None, found.elbo, found.projection["b"])


def test_a_spike_and_an_absolute_value_in_an_expectation():
    def log_joint(x):
        return np.logaddexp(ln_normal(x, 0, math.exp(-8)), ln_normal(x, 0, 1)) - math.log(2)

    found = updates.derive(log_joint, {"x": f.Normal(0.1, 0.05**2)})
    assert found.expected_log_joint == pytest.approx(-1.602574, abs=1e-6)
    means, q = np.array([0.3, -1, 2]), {"x": f.Normal([0.3, -1, 2], 1), "rate": f.Gamma(3, 2)}
    total = stats.foldnorm(abs(means)).mean().sum()
    report = updates.check(
        lambda x, rate: 3 * np.log(rate) - rate * abs(x).sum() - x.sum() ** 2, q, update={"rate": f.Gamma(4, total)}
    )
    assert report, report


def test_terms_that_need_many_indices():
    for n, rule, p in [(7, all, 0.95), (8, any, 0.05), (12, all, 0.5)]:
        q, chance = {"z": [f.Bernoulli(p)] * n}, max(p, 1 - p) ** (n - 1)
        found = updates.derive(lambda z: math.log(0.9 if rule(z) else 0.2), q)  # noqa: B023
        assert found.update["z"][0].p == pytest.approx(expit(chance * math.log(4.5)), abs=1e-12)


def test_marginals_are_a_projection_and_not_an_update():
    t, y = np.array([0.5, 1.5, 2, 3]), np.array([1.2, 0.4, 2.1, 1.7])

    def log_joint(a, b):
        return -np.sum((y - a - b * t) ** 2) / 2 - (a * a + b * b) / 20

    x = np.vander(t, 2, increasing=True)
    cov = np.linalg.inv(precision := x.T @ x + np.eye(2) / 10)
    mean_field, exact = (
        dict(zip("ab", map(f.Normal, cov @ x.T @ y, each), strict=True))
        for each in (1 / precision.diagonal(), cov.diagonal())
    )
    assert (
        (report := updates.check(log_joint, update=mean_field))
        and "mean-field" in str(report)
        and "unseen" in str(report)
    )
    assert updates.check(log_joint, projection=exact)
    assert (
        verdict(updates.check(log_joint, projection=mean_field))
        == verdict(updates.check(log_joint, update=exact))
        == "fail"
    )


def test_guards_impossible_states_and_improper_conditionals():
    for guard, found, words in [(1e-14, "pass", ""), (1e-6, "fail", "guard")]:
        report = updates.check(
            lambda p, c=guard: 3 * math.log(p + c) + 2 * math.log(1 - p + c), update={"p": f.Beta(4, 3)}
        )
        assert verdict(report) == found and words in str(report), report
    assert updates.check(lambda p: np.log(p + 1e-14) @ [0.5, 3, 2], update={"p": f.Dirichlet([1.5, 4, 3])})

    def log_joint(z, x):
        return [-INF, 0.3, 1.1][z] - (x - z) ** 2 / 2

    right = np.exp([-INF, 0.3 - 0.5, 1.1 - 2])
    assert updates.check(log_joint, {"x": 0.0}, update={"z": f.Categorical(right / right.sum())})
    assert verdict(updates.check(log_joint, {"x": 0.0}, update={"z": f.Categorical([0.5, 0.3, 0.2])})) == "fail"
    assert updates.check(log_joint, {"z": f.Categorical([0, 0.4, 0.6])}, update={"x": f.Normal(1.6, 1)})
    report = updates.check(log_joint, {"z": f.Categorical([0.1, 0.3, 0.6])}, update={"x": f.Normal(1.6, 1)})
    assert verdict(report) == "inconclusive" and "impossible" in str(report)
    for log_joint, claim in [
        (lambda x: 0.3, f.Normal(0, 1)),
        (lambda x: -np.log(x) - x, f.Gamma(0.5, 1)),
        (lambda x: -((x[0] - x[1]) ** 2), f.MultivariateNormal([0, 0], np.eye(2))),
    ]:
        assert not (report := updates.check(log_joint, update={"x": claim})) and "improper" in str(report), report


def test_the_calls_grow_in_proportion_to_the_points_of_a_mixture():
    def calls(n):
        x, count = np.random.default_rng(1).normal(size=n), itertools.count()

        def log_joint(mu, z):
            next(count)
            return -mu @ mu - np.sum((x - mu[z]) ** 2)

        updates.derive(log_joint, {"mu": f.Normal([-1, 0, 1], 0.3), "z": f.Categorical([[0.2, 0.3, 0.5]] * n)})
        return next(count)

    assert calls(200) < 10 * calls(20)
