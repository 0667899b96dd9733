"""What `niw.jax` and `niw.torch` both promise, against the library's own values."""

import math
import os

import numpy as np
import pytest
from frameworks import Side, condition, errors, exact_moments, hard_batch, numpy
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import niw
from niw._arrays import draws, reverse

DIMENSIONS = range(1, 33) if "NIW_SEEDS" in os.environ else [1, 2, 5, 32]
ETA = ([[6.5, -3], [-3, 13]], [2.5, -5], 2.5, 7.5)


def entered(name, dtype):
    side = Side(name, dtype)
    with side.mode():
        yield side


@pytest.fixture(params=[(n, t) for n in ("jax", "torch") for t in ("float64", "float32")], ids="-".join)
def side(request):
    yield from entered(*request.param)


@pytest.fixture(params=["jax", "torch"])
def double(request):
    yield from entered(request.param, "float64")


@pytest.mark.parametrize("d", DIMENSIONS)
def test_the_true_error_of_each_map_is_within_what_is_reported(side, path, d):
    p = hard_batch(d, 1, side.eps)
    m = exact_moments(p)
    found = side.nx.estimate(side.arrays(m))
    ok = numpy(found.ok) == 1
    assert str(found.niw.nu.dtype).endswith(side.dtype)
    # Only an item that rounding leaves with about one digit may be refused.
    expected = np.max(niw.reverse(m).rounding_errors, axis=0) * side.eps / 2**-52
    assert ok[expected < 0.1].all() and ok.mean() > 0.5
    for true, reported in zip(errors(found.niw, p), found.rounding_errors, strict=True):
        assert (true[ok] <= 4 * numpy(reported)[ok]).all()
    assert_allclose(numpy(found.natural.eta2), numpy(found.niw.lam)[:, None] * numpy(found.niw.mu0), rtol=2 * side.eps)

    assert_array_equal(numpy(found.natural.eta1), numpy(found.natural.eta1.mT))

    # η holds Ψ only to the rounding of η₁.
    eta = side.rounded(p.natural())
    exact, ours = niw.forward(eta, errors="nan"), side.nx.forward(side.arrays(eta))
    lost = side.eps * np.einsum("nii,nii->n", eta[0], np.linalg.inv(p.psi))
    size = np.sqrt(-np.einsum("nii->ni", m.m1))
    scales = size[:, :, None] * size[:, None], size * (size * abs(p.mu0)).sum(1)[:, None], abs(m.m3), 1 + abs(m.m4)
    for a, b, scale in zip(ours, exact, scales, strict=True):
        assert ((abs(numpy(a) - b) / scale).reshape(len(lost), -1).max(1) <= 8 * lost)[lost < 0.01].all()


@pytest.mark.parametrize("d", DIMENSIONS)
def test_the_distribution_is_the_library_s(side, d):
    hard, rng = hard_batch(d, 2, side.eps), np.random.default_rng(d)
    p = niw.Niw(*side.rounded((hard.mu0, hard.lam, hard.psi, hard.nu)))
    nu = d - 1 + (p.nu - d + 1) * np.exp(rng.normal(size=p.nu.shape) * rng.choice([0.01, 0.5, 2], p.nu.shape)) + 0.01
    q = niw.Niw(*side.rounded((p.mu0, p.lam * 1.1, p.psi * (nu / p.nu)[:, None, None], nu)))
    mu, sigma = side.rounded(niw.Niw(p.mu0, p.lam, p.psi, p.nu + 3).sample(rng=rng))
    noise = rng.normal(size=(len(nu), 6, d)) @ np.linalg.cholesky(sigma).swapaxes(1, 2)
    rows, weights = side.rounded((mu[:, None] + noise, rng.uniform(size=6)))
    ours, kappa = side.niw(p), condition(p.psi) + condition(sigma)

    # A difference of values of A would lose ν ln ν. These lose √ν, as rounding the input does.
    for name, arguments, loss in [
        ("logpdf", (mu, sigma), np.sqrt(p.nu)),
        ("entropy", (), 1),
        ("log_partition", (), p.nu),
        ("expected_ln_likelihood", (rows,), 1),
    ]:
        expected = (
            getattr(p, name)(*arguments)
            if name != "log_partition"
            else niw.log_partition((p.psi, 0 * p.mu0, p.lam, p.nu))
        )
        found = numpy(getattr(ours, name)(*side.arrays(arguments)))
        assert (abs(found - expected).T <= 16 * side.eps * kappa * (abs(expected).T + d * loss + d * d)).all(), name
    expected = p.kl(q)
    allowed = 16 * side.eps * (expected + d * d + kappa**2 * side.eps * nu)
    assert (abs(numpy(ours.kl(side.niw(q))) - expected) <= allowed * np.log(2 + nu)).all()
    assert_array_equal(numpy(ours.kl(ours)) < 1e3 * side.eps**2 * kappa**2 * p.nu, True)

    # The chain rule gives the marginal likelihood with no difference of values of A.
    steps = [p.posterior(rows[:, :k]).predictive().logpdf(rows[:, k]) for k in range(6)]
    allowed = 16 * side.eps * kappa * (abs(np.array(steps)).sum(0) + 6 * d)
    assert (abs(numpy(ours.predictive().logpdf(side.array(rows[:, 0]))) - steps[0]) <= allowed).all()
    found = numpy(ours.ln_marginal_likelihood(side.array(rows)))
    far = np.sqrt(np.einsum("ni,nii->n", mu**2, np.linalg.inv(sigma)))
    assert (abs(found - sum(steps)) <= allowed + 16 * 2**-52 * far * 6).all()

    exact = p.posterior(rows, weights)
    of_mu0, *others = errors(ours.posterior(side.array(rows), side.array(weights)), exact)
    assert (np.array(others) <= 16 * side.eps * (kappa + condition(exact.psi) + far)).all()
    assert (of_mu0 <= 16 * side.eps * (1 + far) * np.sqrt(kappa * exact.lam * (4 + exact.nu / p.nu))).all()


def test_conversions_moments_and_products(side, path, batch):
    nx, ours, eta, m = side.nx, side.niw(batch), batch.natural(), batch.mean_parameters()
    v, point = (np.eye(3) + 0.1, [0.1, 0.2, -0.1], 0.3, 1.0), batch.sample(rng=1)
    factor = np.linalg.cholesky(batch.psi) * [1, -1, 1]
    factored = nx.Niw.from_cholesky(*side.arrays((batch.mu0, batch.lam, factor, batch.nu)))
    for found, expected in [
        (ours.natural(), eta),
        (ours.mean_parameters(), m),
        (factored.mean_parameters(), m),
        ([factored.psi, factored.entropy()], [batch.psi, batch.entropy()]),
        (nx.Niw.from_natural(side.arrays(eta)).mode(), batch.mode()),
        (ours.mean(), batch.mean()),
        ([nx.log_partition(side.arrays(eta))], [niw.log_partition(eta)]),
        (nx.statistic(*side.arrays(point)), niw.statistic(*point)),
        (nx.fisher_product(side.arrays(eta), side.arrays(v)), niw.fisher_product(eta, v)),
        (nx.inverse_fisher_product(side.arrays(eta), side.arrays(v)), niw.inverse_fisher_product(eta, v)),
    ]:
        for a, b in zip(found, expected, strict=True):
            assert str(a.dtype).endswith(side.dtype) and a.shape == b.shape
            assert_allclose(numpy(a), b, atol=500 * side.eps * abs(b).max(), rtol=0)
    assert np.isnan(numpy(nx.Niw([0.0], 1, [[1]], 2).mean()[1]))


def test_the_forward_map_is_the_framework_s_own_gradient_of_a(double, path, p):
    eta = double.arrays(p.natural())
    for a, b in zip(double.grad(double.nx.log_partition)(eta), double.nx.forward(eta), strict=True):
        assert_allclose(numpy(a), numpy(b), rtol=1e-12)


def test_derivatives_of_nu_in_every_order_and_mode(double, path):
    m1, m2, m3, m4 = double.arrays(niw.forward(ETA))
    # The last is by mpmath, from differences of the root in 60 digits.
    expected = [30.347906196451, 274.19598501877, 3705.9340105960, 66775.82178332]

    def along(function):
        return lambda x: double.jvp(function, x, x * 0 + 1)

    for modes in ([double.grad] * 4, [along] * 3, [along, double.grad, along]):
        function = lambda m4: double.nx.reverse((m1, m2, m3, m4)).eta4
        for mode, value in zip(modes, expected, strict=False):
            function = mode(function)
            assert_allclose(numpy(function(m4)), value, rtol=1e-10)


def test_the_check_refuses_a_wrong_root(side, monkeypatch, p):
    root = reverse._root
    monkeypatch.setattr(reverse, "_root", lambda *arguments: root(*arguments) * (1 + 1e4 * side.eps))
    m1, m2, m3, m4 = side.arrays(p.mean_parameters())
    blocks = m1, m2[None], m3[None, None], m4
    assert np.isnan(numpy(reverse.checked(side.nx.Niw._xp, blocks, side.eps / 2)[3]))
    monkeypatch.undo()
    assert_allclose(numpy(reverse.checked(side.nx.Niw._xp, blocks, side.eps / 2)[3]), 7.5, rtol=1e-4)


def test_an_item_with_no_answer_spoils_neither_its_neighbours_nor_their_gradient(double, path):
    nx, p = double.nx, niw.Niw(np.arange(5.0), 2, np.eye(5) + 0.3, 9)
    rows, (m1, m2, m3, m4) = double.array(p.predictive().rvs(4, rng=1)), double.arrays(p.mean_parameters())

    def everything(shared, scales):
        scales = double.array(scales)[:, None, None]
        ours, found = (
            nx.Niw(shared * m2, 2.0, -m1 * scales, shared + 8),
            nx.estimate((m1 * scales, m2, m3 * shared, m4)),
        )
        assert found.ok.shape == (4,) and found.ok[0] and found.ok[1] == (scales[1, 0, 0] == 1)
        later = found.niw.posterior(rows * shared)
        return [
            nx.forward(ours.natural()).m3 + later.kl(ours),
            nx.inverse_fisher_product(found.natural, ours.mean_parameters()).eta4,
            later.predictive().logpdf(rows[:, None] * shared).sum(0) + ours.logpdf(*double.draw(ours, (), 1)) * 0,
        ]

    one, good, bad = double.array(1.0), [1, 1, 1, 1], [1, -1, math.nan, math.inf]
    for alone, together in zip(everything(one, good), everything(one, bad), strict=True):
        assert_allclose(numpy(together), [numpy(alone)[0], *[np.nan] * 3])
    slopes = [double.grad(lambda x, s=s: sum(each[0] for each in everything(x, s)))(one) for s in (good, bad)]
    assert_allclose(numpy(slopes[1]), numpy(slopes[0]), equal_nan=False)


def test_float32_moments_far_from_the_origin_or_asymmetric_get_an_answer(path):
    rng = np.random.default_rng(3)
    root = np.linalg.cholesky(stats.wishart(6, np.eye(3) / 6).rvs(200, random_state=rng))
    p = niw.Niw(10 * root[:, :, 0], 1000, 1000 * root @ root.swapaxes(1, 2), 1000)
    m = p.mean_parameters()
    skew = 1e-4 * np.triu(m.m1, 1)
    for name in ("jax", "torch"):
        side = Side(name, "float32")
        with side.mode():
            found = side.nx.estimate(side.arrays(m._replace(m1=m.m1 + skew - skew.swapaxes(1, 2))))
        assert numpy(found.ok).mean() > 0.95
        assert np.nanmax(abs(numpy(found.niw.lam) / 1000 - 1) / numpy(found.rounding_errors.lam)) < 4


def test_a_wrong_shape_is_an_error(double, p):
    nx, ours = double.nx, double.niw(p)
    for call, words in [
        (lambda: nx.forward((np.eye(3), [1, 2], 1, 4)), r"eta1 has shape \(3, 3\).*2, 2"),
        (lambda: nx.reverse((np.eye(2), [1, 2], 1)), "four blocks"),
        (lambda: nx.Niw([0], [1, 2], [[1]], [3, 4, 5]), "do not broadcast"),
        (lambda: nx.Niw([], 1, np.eye(0), 3), "mu0 has shape"),
        (lambda: nx.Niw(["a"], 1, [[1]], 3), "real numbers"),
        (lambda: nx.Niw(np.array([1j]), 1, [[1]], 3), "real numbers"),
        (lambda: ours.posterior(np.ones((4, 3)), np.ones(5)), "weights has shape"),
        (lambda: ours.predictive().logpdf([1.0]), "x has shape"),
        (lambda: ours.kl(p), "kl needs"),
        (lambda: ours.kl(nx.Niw([0], 1, [[1]], 3)), "the other's"),
        (lambda: double.draw(ours, -1, 0), "size is"),
    ]:
        with pytest.raises(niw.Error, match=words):
            call()
    assert nx.reverse([np.empty((0, *np.shape(block))) for block in p.mean_parameters()]).eta1.shape == (0, 3, 3)
    assert_allclose(numpy(ours.posterior(np.empty((0, 3))).psi), p.psi)
    assert np.isnan(numpy(ours.posterior(np.ones((2, 3)), [1, -0.1]).nu))


def test_the_series_gives_scipy_s_gamma_quantiles():
    side, normal = Side("torch", "float64"), np.linspace(-6, 6, 49)
    for a in (draws.BOOST, 31.7, 1e3, 1e5):
        found = draws.ln_gamma_quantile(side.nx.Niw._xp, side.array(a), side.array(normal))
        tail = special.ndtr(-abs(normal))
        expected = np.where(normal < 0, special.gammaincinv(a, tail), special.gammainccinv(a, tail))
        assert_allclose(np.exp(numpy(found)), expected, rtol=1e-9)


@pytest.mark.parametrize("nu", [2.4, 7.5, 1e4])
def test_draws_have_the_right_law(double, p, nu):
    mu, sigma = map(numpy, double.draw(double.niw(niw.Niw(p.mu0, p.lam, p.psi, nu)), 20_000, 1))
    a = np.array([1, 2, -1.0])
    variance = np.einsum("i,nij,j->n", a, sigma, a)
    assert stats.kstest(a @ p.psi @ a / variance, stats.chi2(nu - 2).cdf).pvalue > 1e-3
    assert stats.kstest((mu - p.mu0) @ a / np.sqrt(variance / p.lam), "norm").pvalue > 1e-3


def test_the_gradient_of_draws_is_that_of_their_expectation(double, p):
    def objective(parameters, is_sampled):
        q = double.nx.Niw(*parameters)
        m = double.nx.statistic(*double.draw(q, 40_000, 2)) if is_sampled else q.mean_parameters()
        return (m.m3 + 10 * m.m4).mean()

    at = double.arrays((p.mu0 / 10, p.lam, p.psi, p.nu))
    sampled, exact = (double.grad(lambda x, s=s: objective(x, s))(at) for s in (True, False))
    for a, b in zip(sampled, exact, strict=True):
        assert_allclose(numpy(a), numpy(b), atol=0.02 * abs(numpy(b)).max())


def test_the_matrix_normal_form(side, p):
    rng, kind, tolerance = np.random.default_rng(4), side.nx.MatrixNormalInverseWishart, 3000 * side.eps
    first = rng.normal(size=(2, 3)), np.array([[2, 0.6], [0.6, 0.5]]), p.psi, 7.5
    second = rng.normal(size=(2, 3)), np.eye(2), np.eye(3), 5.0
    ours, theirs = kind(*side.arrays(first)), niw.families.MatrixNormalInverseWishart(*first)
    b, sigma = theirs.sample(3, rng=1)
    assert_allclose(numpy(ours.logpdf(*side.arrays((b, sigma)))), theirs.logpdf(b, sigma), rtol=tolerance)
    assert_allclose(numpy(ours.entropy()), theirs.entropy(), rtol=tolerance)
    assert_allclose(numpy(ours.kl(kind(*side.arrays(second)))), theirs.kl(type(theirs)(*second)), rtol=tolerance)
    for back in (kind.from_natural(ours.natural()), kind.from_mean(ours.mean_parameters())):
        for name, value in zip(("mean", "row_cov", "psi", "nu"), first, strict=True):
            assert_allclose(numpy(getattr(back, name)), value, rtol=tolerance)

    # Bayes' rule, and A as the normaliser.
    x, y, weights = rng.normal(size=(5, 2)), rng.normal(size=(5, 3)), rng.uniform(size=5)
    later = ours.posterior(*side.arrays((x, y, weights)))
    likelihood = [weights @ stats.multivariate_normal(cov=s).logpdf(y - x @ c) for c, s in zip(b, sigma, strict=True)]
    evidence = numpy(later.log_partition() - ours.log_partition()) - weights.sum() * 1.5 * np.log(2 * np.pi)
    assert_allclose(
        numpy(later.logpdf(*side.arrays((b, sigma)))), theirs.logpdf(b, sigma) + likelihood - evidence, rtol=tolerance
    )
    b, sigma = map(numpy, side.draw(ours, 20_000, 1))
    assert_allclose(
        (b @ np.linalg.inv(sigma) @ b.swapaxes(1, 2)).mean(0) / -2, numpy(ours.mean_parameters().m3), rtol=0.05
    )
