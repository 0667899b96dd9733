import os
import pickle

import matplotlib
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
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


def metropolis(rng, p, length, acceptance):
    """Each draw stays for a geometric time, as those of an independence sampler do."""
    mu, sigma = p.sample(length, rng=rng)
    places = np.cumsum(rng.random(length) < acceptance).clip(max=length - 1)
    return mu[places], sigma[places]


def autoregressive(rng, length, rho):
    """A slow chain from `Niw([0], 5, [[9]], 9)`, with no repeats."""
    z = signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=(2, length + 500)))[:, 500:]
    variance = stats.invgamma(4.5, scale=4.5).ppf(stats.norm.cdf(z[0]))
    return (z[1] * (variance / 5) ** 0.5)[:, None], variance[:, None, None]


@pytest.mark.filterwarnings("ignore::niw.FitWarning")
def test_dependent_draws_of_one_niw_get_one_component():
    counts = []
    for seed in range(40 * int(os.environ.get("NIW_SEEDS", "1"))):
        rng, d = np.random.default_rng(seed), 1 + seed % 3
        if seed % 5:
            mu, sigma = metropolis(
                rng, niw.Niw(np.zeros(d), 5, np.eye(d), d + 8), 4000, [0.05, 0.1, 0.2, 0.5][seed % 4]
            )
        else:
            mu, sigma = autoregressive(rng, 4000, rng.choice([0.8, 0.95]))
        counts.append(len(niw.fit(mean=mu, cov=sigma, components="auto").mixture.weights))
    print(f"\none component in {counts.count(1)} of {len(counts)}")
    assert counts.count(1) >= 0.95 * len(counts)


@pytest.mark.filterwarnings("ignore::niw.FitWarning")
@pytest.mark.parametrize("rows", [20_002, 300_000])
def test_thinning_keeps_both_walkers_of_a_flattened_ensemble(rows):
    mu, sigma = niw.Niw([[0], [0.5]], 20, [[22]], 22).sample(rows // 2, rng=1)
    found = niw.fit(mean=mu.reshape(rows, 1), cov=sigma.reshape(rows, 1, 1), components=2).mixture
    assert_allclose(np.sort(found.components.mu0[:, 0]), [0, 0.5], atol=0.05)


@pytest.mark.filterwarnings("ignore::niw.FitWarning")
def test_too_many_components_give_as_many_as_the_draws_support():
    mu, sigma = niw.Mixture([1, 1], niw.Niw([np.zeros(10), np.ones(10)], 50, np.eye(10), 30)).sample(1000, rng=1)
    found = niw.fit(mean=mu, cov=sigma, components=100)
    assert len(found.mixture.weights) > 10
    assert any("of the 100 components" in warning.message for warning in found.warnings)


def test_only_components_that_barely_overlap_warn_on_export():
    def pair(distance):
        return niw.Mixture([1, 1], niw.Niw([[0], [distance]], 1, [[100]], 100))

    assert "WARNING" not in pair(3).to_code("stan")
    with pytest.warns(niw.FitWarning, match="separate-modes.*`posterior`"):
        assert pair(9).to_code("pymc").startswith("# WARNING: the components barely overlap")


def test_a_fit_whose_mean_is_far_from_the_draws_warns():
    # The fit weighs each draw by its precision, which pulls it towards the draws with a small Σ.
    z = np.random.default_rng(1).normal(size=4000)
    with pytest.warns(niw.FitWarning) as caught:
        niw.fit(mean=z[:, None], cov=np.exp(0.9 * z)[:, None, None], components=1)
    assert any("its mean of μ[0] is 0.89 standard deviations" in str(each.message) for each in caught)
