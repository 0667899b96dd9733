"""EP against the true posterior, which the sampler gives."""

import os
import pickle
import warnings

import models
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference_ep import fixed_point
from scipy import stats
from scipy.special import expit, gammaln

import niw
from niw import ep, hierarchical

SEEDS = int(os.environ.get("NIW_SEEDS", "1"))
QUIET = pytest.mark.filterwarnings("ignore::niw.FitWarning")
Z = stats.norm.ppf(0.975)


def widths(found):
    """Of the 95% intervals for μ, from the NIW and from mu_cov."""
    return np.ptp(found.niw.mu_marginal().ppf([0.025, 0.975]), axis=0), 2 * Z * np.sqrt(found.mu_cov.diagonal())


@pytest.mark.parametrize(
    ("model", "exact"), [(models.rosiglitazone, (-0.08, 0.68)), (models.missing_outcome, (-0.30, 1.24))]
)
def test_unequal_information_is_warned_of_and_mu_cov_has_the_width(model, exact):
    groups, prior, _ = model()
    with pytest.warns(niw.FitWarning, match=r"misleading-intervals: .* 0\.3\d times .* μ\[1\].*mu_cov.*sampler"):
        found = ep.fit(prior, groups)
    assert widths(found)[1][1] == pytest.approx(np.ptp(exact), rel=0.08)
    low, high = map(float, next(line for line in str(found).splitlines() if line.startswith("μ[1]")).split()[2:])
    assert_allclose([low, high], exact, atol=0.07)


def test_a_posterior_far_from_normal_is_warned_of():
    rng = np.random.default_rng(1)
    rare = [
        ep.Binomial(models.ones_and(np.arange(50) + j == 0), rng.integers(0, 2, 50) * (np.arange(50) + j > 0))
        for j in range(20)
    ]
    for groups, prior, _ in (models.no_events(), (rare, niw.Niw([0, 0], 0.01, np.eye(2), 4), None)):
        with pytest.warns(niw.FitWarning) as caught:
            ep.fit(prior, groups)
        assert any("too far from normal" in str(warning.message) for warning in caught)


def random_model(seed):
    """Any kind of outcome, from common to rare, with a last coordinate that few groups may inform."""
    rng = np.random.default_rng(seed)
    d, count, kind, share = rng.integers(1, 4), rng.choice([8, 15, 40]), seed % 3, rng.choice([1, 1, 0.5, 0.15])
    mu0 = np.eye(d)[0] * (rng.choice([0, 0, -3, -6]) if kind else 0)
    prior = niw.Niw(mu0, rng.choice([0.05, 1]), np.diag(rng.choice([0.3, 2], d)), d + rng.choice([3, 6]))
    sigma, rows, noise = prior.sample(rng=rng)[1], rng.choice([2, 6]), rng.choice([0.05, 1])
    groups, mu = [], mu0 + 0.5 * rng.normal(size=d)
    for j, theta in enumerate(rng.multivariate_normal(mu, sigma, count)):
        x = np.column_stack([np.ones(rows), rng.normal(size=(rows, d - 1))])
        x[:, -1] *= d == 1 or j < share * count
        z = x @ theta
        groups.append(
            ep.Binomial(x, rng.binomial(10, expit(z)), 10)
            if kind == 1
            else ep.Poisson(x, rng.poisson(np.exp(np.minimum(z + 1, 9))), 1)
            if kind
            else ep.Normal(x, z + noise**0.5 * rng.normal(size=rows), noise)
        )
    return groups, prior


def against_the_sampler(seed):
    """The widths of the NIW's intervals and of mu_cov's over the true ones, and the warnings."""
    groups, prior = random_model(seed)
    if not (found := ep.fit(prior, groups)).converged:
        return None
    true = np.ptp(np.quantile(hierarchical.sample(groups, prior, draws=2000, rng=1).mu, [0.025, 0.975], (0, 1)), axis=0)
    return *(width / true for width in widths(found)), [warning.message for warning in found.warnings]


@QUIET
def test_the_warnings_are_seldom_missed_and_seldom_needless():
    """`NIW_SEEDS=6 bash python/test -s -k seldom` prints the guide's figures."""
    fits = [fit for seed in range(100 * SEEDS) if (fit := against_the_sampler(seed))]

    def within(ratios, low, high):
        return ((ratios > low) & (ratios < high)).all()

    missed = [not said for niw_, cov, said in fits if not (within(niw_, 0.72, 1.65) and within(cov, 0.72, 1.65))]
    needless = [bool(said) for niw_, cov, said in fits if within(niw_, 0.88, 1.35) and within(cov, 0.88, 1.35)]
    normal = np.concatenate([cov for _, cov, said in fits if not any("from normal" in words for words in said)])
    of_niw = np.concatenate([niw_ for niw_, _, _ in fits])
    print(
        f"\n{len(fits)} converged; missed {sum(missed)} of {len(missed)}; needless {sum(needless)} of {len(needless)}"
    )
    print("NIW", np.quantile(of_niw, [0, 0.05, 0.5, 0.95, 1]).round(2))
    print("mu_cov", np.quantile(normal, [0, 0.05, 0.5, 0.95, 1]).round(2))
    assert len(fits) > 80 * SEEDS and min(len(missed), len(needless)) > 15 * SEEDS
    assert np.mean(missed) <= 0.05 and np.mean(needless) <= 0.1


def exact_evidence(prior, y):
    """Of one observation of each θ, with variance 1, at d = 1."""
    variance, n = np.exp(np.linspace(-12, 4, 4001)), len(y)
    spread, of_mean = 1 + variance, (1 + variance) / n + variance / prior.lam
    ln_p = stats.invgamma(prior.nu / 2, scale=prior.psi[0, 0] / 2).logpdf(variance) + np.log(0.004 * variance)
    ln_p += stats.norm(0, of_mean**0.5).logpdf(y.mean()) - ((n - 1) * np.log(2 * np.pi * spread) + np.log(n)) / 2
    return np.logaddexp.reduce(ln_p - n * y.var() / (2 * spread))


@QUIET
def test_of_two_fixed_points_the_better_is_returned_or_neither():
    prior, outcomes = niw.Niw([0], 1, [[0.01]], 10), set()
    for variance in [2, *np.linspace(1.2, 3, 19)]:
        y = np.random.default_rng(0).normal(size=300) * variance**0.5
        found = ep.fit(prior, [ep.Normal([[1]], [each], 1) for each in y])
        outcomes.add(
            found.niw.psi[0, 0] / found.niw.nu > 0.1 if found.converged else "ambiguous" in found.message and None
        )
        assert not found.converged or found.log_evidence == pytest.approx(exact_evidence(prior, y), abs=0.2)
    assert outcomes == {True, False, None}


@QUIET
@pytest.mark.parametrize("nu", [1e6, 1e10, 1e15])
def test_a_very_firm_prior_converges_to_the_normal_model(nu):
    y = np.random.default_rng(1).normal(size=200)
    found = ep.fit(niw.Niw([0], 1, [[nu]], nu), [ep.Normal([[1]], [each], 1) for each in y])
    assert found.log_evidence == pytest.approx(stats.multivariate_normal(cov=2 * np.eye(200) + 1).logpdf(y), abs=0.01)
    assert_allclose([found.niw.lam, found.mu_cov[0, 0], found.niw.nu / nu], [101, 1 / 101, 1], rtol=1e-3)


def test_huge_counts_give_the_conjugate_posterior():
    prior, counts = niw.Niw([27], 0.01, [[1]], 3), np.round(1e12 * np.exp(np.random.default_rng(1).normal(size=10)))
    found = ep.fit(prior, [ep.Poisson([[1]], [count]) for count in counts])
    assert found.niw.kl(prior.posterior(np.log(counts)[:, None])) < 1e-6


@QUIET
@pytest.mark.parametrize("lam", [1, 0.01])
def test_an_uncentred_covariate_converges_or_is_named(lam):
    rng, years = np.random.default_rng(0), np.arange(2005.0, 2016)
    counts = [rng.poisson(np.exp(1 + 0.5 * rng.normal() + rng.normal(0.05, 0.05) * (years - 2010))) for _ in range(12)]
    found = ep.fit(niw.Niw([0, 0], lam, np.eye(2), 4), [ep.Poisson(models.ones_and(years), y) for y in counts])
    assert found.converged or (lam < 1 and "Centre it" in found.message), found.message


@QUIET
def test_an_imitated_fixed_effect_is_not_blamed_on_few_groups():
    rng = np.random.default_rng(0)
    groups = [
        ep.Binomial([[1, 0], [1, 1]], rng.binomial(30, expit(z + np.array([0, 0.7]))), 30) for z in rng.normal(size=59)
    ]
    found = ep.fit(niw.Niw([0, 0], 1e-8, np.diag([1, 1e-8]), 4), groups)
    assert ("`shared`" in found.message or found.converged) and "few groups" not in found.message


@QUIET
def test_a_likelihood_whose_modes_merge():
    groups = [
        ep.Likelihood(lambda t, y=y: -2 * (t[0] ** 2 - y * y) ** 2) for y in np.random.default_rng(0).normal(size=10)
    ]
    found = ep.fit(prior := niw.Niw([0], 1, [[1]], 4), groups)
    exact = fixed_point(prior, groups, np.zeros((10, 1)), np.ones((10, 1, 1)), 2001)[0]
    assert found.converged and exact.nu == pytest.approx(10.86, abs=0.01) and exact.kl(found.niw) < 1e-3


@QUIET
@pytest.mark.parametrize("d", [4, 7])
def test_quasi_monte_carlo_against_exact_groups(d):
    rng, prior = np.random.default_rng(d), niw.Niw(np.zeros(d), 2, 6 * np.eye(d), d + 8)
    data = [(rng.normal(size=(d + 1, d)), 2 * rng.normal(size=d + 1)) for _ in range(4)]
    exact = ep.fit(prior, [ep.Normal(x, y, 1) for x, y in data])
    constant = (d + 1) * np.log(2 * np.pi)
    found = ep.fit(
        prior, [ep.Likelihood(lambda t, x=x, y=y: -(np.sum((y - x @ t) ** 2) + constant) / 2) for x, y in data]
    )
    assert exact.niw.kl(found.niw) < 1e-5 and found.log_evidence == pytest.approx(exact.log_evidence, abs=2e-3)

    # One skewed group, for which EP's evidence and moments are exact, against a million draws from the predictive.
    # Above d = 3 the guide gives 5% for the moments.
    counts, theta = np.arange(d) % 3, prior.predictive().rvs(1_000_000, rng=1)
    weights = np.exp(theta @ counts - np.exp(theta).sum(axis=1) - gammaln(counts + 1).sum())
    found, mean = ep.fit(prior, [ep.Poisson(np.eye(d), counts)]), weights @ theta / weights.sum()
    sd = np.sqrt(weights @ (theta - mean) ** 2 / weights.sum())
    assert found.log_evidence == pytest.approx(np.log(weights.mean()), abs=0.02)
    assert_allclose(
        [found.group_mean[0] / sd, found.group_cov[0].diagonal() ** 0.5 / sd], [mean / sd, sd / sd], atol=0.05
    )


def test_work_beyond_ep_is_refused_at_once():
    with pytest.raises(niw.Error, match="15 likelihoods of your own at d = 7.*sampler"):
        ep.fit(niw.Niw(np.zeros(7), 1, np.eye(7), 9), [ep.Likelihood(lambda theta: -theta @ theta)] * 15)
    with pytest.raises(niw.Error, match="group 0: .*hierarchical"):
        ep.fit(niw.Niw([0], 1, [[1]], 9), [ep.Likelihood(lambda theta, beta: theta[0])])


def test_stored_groups_and_fits_open_whole(root):
    *groups, stored = pickle.loads((root / "tests/stored/objects-3.pickle").read_bytes())
    assert (stored.mu_cov, stored.warnings, groups[0].shared, groups[1].offset) == (None, [], None, 0)
    assert ep.fit(niw.Niw([0], 1, [[4]], 8), groups).niw.kl(stored.niw) < 1e-6


def heavy_tailed(seed):
    """Groups with Student's t likelihoods, in one cluster or in two; and the exact 95% interval of μ, by a grid."""
    rng = np.random.default_rng(seed)
    count, dof = rng.integers(3, 9), rng.choice([1, 3])
    y = rng.normal(size=count) * rng.uniform(0.2, 1.5) + rng.choice([0, 3, 9]) * rng.choice([-1, 1], count)
    prior = niw.Niw([0], 0.01, [[1]], 10)
    mu, variances, (z, weights) = (
        np.arange(-30, 30, 0.05),
        np.geomspace(0.01, 30, 60),
        np.polynomial.hermite_e.hermegauss(81),
    )
    density = np.zeros(len(mu))
    for v in variances:
        likelihoods = [(1 + (mu[:, None] + v**0.5 * z - each) ** 2 / dof) ** (-(dof + 1) / 2) @ weights for each in y]
        density += np.prod(likelihoods, axis=0) * v**-5.5 * np.exp(-(1 + 0.01 * mu**2) / v / 2)
    groups = [ep.Likelihood(lambda t, each=each: -(dof + 1) / 2 * np.log1p((t[0] - each) ** 2 / dof)) for each in y]
    return prior, groups, np.interp([0.025, 0.975], np.cumsum(density) / density.sum(), mu)


def test_heavy_tails_are_warned_of_when_they_mislead():
    """`NIW_SEEDS=8 bash python/test -s -n0 -k heavy_tails_are` prints the guide's figures."""
    tally = np.zeros((2, 2), int)
    for seed in range(25 * int(os.environ.get("NIW_SEEDS", "1"))):
        prior, groups, (low, high) = heavy_tailed(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", niw.FitWarning)
            found = ep.fit(prior, groups)
        if found.converged:
            ratio = 2 * 1.96 * found.mu_cov[0, 0] ** 0.5 / (high - low)
            tally[int(not 0.67 <= ratio <= 1.5), int(bool(found.warnings))] += 1
    print(f"\nsound and misleading, by silent and warned: {tally.tolist()}")
    assert tally[1, 0] < 0.05 * tally[1].sum() and tally[0, 1] < 0.1 * tally[0].sum()


def test_two_modes_are_warned_of():
    groups = [ep.Likelihood(lambda t, y=y: -np.log1p((t[0] - y) ** 2)) for y in (-9.1, 9.2, -8.8, 8.7, -9.3, 9.0)]
    with pytest.warns(niw.FitWarning, match="several modes"):
        ep.fit(niw.Niw([0], 0.01, [[1]], 10), groups)
