"""Each standard family against SciPy."""

import pickle
from dataclasses import astuple

import mpmath
import numpy as np
import pandas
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
        (lambda: f.Normal([0, 1], [1, 1, 1]), "do not broadcast"),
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


def exact(factor, other, x):
    """The log density at x, the entropy and the divergence, from the textbook's formulas in 80 digits."""
    ln_gamma, psi, ln = mpmath.loggamma, mpmath.digamma, mpmath.log
    if isinstance(factor, f.Beta | f.Dirichlet):
        a, b = ([mpmath.mpf(v) for v in np.ravel([*astuple(each)])] for each in (factor, other))
        logs = [ln(x), ln(1 - mpmath.mpf(x))] if isinstance(factor, f.Beta) else [ln(v / mpmath.fsum(x)) for v in x]
        means = [psi(v) - psi(sum(a)) for v in a]

        def density(alpha, logs):
            return ln_gamma(sum(alpha)) + sum((v - 1) * each - ln_gamma(v) for v, each in zip(alpha, logs, strict=True))

        return density(a, logs), -density(a, means), density(a, means) - density(b, means)

    def as_wishart(p):
        if isinstance(p, f.Wishart):
            return mpmath.matrix(p.scale.tolist()), mpmath.mpf(p.nu)
        return mpmath.matrix([[1 / (2 * mpmath.mpf(astuple(p)[1]))]]), 2 * mpmath.mpf(p.shape)

    def density(p, value, ln_det):
        (scale, nu), d = as_wishart(p), value.rows
        ln_z = (
            nu / 2 * ln(mpmath.det(2 * scale))
            + d * (d - 1) * ln(mpmath.pi) / 4
            + sum(ln_gamma((nu - j) / 2) for j in range(d))
        )
        power = nu + 2 if isinstance(p, f.InverseGamma) else nu - d - 1
        return power / 2 * ln_det - sum((scale**-1 * value)[j, j] for j in range(d)) / 2 - ln_z

    (scale, nu), value = as_wishart(factor), mpmath.matrix(np.atleast_2d(x).tolist())
    value = value**-1 if isinstance(factor, f.InverseGamma) else value
    means = nu * scale, ln(mpmath.det(2 * scale)) + sum(psi((nu - j) / 2) for j in range(scale.rows))
    own = density(factor, *means)
    return density(factor, value, ln(mpmath.det(value))), -own, own - density(other, *means)


@pytest.mark.parametrize("kind", [f.Gamma, f.InverseGamma, f.Beta, f.Dirichlet, f.Wishart])
def test_nine_digits_from_1e_minus_6_to_1e16(kind):
    rng = np.random.default_rng(1)

    def member(p):
        if kind is f.Wishart:
            return kind(p[0] * np.array([[2, 0.7], [0.7, 1]]) * np.outer([1, p[2] ** 0.5], [1, p[2] ** 0.5]), 1 + p[1])
        return kind(p) if kind is f.Dirichlet else kind(*p[:2])

    for _ in range(300):
        p = 10 ** rng.uniform(-6, 16, 3)
        factor = member(p)
        other = member(
            p * np.exp(rng.normal(size=3) * 10 ** rng.uniform(-9, 0))
            if rng.random() < 0.7
            else 10 ** rng.uniform(-6, 16, 3)
        )
        x = factor.sample(rng=rng)
        if np.ndim(x) == 0:
            assert factor.logpdf(x) > -np.inf
        # A draw on the boundary has a limit for its density, and shares that miss 1 by a rounding have none to 1e-9.
        is_inside = (
            np.linalg.cond(x / np.sqrt(np.outer(x.diagonal(), x.diagonal()) + 1e-300)) < 1e5
            if kind is f.Wishart
            else np.all((x > 1e-300) & (x != 1))
        )
        with mpmath.workdps(80):
            right = exact(
                factor, other, x if is_inside else {f.Wishart: np.eye(2), f.Dirichlet: np.ones(3)}.get(kind, 0.5)
            )
        found = factor.logpdf(x), factor.entropy(), factor.kl(other)
        assert found[not is_inside :] == pytest.approx([*map(float, right)][not is_inside :], rel=1e-9, abs=1e-9), (
            factor,
            other,
            x,
        )


def test_the_ends_of_the_support_and_single_precision():
    assert (f.Gamma(1, 2).logpdf(0), *f.Beta(1, 1).logpdf([0, 1])) == pytest.approx((np.log(2), 0, 0))
    assert f.Gamma([0.5, 2], 1).logpdf(0).tolist() == [np.inf, -np.inf]
    assert f.Dirichlet([1, 2, 3]).logpdf(np.float32([0.1, 0.2, 0.7])) == pytest.approx(
        np.log(60 * 0.2 * 0.49), abs=1e-6
    )
    assert (f.Beta(0.05, 0.05).logpdf(f.Beta(0.05, 0.05).sample(1000, rng=1)) > -np.inf).all()
    np.testing.assert_allclose(f.Wishart(np.eye(3), 2.3).sample(20_000, rng=1).mean(axis=0), 2.3 * np.eye(3), atol=0.06)


def test_labels_are_matched():
    mean, cov = pandas.Series({"a": 1.0, "b": 5.0}), pandas.DataFrame([[4, 1], [1, 9]], list("ba"), list("ba"))
    factor = f.MultivariateNormal(mean, cov)
    assert factor.cov.tolist() == [[9, 1], [1, 4]] and factor.logpdf(mean[::-1]) == factor.logpdf([1, 5])
    assert factor.kl(f.MultivariateNormal(mean[::-1], cov)) == 0


def test_array_parameters_give_one_factor_for_each_entry():
    factor, truth = f.Normal([[1], [2]], [1, 4, 9]), stats.norm([[1], [2]], [1, 2, 3])
    x = factor.sample(4000, rng=1)
    np.testing.assert_allclose(x.std(axis=0), truth.std(), rtol=0.05)
    np.testing.assert_allclose(factor.logpdf(x), truth.logpdf(x))
    np.testing.assert_allclose(factor.entropy(), truth.entropy())
    np.testing.assert_allclose(factor.kl(f.Normal(1, 1))[:, 0], [0, 0.5])
    with pytest.raises(niw.Error, match="item 1: var"):
        f.Normal(0, [1, -1])
