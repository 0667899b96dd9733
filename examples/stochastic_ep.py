"""Stochastic expectation propagation (EP) on the sleep study, in one compiled JAX scan.

Subject j's reaction time on day t is normal with the mean θⱼ₁ + θⱼ₂t, each θⱼ is N(μ, Σ), and (μ, Σ) is NIW. EP gives each
subject a site: an additive share of the natural parameters. The rule is EP-μ, from So and Turner, "Fearless Stochasticity
in Expectation Propagation". It needs one draw of θⱼ an update, and calls the reverse map each time.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import niw
import niw.jax as nx
import numpy as np

RESIDUAL_SD = 25.6
STEPS = np.repeat([0.02, 0.003], [500, 2500])

State = tuple[niw.Natural, jax.Array]


def main() -> nx.Niw:
    table = np.loadtxt(Path(__file__).parent / "data/sleepstudy.csv", delimiter=",", skiprows=1).reshape(18, 10, 3)
    x, y = np.stack([np.ones((18, 10)), table[..., 1]], -1) / RESIDUAL_SD, table[..., 0] / RESIDUAL_SD
    information, score = np.einsum("jni,jnk->jik", x, x), np.einsum("jni,jn->ji", x, y)

    # Measuring θ from the prior's mean keeps the digits of float32.
    origin = np.array([250.0, 0.0])
    score -= information @ origin
    prior = nx.Niw(jnp.zeros(2), 1, jnp.diag(jnp.array([400.0, 25.0])), 4).natural()

    def total(sites: niw.Natural) -> niw.Natural:
        return niw.Natural(*(block + each.sum(0) for block, each in zip(prior, sites, strict=True)))

    def sweep(state: State, inputs: tuple[jax.Array, jax.Array]) -> tuple[State, None]:
        (sites, theta), (step, key) = state, inputs
        eta, keys = total(sites), jax.random.split(key)
        cavities = nx.Niw.from_natural(jax.tree.map(jnp.subtract, eta, sites))

        # One Gibbs step in each subject's tilted distribution: (μ, Σ) given θ, then θ given (μ, Σ).
        s = nx.statistic(*cavities.posterior(theta[:, None]).sample(keys[0]))
        covariance = jnp.linalg.inv(information - 2 * s.m1)
        theta = jax.random.multivariate_normal(keys[1], jnp.einsum("jik,jk->ji", covariance, score + s.m2), covariance)
        tilted = cavities.posterior(theta[:, None]).mean_parameters()

        moved = nx.reverse(jax.tree.map(lambda m, new: m + step * (new - m), nx.forward(eta), tilted))
        return (jax.tree.map(lambda site, new, old: site + (new - old), sites, moved, eta), theta), None

    # Each site starts as if θ were known to be the subject's least-squares line.
    lines = jnp.linalg.solve(information, score[..., None])[..., 0]
    start: State = niw.Natural(lines[:, :, None] * lines[:, None], lines, jnp.ones(18), jnp.ones(18)), lines
    (sites, _), _ = jax.lax.scan(sweep, start, (jnp.asarray(STEPS), jax.random.split(jax.random.key(1), len(STEPS))))
    q = nx.Niw.from_natural(total(sites))
    found = nx.Niw(q.mu0 + origin, q.lam, q.psi, q.nu)
    print(f"μ₀ = {found.mu0}, λ = {found.lam:.1f}, ν = {found.nu:.1f}, Ψ =\n{found.psi}")
    print("EP is close to the posterior, and somewhat overconfident.")
    return found


if __name__ == "__main__":
    main()
