import re
import warnings

import arviz
import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import niw


def autocorrelated(d, chains, length, rho, seed=0):
    """Draws in mixed units and far from 0, whose chains differ a little."""
    rng, units = np.random.default_rng(seed), 10.0 ** np.resize([-3, 0, 3], d)
    z = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(chains, length, d, d + 4)), axis=1)
    z = z * (1 + 0.1 * np.arange(chains))[:, None, None, None] * units[:, None]
    return z[..., 0] + 1e4 * units, z[..., 1:] @ z[..., 1:].swapaxes(-1, -2)


def quietly(*data, **keywords):
    with warnings.catch_warnings(action="ignore", category=niw.FitWarning):
        return niw.fit(*data, **keywords)


@pytest.mark.parametrize(
    ("d", "chains", "length", "rho", "repeats"),
    [(10, 4, 4000, 0.7, 1), (2, 3, 501, 0.95, 1), (1, 2, 100, -0.8, 1), (3, 4, 200, 0.3, 3), (2, 300, 20, 0.5, 1)],
)
def test_rhat_and_ess_are_arviz_s(d, chains, length, rho, repeats):
    mu, sigma = (np.repeat(draws, repeats, axis=1) for draws in autocorrelated(d, chains, length, rho))
    found, quantities = quietly(mean=mu, cov=sigma), [*mu.T, *sigma[..., *np.tril_indices(d)].T]
    assert found.rhat == pytest.approx(max(float(arviz.rhat(q.T)) for q in quantities), abs=1e-9)
    assert found.ess_bulk == pytest.approx(min(float(arviz.ess(q.T, method="bulk")) for q in quantities), rel=1e-6)
    tail = min(float(arviz.ess(q.T, method="tail", prob=(0.05, 0.95))) for q in quantities)
    assert found.ess_tail == pytest.approx(tail, rel=0.01)


def test_one_chain_is_split():
    mu, sigma = (draws[0] for draws in autocorrelated(1, 1, 1000, 0.9))
    found, halves = quietly(mean=mu, cov=sigma), [draws.reshape(2, 500) for draws in (mu, sigma)]
    # ArviZ refuses one chain, so its R̂ without splitting is taken of the halves.
    folded = [abs(q - np.median(q)) for q in halves]
    ranks = [np.argsort(np.argsort(q, axis=None)).reshape(2, 500) + 1 for q in halves + folded]
    expected = max(float(arviz.rhat(norm.ppf((r - 3 / 8) / 1000.25), method="identity")) for r in ranks)
    assert found.rhat == pytest.approx(expected, abs=1e-4)


def advice(found, kind, pattern):
    (message,) = [warning.message for warning in found.warnings if warning.kind == kind]
    assert "--" not in message
    return re.search(pattern, message)


def test_the_advice_works_when_followed(p):
    mu, sigma = p.sample((4, 500), rng=1)

    singular, weights = sigma.copy(), np.ones((4, 500))
    singular[1, 7] *= 1e-4
    draw, chain = advice(quietly(mean=mu, cov=singular), "dominant-draw", r"draw (\d+) of chain (\d+)").groups()
    weights[int(chain), int(draw)] = 0
    assert not niw.fit(mean=mu, cov=singular, weights=weights).warnings

    early = mu.copy()
    early[:, :60] += 3
    skip = advice(quietly(mean=early, cov=sigma), "drift", r"skip=(\d+)")[1]
    assert not niw.fit(mean=early, cov=sigma, skip=int(skip)).warnings

    blocks = sigma * [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    parts = advice(quietly(mean=mu, cov=blocks), "constant-entry", r"(mean\[.*?\]) with (cov\[.*?\])").groups()
    mean, cov = (eval(part, {"mean": mu, "cov": blocks}) for part in parts)
    assert not niw.fit(mean=mean, cov=cov).warnings

    for keywords, words in [({"m": mu, "Sigma": sigma}, "no_mean=True"), ({"mu": mu, "S": sigma}, "cov=")]:
        with pytest.raises(niw.Error, match=words):
            niw.fit(keywords)
    assert niw.fit({"m": mu, "Sigma": sigma}, no_mean=True).niw is None


def test_a_scalar_sd_is_one_dimension():
    mu, sigma = (draws.squeeze() for draws in niw.Niw([1], 3, [[2]], 8).sample((600, 20), rng=1))
    with pytest.raises(niw.Error, match=r"sd\[..., None\]"):
        niw.fit(mean=mu, sd=np.sqrt(sigma))
    expected = niw.fit(mean=mu, sd=np.sqrt(sigma)[..., None])
    assert niw.fit({"mu": mu.T, "sigma": np.sqrt(sigma.T)}, sd="sigma").nu == pytest.approx(expected.nu)
