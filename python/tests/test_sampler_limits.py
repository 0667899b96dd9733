"""The default prior at fixed truths, and the sampler where it could be wrong in silence."""

import subprocess
import sys

import models
import numpy as np
import pytest
from scipy import stats

import niw
from niw import hierarchical as h


@pytest.mark.filterwarnings("ignore::niw.FitWarning")
def test_groups_that_start_alike_are_not_said_to_differ():
    rng, x, covered = np.random.default_rng(1), models.ones_and(np.arange(10)), {"invariant": 0, "huang-wand": 0}
    for _ in range(40):
        groups = [h.Normal(x, rng.normal(x @ rng.normal([250, 10], [5, 5.9]), 25.6)) for _ in range(18)]
        for kind in covered:
            found = h.sample(groups, h.DefaultPrior(kind=kind), chains=2, draws=400, rng=rng)
            covered[kind] += 0.025 < (found.cov[..., 0, 0] < 25).mean() < 0.975
    assert covered["invariant"] >= 33 and covered["huang-wand"] <= 10, covered


def test_recoding_a_factor_changes_nothing():
    rng, cells = np.random.default_rng(1), np.repeat(np.eye(3), 3, axis=0)
    y = [rng.normal(cells @ rng.normal([52, 60, 66], [4, 8, 4])) for _ in range(6)]
    contrasts = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]])
    means, differences = (
        h.sample([h.Normal(x, each) for each in y], draws=20_000, rng=1) for x in (cells, cells @ contrasts)
    )
    for first, second in [
        (means.mu @ [-1, 1, 0], differences.mu[..., 1]),
        (np.sqrt(means.cov @ [-1, 1, 0] @ [-1, 1, 0]), np.sqrt(differences.cov[..., 1, 1])),
    ]:
        assert stats.ks_2samp(first.ravel(), second.ravel()).statistic < 0.025


def test_a_very_vague_component_has_its_weight():
    y, parts = np.array([-2.9, 2.4, -1.5, 3.3, 0.4, -2.1]), [(2.5, 10), (0.05, 0.05)]
    prior = niw.Mixture([0.5, 0.5], [niw.Niw([0], 1, [[psi]], nu) for psi, nu in parts])
    found = h.sample([h.Normal([[1]], [each], 1.5) for each in y], prior, draws=50_000, rng=1)
    grid = np.geomspace(1e-4, 1e4, 1500)
    likelihood = [stats.multivariate_normal.pdf(y, cov=(v + 1.5) * np.eye(6) + v) for v in grid]
    weights = grid * likelihood * sum(stats.invgamma.pdf(grid, nu / 2, scale=psi / 2) for psi, nu in parts)
    below = np.cumsum(weights) / weights.sum()
    # The largest Monte Carlo error of these shares is 0.0024.
    for limit in (0.1, 1, 4, 10.67):
        assert (found.cov < limit).mean() == pytest.approx(
            np.interp(limit, grid, below - weights / weights.sum() / 2), abs=0.01
        )


def test_a_likelihood_that_is_nan_over_part_of_the_posterior_is_reported():
    cut = h.Likelihood(lambda t: np.where(t[0] < 0.5, -(t[0] ** 2) / 2, np.nan))
    with pytest.warns(niw.FitWarning, match=r"undefined: .*group 1 was NaN.* \d+%"):
        h.sample([h.Normal([[1]], [0.3], 1), cut], niw.Niw([0], 1, [[3]], 5), rng=1)


def test_a_run_goes_on_until_its_tails_are_known():
    groups, prior, options = models.no_events()
    found = h.sample(groups, prior, rng=1, **options)
    assert found.ess_tail >= 400 and found.ess_bulk >= 1000


@pytest.mark.skipif(sys.platform != "linux", reason="it caps the address space")
@pytest.mark.parametrize(
    ("groups", "outcome"),
    [
        ("[h.Normal(np.eye(200), rng.normal(size=200)) for _ in range(5)]", "MemoryError"),
        ("[h.Normal(np.eye(300), rng.normal(size=300), 1.0) for _ in range(2)]", "MemoryError"),
        ("[h.Normal(np.eye(501), rng.normal(size=501), 1.0)]", "500"),
        (
            "[h.Normal(np.ones((3, 1)), [1, 2, 4], shared=rng.normal(size=(3, 20_000)))], shared_prior=(0, 1)",
            "MemoryError",
        ),
        ("[h.Normal(np.ones((3, 1)), [1, 2, 4], shared=rng.normal(size=(3, 30_000)))], shared_prior=(0, 1)", "25000"),
    ],
)
def test_a_model_too_large_is_refused_before_it_starts(groups, outcome):
    program = f"""
import resource, numpy as np, niw
from niw import hierarchical as h
rng = np.random.default_rng(1)
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
try:
    h.sample({groups})
except (MemoryError, niw.Error) as error:
    print(type(error).__name__, error)
"""
    run = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True, timeout=60, check=False)
    assert run.returncode == 0 and outcome in run.stdout, run
