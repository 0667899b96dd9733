import pickle

import numpy as np
import pytest
from families import CASES, INVERSE_WISHART, LN_2PI, S2, S3, mean_ln_det, moved, von_mises_mean
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import digamma, gammaln, polygamma

import niw
from niw.special import multigammaln


def arrays(point):
    return {name: np.asarray(value)[()] for name, value in point.items()}


@pytest.mark.parametrize("name", CASES)
def test_scipy_s_means_entropies_and_densities_agree_with_a(name):
    case = CASES[name]
    report = case.family.check(
        case.points,
        natural=case.natural,
        entropy=lambda **point: case.scipy(**point).entropy(),
        mean_log_base=lambda **_: case.log_base,
    )
    assert report.passed, report
    for point in map(arrays, case.points):
        eta, theirs = case.natural(**point), case.scipy(**point)
        m = case.family.forward(eta)
        if case.from_mean:
            assert_allclose(m[case.from_mean], theirs.mean() if callable(theirs.mean) else theirs.mean, rtol=1e-11)
        found = case.family.reverse(m, {key: value * 1.3 for key, value in eta.items()})
        for key, value in eta.items():
            assert_allclose(found.natural[key], value, rtol=1e-10, atol=0 if np.all(value) else 1e-14)

        x = theirs.rvs(size=2000, random_state=1)
        density = getattr(theirs, "logpmf", None) or theirs.logpdf
        ln_q = density(moved(x) if name in ("Wishart", "Dirichlet") else x)
        assert (report := case.family.check_moments(eta, case.statistic(x))), report
        for shift, passes in [(0, True), (1e-6, False)]:
            report = case.family.check_normaliser(
                eta, case.statistic(x), log_base=case.log_base + shift, log_proposal=ln_q
            )
            assert report.passed == passes, report


def test_the_note_s_own_a_works_as_it_stands(p):
    def note(eta1, eta2, eta3, eta4):
        d = len(eta2)
        return (
            -d / 2 * np.log(eta3)
            - eta4 / 2 * np.linalg.slogdet(eta1 - np.outer(eta2, eta2) / eta3)[1]
            + d / 2 * np.log(2 * np.pi)
            + eta4 * d / 2 * np.log(2)
            + multigammaln(eta4 / 2, d)
        )

    family, eta = niw.Family(note, symmetric=["eta1"]), p.natural()._asdict()
    m, q = family.forward(eta), niw.Niw(np.zeros(3), 1, np.eye(3), 5)
    assert_allclose(family.log_partition(eta), 5.160518189765679, rtol=1e-14)
    for ours, theirs in zip(m.values(), p.mean_parameters(), strict=True):
        assert_allclose(ours, theirs, rtol=1e-12)
    assert_allclose(family.fisher(eta)[-2:, -1], [-3.2875, 0.2756773501621909], rtol=1e-12)
    assert_allclose(family.kl(eta, q.natural()._asdict()), 28.4575039423362, rtol=1e-12)
    assert_allclose(family.reverse(m, q.natural()._asdict()).natural["eta1"], eta["eta1"], rtol=1e-10)


GAMMA = {
    "mean": lambda shape, scale: {"a": digamma(shape) + np.log(scale), "b": shape * scale},
    "fisher": lambda shape, scale: np.array([[polygamma(1, shape), 1 / scale], [1 / scale, shape / scale**2]]),
    "entropy": lambda shape, scale: shape + np.log(scale) + gammaln(shape) + (1 - shape) * digamma(shape),
    "kl": lambda p, q: (
        (p["shape"] - q["shape"]) * digamma(p["shape"])
        + gammaln(q["shape"])
        - gammaln(p["shape"])
        + q["shape"] * np.log(q["scale"] / p["scale"])
        + p["shape"] * (p["scale"] / q["scale"] - 1)
    ),
}
NORMAL = {
    "mean": lambda mu, gamma: {"a": mu, "b": mu**2 + 1 / gamma},
    "fisher": lambda mu, gamma: np.diag([gamma, 0.5 / gamma**2]),
    "reverse": lambda a, b: {"mu": a, "gamma": 1 / (b - a * a)},
    "entropy": lambda mu, gamma: np.log(2 * np.pi * np.e / gamma) / 2,
    "kl": lambda p, q: (
        (q["gamma"] * (1 / p["gamma"] + (p["mu"] - q["mu"]) ** 2) - 1 + np.log(p["gamma"] / q["gamma"])) / 2
    ),
}
SLIPS = {"sign": lambda x: -x, "factor": lambda x: 1.7 * x, "constant": lambda x: x + 0.25}


def check(name, points, **claims):
    case = CASES[name]
    return case.family.check(points, natural=case.natural, mean_log_base=lambda **_: case.log_base, **claims)


def spoilt(formula, slip):
    def wrong(*points, **point):
        result = formula(*points, **point)
        return {key: slip(value) for key, value in result.items()} if isinstance(result, dict) else slip(result)

    return wrong


@pytest.mark.parametrize("unit", [1e-30, 1e-4, 1, 1e4, 1e30])
@pytest.mark.parametrize("name", ["gamma", "normal"])
def test_each_slip_in_each_claim_fails_and_is_named_in_any_units(name, unit):
    claims, points = {
        "gamma": (GAMMA, [{"shape": k, "scale": s * unit} for k, s in [(2.5, 3), (0.4, 0.7), (11, 1.3)]]),
        "normal": (NORMAL, [{"mu": m * unit, "gamma": g / unit**2} for m, g in [(0.8, 1.7), (-3, 0.01), (2, 9)]]),
    }[name]
    assert (report := check(name, points, **claims)), report
    for claim, formula in claims.items():
        assert not check(name, points, **{claim: spoilt(formula, lambda x: x * (1 + 2e-6))})
        for kind, slip in SLIPS.items():
            # A pure number can be added only to what has no units.
            if kind != "constant" or unit == 1 or claim in ("entropy", "kl"):
                report = check(name, points, **{claim: spoilt(formula, slip)})
                assert {finding.slip for finding in report.findings} == {kind}, report
    swapped = check(name, points, kl=lambda p, q: claims["kl"](q, p))
    assert swapped.findings[0].slip == "swapped"
    assert "swapped" in str(swapped)


def test_the_hessian_in_other_parameters_is_not_the_fisher_information():
    def hessian(mu, gamma):
        return [[gamma, mu], [mu, 0.5 / gamma**2]]

    point = {"mu": 0.8, "gamma": 1.7}
    report = check("normal", [point], fisher=hessian)
    assert (report.passed, report.findings[0].slip) == (False, "hessian")
    assert "Hessian of A(η(θ))" in str(report)
    unmapped = niw.Family(lambda mu, gamma: mu**2 * gamma / 2 - np.log(gamma) / 2).check([point], fisher=hessian)
    assert not unmapped
    assert "not natural parameters" in str(unmapped)


def test_every_entry_of_the_fisher_matrix_is_judged():
    def wrong(shape, scale):
        return GAMMA["fisher"](shape, scale) * [[-1, 1], [1, 1]]

    (finding,) = check("gamma", [{"shape": 2.5, "scale": 1e-10}], fisher=wrong).findings
    assert (finding.passed, finding.index) == (False, [0, 0])
    assert_allclose([finding.claimed, finding.computed], polygamma(1, 2.5) * np.array([-1, 1]))


def test_the_worst_of_many_points_is_shown():
    points = [{"mu": 0.7, "gamma": 2.0}, {"mu": -0.7, "gamma": 2.0}, {"mu": 0.1, "gamma": 5.0}]

    def with_abs(mu, gamma):
        return {"a": abs(mu), "b": mu**2 + 1 / gamma}

    assert check("normal", points[:1], mean=with_abs)
    report = check("normal", points, mean=with_abs)
    assert [(finding.name, finding.passed, finding.points) for finding in report.findings] == [
        ("a", False, [1]),
        ("b", True, [1]),
    ]
    assert "wrong at 1 of 3 points\n     At point 1: mu = -0.7, gamma = 2.0" in str(report)
    assert pickle.loads(pickle.dumps(report)) == report


def test_a_report_with_no_claim_does_not_pass():
    report = check("normal", CASES["normal"].points)
    assert not report.passed
    assert "nothing was checked" in str(report)
    with pytest.raises(niw.Error, match="two different points"):
        check("normal", CASES["normal"].points[:1] * 2, kl=NORMAL["kl"])
    with pytest.raises(niw.Error, match="no points"):
        check("normal", [], mean=NORMAL["mean"])


def test_vector_and_matrix_parameters_of_the_user_s_own():
    assert check("von Mises", CASES["von Mises"].points, mean=von_mises_mean)

    def fisher(mu, cov):
        basis = [np.array(e) for e in ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]])]
        matrix, precision = np.zeros((5, 5)), np.linalg.inv(cov)
        matrix[:2, :2] = precision
        matrix[2:, 2:] = [[np.trace(precision @ a @ precision @ b) / 2 for a in basis] for b in basis]
        return matrix

    report = check(
        "multivariate normal",
        CASES["multivariate normal"].points,
        fisher=fisher,
        reverse=lambda h, j: {"mu": h, "cov": -2 * j - np.outer(h, h)},
    )
    assert report, report


def test_an_entropy_with_a_wrong_constant_is_caught():
    def entropy(s, nu):
        d = len(s)
        a = INVERSE_WISHART.log_partition({"s": s, "nu": nu})
        return a + nu * d / 2 + (nu + d + 1) / 2 * mean_ln_det(s, nu)

    def check_entropy(formula):
        return INVERSE_WISHART.check(
            [{"s": S2, "nu": 7.5}, {"s": 3 * S2, "nu": 4.0}],
            entropy=formula,
            mean_log_base=lambda s, nu: -(len(s) + 1) / 2 * mean_ln_det(s, nu),
        )

    assert check_entropy(entropy)
    # As SciPy 1.17 has it.
    (finding,) = check_entropy(lambda s, nu: entropy(s, nu) + 1.5 * np.log(2)).findings
    assert finding.slip == "constant"
    assert_allclose([finding.claimed, finding.computed], [1.0269, -0.0128], atol=1e-4)


def test_only_the_normaliser_sees_a_wrong_constant_in_a():
    def wrong(s, nu):
        return -nu / 2 * np.linalg.slogdet(s)[1] + (nu + 1) * 1.5 * np.log(2) + multigammaln(nu / 2, 3)

    eta, family = {"s": S3, "nu": 7.5}, niw.Family(wrong, symmetric=["s"])
    for proposal, is_sharp in [(stats.invwishart(7.5, S3), True), (stats.invwishart(6, 0.8 * S3), False)]:
        x = proposal.rvs(4000, random_state=1)
        statistics = {"s": -np.linalg.inv(x) / 2, "nu": -np.linalg.slogdet(x)[1] / 2}
        logs = {"log_base": 4 * statistics["nu"], "log_proposal": proposal.logpdf(moved(x))}
        assert INVERSE_WISHART.check_normaliser(eta, statistics, **logs)
        (finding,) = family.check_normaliser(eta, statistics, **logs).findings
        assert (finding.passed, finding.slip) == (False, "constant" if is_sharp else None)
        assert_allclose(finding.claimed - finding.computed, 1.5 * np.log(2), rtol=1e-9 if is_sharp else 0.05)
        if is_sharp:
            moments = family.check_moments(eta, statistics)
            assert moments.passed
            assert "cannot show a constant" in str(moments)


def test_a_poor_proposal_does_not_fail_a_right_a():
    rng, family, failures, passes = np.random.default_rng(1), CASES["normal"].family, 0, 0
    for sd in np.repeat([0.3, 0.6, 0.8, 1.5, 10], 100):
        x = rng.normal(0, sd, 1000)
        (finding,) = family.check_normaliser(
            {"a": 0.0, "b": -0.5}, {"a": x, "b": x * x}, log_base=-LN_2PI / 2, log_proposal=stats.norm(0, sd).logpdf(x)
        ).findings
        failures += finding.claimed is not None
        passes += finding.passed
    assert failures == 0
    assert passes >= 100


def test_malformed_requests_are_errors():
    family, eta = CASES["normal"].family, {"a": 1.0, "b": -1.0}
    for call, words in [
        (lambda: family.forward({"a": 1.0}), "'b'"),
        (lambda: family.forward([1.0, 2.0]), "must be a dict"),
        (lambda: family.forward({"a": 1.0, "b": 1.0}), "outside the domain"),
        (lambda: family.forward({"a": [1.0, 2.0], "b": -1.0}), "one number"),
        (lambda: family.reverse({"a": 2.0, "b": 3.0}, eta), "infeasible"),
        (lambda: family.check([eta, {"a": 1.0, "b": 1.0}], entropy=lambda a, b: 0), r"item \[1\]"),
        (lambda: family.check([eta], mean=lambda a, b: (a, b)), "must be a dict"),
        (lambda: family.check([eta], mean=lambda a, b: {"c": a}), "not a parameter"),
        (lambda: family.check([eta], fisher=lambda a, b: np.eye(3)), "shape"),
        (lambda: family.check_moments(eta, {"a": np.ones(200), "b": np.ones(100)}), "draws first"),
        (lambda: niw.Family(lambda s: np.trace(s), symmetric=["S"]).forward({"s": S2}), "symmetric names"),
        (lambda: INVERSE_WISHART.forward({"s": [[1, 2], [2, 1]], "nu": 4}), "outside the domain"),
    ]:
        with pytest.raises(niw.Error, match=words):
            call()
