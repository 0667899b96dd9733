import copy
import math

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import special

import niw

POINT = {"x": 0.6, "v": np.array([0.3, 0.9, 0.5]), "m": np.array([[0.0, 2, -1], [1.5, 0.3, 0.2], [-0.4, 1, 3]])}
UNARY = [
    *(np.log, np.log1p, np.exp, np.expm1, np.sqrt, np.square, np.abs, np.log10),
    *(np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh, np.tanh, np.arcsinh, np.arctanh),
    *(special.gammaln, special.digamma, special.gamma, special.log_ndtr, special.ndtr, special.erf, special.erfc),
    *(special.i0, special.i1, special.i0e, np.i0, special.expit, special.logit, special.log_expit),
]


def in_place(x, v, m):
    total, w = 0.0, v * 1
    view = w[1:]
    view *= x
    w[0] = m[1, 0]
    for entry in w:
        total += entry**2
    return total


def on_copies(x, v, m):
    for other in (+v, copy.copy(v), copy.deepcopy(v)):
        other *= 2
    mask, total = np.zeros_like(v, dtype=np.int8), np.zeros_like(x)
    mask[0] = 1.9
    np.add(total, x, out=total)
    return (v * mask).sum() + total


FORMULAS = [
    on_copies,
    lambda x, v, m: np.log(special.iv(3 * x, 5 * v) * special.ive(-x, v) * special.iv(1, x) * special.ive(0, -x)).sum(),
    lambda x, v, m: special.kv(-7 * x, v).sum() + np.log(special.kve(v, 900 * x)).sum(),
    lambda x, v, m: special.hyp1f1(x, 1 + v, m).sum() + special.xlogy(m[0], v * [0, 1, 1] + m[0] ** 2)[1:].sum(),
    lambda x, v, m: special.xlogy([0, 2, 0], v * [0, 1, -1]).sum() + special.xlog1py(x, v).sum(),
    lambda x, v, m: np.linalg.solve(np.array([[1e-17, 0, 1], [1, 1, 0], [0, 1, 1]]), v * [1, 2, 4])[0],
    lambda x, v, m: (
        x + np.linalg.det(np.diag(v - [0.3, 0, 0])) + np.linalg.det(np.outer(v, [1, 2, 4]) + m - POINT["m"])
    ),
    lambda x, v, m: 0.0**x + np.arctan2(1, x - 0.6) + np.exp(niw.special.logsumexp(v - np.inf)),
    lambda x, v, m: (
        x + np.linalg.det(m[:0, :0]) + np.linalg.slogdet(m[:0, :0])[1] + np.linalg.solve(m[:0, :0], v[:0]).sum()
    ),
    lambda x, v, m: x + np.exp(niw.special.logsumexp(v[:0])) + np.linalg.cholesky(m @ m.T, upper=True)[0, 2],
    *(lambda x, v, m, f=f: np.sum(f(v) * m[0]) + f(x) for f in UNARY),
    lambda x, v, m: x**2 + x**-3 + (-x) ** 3 + 2**x + np.sum(v**x + v ** np.arange(3)) + x**0.5 - 1 / x,
    lambda x, v, m: v @ m @ v + np.trace(m.T @ m) + np.dot(v, m[:, 1]) + m.dot(v)[2] + (np.eye(3) @ v).sum(),
    lambda x, v, m: np.sum(np.outer(v, v[::-1]) * m, axis=0)[1] + len(v) * np.diag(m)[2] + (np.diag(v) * m).sum(),
    lambda x, v, m: np.linalg.slogdet(m)[1] + np.linalg.slogdet(m).sign * np.linalg.det(m),
    lambda x, v, m: np.linalg.solve(m, v)[0] + np.linalg.inv(m)[1, 2] + np.linalg.solve(m, m.T)[0, 1],
    lambda x, v, m: np.logaddexp(x, v).prod() + special.betaln(x, v[0]) + np.arccosh(1 + x) + np.arctan2(x, -v[0]),
    lambda x, v, m: np.where(v > 0.4, v, -x).sum() + np.maximum(x, v).mean() + np.min(m) + v.max() + abs(-x),
    lambda x, v, m: np.log(np.array([x, v[0]])).sum() + np.concatenate([v, [1.0, x]]) @ np.arange(5.0),
    lambda x, v, m: np.linalg.norm(v) + special.i1(-x) + np.log(special.i1(x)) + np.log(special.ndtr(-x)),
    lambda x, v, m: np.linalg.det(np.stack([np.stack([x, 1]), v[:2]])) + m[[0, 2], [1, 1]].sum() + np.tril(m).sum(),
    lambda x, v, m: niw.special.logsumexp(m, axis=1) @ v + niw.special.multigammaln(x + 1, 3),
    lambda x, v, m: niw.special.polygamma(2, v).sum() + niw.special.logsumexp([x, 0, v[1]]),
    in_place,
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_each_operation_has_numpy_s_value_and_its_slope(formula):
    family, rng = niw.Family(formula), np.random.default_rng(1)
    assert_allclose(family.log_partition(POINT), formula(**POINT), rtol=1e-13)
    step = {name: 1e-6 * rng.normal(size=np.shape(value)) for name, value in POINT.items()}
    up, down = (formula(**{name: POINT[name] + sign * step[name] for name in POINT}) for sign in (1, -1))
    m = family.forward(POINT)
    assert_allclose(sum(np.sum(m[name] * step[name]) for name in POINT), (up - down) / 2, rtol=1e-7)


def test_the_supplied_functions_equal_scipy_s():
    assert_allclose(niw.special.logsumexp(POINT["m"], 0), special.logsumexp(POINT["m"], 0), rtol=1e-14)
    assert_allclose(niw.special.multigammaln(POINT["v"] + 1, 3), special.multigammaln(POINT["v"] + 1, 3), rtol=1e-13)
    assert_allclose(niw.special.polygamma(3, 0.2), special.polygamma(3, 0.2), rtol=1e-13)


def test_where_is_followed_at_every_point():
    family = niw.Family(lambda a: np.where(a > 0, a + np.log1p(np.exp(-a)), np.log1p(np.exp(a))))
    assert_allclose(family.reverse({"a": 1e-9}, {"a": 2.0}).natural["a"], special.logit(1e-9))
    assert family.check([{"a": 3.0}, {"a": -800.0 / 9}], mean=lambda a: {"a": special.expit(a)})


def test_logarithms_keep_the_tails():
    assert_allclose(niw.Family(lambda a: np.log(special.i0(a))).forward({"a": 5e3})["a"], 1 - 1e-4, rtol=1e-8)
    assert_allclose(niw.Family(lambda a: special.i1(a)).forward({"a": 0.0})["a"], 0.5)


def swallowed(x, v, m):
    try:
        return x if x > 0 else -x
    except ValueError:
        return x


def stored(x, v, m):
    total = np.zeros(3)
    total += v
    return total.sum()


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (lambda x, v, m: math.log(x), "math.log.*np.log"),
        (lambda x, v, m: float(x), r"float\(x\)"),
        (lambda x, v, m: np.array([x, 1], dtype=float).sum(), "np.stack"),
        (lambda x, v, m: int(x), r"int\(x\)"),
        (lambda x, v, m: x if x > 0 else -x, "np.where"),
        (lambda x, v, m: max(x, 0), "np.maximum"),
        (lambda x, v, m: v[v > 0].sum(), "np.where"),
        (swallowed, "np.where"),
        (stored, r"x = x \+ y"),
        (lambda x, v, m: np.linalg.svd(m)[1].sum(), "svd.*niw.special.lift"),
        (lambda x, v, m: np.sum(v * np.ma.masked_equal([1, -999, 3], -999)), "masked"),
        (lambda x, v, m: (m * np.ones((3, 3)).view(np.matrix)).sum(), "np.matrix"),
        (lambda x, v, m: m.T.ravel("K")[1], "layout in memory"),
        (lambda x, v, m: v[np.where(v > 0)].sum(), r"np.where\(condition, x, y\)"),
        (lambda x, v, m: x if np.isscalar(x) else -x, r"record gives -0\.6, but a plain call gives 0\.6"),
        (lambda x, v, m: v.sum() * (1 + 1e-8 * isinstance(v, np.ndarray)), "not traced faithfully"),
        (lambda x, v, m: x * np.random.default_rng().normal() + 1e3 * np.isscalar(x), "two calls differ"),
        (lambda x, v, m: special.kv(201, 100 * x), "outside the domain.*nan"),
        (lambda x, v, m: np.add(x, 1, out=x), "fails on plain numbers"),
        (lambda x, v, m: special.zetac(x + 2), "zetac"),
        (lambda x, v, m: x // 2, "floor_divide"),
        (lambda x, v, m: x * 1j, "not a real number"),
        (lambda x, v, m: v.astype(float).sum(), "astype"),
        (lambda x, v, m: special.gammaln(np.asarray(v)).sum(), "np.asarray"),
        (lambda x, v, m: scipy.linalg.det(m), "scipy's"),
        (lambda x, v, m: special.logsumexp(v), "niw.special.logsumexp"),
        (lambda x, v, m: special.multigammaln(x + 2, 2), "niw.special.multigammaln"),
        (lambda x, v, m: special.polygamma(1, x), "niw.special.polygamma"),
        (lambda x, v, m: np.sum(np.exp(x * np.arange(2e6))), "too large"),
        (lambda x, v, m: np.outer(x + np.ones(10**5), np.ones(10**5)).sum(), "too large"),
        (lambda x, v, m: sum(x for _ in range(10**12)), "too large"),
    ],
)
def test_what_cannot_be_traced_is_refused_with_advice(formula, words):
    with pytest.raises(niw.Error, match=words):
        niw.Family(formula).forward(POINT)


@pytest.mark.parametrize("mine", [KeyError("mine"), ValueError("mine"), TypeError("mine"), KeyboardInterrupt()])
def test_the_user_s_exception_reaches_them_unchanged(mine):
    def failing(*points, **point):
        raise mine

    family, points = niw.Family(lambda a: np.exp(a)), [{"a": 1.0}, {"a": 2.0}]
    calls = [
        lambda claim=claim: family.check(points, **{claim: failing})
        for claim in ("natural", "mean", "fisher", "reverse", "entropy", "kl")
    ]
    for call in [*calls, lambda: niw.Family(failing).forward(points[0])]:
        with pytest.raises(type(mine)) as raised:
            call()
        assert raised.value is mine


def test_the_largest_of_nothing_raises_as_in_numpy():
    with pytest.raises(ValueError, match="empty array"):
        niw.Family(lambda x, v, m: v[:0].max()).forward(POINT)


def test_each_traced_function_is_held_at_each_point():
    def unfaithful(a):
        return np.where(a > 1, a * isinstance(a, float), a)

    points = [{"a": 0.5}, {"a": 2.0}]
    for call, role in [
        (lambda: niw.Family(unfaithful).check(points), "the function"),
        (lambda: niw.Family(unfaithful).kl(*points), "the function"),
        (lambda: niw.Family(lambda a: np.exp(a)).check(points, natural=lambda a: {"a": unfaithful(a)}), "natural"),
        (
            lambda: niw.ep.fit(niw.Niw([0], 1, [[1]], 3), [niw.ep.Likelihood(lambda t: t[0] * np.isscalar(t[0]))]),
            "group 0: the log-lik",
        ),
    ]:
        with pytest.raises(niw.Error, match=f"{role}.* is not traced faithfully"):
            call()


def test_rounding_alone_is_no_difference():
    for size in np.geomspace(1, 1e15, 30):
        niw.Family(lambda a, b: special.gammaln(a + b) - special.gammaln(a) - b * np.log(a)).forward(
            {"a": size, "b": 0.3}
        )
        niw.Family(lambda a: np.log(special.ndtr(a))).forward({"a": np.log(size)})
