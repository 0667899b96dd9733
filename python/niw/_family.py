"""A user's own exponential family, from its log-partition function."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import count, floats
from niw._errors import Error, located
from niw._report import Report
from niw._tape import Recording
from niw._tracing import as_arguments, evaluate, hold_to_plain_call, record
from niw._types import Array, Shape

Point: TypeAlias = Mapping[str, ArrayLike]
Formula: TypeAlias = Callable[..., Any]
Blocks: TypeAlias = list[tuple[str, Array, bool]]

# Arithmetic in float32 loses one of its seven digits.
DIGITS_OF_FLOAT32 = 6
MOST_POINTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Solution:
    """The answer of `Family.reverse`: η, an estimate of its largest relative error, and the Newton steps taken.

    >>> found = Family(lambda a: np.exp(a)).reverse({"a": 1.0}, start={"a": 3.0})
    >>> print(round(abs(found.natural["a"]), 12), found.relative_error < 1e-14)
    0.0 True
    """

    natural: dict[str, Array]
    relative_error: float
    iterations: int


class Family:
    """The exponential family with density h(x) exp(⟨η, s(x)⟩ − A(η)), from its log-partition function A.

    The arguments of `log_partition` are the blocks of η: scalars, vectors or matrices. Each η, and each m of
    moments, is a dict with those names. `symmetric` names the matrices whose entries (i, j) and (j, i) move together.

    >>> normal = Family(lambda a, b: -a * a / (4 * b) - np.log(-2 * b) / 2)
    >>> print(normal.forward({"a": 1.0, "b": -0.5})["b"])
    2.0

    A is called on stand-ins that record each operation, and Rust differentiates that record. It may use:

    - arithmetic, powers, `@`, indexing, slicing, `len`, `.shape`, `.T` and loops;
    - NumPy's sum, prod, mean, max, min, cumsum, dot, outer, einsum, tensordot, kron, trace, diag, stack, concatenate,
      block, log, log1p, exp, expm1, sqrt, logaddexp, abs, maximum, minimum, where, and the trigonometric and
      hyperbolic functions;
    - slogdet, det, solve, inv, norm, cholesky and eigvalsh of `numpy.linalg`, on one matrix at a time;
    - gammaln, digamma, gamma, betaln, beta, log_ndtr, ndtr, erf, erfc, i0, i1, iv, ive, kv, kve, hyp1f1, xlogy, expit
      and logit of `scipy.special`;
    - logsumexp, multigammaln and polygamma of `niw.special`, because SciPy's own cannot be traced;
    - any other function of one variable, through `niw.special.lift`.

    Anything else raises `Error`, and so does `if` on a parameter's value: write `np.where`. A is also called on plain
    numbers at each of your points, and it is an `Error` if the record has another value. A trace may hold 50,000
    array operations, on 1,000,000 numbers in all.

    The domain is wherever A is finite. The gamma functions need positive arguments there, and a symmetric matrix in a
    log-determinant must be definite. iv and kv need an order within ±200, an argument from 1e-30 to 1e4, and a positive
    value. hyp1f1(a, b, x) needs a and b from 1e-6 to 200 and |x| ≤ 1e4, and b > a if x < 0.
    """

    def __init__(self, log_partition: Formula, symmetric: Iterable[str] = ()) -> None:
        if not callable(log_partition):
            raise Error(f"log_partition must be a function, but is {type(log_partition).__name__}")
        self._function = log_partition
        self._symmetric = frozenset([symmetric] if isinstance(symmetric, str) else symmetric)

    def __repr__(self) -> str:
        return f"Family({getattr(self._function, '__name__', self._function)}, symmetric={sorted(self._symmetric)})"

    def _eta(self, role: str, point: Point) -> dict[str, Array]:
        eta = _in_order(role, point, self._function)
        if self._symmetric and not self._symmetric & eta.keys():
            raise Error(f"symmetric names {sorted(self._symmetric)}, but the parameters are {list(eta)}")
        return eta

    def _a(self, **blocks: Any) -> dict[str, Any]:
        return {"A": self._function(**blocks)}

    def _trace(self, eta: Mapping[str, Array]) -> Recording:
        recording = record(self._a, eta)
        if shape := recording.outputs[0][1].shape:
            raise Error(f"the function must return one number, but returns an array of shape {shape}")
        return recording

    def _hold(self, recording: Recording, eta: Mapping[str, Array]) -> None:
        # The library refuses a malformed point, with the cause.
        if all(x.ndim < 3 and np.isfinite(x).all() for x in eta.values()):
            hold_to_plain_call("the function", self._a, recording, eta)

    def _call(self, function: Formula, eta: Point, *more: Any, draws: int = 0) -> Any:
        """Calls the library on the trace of A, on η, and on any more arguments."""
        arrays = self._eta("eta", eta)
        recording = self._trace(arrays)
        self._hold(recording, arrays)
        with located((draws,) if draws else ()):
            return function(recording, _blocks(arrays, self._symmetric), *more)

    def log_partition(self, eta: Point) -> float:
        """A(η)."""
        return float(self._call(_niw.family_value, eta))

    def forward(self, eta: Point) -> dict[str, Array]:
        """The moments m = ∇A(η). The gradient in a symmetric matrix is symmetric, with no entry doubled."""
        return as_arguments(dict(self._call(_niw.family_forward, eta)))

    def fisher(self, eta: Point) -> Array:
        """The Fisher information ∇²A(η), over at most 200 free coordinates.

        Those are in the order of A's arguments, and row by row. A symmetric matrix gives its lower triangle.
        """
        return np.asarray(self._call(_niw.family_fisher, eta))

    def kl(self, p: Point, q: Point) -> float:
        """The Kullback-Leibler divergence KL(p ‖ q), from natural parameters."""
        ours, theirs = self._eta("p", p), _arrays("q", q)
        if {name: x.shape for name, x in ours.items()} == {name: x.shape for name, x in theirs.items()}:
            self._hold(self._trace(theirs), theirs)
        return float(self._call(_niw.family_kl, p, _blocks(theirs)))

    def reverse(self, m: Point, start: Point) -> Solution:
        """The η whose moments are `m`, by Newton's method from `start`, which is any ordinary point of the domain."""
        moments = _blocks(_arrays("m", m))
        natural, error, steps = self._call(lambda a, at: _niw.family_reverse(a, moments, at), start)
        self.log_partition(dict(natural))
        return Solution(as_arguments(dict(natural)), error, steps)

    def check(
        self,
        points: Point | Iterable[Point],
        *,
        natural: Formula | None = None,
        mean: Formula | None = None,
        fisher: Formula | None = None,
        reverse: Formula | None = None,
        entropy: Formula | None = None,
        mean_log_base: Formula | None = None,
        kl: Formula | None = None,
        kl_to: Point | None = None,
        digits: int | None = None,
    ) -> Report:
        """Holds hand-derived formulas against A, at each of the `points`, which are in your own parameters.

        `natural` maps your parameters to the dict η, and is traced like A. Leave it out if they are η. The other
        formulas are ordinary functions, and each is optional:

        - `mean`, `fisher` and `entropy` take your parameters. `mean` returns a dict like η, which may leave blocks out.
          `fisher` returns a matrix over your free coordinates, in the order of the arguments of `natural`.
        - `mean_log_base` gives E ln h, which the entropy needs. It is 0 if left out.
        - `reverse` takes the moments, and returns your parameters as a dict. Any that give the same η are right.
        - `kl` takes two of the points, as dicts, and returns KL(p ‖ q). With `kl_to`, q is always that point.

        `digits` says that the formulas are good to only so many significant digits, as after quadrature. A result in
        float32 implies 6. The report then gives the error that could hide.
        """
        formulas = {"mean": mean, "fisher": fisher, "reverse": reverse, "entropy": entropy, "kl": kl}
        return self._check(points, natural, formulas | {"mean_log_base": mean_log_base}, digits, kl_to)

    def _check(
        self,
        points: Point | Iterable[Point],
        natural: Formula | None,
        formulas: Mapping[str, Formula | None],
        digits: int | None,
        kl_to: Point | None = None,
    ) -> Report:
        given = [points] if isinstance(points, Mapping) else list(points)
        roles = [(f"point {k}", point) for k, point in enumerate(given)] + ([("kl_to", kl_to)] if kl_to else [])
        thetas = [_in_order(role, point, natural or self._function) for role, point in roles]
        of_each_shape = {_shapes(theta): theta for theta in thetas}
        if len({tuple(theta) for theta in thetas}) > 1:
            raise Error("the points must all have the same names")
        maps, etas, symmetric = {}, thetas, set(self._symmetric)
        if natural is not None:
            to_eta = _returning_dict("natural", natural, self._function)
            maps = {shapes: record(to_eta, theta, self._symmetric) for shapes, theta in of_each_shape.items()}
            etas = [evaluate(maps[_shapes(theta)], theta) for theta in thetas]
            for theta in thetas:
                hold_to_plain_call("natural", to_eta, maps[_shapes(theta)], theta)
            symmetric = self._symmetric_parameters(list(maps.values()), list(of_each_shape.values()))
        etas = [self._eta("η", eta) for eta in etas]
        traces = {shapes: self._trace(eta) for shapes, eta in {_shapes(eta): eta for eta in etas}.items()}
        for eta in etas:
            self._hold(traces[_shapes(eta)], eta)
        blocks, in_float32 = [_blocks(theta, symmetric) for theta in thetas], set[str]()
        claims = {name: _claim(name, formula, in_float32) for name, formula in formulas.items() if formula is not None}

        def run(digits: dict[str, int]) -> Report:
            with located((len(thetas),)):
                points, q = (blocks[:-1], blocks[-1]) if kl_to else (blocks, None)
                return Report._of(_niw.family_check([*traces.values()], [*maps.values()], points, claims, digits, q))

        if digits is not None:
            return run(dict.fromkeys(claims, min(count("digits", digits), 99)))
        # Only a call shows a formula's type.
        report = run({})
        return run(dict.fromkeys(in_float32, DIGITS_OF_FLOAT32)) if in_float32 else report

    def _symmetric_parameters(self, maps: Sequence[Recording], thetas: Sequence[dict[str, Array]]) -> set[str]:
        """The user's own matrices that are symmetric: those declared so, and those that must be for η to be."""
        names = set()
        for recording, theta in zip(maps, thetas, strict=True):
            for name, block in theta.items():
                if block.ndim == 2 and block.shape == block.T.shape and np.allclose(block, block.T, 1e-5, 0):
                    scale = np.sqrt(np.abs(np.outer(block.diagonal(), block.diagonal())))
                    eta = evaluate(recording, theta | {name: block + 0.01 * np.tril(scale, -1)})
                    if name in self._symmetric or any(_is_lopsided(eta[k]) for k in self._symmetric & eta.keys()):
                        names.add(name)
        return names

    def check_density(
        self, eta: Point, *, statistic: Formula, support: Iterable[Any], log_base: Formula | float = 0.0
    ) -> Report:
        """Tests A, its constant included, and its gradient, to 1e-8, by integrating or summing the density.

        `statistic` gives s(x) as a dict like η, and `log_base` is ln h(x), or a constant. A `support` that is a tuple is
        an interval, whose ends may be infinite. Any other iterable lists the points, which may be arrays. Both functions
        are called on one x at a time, as small as 1e-300 and as large as 1e300. The report gives E ln h.
        """
        is_interval, points = isinstance(support, tuple), list(islice(support, MOST_POINTS + 1))
        if len(points) > MOST_POINTS or (is_interval and floats("support", points).shape != (2,)):
            raise Error(
                f"support must be a tuple of an interval's two ends, or a list of at most {MOST_POINTS:,} points"
            )

        def density(at: float) -> tuple[Blocks, float]:
            x = np.float64(at) if is_interval else points[int(at)]
            try:
                if (ln_h := _number("log_base", log_base(x) if callable(log_base) else log_base)) == -np.inf:
                    return [], ln_h
                return _blocks(_arrays("the statistic", statistic(x))), ln_h
            except (ArithmeticError, ValueError) as failure:
                # Far out, the functions of `math` raise where NumPy's give NaN.
                if isinstance(failure, ValueError) and not re.match("math domain|expected a .* input", str(failure)):
                    raise
                return [], np.nan

        with np.errstate(all="ignore"):
            places = points if is_interval else range(len(points))
            arguments = list(map(float, places)), is_interval, density
            return Report._of(self._call(_niw.family_check_density, eta, *arguments, draws=len(points)))

    def check_moments(self, eta: Point, statistics: Point) -> Report:
        """Holds ∇A(η) against the mean of s(x) over 100 or more independent draws x, which lie along the first axes.

        It cannot see a constant added to A. A right A fails about one run in 1,000.
        """
        draws, length = _draws(statistics)
        return Report._of(self._call(_niw.family_check_draws, eta, draws, None, draws=length))

    def check_normaliser(
        self, eta: Point, statistics: Point, *, log_base: ArrayLike = 0.0, log_proposal: ArrayLike
    ) -> Report:
        """Tests that A normalises the density, its constant included, from independent draws x of any density q.

        `statistics` is s(x), with the draws along the first axes. `log_base` is ln h(x), and `log_proposal` is ln q(x).
        If q is the same distribution from a trusted library, the check is sharp to rounding. Otherwise it is
        importance sampling, and the report says how large an error it allowed.
        """
        draws, length = _draws(statistics)

        def per_draw(name: str, values: ArrayLike) -> list[float]:
            if (array := floats(name, values)).shape not in ((), (length,)):
                raise Error(f"{name} has shape {array.shape}, but there are {length} draws")
            return list(np.broadcast_to(array, length))

        logs = per_draw("log_base", log_base), per_draw("log_proposal", log_proposal)
        return Report._of(self._call(_niw.family_check_draws, eta, draws, logs, draws=length))


def check_gradient(
    function: Formula,
    points: Point | Iterable[Point],
    gradient: Formula | None = None,
    *,
    hessian: Formula | None = None,
    symmetric: Iterable[str] = (),
    digits: int | None = None,
) -> Report:
    """Holds a hand-derived gradient, and a Hessian, against AD of any scalar function, at each of the `points`.

    A point is a dict of scalars, vectors and matrices, which each function takes as arguments. `function` is traced as
    `help(niw.Family)` describes, and need not be convex. `gradient` returns a dict with some or all of those names.
    `hessian` returns a matrix over the free coordinates: in the order of the arguments, and row by row, with only the
    lower triangle of a `symmetric` matrix. `digits` is as in `Family.check`.

    >>> report = check_gradient(lambda w: np.sin(w).sum(), [{"w": [0.3, 2.0]}], gradient=lambda w: {"w": np.cos(w)})
    >>> assert report.passed, report
    """
    return Family(function, symmetric)._check(points, None, {"gradient": gradient, "hessian": hessian}, digits)


def _shapes(point: Mapping[str, Array]) -> tuple[Shape, ...]:
    return tuple(np.shape(block) for block in point.values())


def _is_lopsided(matrix: Array) -> bool:
    scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    return bool((np.abs(matrix - matrix.T) > 1e-11 * scale).any())


def _mapping(role: str, point: object) -> Mapping[str, Any]:
    if not (isinstance(point, Mapping) and point and all(isinstance(name, str) for name in point)):
        raise Error(f"{role} must be a dict from names to values, but is {point!r:.80}")
    return point


def _arrays(role: str, point: Point) -> dict[str, Array]:
    return {name: np.array(floats(f"{name} in {role}", values)) for name, values in _mapping(role, point).items()}


def _names_for(role: str, point: Mapping[str, Any], function: Formula) -> list[str]:
    """The point's names, in the order of the function's arguments."""
    try:
        signature = inspect.signature(function)
        signature.bind(**point)
    except (TypeError, ValueError) as error:
        raise Error(f"{role} has the names {list(point)}, which do not fit the function's arguments: {error}") from None
    return list(dict.fromkeys([name for name in signature.parameters if name in point] + list(point)))


def _in_order(role: str, point: Point, function: Formula) -> dict[str, Array]:
    arrays = _arrays(role, point)
    return {name: arrays[name] for name in _names_for(role, arrays, function)}


def _blocks(point: Mapping[str, Array], symmetric: Collection[str] = ()) -> Blocks:
    return [(name, values, name in symmetric) for name, values in point.items()]


def _returning_dict(name: str, formula: Formula, ordered_for: Formula) -> Formula:
    def checked(**arguments: Any) -> Mapping[str, Any]:
        role = f"the result of {name}"
        result = _mapping(role, formula(**arguments))
        return {key: result[key] for key in _names_for(role, result, ordered_for)}

    return checked


def _claim(name: str, formula: Formula, in_float32: set[str]) -> Formula:
    """A formula as Rust calls it. It adds its name to `in_float32` if a result has that type."""

    def call(*points: Any) -> Any:
        arguments = [as_arguments(dict(point)) for point in points]
        result = formula(*arguments) if name == "kl" else formula(**arguments[0])
        parts = result.values() if isinstance(result, Mapping) else [result]
        if any(np.asarray(part).dtype == np.float32 for part in parts):
            in_float32.add("entropy" if name == "mean_log_base" else name)
        if name in ("mean", "gradient", "reverse"):
            return _blocks(_arrays(f"the result of {name}", result))
        return _matrix(name, result) if name in ("fisher", "hessian") else _number(name, result)

    return call


def _number(name: str, value: ArrayLike) -> float:
    if (array := floats(f"the result of {name}", value)).size != 1:
        raise Error(f"{name} must return one number, but returns an array of shape {array.shape}")
    return float(array.item())


def _matrix(name: str, value: ArrayLike) -> Array:
    if (array := floats(f"the result of {name}", value)).ndim != 2 and array.size != 1:
        raise Error(f"{name} must return a matrix, but returns an array of shape {array.shape}")
    return np.array(array, ndmin=2)


def _draws(statistics: Point) -> tuple[Blocks, int]:
    arrays = _arrays("statistics", statistics)
    if len(lengths := {array.shape[:1] for array in arrays.values()}) > 1 or lengths == {()}:
        shapes = {name: array.shape for name, array in arrays.items()}
        raise Error(f"the statistics must each have the draws first, but their shapes are {shapes}")
    return _blocks(arrays), lengths.pop()[0]
