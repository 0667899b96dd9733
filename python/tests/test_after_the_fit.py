"""Predictions, group intervals and the next study's prior, against exact values and independent samplers."""

import pickle
import warnings

import models
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import niw
from niw import hierarchical as h

SLEEP = "Reaction ~ Days + (Days | Subject)"
ENDS = [0.025, 0.975]


def intervals(draws):
    return np.quantile(draws, ENDS, axis=(0, 1))


def test_a_normal_model_with_known_variances_has_its_exact_intervals():
    rng = np.random.default_rng(1)
    data = pandas.DataFrame(
        {"g": rng.permutation(np.arange(24) % 4), "x": rng.normal(50, 1, 24), "v": rng.uniform(0.5, 2, 24)}
    )
    data["y"] = rng.normal(data.g + 0.3 * data.x)
    # Σ is 4 for certain, and μ has the variance 100.
    prior = niw.Niw([0], 0.04, [[4e9]], 1e9)
    found = h.from_formula("y ~ x + (1 | g)", data, variance="v", prior=prior, shared_prior=(0, 3), draws=10_000, rng=1)
    # The unknowns are θ of four groups and of a new one, and then β.
    before = np.diag([4.0] * 5 + [9]) + 100 * np.outer(*[[1] * 5 + [0]] * 2)
    rows = np.column_stack([np.eye(5)[data.g], data.x])
    cov = np.linalg.inv(np.linalg.inv(before) + rows.T / data.v.values @ rows)
    mean = cov @ rows.T @ (data.y / data.v)

    def assert_exact(ours, rows, noise=0):
        sd = np.sqrt(np.sum(rows @ cov * rows, axis=1) + noise)
        assert_allclose((ours - rows @ mean) / sd, np.outer(stats.norm.ppf(ENDS), np.ones(len(rows))), atol=0.07)

    assert_exact(intervals(found.predict()), rows)
    assert_exact(intervals(found.predict(kind="outcome", rng=1)), rows, data.v.values)
    assert_exact(found.group_summary()[["2.5%", "97.5%"]].values.T, np.eye(6)[[int(g) for g in found.groups]])
    new = {"g": [2, 77], "x": [49, 51], "v": [1, 3]}
    assert_exact(
        intervals(found.predict(new, "outcome", rng=1)), np.column_stack([np.eye(5)[[2, 4]], new["x"]]), new["v"]
    )
    assert_allclose(found.log_likelihood(), stats.norm.logpdf(data.y, found.predict(), data.v**0.5))


def test_a_binomial_model_agrees_with_importance_sampling_from_the_prior():
    rng, events, prior = np.random.default_rng(1), np.array([[0, 1], [3, 2], [1, 4]]), niw.Niw([-1], 1, [[4]], 6)
    mu, sigma = prior.sample(1_000_000, rng=rng)
    theta, beta = rng.normal(mu, np.sqrt(sigma[:, 0]), (len(mu), 3)), rng.normal(size=len(mu))
    p = expit(theta[:, :, None] + beta[:, None, None] * [0, 1])
    weights = np.exp(np.sum(events * np.log(p) + (8 - events) * np.log1p(-p + 1e-16), axis=(1, 2)))
    groups = [h.Binomial([[1], [1]], k, [8, 8], shared=[[0], [1]]) for k in events]
    found = h.sample(groups, prior, shared_prior=(0, 1), draws=10_000, rng=1)
    for ours, theirs in [(found.predict(), p.reshape(-1, 6)), (found.theta[..., 0], theta)]:
        below = [weights @ (theirs < end) / weights.sum() for end in intervals(ours)]
        assert_allclose(below, np.outer(ENDS, np.ones(theirs.shape[1])), atol=0.005)
    assert_allclose(found.log_likelihood(), stats.binom.logpmf(events.ravel(), 8, found.predict()))


@pytest.mark.filterwarnings("ignore::niw.FitWarning")
def test_prediction_intervals_cover_for_known_groups_and_for_new_ones():
    rng, covered = np.random.default_rng(1), []
    data = pandas.DataFrame({"g": np.repeat(np.arange(36), 6), "t": np.tile(np.arange(6), 36)})
    is_fitted, is_last = (data.g < 18) & (data.t < 5), data.t == 5
    for _ in range(80):
        theta = rng.normal([250, 10], [25, 6], (36, 2))[data.g]
        data["y"] = rng.normal(theta[:, 0] + theta[:, 1] * data.t, 25)
        found = h.from_formula("y ~ t + (t | g)", data[is_fitted], chains=2, draws=500, rng=rng)
        low, high = intervals(found.predict(data[is_last], "outcome", rng=rng))
        covered.append(((low < data.y[is_last]) & (data.y[is_last] < high)).values.reshape(2, 18))
    print(f"\nknown and new groups: {np.mean(covered, axis=(0, 2))}")
    assert_allclose(np.mean(covered, axis=(0, 2)), 0.95, atol=0.025)


def test_choices_and_correlated_rows_have_their_log_likelihoods():
    rng, cov = np.random.default_rng(1), np.array([[1, 0.6], [0.6, 2]])
    y = rng.normal(size=(4, 2))
    found = h.sample([h.Normal(np.eye(2), each, cov=cov) for each in y], niw.Niw([0, 0], 1, np.eye(2), 5), rng=1)
    gap = y[0] - found.theta[:, :, 0]
    right = stats.multivariate_normal.logpdf(gap, cov=cov) - stats.norm.logpdf(gap[..., 1], scale=2**0.5)
    assert_allclose(found.log_likelihood()[..., 0], right)
    x, chosen = rng.normal(size=(3, 4, 3, 2)), rng.integers(0, 3, (3, 4))
    found = h.sample(list(map(h.Multinomial, x, chosen)), niw.Niw([0, 0], 1, np.eye(2), 5), rng=1)
    odds = np.exp(found.theta[:, :, 2] @ x[2, 3].T)
    assert_allclose(found.log_likelihood()[..., -1], np.log(odds[..., chosen[2, 3]] / odds.sum(-1)))


def test_a_pickled_fit_does_everything_and_one_from_a_release_says_what_it_lacks(root):
    data = models.table("sleepstudy")
    found = h.from_formula("Reaction ~ scale(Days) + (1 | Subject)", data, rng=1)
    copy = pickle.loads(pickle.dumps(found))
    assert_allclose(copy.predict(data[3:5]), found.predict()[..., 3:5])
    assert copy.summary().equals(found.summary()) and copy.group_summary().shape == (18, 5)
    assert [len(copy.plot(kind).axes) > 0 for kind in ("forest", "trace", "groups")] == [True] * 3
    old, prior, *families = pickle.loads((root / "tests/stored/objects-4.pickle").read_bytes())
    assert old.mu.shape == (4, 20, 1) and "Intercept" in str(old) and old.plot().axes and str(prior)
    assert all(np.isfinite(each.logpdf(each.sample(rng=1))) and each.kl(each) < 1e-12 for each in families)
    for lacking in (old.predict, old.log_likelihood, old.group_summary, old.summary):
        with pytest.raises(niw.Error, match="earlier version"):
            lacking()


def test_a_prior_from_the_first_studies_gives_the_answer_of_all_together():
    rng = np.random.default_rng(1)
    data = pandas.DataFrame({"study": np.repeat(np.arange(18), 4), "trt": np.tile([-0.5, 0.5], 36)})
    data["y"] = rng.normal(rng.normal(size=18)[data.study] - 1.2 * data.trt, 0.7)
    formula, first = "y ~ trt + (1 | study)", data.study < 15
    earlier, together = (h.from_formula(formula, rows, draws=4000, rng=1) for rows in (data[first], data))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", niw.FitWarning)
        later = h.from_formula(formula, data[~first], draws=4000, rng=1, **earlier.as_prior())
    ours, right = later.summary(), together.summary()
    assert ((ours[["2.5%", "97.5%"]] - right[["2.5%", "97.5%"]]).abs().max(axis=1) < 0.35 * right.sd).all(), (
        ours,
        right,
    )
    with pytest.warns(niw.FitWarning) as caught:
        niw.fit(earlier, components="auto")
    assert [each.message.kind for each in caught] == ["left-out"]
