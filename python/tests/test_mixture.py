import pickle

import matplotlib
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import niw


@pytest.fixture
def mixture():
    return niw.Mixture([3, 1], niw.Niw([[0, 1], [4, -2]], [2, 9], [np.eye(2), [[30, 9], [9, 20]]], [6, 14]))


def test_the_density_and_the_update_obey_bayes_s_rule(mixture):
    (mu, sigma), rows = mixture.sample(5, rng=1), [[1.0, 0.5], [3.0, -1.0], [2.0, 0.0]]
    each = mixture.components.logpdf(mu[:, None], sigma[:, None])
    assert_allclose(mixture.logpdf(mu, sigma), logsumexp(each, axis=1, b=[0.75, 0.25]))
    likelihood = [stats.multivariate_normal(m, s).logpdf(rows).sum() for m, s in zip(mu, sigma, strict=True)]
    expected = mixture.logpdf(mu, sigma) + likelihood - mixture.ln_marginal_likelihood(rows)
    assert_allclose(mixture.posterior(rows).logpdf(mu, sigma), expected)


def test_merging_matches_the_moments(mixture):
    for merged, each in zip(mixture.merge().mean_parameters(), mixture.components.mean_parameters(), strict=True):
        assert_allclose(merged, np.tensordot(mixture.weights, each, 1))


def test_a_mixture_is_recovered_from_its_draws(mixture):
    mu, sigma = mixture.sample(8000, rng=2)
    found = niw.fit(mean=mu, cov=sigma, components="auto")
    assert_allclose(found.mixture.weights, mixture.weights, atol=0.02)
    assert found.mixture.components.kl(mixture.components).max() < 0.01
    assert pickle.loads(pickle.dumps(found)).mixture == niw.fit(mean=mu, cov=sigma, components="auto").mixture
    alone = niw.fit(cov=sigma, components=2).mixture
    assert_allclose(alone.components.nu, [6, 14], rtol=0.15)
    assert alone.logpdf(alone.sample(3, rng=1)).shape == (3,)
    assert isinstance(alone.robustify(niw.InverseWishart(np.eye(2), 3), 0.1).merge(), niw.InverseWishart)


def test_refusals(mixture, p):
    for call, words in [
        (lambda: niw.Mixture([1, -1], mixture.components), r"item \[1\]"),
        (lambda: niw.Mixture([1], mixture.components), "weights has shape"),
        (lambda: niw.Mixture([1, 1], [p, mixture.components[0]]), "one dimension"),
        (lambda: mixture.robustify(p, 0.1), "dimension"),
        (lambda: mixture.robustify(mixture.components[0], 1.5), "from 0 to 1"),
        (lambda: mixture.to_code("bugs"), "stan, jags"),
        (lambda: mixture.components.to_code("stan"), "batch"),
        (lambda: niw.fit(cov=p.sample(50, rng=1)[1], components=0), "from 1 to 100"),
        (lambda: niw.fit(cov=p.sample(50, rng=1)[1], components="many"), "auto"),
    ]:
        with pytest.raises(niw.Error, match=words):
            call()


def test_the_plot_of_heavy_tails_is_readable(root):
    matplotlib.use("Agg")
    draws = pandas.read_csv(root / "tests/draws/hierarchical/half-normal.csv")
    with pytest.warns(niw.FitWarning, match='components="auto"'):
        niw.fit(draws, sd="tau")
    mu, sigma = niw.Niw([0, 0], 1, np.eye(2), 3).sample(3000, rng=1)
    mu[:1000] += 1e4
    weighted = niw.fit(mean=mu, cov=sigma, weights=np.arange(3000) >= 1000)
    for found in (niw.fit(draws, sd="tau", components="auto"), weighted):
        for ax in found.plot().axes:
            heights, edges, _ = ax.patches[0].get_data()
            assert (ax.get_xscale() == "log") == ax.get_xlabel().startswith("Σ")
            fitted = np.interp((edges[1:] + edges[:-1]) / 2, *ax.lines[-1].get_xydata().T)
            assert heights.max() < 0.3 * heights.sum()
            assert np.abs(np.cumsum(heights - fitted)).max() < 0.08 * heights.sum()
