"""Projections, maxima, densities and bounds from papers. Each passes, and fails with an error of one part in 100,000."""

import math

import numpy as np
import pytest
from numpy.linalg import inv, slogdet
from scipy import integrate, stats
from scipy.special import expit, log_ndtr, ndtr, softmax

import niw
from niw import families as f
from niw import updates

OFF = 1 + 1e-5


def ln_normal(x, mean, var):
    return np.sum(-((x - mean) ** 2) / var / 2 - np.log(2 * np.pi * var) / 2)


def failed(report):
    assert not any(each.inconclusive for each in report.findings), report
    return {each.name for each in report.findings if not each.passed}


def step(m, v, slope, noise):
    """Moment matching for N(m, v) Φ(slope · x / √noise): the means, the covariance and the log evidence."""
    m, v, slope = np.atleast_1d(m), np.diag(np.atleast_1d(v)), np.atleast_1d(slope)
    c = math.sqrt(noise + slope @ v @ slope)
    z, gain = slope @ m / c, v @ slope / c
    ratio = stats.norm.pdf(z) / ndtr(z)
    return m + gain * ratio, v - np.outer(gain, gain) * ratio * (ratio + z), log_ndtr(z)


@pytest.mark.parametrize(
    ("m", "v", "slope", "noise"),
    [
        ([0.4], [1.7], [1], 1),
        ([0.4], [1.7], [1], 0),
        ([25, 29], [69, 41], [1, -1], 35),
        ([25, 29], [69, 41], [1, -1], 0),
        ([25, 29, 21, 30], [69, 41, 12, 50], [1, 1, -1, -1], 70),
    ],
    ids=["probit", "truncation", "TrueSkill", "TrueSkill's performances", "TrueSkill's teams"],
)
def test_a_step_of_expectation_propagation(m, v, slope, noise):
    mean, cov, evidence = step(m, v, slope, noise)
    m, v, slope = map(np.array, (m, v, slope))
    constant = ln_normal(0, 0, v)

    def log_joint(x):
        z = slope @ x
        return constant - (x - m) ** 2 @ (0.5 / v) + (log_ndtr(z / noise**0.5) if noise else 0 if z > 0 else -np.inf)

    assert not failed(updates.check(log_joint, projection={"x": f.Normal(mean, cov.diagonal())}, log_evidence=evidence))
    if len(m) < 4:
        wrong = f.Normal(mean, cov.diagonal() * [OFF, *[1] * (len(m) - 1)])
        assert failed(updates.check(log_joint, projection={"x": wrong}, log_evidence=evidence + 1e-5)) == {
            "x[0].var",
            "log_evidence",
        }


@pytest.mark.parametrize("d", [1, 2])
def test_the_clutter_problem(d):
    y, m, v, w = np.array([3.1, -1.2])[:d], np.array([0.5, 1])[:d], 20, 0.3

    def log_joint(x):
        return ln_normal(x, m, v) + np.logaddexp(np.log(1 - w) + ln_normal(y, x, 1), np.log(w) + ln_normal(y, 0, 10))

    signal, clutter = (1 - w) * np.exp(ln_normal(y, m, v + 1)), w * np.exp(ln_normal(y, 0, 10))
    r, shift = signal / (signal + clutter), v / (v + 1) * (y - m)
    cov = (v - r * v * v / (v + 1)) * np.eye(d) + r * (1 - r) * np.outer(shift, shift)
    right = f.MultivariateNormal(m + r * shift, cov)
    assert not failed(updates.check(log_joint, projection={"x": right}, log_evidence=np.log(signal + clutter)))
    assert failed(updates.check(log_joint, projection={"x": f.MultivariateNormal(right.mean, cov * OFF)})) == {"x.cov"}


def test_projections_onto_other_families():
    def log_joint(p, z):
        return 2 * np.log(p) + np.log1p(-p) + np.log([0.2 * (1 - p), 0.9 * p][z])

    found = updates.derive(log_joint, {"p": f.Beta(1, 1), "z": f.Bernoulli(0.5)}).projection
    share = 0.9 * 3 / (0.9 * 3 + 0.2 * 2)
    for g in (np.log, lambda p: np.log1p(-p)):
        right = share * stats.beta(4, 2).expect(g) + (1 - share) * stats.beta(3, 3).expect(g)
        assert stats.beta(found["p"].a, found["p"].b).expect(g) == pytest.approx(right, abs=1e-8)
    assert found["z"].p == pytest.approx(share, abs=1e-10)
    # The note's own use: an NIW for a mixture of two.
    parts = [niw.Niw([0.0], 3, [[9.0]], 12), niw.Niw([0.5], 4, [[12.0]], 14)]
    densities = [f.NormalInverseGamma(p.mu0, [[1 / p.lam]], p.nu / 2, p.psi[0, 0] / 2) for p in parts]
    right = niw.reverse([(a + b) / 2 for a, b in zip(*(p.mean_parameters() for p in parts), strict=True)]).niw

    def mixture(theta):
        (mu,), ((var,),) = theta
        return np.logaddexp(
            *(
                ln_normal(mu, p.mean[0], var * p.cov[0, 0])
                + p.shape * np.log(p.scale / var)
                - np.log(var)
                - p.scale / var
                - math.lgamma(p.shape)
                for p in densities
            )
        )

    assert not failed(updates.check(mixture, projection={"theta": right}, log_evidence=np.log(2)))


def test_the_marginals_of_a_random_walk_and_its_mean_field_updates():
    y = np.random.default_rng(1).normal(size=100).cumsum()
    precision = np.eye(100) + (steps := np.diff(np.eye(100), axis=0)).T @ steps / 0.3
    cov = inv(precision)

    def log_joint(x):
        return -((x - y) @ (x - y) + (x[1:] - x[:-1]) @ (x[1:] - x[:-1]) / 0.3) / 2

    variances = cov.diagonal() * np.where(np.arange(100) == 40, OFF, 1)
    assert failed(updates.check(log_joint, projection={"x": f.Normal(cov @ y, variances)})) == {"x[40].var"}
    assert not failed(updates.check(log_joint, update={"x": f.Normal(cov @ y, 1 / precision.diagonal())}))
    found = updates.derive(log_joint, {"x": f.Normal(cov @ y, 2)}).update["x"]
    np.testing.assert_allclose(found.var, 1 / precision.diagonal())


def test_the_inverse_gaussian_of_the_bayesian_lasso():
    beta, lam = 0.7, 1.3

    def log_joint(u):
        """u is the inverse of a variance whose prior is exponential."""
        return ln_normal(beta, 0, 1 / u) - lam**2 / u / 2 - 2 * np.log(u)

    for mean, found in [(lam / beta, set()), (OFF * lam / beta, {"u"})]:
        report = updates.check(log_joint, update={"u": stats.invgauss(mean / lam**2, scale=lam**2)})
        assert failed(report) == found
    q = {"u": stats.invgauss(0.4, scale=2)}
    assert updates.check(
        lambda u, b: ln_normal(b, 0, 1 / u) - (b - 1) ** 2 / 2, q, update={"b": f.Normal(1 / 1.8, 1 / 1.8)}
    )


def test_the_truncated_normal_of_a_probit_sampler():
    x, is_one = np.array([0.5, -1.2, 2.0]), np.array([True, True, False])

    def log_joint(b, z):
        return ln_normal(b, 0, 4) + ln_normal(z, b * x, 1) if all((z > 0) == is_one) else -np.inf

    def latent(mean):
        return stats.truncnorm(np.where(is_one, -mean, -np.inf), np.where(is_one, np.inf, -mean), loc=mean)

    state = {"b": 0.8, "z": np.array([0.3, 1.0, -0.2])}
    assert not failed(updates.check(log_joint, state, update={"z": latent(0.8 * x)}))
    assert failed(updates.check(log_joint, state, update={"z": latent(0.8 * x * [1, OFF, 1])})) == {"z[1]"}
    q, var = {"b": f.Normal(0.8, 0.1), "z": latent(0.8 * x)}, 1 / (x @ x + 0.25)
    assert not failed(updates.check(log_joint, q, update={"b": f.Normal(var * x @ q["z"].mean(), var), "z": q["z"]}))
    # A truncation that the model does not have.
    assert failed(updates.check(lambda z: -z * z / 2, {"z": f.Normal(0, 1)}, update={"z": stats.halfnorm()})) == {"z"}


def test_a_count():
    def log_joint(n):
        return stats.poisson.logpmf(n, 6) + stats.binom.logpmf(2, n, 0.25)

    assert not failed(updates.check(log_joint, update={"n": stats.poisson(4.5, loc=2)}))
    assert failed(updates.check(log_joint, update={"n": stats.poisson(4.5 * OFF, loc=2)})) == {"n.p"}


def test_the_m_step_of_a_normal_mixture():
    rng = np.random.default_rng(1)
    x, r = rng.normal(size=(7, 2)) * [1e-3, 50] + [1, 0], softmax(rng.normal(size=(7, 2)), axis=1)

    def log_joint(pi, mu, cov, z):
        gap = x - mu[z]
        return np.sum(np.log(pi[z]) - slogdet(cov)[1][z] / 2) - np.einsum("ni,nij,nj", gap, inv(cov)[z], gap) / 2

    right = {
        "pi": r.mean(axis=0),
        "mu": r.T @ x / r.sum(axis=0)[:, None],
        "cov": np.array([np.cov(x.T, aweights=w, ddof=0) for w in r.T]),
    }
    q, constraints = {"z": f.Categorical(r)}, {"pi": "simplex", "cov": "positive-definite"}
    assert not failed(updates.check(log_joint, q, maximum=right, constraints=constraints))
    for name, change in [
        ("pi", right["pi"][0] * np.array([1e-5, -1e-5])),
        ("mu", right["mu"] * [0, 1e-5]),
        ("cov", right["cov"] * 1e-5),
    ]:
        only = {name: constraints[name]} if name in constraints else {}
        report = updates.check(log_joint, q | right, maximum={name: right[name] + change}, constraints=only)
        assert failed(report) == {name}
        assert report.findings[0].computed == pytest.approx(right[name][tuple(report.findings[0].index)], rel=1e-8)


def test_probabilistic_pca():
    x = np.random.default_rng(1).normal(size=(5, 3)) * [3, 2, 0.5]
    w, noise = np.array([[1.0, 0.2], [0.3, 0.9], [-0.4, 0.5]]), 0.7
    cov = noise * inv(w.T @ w + noise * np.eye(2))
    z = x @ w @ cov / noise
    w = x.T @ z @ inv(z.T @ z + 5 * cov)
    right = {"w": w, "noise": (np.sum((x - z @ w.T) ** 2) + 5 * np.sum(w @ cov * w)) / 15}

    def complete(w, noise, z):
        return ln_normal(x, np.array(z) @ w.T, noise)

    def marginal(w, noise):
        total = w @ w.T + noise * np.eye(3)
        return -(5 * slogdet(total)[1] + np.sum(x @ inv(total) * x)) / 2

    values, vectors = np.linalg.eigh(x.T @ x / 5)
    closed = {"w": vectors[:, 1:] * np.sqrt(values[1:] - values[0]), "noise": values[0]}
    for log_joint, q, claim in [
        (complete, {"z": [f.MultivariateNormal(each, cov) for each in z]}, right),
        (marginal, {}, closed),
    ]:
        assert not failed(updates.check(log_joint, q, maximum=claim, constraints={"noise": "positive"}))
        for name in claim:
            assert failed(updates.check(log_joint, q | claim, maximum={name: claim[name] * OFF})) == {name}
    assert "give a constraint" in str(updates.check(marginal, maximum=closed))


def test_what_is_not_the_maximum():
    def two_hills(x):
        return np.logaddexp(-(x**2) / 2, 1 - (x - 40) ** 2 / 2)

    for log_joint, claim, found in [
        (two_hills, 40.0, set()),
        (two_hills, 0.0, {"x"}),
        (lambda x: x[0] ** 2 - x[1] ** 2 - x[0] ** 4, [0.0, 0.0], {"x"}),
        (lambda x: x**3, 0.0, {"x"}),
        (lambda x: -((x - 0.5) ** 2) / 2 - abs(x), 0.0, set()),
        (lambda x: -((x - 1.5) ** 2) / 2 - abs(x), 0.0, {"x"}),
    ]:
        assert failed(updates.check(log_joint, maximum={"x": claim})) == found, claim
    assert updates.check(lambda x: -((x[0] - x[1]) ** 2), maximum={"x": [1.0, 1.0]}).findings[0].inconclusive


@pytest.mark.parametrize("d", [2, 4])
def test_the_bound_of_a_logistic_regression(d):
    rng = np.random.default_rng(1)
    x, m, root = rng.normal(size=(6, d)), rng.normal(size=d), np.tril(rng.normal(size=(d, d))) / 4 + np.eye(d) / 2
    w, alpha = f.MultivariateNormal(m, root @ root.T), f.Gamma(3, 2)

    def log_joint(w, alpha):
        return d / 2 * math.log(alpha) - alpha * (w @ w) / 2 - alpha - np.logaddexp(0, -x @ w).sum()

    def one(row):
        return integrate.quad(
            lambda z: stats.norm.pdf(z) * np.log(expit(row @ m + z * np.linalg.norm(row @ root))), -12, 12
        )[0]

    rate = 1 + (m @ m + np.trace(w.cov)) / 2
    elbo = (
        sum(map(one, x)) + d / 2 * stats.gamma(3, scale=0.5).expect(np.log) - 1.5 * rate + w.entropy() + alpha.entropy()
    )
    claims = {
        "update": {"alpha": f.Gamma(1 + d / 2, rate)},
        "elbo": elbo,
        "expected_log_joint": elbo - w.entropy() - alpha.entropy() + 1e-5,
    }
    assert failed(updates.check(log_joint, {"w": w, "alpha": alpha}, **claims)) == {"expected_log_joint"}
