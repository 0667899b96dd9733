"""Simulation-based calibration: if the truth is drawn from the prior, its rank among the posterior draws is uniform.

`NIW_SEEDS=10 bash python/test -s -k calibrated` prints the coverage of 1,000 replicates for each design, each run until it
converges. The quick version takes a fixed number of draws.
"""

import os

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax

import niw
from niw import hierarchical as h

SEEDS = int(os.environ.get("NIW_SEEDS", "1"))
REPLICATES = 100 * SEEDS
TWO = niw.Niw([0, 0], 1, [[3, 1], [1, 2]], 5)
RESIDUAL = niw.InverseWishart([[5]], 5)


def normal(x, z, rng, shared, residual_sd):
    return h.Normal(x, z + residual_sd * rng.normal(size=len(z)), shared=shared)


def known(x, z, rng, shared, _):
    return h.Normal(x, z + 0.5 * rng.normal(size=len(z)), 0.25, shared=shared)


def binomial(trials):
    return lambda x, z, rng, shared, _: h.Binomial(x, rng.binomial(trials, expit(z)), trials, shared=shared)


def poisson(x, z, rng, shared, _):
    offset = rng.normal(size=len(z))
    return h.Poisson(x, rng.poisson(np.exp(z + offset)), offset, shared=shared)


def multinomial(x, z, rng, shared, _):
    chosen = [rng.choice(3, p=p) for p in softmax(z.reshape(-1, 3), axis=1)]
    return h.Multinomial(x.reshape(len(chosen), 3, -1), chosen, shared=shared.reshape(len(chosen), 3, -1))


def student(x, z, rng, shared, _):
    y = z + rng.standard_t(4, len(z))
    return h.Likelihood(lambda theta, beta: -2.5 * np.sum(np.log1p((y - x @ theta - shared @ beta) ** 2 / 4)))


def line(rows):
    return lambda j, rng: np.column_stack([np.ones(rows), rng.normal(size=rows)])


def arms(j, rng):
    return np.array([[1.0, 0], [1, 1]])


def second_outcome_in_two(j, rng):
    return np.eye(2)[: 2 if j < 2 else 1]


# The kinds of group, their number, the design of each, the length of β, and the prior.
DESIGNS = {
    "normal": ([normal], 8, line(3), 2, TWO),
    "binomial": ([binomial(3)], 8, line(3), 2, TWO),
    "Poisson": ([poisson], 8, line(3), 1, TWO),
    "multinomial": ([multinomial], 8, lambda j, rng: rng.normal(size=(12, 2)), 1, TWO),
    "own likelihood": ([student], 6, line(3), 1, TWO),
    "mixed kinds": ([normal, known, binomial(5), poisson], 8, line(2), 1, TWO),
    "mixture": (
        [binomial(4)],
        6,
        line(2),
        1,
        niw.Mixture([0.6, 0.4], [niw.Niw([1, -1], 40, 10 * np.eye(2), 40), niw.Niw([0, 0], 0.3, 2 * np.eye(2), 4)]),
    ),
    "default prior": ([binomial(20)], 8, line(4), 1, None),
    "two groups inform a coordinate": ([known], 30, second_outcome_in_two, 0, TWO),
    "rare events": ([binomial(100)], 15, arms, 0, niw.Niw([-6, 0], 1, np.diag([2, 0.4]), 5)),
    "three groups": ([poisson], 3, line(2), 0, niw.Niw([0, 0], 2, np.eye(2), 5)),
}


def from_the_default(x, shared, rng):
    """As the guide states it, for binomial rows with equal trials."""
    r = np.linalg.qr(np.column_stack([x, shared]))[1] / np.sqrt(len(x))
    gamma, d = np.linalg.solve(r, 10 * rng.normal(size=len(r))), x.shape[1]
    root = np.linalg.solve(r[:d, :d], stats.ortho_group.rvs(d, random_state=rng) * 2.5 * rng.standard_t(2, d))
    return gamma[:d], root @ root.T, gamma[d:]


def quantities(mu, sigma, beta, residual_sd):
    sd = np.sqrt(np.einsum("...ii->...i", sigma))
    rest = [sigma[..., :1, 1] / sd[..., :1] / sd[..., 1:]] + ([] if residual_sd is None else [residual_sd[..., None]])
    return np.concatenate([mu, sd, beta, *rest], axis=-1)


def ranks(name, seed):
    """The share of the draws that lie below the truth, for each quantity; and whether the run warned."""
    kinds, count, design, p, prior = DESIGNS[name]
    rng = np.random.default_rng([seed, len(name)])
    x = [design(j, rng) for j in range(count)]
    shared, options = [rng.normal(size=(len(each), p)) for each in x], {}
    if prior is None:
        mu, sigma, beta = from_the_default(np.vstack(x), np.vstack(shared), rng)
    else:
        (mu, sigma), beta = prior.sample(rng=rng), rng.normal(0.5, 0.7, p)
        options = {"shared_prior": (0.5, 0.7)} if p else {}
    residual_sd = np.sqrt(RESIDUAL.sample(rng=rng)[0, 0]) if normal in kinds else None
    options |= {} if residual_sd is None else {"residual_prior": RESIDUAL}
    theta = rng.multivariate_normal(mu, sigma, count)
    groups = [
        kinds[j % len(kinds)](x[j], x[j] @ theta[j] + shared[j] @ beta, rng, shared[j], residual_sd)
        for j in range(count)
    ]
    found = h.sample(groups, prior, rng=rng, draws=None if SEEDS > 1 else 400, **options)
    draws = quantities(found.mu, found.cov, found.shared, found.residual_sd)
    return (draws < quantities(mu, sigma, beta, residual_sd)).mean(axis=(0, 1)), bool(found.warnings)


@pytest.mark.filterwarnings("ignore::niw.FitWarning")
@pytest.mark.parametrize("name", DESIGNS)
def test_the_sampler_is_calibrated(name):
    shares, warned = map(np.array, zip(*(ranks(name, seed) for seed in range(REPLICATES)), strict=True))
    coverage = (np.abs(shares - 0.5) < 0.475).mean(axis=0)
    # A shift shows in the rank, and a wrong width in its distance from the middle.
    least = min(stats.kstest(each, "uniform").pvalue for each in [*shares.T, *np.abs(2 * shares.T - 1)])
    print(f"\n{name}: coverage {coverage.min():.1%} to {coverage.max():.1%}, p = {least:.4f}, {warned.sum()} warned")
    assert least > 1e-4
    assert stats.binom(REPLICATES, 0.95).cdf(coverage.min() * REPLICATES) > 1e-4
    assert SEEDS == 1 or warned.mean() <= 0.05
