"""The recipes of the Python page, and the advice of its errors, on the output of the real samplers."""

import re

import niw
import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::niw.FitWarning")


def advised(error):
    """The keywords that a message gives."""
    return dict(re.findall(r'(\w+)="(\w+)"', str(error.value)))


@pytest.mark.parametrize("d", [1, 3])
def test_pymc(d):
    import arviz
    import pymc as pm

    y = np.random.default_rng(d).normal(size=(40, d)) * np.arange(1, d + 1)
    with pm.Model(coords={"k": list("abc")[:d]}):
        factor, _, _ = pm.LKJCholeskyCov("chol", n=d, eta=2, sd_dist=pm.Exponential.dist(0.5, shape=d))
        pm.Deterministic("cov", factor @ factor.T)
        pm.MvNormal("y", pm.Normal("mu", 0, 10, dims="k"), chol=factor, observed=y)
        idata = pm.sample(300, tune=300, chains=2, nuts_sampler="numpyro", random_seed=1, progressbar=False)
    expected = niw.fit(idata, mean="mu", cov="cov")
    assert expected.labels == list("abc")[:d]
    assert 25 < expected.nu < 60
    with pytest.raises(niw.Error) as unnamed:
        niw.fit(idata)
    with pytest.raises(niw.Error) as unpacked:
        niw.fit(idata, cholesky="chol")
    for found in (
        niw.fit(idata, **advised(unnamed)),
        niw.fit(idata, cholesky="chol", **advised(unpacked)),
        niw.fit(arviz.extract(idata), cov="cov"),
    ):
        assert found.niw.kl(expected.niw) < 1e-12
        assert found.rhat == pytest.approx(expected.rhat, abs=1e-3)


@pytest.mark.parametrize("d", [1, 2])
def test_numpyro(d):
    import jax
    import numpyro
    from numpyro import distributions, infer

    y = np.random.default_rng(d).normal(size=(40, d))

    def scalar():
        mu, sigma = numpyro.sample("mu", distributions.Normal()), numpyro.sample("sigma", distributions.HalfNormal(3))
        numpyro.sample("y", distributions.Normal(mu, sigma), obs=y[:, 0])

    def vector():
        mu = numpyro.sample("mu", distributions.Normal().expand([d]))
        sigma = numpyro.sample("sigma", distributions.HalfNormal(3).expand([d]))
        factor = sigma[:, None] * numpyro.sample("L", distributions.LKJCholesky(d))
        numpyro.deterministic("Sigma", factor @ factor.T)
        numpyro.sample("y", distributions.MultivariateNormal(mu, scale_tril=factor), obs=y)

    kernel = infer.NUTS(scalar if d == 1 else vector)
    mcmc = infer.MCMC(
        kernel, num_warmup=300, num_samples=500, num_chains=2, chain_method="vectorized", progress_bar=False
    )
    mcmc.run(jax.random.PRNGKey(1))
    draws = mcmc.get_samples(group_by_chain=True)
    found = niw.fit(draws, sd="sigma", corr_cholesky="L" if d > 1 else None)
    assert (found.niw.dim, found.draws) == (d, 1000)
    assert 25 < found.nu < 60
    assert d == 1 or niw.fit(draws).niw.kl(found.niw) < 1e-6
