"""The same hierarchical models in NumPyro's NUTS and in JAGS. Each gives draws of shape [chains, draws, ...]."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import niw
import numpy as np
from niw import hierarchical as h

Model = tuple[list[Any], niw.Niw, dict[str, Any]]
Draws = dict[str, Any]

# From a seed to the draws, and the seconds that they took.
Sampler = Callable[[int], tuple[Draws, float]]

CHAINS = 4


def long_table(groups: list[Any]) -> dict[str, Any]:
    """The rows of all the groups, end to end."""
    outcome = {h.Normal: "y", h.Binomial: "successes", h.Poisson: "counts"}[type(groups[0])]
    y = [np.asarray(getattr(group, outcome), float) for group in groups]
    return {
        "group": np.repeat(np.arange(len(y)), [len(part) for part in y]),
        "x": np.vstack([group.x for group in groups]).astype(float),
        "shared": np.vstack([np.zeros((len(part), 0)) if g.shared is None else g.shared for g, part in zip(groups, y)]),
        "y": np.concatenate(y),
        "trials": np.concatenate([getattr(g, "trials", 1) * np.ones(len(part)) for g, part in zip(groups, y)]),
    }


def nuts(model: Model, *, is_centred: bool) -> Sampler:
    """1,000 warm-up and 1,000 kept draws a chain, in NumPyro's default precision, compiled beforehand."""
    jax, numpyro, models = import_module("jax"), import_module("numpyro"), import_module("models")
    jnp, dist, infer = jax.numpy, numpyro.distributions, numpyro.infer
    groups, prior, options = model
    count, d, kind = len(groups), prior.dim, type(groups[0])
    rows: Any = models.table("theophylline") if kind is h.Likelihood else long_table(groups)

    def ln_likelihood(theta: Any) -> Any:
        if kind is h.Likelihood:
            each = theta[np.unique(rows.Subject, return_inverse=True)[1]].T
            mean = models.concentration(each, rows.Dose.values, rows.Time.values, jnp)
            return -0.5 * (((rows.conc.values - mean) / 0.7092) ** 2).sum()
        # Groups of one size need no gathering, which is quicker.
        if np.ptp(np.bincount(rows["group"])) == 0:
            z = jnp.einsum("jik,jk->ji", rows["x"].reshape(count, -1, d), theta).ravel()
        else:
            z = (rows["x"] * theta[rows["group"]]).sum(axis=1)
        if p := rows["shared"].shape[1]:
            z += rows["shared"] @ numpyro.sample("shared", dist.Normal(*options["shared_prior"]).expand([p]))
        if kind is h.Normal:
            given = options["residual_prior"]
            variance = numpyro.sample("variance", dist.InverseGamma(float(given.nu) / 2, given.psi[0, 0] / 2))
            return dist.Normal(z, variance**0.5).log_prob(rows["y"]).sum()
        return (rows["y"] * z - (jnp.exp(z) if kind is h.Poisson else rows["trials"] * jax.nn.softplus(z))).sum()

    def joint() -> None:
        factor = numpyro.sample("L", dist.InverseWishartCholesky(float(prior.nu), jnp.asarray(prior.psi)))
        mu = numpyro.sample("mu", dist.MultivariateNormal(jnp.asarray(prior.mu0), scale_tril=factor / prior.lam**0.5))
        if is_centred:
            theta = numpyro.sample("theta", dist.MultivariateNormal(mu, scale_tril=factor).expand([count]))
        else:
            theta = mu + numpyro.sample("z", dist.Normal().expand([count, d])) @ factor.T
        numpyro.factor("likelihood", ln_likelihood(theta))

    # From the default random start, a chain can stick at d = 7, or find theophylline's mirror image.
    start = {"mu": prior.mu0, "L": np.linalg.cholesky(prior.psi / prior.nu), "theta": np.tile(prior.mu0, (count, 1))}

    @jax.jit  # type: ignore[untyped-decorator]
    def chain(key: Any) -> Any:
        kernel = infer.NUTS(joint, init_strategy=infer.init_to_value(values=jax.tree.map(jnp.asarray, start)))
        mcmc = infer.MCMC(kernel, num_warmup=1000, num_samples=1000, progress_bar=False)
        mcmc.run(key)
        return {name: draws for name, draws in mcmc.get_samples().items() if name not in ("theta", "z")}

    def run(seed: int) -> tuple[Draws, float]:
        keys, began = list(jax.random.split(jax.random.PRNGKey(seed), CHAINS)), time.perf_counter()
        chains = jax.block_until_ready([chain(key) for key in keys])
        seconds = time.perf_counter() - began
        draws = {name: np.array([each[name] for each in chains], float) for name in chains[0]}
        factor = draws.pop("L")
        return draws | {"Sigma": factor @ factor.swapaxes(-1, -2)}, seconds

    jax.block_until_ready(chain(jax.random.PRNGKey(0)))
    return run


JAGS = """model {{
  Lambda ~ dwish(psi, nu)
  z ~ dmnorm(zero, Lambda)
  mu <- mu0 + z / sqrt(lam)
  Sigma <- inverse(Lambda)
  for (j in 1:count) {{ theta[j, 1:d] ~ dmnorm(mu, Lambda) }}
  for (i in 1:length(y)) {{ {row} }}
  {more}
}}"""


def jags(model: Model) -> Sampler:
    """With its glm module: 1,000 warm-up and 10,000 kept draws a chain. For d > 1 and no shared coefficients."""
    groups, prior, options = model
    rows, predictor = long_table(groups), "inprod(x[i, ], theta[group[i], ])"
    data = {name: rows[name] for name in ("x", "y")} | {"group": rows["group"] + 1, "count": len(groups)}
    data |= {name: getattr(prior, name) for name in ("mu0", "lam", "psi", "nu")}
    data |= {"d": prior.dim, "zero": np.zeros(prior.dim)}
    if given := options.get("residual_prior"):
        more = f"precision ~ dgamma({given.nu / 2}, {given.psi[0, 0] / 2})"
        text, watched = JAGS.format(row=f"y[i] ~ dnorm({predictor}, precision)", more=more), ["precision"]
    else:
        text, watched = JAGS.format(row=f"logit(p[i]) <- {predictor}; y[i] ~ dbin(p[i], trials[i])", more=""), []
        data["trials"] = rows["trials"]

    def literal(value: Any) -> str:
        numbers = f"c({', '.join(map(repr, np.asarray(value, float).ravel('F').tolist()))})"
        return f"structure({numbers}, .Dim = c{np.shape(value)})" if np.ndim(value) > 1 else numbers

    def run(seed: int) -> tuple[Draws, float]:
        with tempfile.TemporaryDirectory() as name:
            folder, script = Path(name), ["load glm", "model in m.bug", "data in d.R", f"compile, nchains({CHAINS})"]
            (folder / "m.bug").write_text(text)
            (folder / "d.R").write_text("".join(f"{name} <- {literal(value)}\n" for name, value in data.items()))
            for k in range(1, CHAINS + 1):
                (folder / f"seed{k}").write_text(
                    f'.RNG.name <- "base::Mersenne-Twister"\n.RNG.seed <- {9 * seed + k}\n'
                )
                script.append(f"parameters in seed{k}, chain({k})")
            script += ["initialize", "update 1000", *(f"monitor {name}" for name in ("mu", "Sigma", *watched))]
            (folder / "script").write_text("\n".join([*script, "update 10000", "coda *", ""]))
            began = time.perf_counter()
            subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
            seconds = time.perf_counter() - began
            values = np.array([np.loadtxt(folder / f"CODAchain{k}.txt")[:, 1] for k in range(1, CHAINS + 1)])
        series, d = values.reshape(CHAINS, -1, 10_000).swapaxes(1, 2), prior.dim
        sigma = series[..., d : d + d * d].reshape(CHAINS, -1, d, d)
        return {"mu": series[..., :d], "Sigma": sigma, "precision": series[..., d + d * d :]}, seconds

    return run
