"""Updates from a log joint, against textbook formulas."""

import os
from collections import Counter
from dataclasses import fields, replace

import numpy as np
import pytest
from families import LN_2PI, S2, S3
from numpy.linalg import inv, slogdet
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import digamma, expit, gammaln, multigammaln, softmax

import niw
from niw import families as f
from niw import updates

SEEDS = int(os.environ.get("NIW_SEEDS", "1"))


def ln_normal(x, mean, precision):
    gap = np.atleast_2d(x - mean)
    return (len(gap) * (slogdet(precision)[1] - len(precision) * LN_2PI) - np.sum(gap @ precision * gap)) / 2


def ln_gamma(x, shape, rate):
    return shape * np.log(rate) - gammaln(shape) + (shape - 1) * np.log(x) - rate * x


def failures(report):
    return {finding.name: finding.slip for finding in report.findings if not (finding.passed or finding.inconclusive)}


def test_the_bayesian_normal_mixture():
    rng, d, calls = np.random.default_rng(1), 3, []
    x, r, alpha0 = rng.normal(size=(20, d)) + 100, rng.dirichlet(np.ones(3), 20), 0.7
    m0, lam0, w0, nu0 = np.full(d, 99.0), 0.4, S3 / 5, 4.5
    ln_b = -nu0 / 2 * slogdet(2 * w0)[1] - multigammaln(nu0 / 2, d)
    constant = gammaln(3 * alpha0) - 3 * gammaln(alpha0) + 3 * ln_b

    def log_joint(pi, theta, z):
        calls.append(None)
        total = constant + (alpha0 - 1) * np.log(pi).sum() + np.log(pi[z]).sum()
        for k, (mu, lam) in enumerate(theta):
            total += ((nu0 - d - 1) * slogdet(lam)[1] - np.sum(inv(w0) * lam)) / 2
            total += ln_normal(mu, m0, lam0 * lam) + ln_normal(x[np.equal(z, k)], mu, lam)
        return total

    theta = [f.NormalWishart(100 + rng.normal(size=d), 2 + k, S3 / (4 + k), 5 + k) for k in range(3)]
    q = {"pi": f.Dirichlet([2, 3, 5]), "theta": theta, "z": [f.Categorical(p) for p in r]}
    ln_pi = digamma([2, 3, 5]) - digamma(10)
    ln_det = [digamma((t.nu - np.arange(d)) / 2).sum() + slogdet(2 * t.scale)[1] for t in theta]
    squares = [d / t.lam + t.nu * np.sum((x - t.mu0) @ t.scale * (x - t.mu0), axis=1) for t in theta]
    ln_rho = ln_pi + (np.array(ln_det) - d * LN_2PI - np.transpose(squares)) / 2

    def of_component(weights):
        n, mean = weights.sum(), weights @ x / weights.sum()
        psi = inv(w0) + (x - mean).T * weights @ (x - mean) + lam0 * n / (lam0 + n) * np.outer(mean - m0, mean - m0)
        return f.NormalWishart((lam0 * m0 + n * mean) / (lam0 + n), lam0 + n, inv(psi), nu0 + n)

    update = {
        "pi": f.Dirichlet(alpha0 + r.sum(axis=0)),
        "theta": [of_component(weights) for weights in r.T],
        "z": [f.Categorical(p) for p in softmax(ln_rho, axis=1)],
    }
    prior = f.NormalWishart(m0, lam0, w0, nu0)
    elbo = np.sum(r * (ln_rho - np.log(r))) - q["pi"].kl(f.Dirichlet([alpha0] * 3)) - sum(t.kl(prior) for t in theta)
    assert (report := updates.check(log_joint, q, update=update, elbo=elbo)), report
    print(f"\n{len(calls)} calls")
    assert len(calls) < 10_000
    found = updates.derive(log_joint, q)
    assert_allclose(found.update["theta"][1].scale, update["theta"][1].scale, rtol=1e-10)
    assert found.elbo == updates.derive(log_joint, q).elbo == pytest.approx(elbo, abs=1e-9)
    # A bound that has lost a constant.
    assert failures(updates.check(log_joint, q, elbo=elbo + 30 * LN_2PI)) == {"elbo": "constant"}


def regression(rng, origin=0.0, units=0.0, collinearity=0.0):
    """Bayesian linear regression with a precision for each weight. The log joint, q, the updates and the ELBO."""
    n, d = rng.choice([2, 7, 60]), rng.integers(1, 4)
    unit, noise = 10 ** rng.uniform(-units, units, d), 10 ** rng.uniform(-units, units)
    x = (rng.normal(size=(n, d)) + collinearity * rng.normal(size=(n, 1))) / unit * noise
    centre, y = origin * unit * rng.normal(size=d), noise * rng.normal(size=n)

    def log_joint(w, alpha, tau):
        gap, alpha = w - centre, np.array(alpha)
        prior = ln_gamma(alpha, 1.5, unit**2).sum() + ln_gamma(tau, 0.8, noise**2) + ln_normal(gap, 0, np.diag(alpha))
        return prior + (n * (np.log(tau) - LN_2PI) - tau * np.sum((y - x @ gap) ** 2)) / 2

    def gamma(size):
        return f.Gamma(shape := 10 ** rng.uniform(-0.5, 3), shape * size**2 * rng.uniform(0.5, 2))

    w = f.MultivariateNormal(
        centre + unit * rng.normal(size=d), S3[:d, :d] * np.outer(unit, unit) * 10 ** rng.uniform(-3, 0)
    )
    alpha, tau, m = [gamma(size) for size in unit], gamma(noise), w.mean - centre
    e_alpha, e_tau = np.array([a.shape / a.rate for a in alpha]), tau.shape / tau.rate
    squares, second = np.sum((y - x @ m) ** 2) + np.sum(x.T @ x * w.cov), m**2 + w.cov.diagonal()
    cov = inv((np.diag(e_alpha) + e_tau * x.T @ x) * np.outer(unit, unit)) * np.outer(unit, unit)
    update = {
        "w": f.MultivariateNormal(centre + e_tau * cov @ x.T @ y, cov),
        "alpha": [f.Gamma(2, size**2 + each / 2) for size, each in zip(unit, second, strict=True)],
        "tau": f.Gamma(0.8 + n / 2, noise**2 + squares / 2),
    }
    logs = n * (digamma(tau.shape) - np.log(tau.rate)) + sum(digamma(a.shape) - np.log(a.rate) for a in alpha)
    elbo = (
        (logs - (n + d) * LN_2PI - e_tau * squares - e_alpha @ second) / 2
        + w.entropy()
        - tau.kl(f.Gamma(0.8, noise**2))
    )
    elbo -= sum(a.kl(f.Gamma(1.5, size**2)) for a, size in zip(alpha, unit, strict=True))
    return log_joint, {"w": w, "alpha": alpha, "tau": tau}, update, {"elbo": elbo}


def our_own_posterior(rng, origin=0.0, units=0.0, collinearity=0.0):
    d = rng.integers(1, 4)
    unit, mixing = 10 ** rng.uniform(-units, units, d), np.eye(d) + collinearity * rng.uniform(0.5, 1, d)
    root = unit[:, None] * mixing
    prior = niw.Niw(origin * unit * rng.normal(size=d), 10 ** rng.uniform(-2, 1), root @ root.T, d + rng.uniform(0, 9))
    x = prior.mu0 + rng.normal(size=(rng.choice([1, 8, 300]), d)) @ root.T

    def log_joint(theta):
        return (
            prior.logpdf(*theta)
            + ln_normal((x - theta[0]) / unit, 0, inv(theta[1] / np.outer(unit, unit)))
            - len(x) * np.log(unit).sum()
        )

    return log_joint, {"theta": prior}, {"theta": prior.posterior(x)}, {"log_evidence": prior.ln_marginal_likelihood(x)}


def spoilt(factor, rng):
    """With one entry out by one part in a million of its scale. Also the parameter's name."""
    names = ["mu0", "lam", "psi", "nu"] if isinstance(factor, niw.Niw) else [each.name for each in fields(factor)]
    values, name = {name: np.array(getattr(factor, name)) for name in names}, rng.choice(names)
    value, step = values[name], rng.choice([-1e-6, 1e-6])
    at = tuple(rng.integers(0, value.shape))
    if name in ("mean", "mu0"):
        value[at] += (
            step
            * np.sqrt(
                factor.cov if name == "mean" else factor.psi / factor.nu / factor.lam,
                where=np.eye(len(value)) > 0,
                out=np.zeros(2 * value.shape),
            )[at * 2]
        )
    elif value.ndim == 2:
        value[at] = value[at[::-1]] = value[at] + step * np.sqrt(value.diagonal()[list(at)].prod())
    else:
        value *= 1 + step
    return type(factor)(*values.values()), name


@pytest.mark.parametrize(
    "setting",
    [{}, {"origin": 1e6}, {"units": 12}, {"collinearity": 30}, {"origin": 1e4, "units": 6, "collinearity": 5}],
)
def test_right_updates_pass_and_planted_errors_fail(setting):
    """`NIW_SEEDS=10 bash python/test -s -k planted_errors` prints the guide's figures."""
    tally = Counter()
    for seed in range(20 * SEEDS):
        rng = np.random.default_rng(seed)
        log_joint, q, update, numbers = (regression, our_own_posterior)[seed % 2](rng, **setting)
        right = updates.check(log_joint, q, update=update, **numbers)
        assert not failures(right), (seed, right)
        variable = rng.choice([name for name in update if name != "alpha"])
        wrong, parameter = spoilt(update[variable], rng)
        report = updates.check(
            log_joint, q, update={variable: wrong}, **{name: x + 1e-6 for name, x in numbers.items()}
        )
        planted = [each for each in report.findings if each.name in (f"{variable}.{parameter}", *numbers)]
        assert len(planted) == 2 and not any(each.passed for each in planted), (seed, report)
        tally.update(right=1, passed=right.passed, planted=2, caught=sum(each.claimed is not None for each in planted))
    print(f"\n{setting}: {dict(tally)}")
    assert tally["passed"] >= 0.95 * tally["right"]


def test_a_far_posterior_is_found_from_any_factor():
    y = 1e6 + np.array([0.3, -1.1, 0.8])
    for start in (f.Normal(0, 1), f.Normal(1e6, 1e-14), f.Normal(-5, 1e12)):
        found = updates.derive(lambda mu: stats.norm.logpdf(y, mu).sum(), {"mu": start})
        assert_allclose([found.update["mu"].mean - y.mean(), found.update["mu"].var], [0, 1 / 3], atol=1e-8)


X = np.array([[0.3, 1.9], [1.4, -0.2], [2.2, 0.7], [0.9, 1.1], [-0.5, 0.4]])


def test_a_misprinted_scale_of_the_normal_wishart():
    def log_joint(theta):
        mu, lam = theta
        return stats.wishart.logpdf(lam, 4, S2) + ln_normal(mu, 1, 2 * lam) + ln_normal(X, mu, lam)

    scatter = 4 * np.cov(X.T) + 10 / 7 * np.outer(X.mean(axis=0) - 1, X.mean(axis=0) - 1)
    for scale, found in [
        (inv(inv(S2) + scatter), {}),
        (inv(S2) + scatter, {"theta.scale": "inverse"}),
        (inv(S2 + scatter), {"theta.scale": None}),
    ]:
        report = updates.check(log_joint, update={"theta": f.NormalWishart((2 + X.sum(axis=0)) / 7, 7, scale, 9)})
        assert failures(report) == found and report.passed == (not found)


def test_the_mean_of_a_variance_in_the_place_of_that_of_its_inverse():
    def log_joint(x, v):
        return stats.norm.logpdf(x, 0.7, v**0.5)

    # At a point mass the two agree, which is how the error survives tests.
    assert updates.check(log_joint, {"v": 2.0}, update={"x": f.Normal(0.7, 2)})
    q = {"x": f.Normal(0.2, 0.5), "v": f.InverseGamma(3, 4)}
    assert "x.var" in failures(updates.check(log_joint, q, update={"x": f.Normal(0.7, 4 / 2)}))
    assert updates.check(log_joint, q, update={"x": f.Normal(0.7, 4 / 3)})
    # The same kind of slip in an expected log density: ln E v for E ln v.
    for e_ln_v, passes in [(np.log(4) - digamma(3), True), (np.log(2), False)]:
        assert updates.check(log_joint, q, expected_log_joint=-(LN_2PI + e_ln_v + 0.75 * 3 / 4) / 2).passed == passes


def test_swapped_statistics_in_a_matrix_normal_posterior():
    inputs = X[::-1] ** 2

    def log_joint(theta):
        b, sigma = theta
        prior = stats.invwishart.logpdf(sigma, 4, S2) + stats.matrix_normal.logpdf(b, 0 * S2, np.eye(2), sigma)
        return prior + ln_normal(X - inputs @ b, 0, inv(sigma))

    for xx, yy, passes in [(inputs.T @ inputs, X.T @ X, True), (X.T @ X, inputs.T @ inputs, False)]:
        mean = (v := inv(np.eye(2) + xx)) @ inputs.T @ X
        claim = f.MatrixNormalInverseWishart(mean, v, S2 + yy - mean.T @ inv(v) @ mean, 9)
        assert updates.check(log_joint, update={"theta": claim}).passed == passes


def test_each_slip_is_named_in_gibbs_conditionals():
    y, state = X[:, 0], {"mu": [0.4, -1.0], "tau": 1.7, "z": 1}

    def log_joint(mu, tau, z):
        return ln_gamma(tau, 2.2, 1.3) + stats.norm.logpdf(mu).sum() + stats.norm.logpdf(y, mu[z], tau**-0.5).sum()

    mu, tau = f.Normal(1.7 * y.sum() / 9.5, 1 / 9.5), f.Gamma(4.7, 1.3 + np.sum((y + 1) ** 2) / 2)
    z = f.Bernoulli(expit(1.7 / 2 * np.sum((y - 0.4) ** 2 - (y + 1) ** 2)))
    assert (report := updates.check(log_joint, state, update={"mu": [f.Normal(0, 1), mu], "tau": tau, "z": z})), report
    for update, found in [
        ({"mu": [None, replace(mu, mean=-mu.mean)]}, {"mu[1].mean": "sign"}),
        ({"mu": [None, replace(mu, var=9.5)]}, {"mu[1].var": "inverse"}),
        ({"tau": replace(tau, shape=7.2, rate=2 * tau.rate)}, {"tau.shape": "constant", "tau.rate": "factor"}),
        ({"tau": f.InverseGamma(4.7, 1)}, {"tau": "outside-family"}),
        ({"tau": f.Normal(1, 1)}, {"tau": "outside-family"}),
    ]:
        with np.errstate(invalid="ignore"):
            assert (
                failures(updates.check(lambda **at: np.nan_to_num(log_joint(**at), nan=-np.inf), state, update=update))
                == found
            )


@pytest.mark.parametrize(
    ("factor", "density", "weight"),
    [
        (f.Normal(0.5, 4), stats.norm(0.5, 2), lambda s: np.logaddexp(0, 3 * s)),
        (f.Gamma(0.6, 2), stats.gamma(0.6, scale=0.5), np.sqrt),
        (f.InverseGamma(5, 2), stats.invgamma(5, scale=2), lambda s: s),
        (f.Beta(2, 3), stats.beta(2, 3), lambda s: 1 / (1 + s)),
    ],
)
def test_a_scalar_that_is_not_conjugate_is_integrated(factor, density, weight):
    def log_joint(x, s):
        return -(1 + weight(s)) * (x - 1) ** 2 / 2

    exact = integrate.quad(lambda u: weight(density.ppf(u)), 0, 1, epsabs=1e-11, limit=500)[0]
    q = {"x": f.Normal(0, 1), "s": factor}
    found = updates.derive(log_joint, q)
    assert found.update["s"] is None and found.update["x"].var == pytest.approx(1 / (1 + exact), rel=1e-8)
    report = updates.check(
        log_joint, q, update={"x": f.Normal(1, 1 / (1 + exact)), "s": factor}, expected_log_joint=-1 - exact
    )
    assert [each.passed for each in report.findings] == [True, True, False, True] and "s is not conjugate" in str(
        report
    ), report


def test_a_vector_that_is_not_conjugate_is_named():
    def log_joint(w, tau):
        return ln_gamma(tau, 2, 1) - tau * (w @ w) / 2 - np.logaddexp(0, X.T @ w).sum()

    q = {"w": f.MultivariateNormal(np.zeros(5), np.eye(5)), "tau": f.Gamma(1, 1)}
    report = updates.check(log_joint, q, update={"tau": f.Gamma(2, 4.5)}, elbo=0)
    assert all(each.inconclusive for each in report.findings) and "w is not conjugate" in str(report)
    assert failures(updates.check(log_joint, q, update={"w": q["w"]})) == {"w": "outside-family"}
    found = updates.derive(log_joint, q)
    assert found.update["w"] is None
    with pytest.raises(niw.Error, match="w is not conjugate"):
        _ = found.elbo


def test_a_rare_interaction_a_slight_quartic_and_an_improper_optimum_are_seen():
    q = {"z": [f.Categorical([0.2, 0.3, 0.5])] * 3, "x": f.Normal(1, 1)}
    assert updates.derive(lambda z, x: x * x * (z == [2, 1, 2]), q).expected_log_joint == pytest.approx(2 * 0.075)
    for log_joint in (lambda x: -x * x / 2 - 1e-8 * x**4, lambda x: x * x):
        assert failures(updates.check(log_joint, update={"x": f.Normal(0, 1)})) == {"x": "outside-family"}


def test_a_log_joint_with_few_digits_is_inconclusive():
    for log_joint in (
        lambda x: np.float32(-30 - (x - 0.3) ** 2 / 2),
        lambda x: -(((x + 1e6) ** 2 - 2e6 * x - 1e12) - 0.6 * x) / 2,
    ):
        report = updates.check(log_joint, update={"x": f.Normal(0.3, 1)})
        assert not report and not failures(report), report


def test_bad_requests_are_errors():
    x, calls = {"x": f.Normal(0.25, 1)}, []

    def dense(x):
        calls.append(None)
        return -(np.sum(x) ** 2)

    for call, words in [
        (lambda: updates.derive(lambda x: np.nan, x), "fails at x = .*it is NaN"),
        (lambda: updates.derive(lambda x: np.ones(2), x), r"fails at x = .*shape \(2,\)"),
        (lambda: updates.derive(lambda x: {}[x], x), "fails at x = .*KeyError"),
        (lambda: updates.derive(lambda y: y, x), "unexpected keyword"),
        (lambda: updates.check(lambda x: -x * x, x), "no claims"),
        (lambda: updates.check(lambda x: -x * x, update={"x": 1.0}), "must be a factor"),
        (lambda: updates.check(lambda x, y: 0, x | {"y": x["x"]}, log_evidence=0), "1 for a log evidence"),
        (lambda: updates.derive(dense, {"x": [x["x"]] * 1000}), "limit is 100000.*smaller"),
        (lambda: updates.derive(dense, {"x": f.MultivariateNormal(np.zeros(300), np.eye(300))}), "limit is 40000"),
        (lambda: updates.check(dense, maximum={"x": 1.0}, constraints={"y": "simplex"}), "'y', which has no maximum"),
        (lambda: updates.check(dense, maximum={"x": 1.0}, constraints={"x": "sum"}), "must be one of"),
        (lambda: updates.check(dense, maximum={"x": 1.0}, constraints={"x": "simplex"}), "cannot meet"),
        (lambda: updates.check(dense, maximum={"x": np.nan}), "NaN"),
        (lambda: updates.check(dense, projection={"x": stats.norm()}), "must be in a family"),
        (lambda: updates.check(dense, update={"x": stats.norm(0, -1)}), "valid parameters"),
        (lambda: updates.check(dense, update={"x": f.Density(lambda x: 0.0)}), "improper"),
        (lambda: updates.derive(lambda x: np.prod(x), {"x": [x["x"]] * 30}), "limit is 100000.*smaller"),
    ]:
        with pytest.raises(niw.Error, match=words):
            call()
    assert len(calls) < 500
