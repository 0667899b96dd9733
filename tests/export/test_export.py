"""Each exported prior gets three observations in the real sampler, and must give the exact conjugate posterior."""

import json
import os
import re
import subprocess

import niw
import numpy as np
import pytest
from scipy.stats import ks_2samp

DRAWS = 12_000
PENGUINS = niw.Niw(
    [48.8, 18.4, 195.8, 3732],
    73.9,
    [[758, 166, 748, 44130], [166, 87.5, 311, 17609], [748, 311, 3443, 117227], [44130, 17609, 117227, 10148500]],
    75.1,
)
PSI = np.array([[4e-2, 20], [20, 3e4]])
PRIORS = {
    "penguins": PENGUINS,
    "nu below d": niw.Niw([1, -2000], 0.6, PSI, 1.5),
    "one dimension": niw.Niw([3], 2.5, [[0.5]], 0.7),
    "sigma alone": niw.InverseWishart(PSI, 4.4),
    "mixture": niw.Mixture([0.6, 0.4], niw.Niw([[1, -2000], [1.05, -2050]], [4, 1], [PSI * 2, PSI], [9.5, 4.2])),
    "mixture of variances": niw.Mixture([0.3, 0.7], niw.InverseWishart([[[2]], [[30]]], [5.5, 9])),
}
each_prior = pytest.mark.parametrize("name", PRIORS)


def components(prior):
    return prior.components if isinstance(prior, niw.Mixture) else prior[None]


def has_mu(prior):
    return isinstance(components(prior), niw.Niw)


def with_mu(prior, more_nu=0):
    """As a mixture of NIWs. A huge λ holds μ at 0."""
    p, weights = components(prior), getattr(prior, "weights", [1])
    mu0, lam = (p.mu0, p.lam) if has_mu(prior) else (np.zeros(p.dim), 1e12)
    return niw.Mixture(weights, niw.Niw(mu0, lam, p.psi, p.nu + more_nu))


def observations(prior):
    mu, sigma = with_mu(prior).components[0].mode()
    return np.random.default_rng(1).multivariate_normal(mu, 2 * sigma, 3)


def assert_posterior(prior, mu, sigma):
    def distance(p):
        """The largest Kolmogorov-Smirnov distance over the entries."""
        exact_mu, exact_sigma = p.posterior(observations(prior)).sample(100_000, rng=2)
        pairs = [(sigma, exact_sigma), *([(mu, exact_mu)] if has_mu(prior) else [])]
        return max(ks_2samp(np.asarray(a).reshape(DRAWS, -1), b.reshape(len(b), -1)).statistic.max() for a, b in pairs)

    # One more degree of freedom is the usual slip, and must show wherever ν is small.
    assert distance(with_mu(prior)) < 0.035 < distance(with_mu(prior, more_nu=1 if prior is not PENGUINS else 3))


def with_likelihood(code):
    """Takes the example in the comment at its word."""
    code, count = re.subn(r"(//|#) The likelihood goes here, for example: ", "", code)
    assert count == 1
    return code


@each_prior
def test_in_stan(name, tmp_path):
    prior, y = PRIORS[name], observations(PRIORS[name])
    data = f"data {{ array[3] vector[{prior.dim}] y; }}\n"
    (tmp_path / "model.stan").write_text(data + with_likelihood(prior.to_code("stan")))
    (tmp_path / "y.json").write_text(json.dumps({"y": y.tolist()}))
    subprocess.run(
        ["make", "O=0", tmp_path / "model"], cwd=os.environ["CMDSTAN"], check=True
    )
    command = f"./model sample num_samples={DRAWS} data file=y.json random seed=1 output sig_figs=12"
    subprocess.run(command.split(), cwd=tmp_path, check=True)
    lines = [line for line in (tmp_path / "output.csv").read_text().splitlines() if line[0] != "#"]
    names, table = lines[0].split(","), np.loadtxt(lines[1:], delimiter=",")
    assert not table[:, names.index("divergent__")].any()
    assert_posterior(prior, *(table[:, [n.startswith(start) for n in names]] for start in ("mu.", "Sigma.")))


@each_prior
def test_in_jags(name, tmp_path):
    prior, y = PRIORS[name], observations(PRIORS[name])
    if isinstance(prior, niw.Mixture) or name == "nu below d":
        with pytest.raises(niw.Error, match="JAGS cannot express this prior, because"):
            prior.to_code("jags")
        return
    values = f"c({', '.join(map(repr, y.T.ravel().tolist()))})"
    files = {
        "model.jags": with_likelihood(prior.to_code("jags")),
        "data.R": "N <- 3\ny <- " + (values if prior.dim == 1 else f"structure({values}, .Dim = c(3, {prior.dim}))"),
        "seed.R": '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1',
        "script": "model in model.jags\ndata in data.R\ncompile\nparameters in seed.R\ninitialize\nupdate 2000\n"
        + "".join(f"monitor {node}, thin(20)\n" for node in ["Sigma", *["mu"] * has_mu(prior)])
        + f"update {20 * DRAWS}\ncoda *",
    }
    for file, text in files.items():
        (tmp_path / file).write_text(text + "\n")
    subprocess.run(["jags", "script"], cwd=tmp_path, check=True)
    table = np.loadtxt(tmp_path / "CODAchain1.txt")[:, 1].reshape(-1, DRAWS).T
    assert_posterior(prior, table[:, prior.dim**2 :], table[:, : prior.dim**2])


def call_prior(prior, target):
    module = {}
    exec(prior.to_code(target), module)  # noqa: S102
    return lambda: module["niw_prior"]() if has_mu(prior) else (np.zeros(prior.dim), module["niw_prior"]())


@each_prior
def test_in_pymc(name):
    import pymc as pm

    prior = PRIORS[name]
    with pm.Model():
        mu, sigma = call_prior(prior, "pymc")()
        pm.MvNormal("y", mu, cov=sigma, observed=observations(prior))
        found = pm.sample(DRAWS, chains=1, nuts_sampler="numpyro", random_seed=1, progressbar=False, compute_convergence_checks=False)
    assert not found.sample_stats["diverging"].any()
    assert_posterior(prior, np.asarray(found.posterior.get("mu")), found.posterior["Sigma"].values)


@each_prior
def test_in_numpyro(name):
    import jax
    import numpyro
    from numpyro import distributions, infer

    prior = PRIORS[name]
    niw_prior = call_prior(prior, "numpyro")

    def model():
        numpyro.sample("y", distributions.MultivariateNormal(*niw_prior()), obs=observations(prior))

    mcmc = infer.MCMC(infer.NUTS(model), num_warmup=1000, num_samples=DRAWS, progress_bar=False)
    mcmc.run(jax.random.PRNGKey(1))
    assert not mcmc.get_extra_fields()["diverging"].any()
    assert_posterior(prior, mcmc.get_samples().get("mu"), mcmc.get_samples()["Sigma"])
