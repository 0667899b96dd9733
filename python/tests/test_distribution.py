import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import niw


def test_densities_against_scipy(batch):
    mu, sigma = batch.sample(4, rng=1)
    assert mu.shape == (4, 2, 3, 3)
    found, predictive = batch.logpdf(mu, sigma), batch.predictive().logpdf(mu)
    for at in np.ndindex(found.shape):
        p = batch[at[1:]]
        wishart = stats.invwishart(p.nu, p.psi).logpdf(sigma[at])
        assert_allclose(found[at], wishart + stats.multivariate_normal(p.mu0, sigma[at] / p.lam).logpdf(mu[at]))
        t = stats.multivariate_t(p.mu0, p.psi * (1 + 1 / p.lam) / (p.nu - 2), p.nu - 2)
        assert_allclose(predictive[at], t.logpdf(mu[at]))


def test_moments_entropy_and_kl_against_draws(batch):
    p, q = batch[1, 1], batch[0, 2]
    draws = p.sample(200_000, rng=2)
    for values, mean, variance in zip(draws, p.mean(), p.var(), strict=True):
        assert_allclose((values.mean(0) - mean) / np.sqrt(variance), 0, atol=0.012)
        assert_allclose(values.var(0), variance, rtol=0.04)
    ln_p = p.logpdf(*draws)
    assert_allclose(p.entropy(), -ln_p.mean(), atol=0.03)
    assert_allclose(p.kl(q), (ln_p - q.logpdf(*draws)).mean(), atol=0.03)
    assert p.logpdf(*p.mode()) > ln_p.max()
    assert_allclose(p.mu_marginal().ppf([0.1, 0.9]), np.quantile(draws[0], [0.1, 0.9], axis=0), atol=0.01)


def test_a_missing_moment_is_an_error(p):
    with pytest.raises(niw.Error, match=r"item \[1\]: ν is 4.0"):
        niw.Niw(p.mu0, 1, p.psi, [9, 4]).mean()


def test_seeds_and_generators(p):
    assert_array_equal(p.sample(3, rng=1)[0], p.rvs(3, random_state=np.random.default_rng(1))[0])
    for generator in (np.random.default_rng(1), np.random.RandomState(1)):
        assert (p.sample(rng=generator)[0] != p.sample(rng=generator)[0]).all()
    assert p.sample((2, 0))[1].shape == (2, 0, 3, 3)
    factor = p.sample(rng=1, cholesky=True)[1]
    assert_allclose(factor @ factor.T, p.sample(rng=1)[1])
    for arguments in ((-1,), (1.5,), (1, "seed")):
        with pytest.raises(niw.Error):
            p.sample(*arguments)


def test_it_is_immutable_and_pickles(batch):
    psi = np.eye(2)
    p = niw.Niw([0, 0], 1, psi, 3)
    psi[0, 0] = -1
    assert p.psi[0, 0] == 1
    with pytest.raises(AttributeError):
        p.nu = 4
    with pytest.raises(ValueError, match="read-only"):
        p.psi[0, 0] = 2
    restored = pickle.loads(pickle.dumps(batch))
    assert restored == batch
    assert_array_equal(restored.entropy(), batch.entropy())
    assert eval(repr(p), {"Niw": niw.Niw}) == p
    assert str(pickle.loads(pickle.dumps(niw.Error("cause", (1,))))) == "item [1]: cause"
    with pytest.raises(niw.Error, match=r"item \[1\]: Ψ is not positive definite"):
        niw.Niw([0, 0], 1, [np.eye(2), psi], 3)


def test_updates_agree(p, batch):
    rows = np.random.default_rng(3).normal(size=(5, 3))
    cluster = niw.Posterior(p)
    for x in rows:
        cluster.observe(x)
    whole = copy.deepcopy(cluster)
    cluster.forget(list(rows[0]))
    expected = p.posterior(rows, weights=[0, 1, 1, 1, 1])
    assert_allclose(cluster.niw().psi, expected.psi)
    assert_allclose(cluster.ln_predictive(rows[0]), expected.predictive().logpdf(rows[0]))
    assert_allclose(whole.ln_marginal_likelihood(), p.ln_marginal_likelihood(rows))
    assert batch.posterior(rows)[1, 2] == batch[1, 2].posterior(rows)
    assert p.posterior([]) == p
    assert (batch.expected_ln_likelihood(rows)[0, 0] < batch[0, 0].predictive().logpdf(rows)).all()
    with pytest.raises(niw.Error, match="cannot be forgotten"):
        cluster.forget([99, 99, 99])
