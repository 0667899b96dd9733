"""Families as a user would write them, each with SciPy's own distribution as the witness."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import betaln, digamma, gammaln, i0, i1, log_ndtr

import niw
from niw.special import logsumexp, multigammaln

LN_2PI = np.log(2 * np.pi)
S2, S3 = np.array([[4.0, 2], [2, 3]]), np.array([[2.0, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 3]])


@dataclass
class Case:
    family: niw.Family
    natural: object
    points: list
    scipy: object
    statistic: object
    # The part of the mean statistic that SciPy's mean gives.
    from_mean: object
    log_base: float = 0.0


def moved(x):
    """SciPy's matrix distributions want the draws last."""
    return np.moveaxis(x, 0, -1)


def inverse_wishart(s, nu):
    d = len(s)
    return -nu / 2 * np.linalg.slogdet(s)[1] + nu * d / 2 * np.log(2) + multigammaln(nu / 2, d)


def multivariate_normal(h, j):
    return h @ np.linalg.solve(j, h) / 2 - np.log(np.linalg.det(j)) / 2


CASES = {
    "normal": Case(
        niw.Family(lambda a, b: -a * a / (4 * b) - np.log(-2 * b) / 2),
        lambda mu, gamma: {"a": mu * gamma, "b": -gamma / 2},
        [{"mu": 0.8, "gamma": 1.7}, {"mu": -3.0, "gamma": 0.01}],
        lambda mu, gamma: stats.norm(mu, gamma**-0.5),
        lambda x: {"a": x, "b": x * x},
        "a",
        -LN_2PI / 2,
    ),
    "gamma": Case(
        niw.Family(lambda a, b: gammaln(a + 1) - (a + 1) * np.log(-b)),
        lambda shape, scale: {"a": shape - 1, "b": -1 / scale},
        [{"shape": 2.5, "scale": 3.0}, {"shape": 0.4, "scale": 1e-7}],
        lambda shape, scale: stats.gamma(shape, scale=scale),
        lambda x: {"a": np.log(x), "b": x},
        "b",
    ),
    "beta": Case(
        niw.Family(lambda a, b: betaln(a + 1, b + 1)),
        lambda p, q: {"a": p - 1, "b": q - 1},
        [{"p": 2.0, "q": 5.5}, {"p": 40.0, "q": 0.7}],
        lambda p, q: stats.beta(p, q),
        lambda x: {"a": np.log(x), "b": np.log1p(-x)},
        None,
    ),
    "exponential": Case(
        niw.Family(lambda a: -np.log(-a)),
        lambda scale: {"a": -(scale**-1)},
        [{"scale": 0.3}, {"scale": 2e9}],
        lambda scale: stats.expon(scale=scale),
        lambda x: {"a": x},
        "a",
    ),
    "bernoulli": Case(
        niw.Family(lambda a: np.logaddexp(0, a)),
        lambda p: {"a": np.log(p) - np.log1p(-p)},
        [{"p": 0.3}, {"p": 0.96}],
        lambda p: stats.bernoulli(p),
        lambda x: {"a": x},
        "a",
    ),
    "geometric": Case(
        niw.Family(lambda a: a - np.log(-np.expm1(a))),
        lambda p: {"a": np.log1p(-p)},
        [{"p": 0.3}, {"p": 0.002}],
        lambda p: stats.geom(p),
        lambda x: {"a": x},
        "a",
    ),
    "inverse gamma": Case(
        niw.Family(lambda a, b: gammaln(-a - 1) + (a + 1) * np.log(-b)),
        lambda shape, scale: {"a": -shape - 1, "b": -scale},
        [{"shape": 3.5, "scale": 2.0}, {"shape": 9.0, "scale": 1e5}],
        lambda shape, scale: stats.invgamma(shape, scale=scale),
        lambda x: {"a": np.log(x), "b": 1 / x},
        None,
    ),
    "von Mises": Case(
        niw.Family(lambda eta: np.log(i0(np.sqrt(np.sum(eta**2))))),
        lambda mu, kappa: {"eta": kappa * np.array([np.cos(mu), np.sin(mu)])},
        [{"mu": 0.4, "kappa": 2.0}, {"mu": -2.0, "kappa": 35.0}],
        lambda mu, kappa: stats.vonmises(kappa, mu),
        lambda x: {"eta": np.stack([np.cos(x), np.sin(x)], -1)},
        None,
        -LN_2PI,
    ),
    "truncated normal": Case(
        niw.Family(lambda a, b: -(a**2) / (4 * b) - np.log(-2 * b) / 2 + log_ndtr(a / np.sqrt(-2 * b))),
        lambda mu, sd: {"a": mu / sd**2, "b": -0.5 / sd**2},
        [{"mu": 1.0, "sd": 2.0}, {"mu": -2.0, "sd": 1.1}],
        lambda mu, sd: stats.truncnorm(-mu / sd, 40, mu, sd),
        lambda x: {"a": x, "b": x * x},
        "a",
        -LN_2PI / 2,
    ),
    "categorical": Case(
        niw.Family(lambda logits: logsumexp(np.append(logits, 0))),
        lambda p: {"logits": np.log(p / (1 - p.sum()))},
        [{"p": [0.2, 0.5]}, {"p": [0.6, 0.1]}, {"p": [0.1, 0.2, 0.3]}],
        lambda p: stats.multinomial(1, [*p, 1 - sum(p)]),
        lambda x: {"logits": x[:, :-1]},
        None,
    ),
    "Dirichlet": Case(
        niw.Family(lambda a: np.sum(gammaln(a + 1)) - gammaln(sum(a) + len(a))),
        lambda alpha: {"a": alpha - 1},
        [{"alpha": [0.9, 2.0, 7.0]}, {"alpha": [30.0, 1.5, 4.0]}],
        lambda alpha: stats.dirichlet(alpha),
        lambda x: {"a": np.log(x)},
        None,
    ),
    "multivariate normal": Case(
        niw.Family(multivariate_normal, symmetric=["j"]),
        lambda mu, cov: {"h": np.linalg.solve(cov, mu), "j": np.linalg.inv(cov)},
        [{"mu": [1.0, -2.0], "cov": S2}, {"mu": [3e3, 1e-4], "cov": S2 * np.outer([1e4, 1e-4], [1e4, 1e-4])}],
        lambda mu, cov: stats.multivariate_normal(mu, stats.Covariance.from_cholesky(np.linalg.cholesky(cov))),
        lambda x: {"h": x, "j": -x[:, :, None] * x[:, None] / 2},
        "h",
        -LN_2PI,
    ),
    "Wishart": Case(
        niw.Family(lambda p, n: inverse_wishart(-2 * p, 2 * n + len(p) + 1), symmetric=["p"]),
        lambda nu, scale: {"p": -np.linalg.inv(scale) / 2, "n": (nu - len(scale) - 1) / 2},
        [{"nu": 7.5, "scale": S2}, {"nu": 4.0, "scale": S3}],
        lambda nu, scale: stats.wishart(nu, scale),
        lambda x: {"p": x, "n": np.linalg.slogdet(x)[1]},
        "p",
    ),
}

# Its statistic is (−Σ⁻¹/2, −ln|Σ|/2), and its base measure |Σ|^(−(d + 1)/2).
INVERSE_WISHART = niw.Family(inverse_wishart, symmetric=["s"])


def mean_ln_det(s, nu):
    return np.linalg.slogdet(s)[1] - len(s) * np.log(2) - digamma((nu - np.arange(len(s))) / 2).sum()


def von_mises_mean(mu, kappa):
    return {"eta": i1(kappa) / i0(kappa) * np.array([np.cos(mu), np.sin(mu)])}
