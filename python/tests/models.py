"""Hierarchical models of real data, with the priors of `tests/reference/values.md`. The benchmarks use them too."""

from pathlib import Path

import numpy as np
import pandas

import niw
from niw import hierarchical as h


def table(name):
    return pandas.read_csv(Path(__file__).parents[2] / "examples/data" / f"{name}.csv")


def ones_and(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def sleep_study():
    groups = [h.Normal(ones_and(t.Days), t.Reaction.values) for _, t in table("sleepstudy").groupby("Subject")]
    prior = niw.Niw([250, 0], 0.01, np.diag([625, 25]), 4)
    return groups, prior, {"residual_prior": niw.InverseWishart([[100]], 1)}


def cbpp():
    groups = [
        h.Binomial(np.ones((len(t), 1)), t.incidence.values, t["size"].values, shared=np.eye(5)[t.period, 2:])
        for _, t in table("cbpp").groupby("herd")
    ]
    return groups, niw.Niw([0], 0.01, [[1]], 3), {"shared_prior": (0, 10)}


def women():
    def district(t):
        shared = np.column_stack([t.age / 10, (t.age / 10) ** 2, *(t.livch == k for k in ("1", "2", "3+"))])
        return h.Binomial(ones_and(t.urban == "Y"), (t.use == "Y").values, shared=shared)

    groups = [district(t) for _, t in table("women").groupby("district")]
    return groups, niw.Niw([0, 0], 0.01, np.eye(2), 4), {"shared_prior": (0, 10)}


def rosiglitazone():
    groups = [h.Binomial([[1, 0], [1, 1]], row[[1, 3]], row[[2, 4]]) for row in table("rosiglitazone").values]
    return groups, niw.Niw([-5, 0], 0.01, np.diag([2, 0.1]), 4), {}


def missing_outcome():
    studies = table("missing-outcome").groupby("study")
    groups = [h.Normal(np.eye(2)[t.outcome - 1], t.estimate.values, t.variance.values) for _, t in studies]
    return groups, niw.Niw([0, 0], 0.01, np.eye(2), 4), {}


def no_events():
    return [h.Binomial([[1]], [0], [200])] * 12, niw.Niw([-3], 0.1, [[1]], 4), {}


def concentration(theta, dose, time, xp=np):
    ke, ka, clearance = xp.exp(theta[0]), xp.exp(theta[1]), xp.exp(theta[2])
    return dose * ke * ka * (xp.exp(-ke * time) - xp.exp(-ka * time)) / (clearance * (ka - ke))


def theophylline():
    def subject(t):
        dose, time, y = t.Dose.values[0], t.Time.values, t.conc.values
        return h.Likelihood(lambda theta: -0.5 * np.sum(((y - concentration(theta, dose, time)) / 0.7092) ** 2))

    groups = [subject(t) for _, t in table("theophylline").groupby("Subject")]
    return groups, niw.Niw([-2.5, 0.5, -3], 0.01, np.diag([0.04, 0.25, 0.09]), 5), {}


def simulated(d, count, rows, *, counts=False):
    rng, groups = np.random.default_rng(1), []
    mu, factor = rng.normal(0, 0.7, d), 0.6 * np.tril(0.5 ** np.abs(np.subtract.outer(range(d), range(d))))
    for _ in range(count):
        x = np.column_stack([np.ones(rows), rng.normal(0, 0.3 if counts else 1, (rows, d - 1))])
        predictor = x @ (mu + factor @ rng.normal(size=d))
        outcomes = rng.poisson(np.exp(predictor)) if counts else rng.random(rows) < 1 / (1 + np.exp(-predictor))
        groups.append(h.Poisson(x, outcomes) if counts else h.Binomial(x, outcomes))
    # With fewer groups than dimensions, EP finds no fixed point under the weaker prior.
    nu = d + 2 if count > d else 2 * d
    return groups, niw.Niw(np.zeros(d), 1, (nu - d - 1) * np.eye(d), nu), {}


def small_binary_groups():
    rng = np.random.default_rng(1)
    outcomes = rng.normal(-2, 4, (300, 1)) + rng.logistic(size=(300, 7)) > 0
    return [h.Binomial(np.ones((7, 1)), y) for y in outcomes], niw.Niw([0], 0.01, [[1]], 3), {}
