"""Times empirical Bayes against SciPy's L-BFGS with JAX's gradient, on one core, and rewrites its results in README.md.

Needs: pip install jax pandas scipy ./python
"""

import re
import timeit
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

import_module("timing")  # It pins this process to one core.

import niw
import numpy as np
from numpy.typing import NDArray

HERE = Path(__file__).resolve().parent
ROUNDS = 5

Groups = list[NDArray[np.float64]]


def by_lbfgs(groups: Groups, target: float) -> Callable[[], object]:
    """On standardised data, from the moments, compiled beforehand, and stopped as soon as it is within 1e-6 of `target`."""
    jax, optimize = import_module("jax"), import_module("scipy.optimize")
    jax.config.update("jax_enable_x64", True)
    jnp, d = jax.numpy, groups[0].shape[1]
    lower = np.tril_indices(d)

    def statistics() -> tuple[Any, Any, Any, float]:
        n, means = np.array([len(rows) for rows in groups], float), np.array([rows.mean(axis=0) for rows in groups])
        scatters = np.array([(gaps := rows - mean).T @ gaps for rows, mean in zip(groups, means, strict=True)])
        whitener = np.linalg.inv(np.linalg.cholesky(scatters.sum(axis=0) / (n - 1).sum()))
        constant = n.sum() * (np.log(whitener.diagonal()).sum() - d * np.log(np.pi) / 2)
        return n, (means - means.mean(axis=0)) @ whitener.T, whitener @ scatters @ whitener.T, constant

    def loss(x: Any, n: Any, means: Any, scatters: Any) -> Any:
        lam, nu, gaps = jnp.exp(x[0]), d - 1 + jnp.exp(x[1]), means - x[2 : d + 2]
        factor = jnp.eye(d).at[lower].add(x[d + 2 :])
        psi, gamma = nu * factor @ factor.T, jax.scipy.special.multigammaln
        updated = psi + scatters + (lam * n / (lam + n))[:, None, None] * gaps[:, :, None] * gaps[:, None]
        half_ln_det = jnp.log(jnp.diagonal(jnp.linalg.cholesky(updated), 0, 1, 2)).sum(axis=1)
        terms = nu / 2 * jnp.linalg.slogdet(psi)[1] - (nu + n) * half_ln_det - d / 2 * jnp.log1p(n / lam)
        return -(terms + gamma((nu + n) / 2, d) - gamma(nu / 2, d)).sum()

    compiled = jax.jit(jax.value_and_grad(loss))

    def run() -> None:
        *arrays, constant = statistics()
        data, start = (
            list(map(jnp.asarray, arrays)),
            np.r_[-np.log(arrays[1].var()), np.log(10), np.zeros(d + len(lower[0]))],
        )

        def stop(intermediate_result: Any) -> None:
            if constant - intermediate_result.fun > target - 1e-6:
                raise StopIteration

        options = {"ftol": 0, "gtol": 0, "maxcor": 30}
        found = optimize.minimize(
            lambda x: compiled(x, *data), start, jac=True, method="L-BFGS-B", callback=stop, options=options
        )
        assert abs(constant - found.fun - target) < 1e-5

    run()
    return run


def simulated(count: int) -> Groups:
    rng = np.random.default_rng(1)
    mu, factor = niw.Niw(np.zeros(10), 0.7, 10 * (np.eye(10) + 0.5), 20).sample(count, rng=rng, cholesky=True)
    return [m + rng.normal(size=(rng.integers(2, 20), 10)) @ f.T for m, f in zip(mu, factor, strict=True)]


def row(name: str, groups: Groups) -> str:
    sides = [lambda: niw.empirical_bayes(groups), by_lbfgs(groups, niw.empirical_bayes(groups).log_likelihood)]
    ours, theirs = np.transpose([[timeit.timeit(side, number=1) for side in sides] for _ in range(ROUNDS)])
    ratios = theirs / ours
    return f"| {name} | {1e3 * median(ours):,.1f} | {median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f}) |"


def main() -> None:
    pupils = import_module("pandas").read_csv(HERE.parent / "examples/data/schools.csv")
    lines = [
        "| Groups | Our milliseconds | L-BFGS ÷ ours |",
        "| --- | --: | --: |",
        row("160 schools, d = 2", [school[["SES", "MathAch"]].to_numpy() for _, school in pupils.groupby("School")]),
        *(row(f"{count:,}, d = 10", simulated(count)) for count in (2000, 20_000)),
    ]
    readme = HERE / "README.md"
    before, _, after = re.split(r"<!-- (?:end of )?empirical Bayes -->", readme.read_text())
    readme.write_text(
        "\n".join([before + "<!-- empirical Bayes -->", *lines, "<!-- end of empirical Bayes -->" + after])
    )


if __name__ == "__main__":
    main()
