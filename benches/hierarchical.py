"""Times `niw.ep.fit` against NumPyro's NUTS on one core, and rewrites its results in README.md.

Needs: pip install numpyro ./python
"""

import json
import re
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

import niw
import numpy as np
from niw import ep

HERE = Path(__file__).resolve().parent
ROUNDS = 3

Group = ep.Binomial | ep.Poisson
Model = tuple[niw.Niw, list[Group]]


def contraception() -> Model:
    table = np.loadtxt(HERE.parent / "examples/data/contraception.csv", delimiter=",", skiprows=1)
    districts = [table[table[:, 0] == district] for district in np.unique(table[:, 0])]
    groups: list[Group] = [
        ep.Binomial(np.column_stack([np.ones(len(t)), t[:, 1]]), t[:, 2], t[:, 3]) for t in districts
    ]
    return niw.Niw([0, 0], 1, np.eye(2), 4), groups


def simulated(d: int, count: int, rows: int, *, counts: bool = False) -> Model:
    rng, groups = np.random.default_rng(1), list[Group]()
    mu, factor = rng.normal(0, 0.7, d), 0.6 * np.tril(0.5 ** np.abs(np.subtract.outer(range(d), range(d))))
    for _ in range(count):
        x = np.column_stack([np.ones(rows), rng.normal(0, 0.3 if counts else 1, (rows, d - 1))])
        predictor = x @ (mu + factor @ rng.normal(size=d))
        outcomes = rng.poisson(np.exp(predictor)) if counts else rng.random(rows) < 1 / (1 + np.exp(-predictor))
        groups.append(ep.Poisson(x, outcomes) if counts else ep.Binomial(x, outcomes))
    # With fewer groups than dimensions, EP finds no fixed point under the weaker prior.
    nu = d + 2 if count > d else 2 * d
    return niw.Niw(np.zeros(d), 1, (nu - d - 1) * np.eye(d), nu), groups


def nuts(prior: niw.Niw, groups: list[Group]) -> Callable[[int], niw.Fit]:
    """A function from a seed to the NIW of 4 chains' draws, in NumPyro's default precision, compiled once."""
    jax, numpyro = import_module("jax"), import_module("numpyro")
    jnp, dist, infer = jax.numpy, numpyro.distributions, numpyro.infer
    parts = [[np.asarray(value, float) for value in vars(group).values()] for group in groups]
    rows, d = max(len(y) for _, y, _ in parts), prior.dim
    x, y, more = np.zeros((len(parts), rows, d)), np.zeros((len(parts), rows)), np.zeros((len(parts), rows))
    for j, (design, outcomes, third) in enumerate(parts):
        x[j, : len(outcomes)], y[j, : len(outcomes)], more[j, : len(outcomes)] = design, outcomes, third
    is_poisson, is_centred = isinstance(groups[0], ep.Poisson), rows > 2

    def model() -> None:
        factor = numpyro.sample("L", dist.InverseWishartCholesky(float(prior.nu), jnp.asarray(prior.psi)))
        mu = numpyro.sample("mu", dist.MultivariateNormal(jnp.asarray(prior.mu0), scale_tril=factor / prior.lam**0.5))
        # Groups with many rows mix faster when centred, and the others when not.
        if is_centred:
            theta = numpyro.sample("theta", dist.MultivariateNormal(mu, scale_tril=factor).expand([len(parts)]))
        else:
            theta = mu + numpyro.sample("z", dist.Normal().expand([len(parts), d])) @ factor.T
        predictor = jnp.einsum("jik,jk->ji", x, theta)
        normaliser = jnp.exp(predictor) if is_poisson else more * jax.nn.softplus(predictor)
        numpyro.factor("likelihood", (y * predictor - normaliser).sum())

    @jax.jit  # type: ignore[untyped-decorator]
    def chain(key: Any) -> Any:
        # From the default random start, a chain can stick at d = 7.
        kernel = infer.NUTS(model, init_strategy=infer.init_to_feasible)
        mcmc = infer.MCMC(kernel, num_warmup=1000, num_samples=1000, progress_bar=False)
        mcmc.run(key)
        return mcmc.get_samples()["mu"], mcmc.get_samples()["L"]

    def run(seed: int) -> niw.Fit:
        chains = [chain(key) for key in jax.random.split(jax.random.PRNGKey(seed), 4)]
        return niw.fit(mean=[mu for mu, _ in chains], cholesky=[factor for _, factor in chains])

    jax.block_until_ready(chain(jax.random.PRNGKey(0)))
    return run


def compare(name: str, model: Model) -> str:
    sample, ours, theirs, distances = nuts(*model), list[float](), list[float](), list[float]()
    for seed in range(1, ROUNDS + 1):
        start = time.perf_counter()
        found = ep.fit(*model)
        middle = time.perf_counter()
        drawn = sample(seed).niw
        ours.append(middle - start)
        theirs.append(time.perf_counter() - middle)
        assert drawn is not None and found.converged
        distances.append(float(drawn.kl(found.niw)))
    ratios = [a / b for a, b in zip(theirs, ours, strict=True)]
    return (
        f"| {name} | {median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f}) | {median(distances):.2f} "
        f"| {found.integration_error:.0e} | {median(ours):.3g} | {median(theirs):.3g} |"
    )


def scaling(count: int) -> list[float]:
    """Seconds, sweeps and added peak megabytes, which need a process of their own."""
    model, before = simulated(2, count, 10), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.perf_counter()
    found = ep.fit(*model)
    return [
        time.perf_counter() - start,
        found.sweeps,
        (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3,
    ]


def main() -> None:
    import_module("timing")  # It pins this process to one core.
    lines = [
        "| Groups at d = 2, each of 10 outcomes | Sweeps | Milliseconds a group | Peak kB a group |",
        "| --: | --: | --: | --: |",
    ]
    for count in (100, 1000, 10_000):
        seconds, sweeps, peak = json.loads(subprocess.check_output([sys.executable, __file__, str(count)]))
        lines.append(f"| {count:,} | {sweeps} | {1e3 * seconds / count:.2f} | {1e3 * peak / count:.1f} |")
    lines[:0] = [
        "| Model | NUTS ÷ EP in time | KL(NUTS ‖ EP), nats | Integration error | EP, seconds | NUTS, seconds |",
        "| --- | --: | --: | --: | --: | --: |",
        compare("Contraception: 60 districts, d = 2", contraception()),
        compare("Logistic: 50 groups of 97, d = 7", simulated(7, 50, 97)),
        compare("Poisson: 8 groups of 100, d = 10", simulated(10, 8, 100, counts=True)),
        "",
    ]
    readme = HERE / "README.md"
    before, _, after = re.split(r"<!-- (?:end of )?hierarchical -->", readme.read_text())
    readme.write_text("\n".join([before + "<!-- hierarchical -->", *lines, "<!-- end of hierarchical -->" + after]))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(scaling(int(sys.argv[1]))))
    else:
        main()
