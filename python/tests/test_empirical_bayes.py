import os
import pickle

import models
import numpy as np
import polars
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import niw

SEEDS = int(os.environ.get("NIW_SEEDS", "1"))
TRUTH = niw.Niw([1, -2], 0.7, [[8, 3], [3, 5]], 7)
MEASUREMENTS = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]


def simulate(seed, count, prior=TRUTH, sizes=(1, 12)):
    rng = np.random.default_rng(seed)
    mu, factor = prior.sample(count, rng=rng, cholesky=True)
    return [m + rng.normal(size=(rng.integers(*sizes), prior.dim)) @ f.T for m, f in zip(mu, factor, strict=True)]


def ln_likelihood(prior, groups):
    return sum(prior.ln_marginal_likelihood(rows) for rows in groups)


def test_the_schools():
    data = models.table("schools")
    found = niw.empirical_bayes(data[["SES", "MathAch"]], by=data.School)
    assert found.converged and found.niw.labels == ["SES", "MathAch"] and found.groups[0] == 1224
    assert found.log_likelihood == pytest.approx(-30841.53072, abs=1e-5)
    assert_allclose(found.niw.mu0, [0.003666, 12.697978], atol=1e-4)
    assert_allclose([found.niw.lam, found.niw.nu], [3.891828, 118.507], rtol=1e-4)
    assert_allclose(found.niw.psi, [[52.0221, 119.1404], [119.1404, 4526.738]], rtol=1e-4)
    assert_allclose([found.standard_errors.lam, found.standard_errors.nu], [0.348, 27.0], rtol=3e-3)
    first = data[data.School == 1224]
    assert found.posteriors[0].kl(found.niw.posterior(first[["MathAch", "SES"]])) < 1e-12
    for table in (data.sample(frac=1, random_state=1), polars.DataFrame(data.to_dict("list"))):
        assert niw.empirical_bayes(table, by="School").niw.kl(found.niw) < 1e-6
    twin = pickle.loads(pickle.dumps(found))
    assert (twin.interval("nu"), twin.interval("lam"), str(twin)) == (
        found.interval("nu"),
        found.interval("lam"),
        str(found),
    )


def test_the_penguins_with_their_columns_in_any_order():
    groups = [table[MEASUREMENTS] for _, table in models.table("penguins").dropna().groupby(["species", "sex"])]
    found = niw.empirical_bayes([groups[0], *(table[MEASUREMENTS[::-1]] for table in groups[1:])])
    assert found.log_likelihood == pytest.approx(-4593.30363, abs=1e-5)
    assert_allclose(
        [found.niw.lam, found.niw.nu, *found.niw.psi.diagonal()],
        [0.179864, 52.9795, 259.298, 31.67, 1526.45, 4866940],
        rtol=1e-4,
    )
    assert_allclose([found.standard_errors.lam, found.standard_errors.nu], [0.054, 18.9], rtol=0.01)


def test_errors_and_intervals_against_differences_and_a_general_optimiser():
    groups = simulate(1, 25, sizes=(4, 5))
    found, rows = niw.empirical_bayes(groups), np.array(groups)

    def height(x):
        try:
            return niw.Niw(x[:2], x[2], [x[4:6], x[5:7]], x[3]).ln_marginal_likelihood(rows).sum()
        except niw.Error:
            return -1e9

    p, errors = found.niw, found.standard_errors
    best, error = (np.array([*each.mu0, each.lam, each.nu, *each.psi.ravel()[[0, 1, 3]]]) for each in (p, errors))
    steps = np.diag(1e-3 * error)
    curvature = [
        [height(best + a + b) - height(best + a - b) - height(best - a + b) + height(best - a - b) for a in steps]
        for b in steps
    ]
    assert_allclose(np.sqrt(np.linalg.inv(-np.array(curvature) / 4e-6).diagonal()), 1, rtol=1e-3)
    for place, name in ((2, "lam"), (3, "nu")):
        for end in found.interval(name):
            fixed = np.arange(7) == place
            profile = optimize.minimize(
                lambda x, end=end, fixed=fixed: -height(np.where(fixed, end, best + x * error)), np.zeros(7)
            )
            assert found.log_likelihood + profile.fun == pytest.approx(stats.chi2(1).ppf(0.95) / 2, abs=1e-4)


@pytest.mark.parametrize("d", [1, 2, 5])
def test_a_sweep_converges_in_any_units_and_far_from_the_origin(d):
    edges = set()
    for seed in range(30 * SEEDS):
        rng = np.random.default_rng(seed)
        nu, lam = d - 1 + rng.choice([1.5, 5, 50, 1e6]), rng.choice([1e-4, 1, 1e6])
        groups = simulate(
            seed, rng.choice([12, 100]), niw.Niw(np.zeros(d), lam, nu * (np.eye(d) + 3), nu), (2, rng.choice([5, 200]))
        )
        units, found = 10.0 ** rng.integers(-30, 30, d), niw.empirical_bayes(groups)
        moved = niw.empirical_bayes([(rows + 1e6) * units for rows in groups])
        rows, p = sum(map(len, groups)), found.niw
        edges.add(found.unbounded)
        assert found.converged and moved.converged and moved.unbounded == found.unbounded
        assert moved.log_likelihood + rows * np.log(units).sum() == pytest.approx(found.log_likelihood, abs=1e-5)
        assert found.log_likelihood == pytest.approx(ln_likelihood(p, groups), abs=1e-6 + 1e-11 * p.nu)
        # Many more steps of EM gain nothing.
        if not found.unbounded:
            for _ in range(10):
                p = niw.Mixture(np.ones(len(groups)), [p.posterior(rows) for rows in groups]).merge()
            assert ln_likelihood(p, groups) < found.log_likelihood + 1e-6 + 1e-11 * p.nu
    assert edges == {(), ("nu",), ("lam",), ("nu", "lam")}


def test_groups_that_are_all_alike_reach_the_pooled_normal():
    rows = np.random.default_rng(1).normal(size=(30, 3))
    found = niw.empirical_bayes([rows] * 50 + [[]])
    limit = 50 * stats.multivariate_normal(rows.mean(axis=0), np.cov(rows.T, bias=True)).logpdf(rows).sum()
    assert found.converged and found.unbounded == ("nu", "lam") and 0 < limit - found.log_likelihood < 0.01
    assert np.isinf([found.standard_errors.nu, found.standard_errors.lam, found.interval("nu")[1]]).all()
    assert "ν is unbounded: the groups may share one covariance. Its lower 95% limit is" in str(found)
    assert 100 < found.interval("lam")[0] < found.niw.lam and found.posteriors[50].kl(found.niw) < 1e-9


@pytest.mark.parametrize("count", [100, 10])
def test_the_intervals_cover(count):
    """`NIW_SEEDS=5 bash python/test -s -k intervals_cover` prints the guide's figures."""
    replicates = 200 * SEEDS
    fits = [niw.empirical_bayes(simulate(seed, count, sizes=(2, 12))) for seed in range(replicates)]
    ends = np.array([[fit.interval("nu"), fit.interval("lam")] for fit in fits])
    covered = ((ends[..., 0] < [7, 0.7]) & (ends[..., 1] > [7, 0.7])).mean(axis=0)
    print(f"\n{count} groups: {covered}; no upper limit {np.isinf(ends[..., 1]).mean(axis=0)}")
    assert all(fit.converged for fit in fits)
    assert count == 10 or (np.abs(covered - 0.95) < max(0.03, 3 * (0.95 * 0.05 / replicates) ** 0.5)).all()


def with_column(values):
    return [np.column_stack([rows, values(j, rows)]) for j, rows in enumerate(simulate(1, 9))]


@pytest.mark.parametrize(
    ("groups", "by", "words"),
    [
        (simulate(1, 1), None, "at least 2 groups with rows, but there are 1"),
        (simulate(1, 30, sizes=(1, 2)), None, "every group has one row.*λ"),
        (with_column(lambda j, rows: np.full(len(rows), 0.1 * j)), None, "column 2 is constant within every group"),
        (with_column(lambda j, rows: rows.sum(axis=1) + j), None, "column 2 is a linear function"),
        ([[1.0, 1, 1]] * 30 + [[1, 2, 3]], None, "grows without limit"),
        ({"a": [1, 2], "b": [3, 4, np.nan]}, None, "group 'b', row 2: .* NaN"),
        ([1, np.inf, 3, 4], list("xyxy"), "group 'y', row 1 of the table"),
        ([1, 2, 3], [0, np.nan, 1], "row 1 has no label"),
        ([np.ones((2, 2)), np.ones((2, 3))], None, "group 1 has 3 columns"),
        (np.ones((9, 2)), None, "give `by`"),
    ],
)
def test_errors_name_the_cause(groups, by, words):
    with pytest.raises(niw.Error, match=words):
        niw.empirical_bayes(groups, by)
