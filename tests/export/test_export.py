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


def build_in_stan(code, y, folder):
    """The other data have ordinary names, with which the export's own must not clash."""
    others = dict.fromkeys(["i", "j", "k", "nu", "lambda", "Psi", "mu0"], 1)
    data = f"data {{ array[{len(y)}] vector[{y.shape[1]}] y; {''.join(f'int {name}; ' for name in others)}}}\n"
    (folder / "model.stan").write_text(data + with_likelihood(code))
    (folder / "y.json").write_text(json.dumps({"y": y.tolist()} | others))
    subprocess.run(["make", "O=0", folder / "model"], cwd=os.environ["CMDSTAN"], check=True)


def sample_in_stan(folder, draws, options):
    command = f"./model sample num_samples={draws} data file=y.json {options} output sig_figs=12"
    subprocess.run(command.split(), cwd=folder, check=True)
    lines = [line for line in (folder / "output.csv").read_text().splitlines() if line[0] != "#"]
    return lines[0].split(","), np.loadtxt(lines[1:], delimiter=",")


@each_prior
def test_in_stan(name, tmp_path):
    prior, y = PRIORS[name], observations(PRIORS[name])
    build_in_stan(prior.to_code("stan"), y, tmp_path)
    names, table = sample_in_stan(tmp_path, DRAWS, "random seed=1")
    assert not table[:, names.index("divergent__")].any()
    assert_posterior(prior, *(table[:, [n.startswith(start) for n in names]] for start in ("mu.", "Sigma.")))


@each_prior
def test_in_jags(name, tmp_path, likelihood="dmnorm(mu, Lambda)"):
    prior, y = PRIORS[name], observations(PRIORS[name])
    if isinstance(prior, niw.Mixture):
        with pytest.raises(niw.Error, match="JAGS cannot express this prior, because"):
            prior.to_code("jags")
        return
    values = f"c({', '.join(map(repr, y.T.ravel().tolist()))})"
    files = {
        "model.jags": with_likelihood(prior.to_code("jags")).replace("dmnorm(mu, Lambda)", likelihood),
        "data.R": "N <- 3\ny <- " + (values if prior.dim == 1 else f"structure({values}, .Dim = c(3, {prior.dim}))"),
        "seed.R": '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1',
        "script": "model in model.jags\ndata in data.R\ncompile\nparameters in seed.R\ninitialize\nupdate 2000\n"
        + "".join(f"monitor {node}, thin(3)\n" for node in ["Sigma", *["mu"] * has_mu(prior)])
        + f"update {3 * DRAWS}\ncoda *",
    }
    for file, text in files.items():
        (tmp_path / file).write_text(text + "\n")
    subprocess.run(["jags", "script"], cwd=tmp_path, check=True)
    table = np.loadtxt(tmp_path / "CODAchain1.txt")[:, 1].reshape(-1, DRAWS).T
    assert_posterior(prior, table[:, prior.dim**2 :], table[:, : prior.dim**2])


@pytest.mark.parametrize("likelihood", ["dmt(mu, Lambda, 1e6)", "dmnorm.vcov(mu, Sigma)", "dmnorm(mu, N / 3 * Lambda)"])
def test_in_jags_without_conjugacy(likelihood, tmp_path):
    """JAGS does not recognise that each of these is the same normal."""
    test_in_jags("nu below d", tmp_path, likelihood)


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

    mcmc = infer.MCMC(infer.NUTS(model), num_warmup=1000, num_samples=4 * DRAWS, thinning=4, progress_bar=False)
    mcmc.run(jax.random.PRNGKey(1))
    assert not mcmc.get_extra_fields()["diverging"].any()
    assert_posterior(prior, mcmc.get_samples().get("mu"), mcmc.get_samples()["Sigma"])


ADELIE = np.array([[39.1, 18.7, 181, 3750]])
ROBUST = niw.Mixture([1], PENGUINS).robustify(niw.Niw(PENGUINS.mu0, 0.01, PENGUINS.psi * 6 / PENGUINS.nu, 6), 0.2)


def warned_code(target):
    with pytest.warns(niw.FitWarning, match="separate-modes") as caught:
        code = ROBUST.to_code(target)
    assert caught[0].message.message[:80] in code
    return code


def assert_right_or_plainly_wrong(responsibility):
    """That of the vague component, in each chain."""
    import arviz

    weight = ROBUST.posterior(ADELIE).weights[1]
    assert 0.1 < weight < 0.9
    assert abs(np.mean(responsibility) - weight) < 0.05 or arviz.rhat(np.array(responsibility)) > 1.1


def test_separate_modes_show_in_stan(tmp_path):
    code, chains = warned_code("stan"), []
    build_in_stan(code, ADELIE, tmp_path)
    for seed, start in enumerate(2 * re.findall(r"//   (\{.*\})", code)):
        (tmp_path / "start.json").write_text(start)
        names, table = sample_in_stan(tmp_path, 300, f"random seed={seed + 1} init=start.json")
        chains.append(table[:, names.index("responsibility.2")])
    assert_right_or_plainly_wrong(chains)


def test_separate_modes_show_in_numpyro():
    import jax
    import numpyro
    from numpyro import distributions, infer

    module, chains = {}, []
    exec(warned_code("numpyro"), module)  # noqa: S102

    def model():
        numpyro.sample("y", distributions.MultivariateNormal(*module["niw_prior"]()), obs=ADELIE)

    for seed, start in enumerate(module["niw_starts"](4)):
        kernel = infer.NUTS(model, init_strategy=infer.init_to_value(values=start))
        mcmc = infer.MCMC(kernel, num_warmup=500, num_samples=500, progress_bar=False)
        mcmc.run(jax.random.PRNGKey(seed))
        chains.append(mcmc.get_samples()["responsibility"][:, 1])
    assert_right_or_plainly_wrong(chains)


def test_pymc_takes_its_starting_values():
    import pymc as pm

    module = {}
    exec(warned_code("pymc"), module)  # noqa: S102
    with pm.Model() as model:
        module["niw_prior"]()
    at = model.compile_fn(model.replace_rvs_by_values([model["responsibility"]])[0], on_unused_input="ignore")
    assert [at(start).argmax() for start in module["niw_starts"](3)] == [0, 1, 0]
