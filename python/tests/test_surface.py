"""What the package has of the crate, and how its objects behave in Python."""

import pickle
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import niw


def test_the_inverse_wishart_is_scipy_s(p):
    ours, theirs = niw.InverseWishart(p.psi, p.nu), stats.invwishart(float(p.nu), p.psi)
    draws = ours.sample(20_000, rng=1)
    assert_allclose(ours.logpdf(draws[:3]), theirs.logpdf(draws[:3].T))
    for name in ("mean", "var", "mode"):
        assert_allclose(getattr(ours, name)(), getattr(theirs, name)())
    assert_allclose(ours.std() ** 2, ours.var())
    assert ours.entropy() == pytest.approx(-ours.logpdf(draws).mean(), abs=0.1)
    other = niw.InverseWishart(np.eye(3), 5)
    assert ours.kl(other) == pytest.approx((ours.logpdf(draws) - other.logpdf(draws)).mean(), rel=0.02)
    found = niw.fit(cov=draws)
    assert_allclose(found.inverse_wishart.standard_errors(20_000)[1], found.standard_errors.nu)


def test_student_s_t_is_scipy_s(p):
    t = p.predictive()
    alone, x = stats.t(t.df, t.loc, np.sqrt(np.diag(t.shape))), [[0.0, 1.0, 90.0], [-3.0, -2.0, 0.0]]
    assert_allclose([t.cdf(x), t.sf(x)], [alone.cdf(x), alone.sf(x)], rtol=1e-10)
    z = t.rvs(20_000, rng=1) - t.loc
    distances = np.einsum("ni,ij,nj->n", z, np.linalg.inv(t.shape), z) / 3
    assert stats.kstest(distances, stats.f(3, t.df).cdf).pvalue > 0.001


def test_the_derivatives_of_a_agree_with_differences(batch):
    eta, v, h = batch.natural(), (np.eye(3), [0.1, 0.2, -0.1], 0.3, 1.0), 1e-5
    low, high = ([block + step * np.array(part) for block, part in zip(eta, v, strict=True)] for step in (-h, h))
    m, product = niw.forward(eta), niw.fisher_product(eta, v)
    slope = np.trace(m.m1, axis1=-2, axis2=-1) + m.m2 @ v[1] + m.m3 * v[2] + m.m4
    assert_allclose((niw.log_partition(high) - niw.log_partition(low)) / (2 * h), slope, rtol=1e-6)
    for k, (a, b) in enumerate(zip(niw.forward(low), niw.forward(high), strict=True)):
        assert_allclose((b - a) / (2 * h), product[k], rtol=1e-5, atol=1e-7)
        assert_allclose(niw.inverse_fisher_product(eta, product)[k] - v[k], 0, atol=1e-8)
        assert_allclose(niw.analytic.forward(eta)[k], m[k], rtol=1e-12)
    with pytest.raises(niw.Error, match="ν"):
        niw.fisher_product(eta._replace(eta4=1.0), v)


def test_reverse_without_the_check(batch):
    m = batch.mean_parameters()
    for found in (niw.reverse(m, check=False), niw.analytic.reverse(m)):
        assert_allclose(found.niw.nu, batch.nu)
        assert found.iterations.shape == (2, 3)
        assert ((found.iterations >= 1) & (found.iterations <= 6)).all()
        assert np.isinf(found.resolution).all()


def test_a_bad_candidate_fails_alone(p):
    m, eta = p.mean_parameters(), p.natural()
    report = niw.check(m, eta._replace(eta3=[2.5, -1, np.nan, 1e-9]))
    assert report.passed.tolist() == [True, False, False, False]
    with pytest.raises(niw.Error, match="λ"):
        niw.check(m, eta._replace(eta3=-1))


def test_results_pickle_and_print(p):
    m, cluster, family = p.mean_parameters(), niw.Posterior(p), niw.Family(lambda a: np.exp(a))
    cluster.observe([1e3, 2, 3])
    report = family.check([{"a": 1.0}], mean=lambda a: {"a": a})
    for result in (
        *(p, p.predictive(), cluster, niw.reverse(m), niw.check(m, p), niw.Mixture([1], p)),
        *(niw.InverseWishart(p.psi, 9), niw.fit(cov=p.sample(500, rng=1)[1]), niw.ep.fit(p, [])),
        *(report, report.findings[0], family.reverse({"a": 2.0}, start={"a": 0.0})),
    ):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        assert " at 0x" not in repr(result)
    twin = pickle.loads(pickle.dumps(cluster))
    for each in (cluster, twin):
        each.observe([0, 1, 2])
        each.forget([1e3, 2, 3])
    assert twin.niw() == cluster.niw()
    assert niw.__version__[0].isdigit()


def test_stored_pickles_open_whole(root, p):
    stored, t, estimate, report, found = pickle.loads((root / "tests/stored/objects-1.pickle").read_bytes())
    assert (stored, stored.labels, estimate.iterations, found.rhat, found.mixture) == (p, None, None, None, None)
    assert_allclose(t.cdf(p.mu0), 0.5)
    assert_allclose(estimate.natural.eta1, p.natural().eta1)
    assert report.passed and report.conclusive
    assert found.inverse_wishart.nu == found.nu
    assert "draws=40" in repr(found)
    matplotlib.use("Agg")
    assert len(found.plot().axes) == 6

    named, sigma, mixture, cluster = pickle.loads((root / "tests/stored/objects-2.pickle").read_bytes())
    assert (named, named.labels, sigma) == (p, ["a", "b", "c"], niw.InverseWishart(p.psi, p.nu))
    assert mixture == niw.Mixture([0.75, 0.25], [p, p])
    cluster.forget([1, 2, 3])
    assert_allclose(cluster.niw().psi, p.posterior([[0, 1, 5]]).psi)


CAPPED = """
import resource, sys
import numpy as np, niw
p = niw.Niw([0, 0], 1, np.eye(2), 4)
rows, (mu, sigma) = np.ones((3_000_000, 2)), p.sample(100_000, rng=1)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (int(sys.argv[1]) << 20),) * 2)
for call in (
    lambda: niw.Niw(np.zeros(50), 1, np.eye(50), np.linspace(51, 99, 100_000)),
    lambda: niw.Niw([0], 1, [[1]], np.linspace(1, 9, 2_000_000)),
    lambda: niw.Niw(np.zeros(1000), 1, np.eye(1000), 1001).mean_parameters(),
    lambda: p.posterior(rows),
    lambda: p.posterior(rows, rows[:, 0]),
    lambda: p.expected_ln_likelihood(rows),
    lambda: niw.Mixture([1], p).posterior(rows),
    lambda: p.sample(1_000_000),
    lambda: niw.fit(mean=mu, cov=sigma, components=2),
):
    try:
        call()
    except MemoryError:
        print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize("megabytes", [5, 20, 60, 120, 250, 500])
def test_running_out_of_memory_never_aborts(megabytes):
    run = subprocess.run(
        [sys.executable, "-P", "-c", CAPPED, str(megabytes)], capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stderr
    assert "refused" in run.stdout
