"""Each standard family against SciPy."""

import pickle

import numpy as np
import pytest
from families import S2, S3
from numpy.testing import assert_allclose
from scipy import stats

import niw
from niw import families as f

M = np.array([[1.0, -2], [0.5, 3], [4, 0]])


def normal_wishart(p):
    return lambda mu, lam: (
        stats.wishart(p.nu, p.scale).logpdf(lam)
        + stats.multivariate_normal(p.mu0, np.linalg.inv(p.lam * lam)).logpdf(mu)
    )


def normal_inverse_gamma(p):
    return lambda b, v: (
        stats.invgamma(p.shape, scale=p.scale).logpdf(v) + stats.multivariate_normal(p.mean, v * p.cov).logpdf(b)
    )


def matrix_normal(p):
    return lambda b, s: stats.invwishart(p.nu, p.psi).logpdf(s) + stats.matrix_normal(p.mean, p.row_cov, s).logpdf(b)


# Two members, and from a member to SciPy's log density.
CASES = [
    (f.Normal(1e6, 0.3), f.Normal(1e6 + 1, 2), lambda p: stats.norm(p.mean, p.var**0.5).logpdf),
    (
        f.MultivariateNormal(M[:, 0], S3),
        f.MultivariateNormal(M[:, 1], np.eye(3)),
        lambda p: stats.multivariate_normal(p.mean, p.cov).logpdf,
    ),
    (f.Gamma(0.4, 1e-9), f.Gamma(2, 3e-9), lambda p: stats.gamma(p.shape, scale=1 / p.rate).logpdf),
    (f.InverseGamma(30, 2), f.InverseGamma(3, 1), lambda p: stats.invgamma(p.shape, scale=p.scale).logpdf),
    (f.Beta(0.7, 40), f.Beta(2, 3), lambda p: stats.beta(p.a, p.b).logpdf),
    (f.Dirichlet([0.7, 4, 20]), f.Dirichlet([1, 2, 3]), lambda p: stats.dirichlet(p.alpha).logpdf),
    (f.Bernoulli(0.2), f.Bernoulli(0.7), lambda p: stats.bernoulli(p.p).logpmf),
    (f.Categorical([0.2, 0, 0.8]), f.Categorical([0.3, 0.3, 0.4]), lambda p: lambda k: np.log(p.p[k])),
    (f.Wishart(S3, 4.5), f.Wishart(np.eye(3), 7), lambda p: stats.wishart(p.nu, p.scale).logpdf),
    (f.NormalWishart(M[0], 0.3, S2, 4.5), f.NormalWishart(M[1], 2, np.eye(2), 3), normal_wishart),
    (f.NormalInverseGamma(M[:, 0], S3, 2.5, 7), f.NormalInverseGamma(M[:, 1], np.eye(3), 4, 1), normal_inverse_gamma),
    (
        f.MatrixNormalInverseWishart(M, S3, S2, 5),
        f.MatrixNormalInverseWishart(0 * M, np.eye(3), np.eye(2), 3),
        matrix_normal,
    ),
]


@pytest.mark.parametrize(("p", "q", "scipy"), CASES)
def test_density_entropy_divergence_and_draws(p, q, scipy):
    def spread(function):
        return lambda x: function(*x) if isinstance(x, tuple) else function(x)

    draws = p.sample(20_000, rng=1)
    parts = draws if isinstance(draws, tuple) else (draws,)
    assert_allclose(
        p.logpdf(draws)[:20], [scipy(p)(*(part[k] for part in parts)) for k in range(20)], rtol=1e-9, atol=1e-9
    )
    for exact, terms, function in [(-p.entropy(), p.logpdf(draws), p), (-p.entropy() - p.kl(q), q.logpdf(draws), q)]:
        assert abs(terms.mean() - exact) < 4 * terms.std() / len(terms) ** 0.5
        if p != CASES[7][0] or function is q:
            assert_allclose(niw.updates.derive(spread(scipy(function)), {"x": p}).expected_log_joint, exact, rtol=1e-9)
    assert p.kl(p) == 0 and pickle.loads(pickle.dumps(p)) == p != q


def test_entropies_equal_scipy_s():
    for ours, theirs in [
        (f.Gamma(3e4, 2), stats.gamma(3e4, scale=0.5)),
        (f.Beta(0.01, 5), stats.beta(0.01, 5)),
        (f.Wishart(S3, 4.5), stats.wishart(4.5, S3)),
        (f.Dirichlet([0.7, 4, 20]), stats.dirichlet([0.7, 4, 20])),
    ]:
        assert_allclose(ours.entropy(), theirs.entropy(), rtol=1e-10)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: f.Normal(0, -1), "var is -1.0"),
        (lambda: f.Normal([0, 1], 1), "mean has shape"),
        (lambda: f.Gamma(np.nan, 1), "shape is NaN"),
        (lambda: f.MultivariateNormal([0, 0], np.eye(3)), "cov has shape"),
        (lambda: f.MultivariateNormal([], np.eye(0)), "d is 0"),
        (lambda: f.Wishart([[1, 2], [2, 1]], 4), "scale.*not positive definite"),
        (lambda: f.Wishart(S3, 1.5), "must exceed d − 1"),
        (lambda: f.Categorical([0.5, 0.6]), "sum is 1"),
        (lambda: f.Dirichlet([1.0]), "alpha has shape"),
        (lambda: f.Normal(0, 1).kl(f.Gamma(1, 1)), "family and the shape"),
        (lambda: f.Wishart(S3, 4).logpdf(S2), "must end in"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(niw.Error, match=words):
        call()
