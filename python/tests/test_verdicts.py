"""The wrong formula never passes, and the right one is never called wrong."""

import math

import numpy as np
import pytest
from families import CASES, LN_2PI, S3
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import niw


def is_wrong(report):
    return any(finding.claimed is not None for finding in report.findings)


@pytest.mark.parametrize("at_the_point", [lambda a: a == 0, lambda a: np.abs(a) < 1e-8, lambda a: a * a <= 0])
@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_a_branch_at_the_point_inverts_no_verdict(at_the_point, unit):
    for branch, function, claim, by_the_branch, right in [
        (lambda t: 0, lambda t: np.log(np.expm1(t) / t), "mean", {"a": 0}, {"a": unit / 2}),
        (lambda t: t / 2, lambda t: np.log(np.expm1(t) / t), "fisher", 0, unit**2 / 12),
        (lambda t: 0, lambda t: np.log(np.sinh(t) / t), "fisher", 0, unit**2 / 3),
    ]:
        family = niw.Family(lambda a, b=branch, f=function: np.where(at_the_point(a * unit), b(a * unit), f(a * unit)))
        report = family.check({"a": 0.0}, **{claim: lambda a, value=by_the_branch: value})
        assert not report and ".re()" not in str(report) and "a branch" in str(report), report
        assert not is_wrong(family.check({"a": 0.0}, **{claim: lambda a, value=right: value}))


def test_a_series_at_the_point_passes():
    family = niw.Family(lambda a: np.where(np.abs(a) < 1e-3, a / 2 + a * a / 24, np.log(np.expm1(a) / a)))
    assert (report := family.check({"a": 0.0}, mean=lambda a: {"a": 0.5}, fisher=lambda a: 1 / 12)), report


def test_a_report_states_its_assumption_about_the_base_measure():
    poisson, points = niw.Family(lambda a: np.exp(a)), [{"a": 1.0}]
    for entropy in (lambda a: stats.poisson(np.exp(a)).entropy(), lambda a: np.exp(a) * (1 - a)):
        assert "assumes that E ln h = 0" in (text := str(poisson.check(points, entropy=entropy)))
        assert "`mean_log_base`" in text
    found = poisson.check_density(
        points[0], statistic=lambda x: {"a": x}, log_base=lambda x: -math.lgamma(x + 1), support=range(100)
    )
    assert found and "E ln h is" in str(found)
    assert poisson.check(
        points, entropy=lambda a: stats.poisson(np.exp(a)).entropy(), mean_log_base=lambda a: found.mean_log_base
    )


def test_a_formula_is_judged_to_its_own_precision():
    def entropy(shape, scale):
        k, t = np.float32(shape), np.float32(scale)
        return k + np.log(t) + special.gammaln(k) + (1 - k) * special.digamma(k)

    case, rng = CASES["gamma"], np.random.default_rng(1)
    for shape, scale in np.exp(rng.uniform(-2, 2.5, (100, 2))):
        report = case.family.check({"shape": shape, "scale": scale}, natural=case.natural, entropy=entropy)
        assert not is_wrong(report), report
    point = {"shape": 2.5, "scale": 3.0}
    assert "could then hide" in str(case.family.check(point, natural=case.natural, entropy=entropy))
    for error, digits, passes in [(3e-7, None, False), (3e-7, 7, True), (1e-5, 7, False)]:
        report = case.family.check(
            point, natural=case.natural, entropy=lambda e=error, **p: case.scipy(**p).entropy() * (1 + e), digits=digits
        )
        assert report.passed == passes, report
    assert not case.family.check(point, natural=case.natural, entropy=lambda **p: entropy(**p) * np.float32(1.001))


def test_a_triangle_in_column_order_is_named():
    def fisher(order):
        units = np.eye(3)
        duplication = np.array(
            [np.maximum(np.outer(units[i], units[j]), np.outer(units[j], units[i])).ravel() for i, j in order]
        ).T
        return lambda cov: duplication.T @ np.kron(np.linalg.inv(cov), np.linalg.inv(cov)) @ duplication / 2

    family = niw.Family(lambda j: -np.linalg.slogdet(j)[1] / 2, symmetric=["j"])
    for indices, slip in [(np.tril_indices(3), None), (np.triu_indices(3), "column-order")]:
        report = family.check(
            {"cov": S3}, natural=lambda cov: {"j": np.linalg.inv(cov)}, fisher=fisher(zip(*indices, strict=True))
        )
        assert (report.passed, report.findings[0].slip) == (slip is None, slip)


def test_a_proposal_made_from_the_same_wrong_a_is_refuted():
    x, eta = stats.gamma(2.5).rvs(2000, random_state=1), {"a": 1.5, "b": -1.0}
    wrong = niw.Family(lambda a, b: special.gammaln(a + 1) - a * np.log(-b))
    ln_q = 1.5 * np.log(x) - x - wrong.log_partition(eta)
    assert is_wrong(wrong.check_normaliser(eta, {"a": np.log(x), "b": x}, log_proposal=ln_q))
    assert CASES["gamma"].family.check_normaliser(eta, {"a": np.log(x), "b": x}, log_proposal=ln_q)


def von_mises_fisher(eta):
    kappa, order = np.linalg.norm(eta), len(eta) / 2 - 1
    return (order + 1) * LN_2PI + np.log(special.iv(order, kappa)) - order * np.log(kappa)


def mean_length(p, kappa):
    return special.ive(p / 2, kappa) / special.ive(p / 2 - 1, kappa)


@pytest.mark.parametrize("seed", range(12))
def test_von_mises_fisher_with_a_unit_vector(seed):
    from scipy.optimize import brentq

    rng, family = np.random.default_rng(seed), niw.Family(von_mises_fisher)
    mu, kappa = rng.normal(size=2 + seed), np.exp(rng.uniform(-1, 7))
    point = {"mu": mu / np.linalg.norm(mu), "kappa": kappa}

    def reverse(eta, error=0):
        length = np.linalg.norm(eta)
        kappa = brentq(lambda k: mean_length(len(eta), k) - length, 0.01, 5e3, xtol=1e-14)
        return {"mu": eta / length, "kappa": kappa * (1 + error)}

    def check(**claims):
        return family.check(point, natural=lambda mu, kappa: {"eta": kappa * mu}, **claims)

    report = check(
        mean=lambda mu, kappa: {"eta": mean_length(len(mu), kappa) * mu},
        entropy=lambda mu, kappa: stats.vonmises_fisher(mu, kappa).entropy(),
        reverse=reverse,
    )
    assert report, report
    assert is_wrong(check(reverse=lambda eta: reverse(eta, 1e-4)))


def test_an_angle_may_come_back_in_another_turn():
    case = CASES["von Mises"]
    for error in (0, 1e-5):
        report = case.family.check(
            {"mu": 4.0, "kappa": 2.0},
            natural=case.natural,
            reverse=lambda eta, e=error: {"mu": np.arctan2(eta[1], eta[0]) + e, "kappa": 2.0},
        )
        assert report.passed == (error == 0), report


def test_one_block_and_one_divergence_can_be_claimed():
    case = CASES["normal"]

    def check(**claims):
        return case.family.check(case.points, natural=case.natural, **claims)

    assert (report := check(mean=lambda mu, gamma: {"a": mu})) and "no claim about the block b" in str(report)
    assert is_wrong(check(mean=lambda mu, gamma: {"b": mu**2}))
    for constant, passes in [(1, True), (0, False)]:
        report = check(
            kl=lambda p, q, c=constant: (1 / p["gamma"] + p["mu"] ** 2 - c + np.log(p["gamma"])) / 2,
            kl_to={"mu": 0, "gamma": 1},
        )
        assert report.passed == passes, report


def generalised_inverse_gaussian(p, a, b):
    return np.log(2 * special.kv(p, np.sqrt(a * b))) - p / 2 * np.log(a / b)


def on_a_circle(x):
    return np.array([np.cos(x), np.sin(x)])


def bingham(m):
    low, high = np.linalg.eigvalsh(m)
    return LN_2PI + low + np.log(special.hyp1f1(0.5, 1, high - low))


def gamma_case(shape, rate):
    return (
        lambda a, b: special.gammaln(a + 1) - (a + 1) * np.log(-b),
        {"a": shape - 1, "b": -rate},
        lambda x: {"a": np.log(x), "b": x},
        (0, np.inf),
    )


def normal_case(mean, sd):
    eta = {"a": mean / sd**2, "b": -0.5 / sd**2}
    return (
        lambda a, b: -a * a / (4 * b) + np.log(-np.pi / b) / 2,
        eta,
        lambda x: {"a": x, "b": x * x},
        (-np.inf, np.inf),
    )


def beta_case(a, b):
    return (
        lambda a, b: special.betaln(a + 1, b + 1),
        {"a": a - 1, "b": b - 1},
        lambda x: {"a": math.log(x), "b": math.log1p(-x)},
        (0, 1),
    )


DENSITIES = [
    *(gamma_case(*each) for each in [(2.5, 1), (0.01, 1e-30), (3e3, 1e40)]),
    *(normal_case(*each) for each in [(0, 1), (-3e-50, 1e-50), (2e11, 1e9)]),
    *(beta_case(*each) for each in [(0.5, 0.5), (300, 200), (4, 0.3), (0.01, 4)]),
    (lambda a: -np.log(-a - 1) + (a + 1) * np.log(3), {"a": -1.02}, lambda x: {"a": np.log(x)}, (3, np.inf)),
    (lambda a: np.log(-2 / a), {"a": -0.7}, lambda x: {"a": abs(x - 40.3)}, (-np.inf, np.inf)),
    (
        generalised_inverse_gaussian,
        {"p": -1.3, "a": 2e6, "b": 3e-6},
        lambda x: {"p": np.log(x), "a": -x / 2, "b": -0.5 / x},
        (0, np.inf),
    ),
    (von_mises_fisher, {"eta": [300.0, -20]}, lambda x: {"eta": on_a_circle(x)}, (-np.pi, np.pi)),
    (bingham, {"m": [[40.0, 9], [9, -3]]}, lambda x: {"m": np.outer(on_a_circle(x), on_a_circle(x))}, (0, 2 * np.pi)),
    (lambda a: np.log1p(np.exp(a)).sum(), {"a": [0.3, -2]}, lambda x: {"a": x}, [[0, 0], [0, 1], [1, 0], [1, 1]]),
]


@pytest.mark.parametrize(("function", "eta", "statistic", "support"), DENSITIES)
def test_the_density_shows_an_error_of_1e_8(function, eta, statistic, support):
    log_base = (lambda x: -np.log(x)) if function is generalised_inverse_gaussian else 0
    for error in (0, 1e-8):
        family = niw.Family(lambda e=error, **eta: function(**eta) + e, symmetric=["m"] * ("m" in eta))
        report = family.check_density(eta, statistic=statistic, log_base=log_base, support=support)
        assert [finding.passed for finding in report.findings] == [not error, *[True] * len(eta)], report
        assert is_wrong(report) == bool(error)


def test_a_wrong_slope_of_a_shows_where_its_value_is_right():
    _, eta, statistic, support = gamma_case(2.5, 1)
    wrong = niw.Family(lambda a, b: special.gammaln(a + 1) - a * np.log(-b))
    assert [finding.passed for finding in wrong.check_density(eta, statistic=statistic, support=support).findings] == [
        True,
        True,
        False,
    ]


def test_an_integral_that_cannot_be_trusted_is_inconclusive():
    function, eta, statistic, _ = gamma_case(2.5, 1)
    for case in [
        normal_case(1e7, 1),
        beta_case(4, 0.02),
        (function, eta, statistic, (-5, np.inf)),
        (function, eta, lambda x: {"a": np.log(x), "b": 0}, (0, np.inf)),
    ]:
        report = niw.Family(case[0]).check_density(case[1], statistic=case[2], support=case[3])
        assert not report and not is_wrong(report), report


def test_the_generalised_inverse_gaussian_s_mean():
    def mean(p, a, b):
        x = stats.geninvgauss(p, np.sqrt(a * b), scale=np.sqrt(b / a))
        return {"p": integrate.quad(lambda t: np.log(t) * x.pdf(t), 0, np.inf)[0], "a": -x.mean() / 2}

    points = [{"p": -1.3, "a": 2.0, "b": 0.7}, {"p": 4.0, "a": 0.5, "b": 3.0}]
    assert (report := niw.Family(generalised_inverse_gaussian).check(points, mean=mean, digits=7)), report


@pytest.mark.parametrize("matrix", [np.zeros((3, 3)), 2 * np.eye(3), np.eye(3) + 1, S3])
def test_a_symmetric_function_of_repeated_eigenvalues(matrix):
    from scipy.linalg import expm

    def trace_of_exp(m):
        return np.exp(np.linalg.eigvalsh(m)).sum()

    assert (report := niw.check_gradient(trace_of_exp, {"m": matrix}, lambda m: {"m": expm(m)}, symmetric=["m"])), (
        report
    )
    cubes = [lambda m: (np.linalg.eigvalsh(m + np.eye(3)) ** 3).sum(), lambda m: np.trace((n := m + np.eye(3)) @ n @ n)]
    found, exact = (niw.Family(f, ["m"]).fisher({"m": matrix}) for f in cubes)
    assert_allclose(found, exact, atol=1e-5 * exact.max())
    assert not is_wrong(niw.check_gradient(cubes[0], {"m": matrix}, hessian=lambda m: exact, symmetric=["m"]))


def test_any_function_s_gradient_and_hessian():
    def check(sign):
        return niw.check_gradient(
            lambda x, w: x * np.sin(w).sum(),
            [{"x": 2.0, "w": [0.3, -1.1]}, {"x": -1.0, "w": [2.0, 0.5]}],
            gradient=lambda x, w: {"w": x * np.cos(w)},
            hessian=lambda x, w: np.block([[0, np.cos(w)], [np.cos(w)[:, None], np.diag(sign * x * np.sin(w))]]),
        )

    assert check(-1), check(-1)
    assert [(finding.claim, finding.passed) for finding in check(1).findings] == [
        ("gradient", True),
        ("hessian", False),
    ]
    assert not niw.check_gradient(lambda x: x, {"x": 1.0})


def test_a_lifted_function_is_held_against_its_differences():
    def check(slope):
        family = niw.Family(lambda a: niw.special.lift(a, math.log, slope, lambda x: -1 / x**2).sum())
        return family.check({"a": [0.5, 3.0]}, mean=lambda a: {"a": slope(a)})

    assert check(lambda x: 1 / x)
    assert not (report := check(lambda x: 2 / x)) and "`niw.special.lift`" in str(report)


def test_a_density_written_with_math_may_raise_far_out():
    inverse_gaussian = niw.Family(lambda a, b: -2 * np.sqrt(a * b) - np.log(-2 * b) / 2)
    assert inverse_gaussian.check_density(
        {"a": -0.5, "b": -2.0},
        statistic=lambda x: {"a": x, "b": 1 / x},
        log_base=lambda x: -math.log(2 * math.pi * x**3) / 2,
        support=(0, math.inf),
    )
