"""A user's own exponential family, from its log-partition function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import floats
from niw._errors import Error, located
from niw._tape import Recording
from niw._tracing import as_arguments, record
from niw._types import Array

Point: TypeAlias = Mapping[str, ArrayLike]
Formula: TypeAlias = Callable[..., Any]
Blocks: TypeAlias = list[tuple[str, Array, bool]]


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


@dataclass(frozen=True)
class Finding:
    """What a check found for one `claim`, and for one named block of its result.

    `points` holds the index of the worst point, or for KL those of p and q. `index` is the worst entry there, with
    the value that was `claimed` and the one `computed`; all three are None if no entry is wrong. `slip` is None,
    "sign", "factor", "constant", "swapped", "hessian", "transposed", "doubled-off-diagonals",
    "halved-off-diagonals" or "not-finite".

    >>> report = Family(lambda a: np.exp(a)).check([{"a": 1.0}], mean=lambda a: {"a": -np.exp(a)})
    >>> report.findings[0].slip
    'sign'
    """

    claim: str
    name: str
    passed: bool
    inconclusive: bool
    slip: str | None
    points: list[int]
    index: list[int] | None
    claimed: float | None
    computed: float | None


@dataclass(frozen=True)
class Report:
    """The outcome of a check of a `Family`. It prints as text, and is true if it `passed`.

    >>> report = Family(lambda a: np.exp(a)).check([{"a": 1.0}], mean=lambda a: {"a": np.exp(a)})
    >>> assert report.passed, report
    """

    passed: bool
    findings: list[Finding]
    _text: str = field(repr=False)

    @classmethod
    def _of(cls, found: tuple[bool, str, list[dict[str, Any]]]) -> Report:
        return cls(found[0], [Finding(**finding) for finding in found[2]], found[1])

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return self._text


class Family:
    """The exponential family with density h(x) exp(⟨η, s(x)⟩ − A(η)), from its log-partition function A.

    The arguments of `log_partition` are the blocks of η: scalars, vectors or matrices. Each η, and each m of
    moments, is a dict with those names. `symmetric` names the matrices whose entries (i, j) and (j, i) move together.

    >>> normal = Family(lambda a, b: -a * a / (4 * b) - np.log(-2 * b) / 2)
    >>> print(normal.forward({"a": 1.0, "b": -0.5})["b"])
    2.0

    A is called on stand-ins that record each operation, and Rust differentiates that record. It may use:

    - arithmetic, powers, `@`, indexing, slicing, `len`, `.shape`, `.T` and loops;
    - NumPy's sum, prod, mean, max, min, dot, outer, trace, diag, stack, concatenate, log, log1p, exp, expm1, sqrt,
      logaddexp, abs, maximum, minimum, where, and the trigonometric and hyperbolic functions;
    - slogdet, det, solve, inv and norm of `numpy.linalg`;
    - gammaln, digamma, gamma, betaln, beta, log_ndtr, ndtr, erf, erfc, i0, i1, expit and logit of `scipy.special`;
    - logsumexp, multigammaln and polygamma of `niw.special`, because SciPy's own cannot be traced.

    Anything else raises `Error`, and so does `if` on a parameter's value: write `np.where`. A trace may hold 50,000
    array operations, on 1,000,000 numbers in all. The domain is wherever A is finite. The gamma functions need
    positive arguments there, and a symmetric matrix in a log-determinant must be definite.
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

    def _trace(self, eta: Mapping[str, Array]) -> Recording:
        recording = record(lambda **blocks: {"A": self._function(**blocks)}, eta)
        if shape := recording.outputs[0][1].shape:
            raise Error(f"log_partition must return one number, but returns an array of shape {shape}")
        return recording

    def _call(self, function: Formula, eta: Point, *more: Any, draws: int = 0) -> Any:
        """Calls the library on the trace of A, on η, and on any more arguments."""
        arrays = self._eta("eta", eta)
        recording = self._trace(arrays)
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
        return float(self._call(_niw.family_kl, p, _blocks(_arrays("q", q))))

    def reverse(self, m: Point, start: Point) -> Solution:
        """The η whose moments are `m`, by Newton's method from `start`, which is any ordinary point of the domain."""
        moments = _blocks(_arrays("m", m))
        natural, error, steps = self._call(lambda a, at: _niw.family_reverse(a, moments, at), start)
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
    ) -> Report:
        """Holds hand-derived formulas against A, at each of the `points`, which are in your own parameters.

        `natural` maps your parameters to the dict η, and is traced like A. Leave it out if they are η. The other
        formulas are ordinary functions, and each is optional:

        - `mean`, `fisher` and `entropy` take your parameters. `mean` returns a dict like η, and `fisher` a matrix over
          your free coordinates, in the order of the arguments of `natural`.
        - `mean_log_base` gives E ln h, which the entropy needs. It is 0 if left out.
        - `reverse` takes the moments, and returns your parameters as a dict.
        - `kl` takes two of the points, as dicts, and returns KL(p ‖ q).
        """
        given = [points] if isinstance(points, Mapping) else list(points)
        thetas = [_in_order(f"point {k}", point, natural or self._function) for k, point in enumerate(given)]
        of_each_shape = {tuple((name, block.shape) for name, block in theta.items()): theta for theta in thetas}
        if len({tuple(theta) for theta in thetas}) > 1:
            raise Error("the points must all have the same names")
        maps, etas, symmetric = [], list(of_each_shape.values()), set(self._symmetric)
        if natural is not None:
            to_eta = _returning_dict("natural", natural, self._function)
            maps = [record(to_eta, theta, self._symmetric) for theta in etas]
            etas = [self._natural(recording, theta) for recording, theta in zip(maps, etas, strict=True)]
            symmetric = self._symmetric_parameters(maps, list(of_each_shape.values()))
        traces = [self._trace(self._eta("η", eta)) for eta in etas]
        claims = {
            "mean": mean and _of_point(_returning_dict("mean", mean), lambda m: _blocks(_arrays("mean", m))),
            "reverse": reverse and _of_point(_returning_dict("reverse", reverse), lambda t: _blocks(_arrays("θ", t))),
            "fisher": fisher and _of_point(fisher, _matrix),
            "entropy": entropy and _of_point(entropy, lambda h: _number("entropy", h)),
            "mean_log_base": mean_log_base and _of_point(mean_log_base, lambda h: _number("mean_log_base", h)),
            "kl": kl and (lambda p, q: _number("kl", kl(as_arguments(dict(p)), as_arguments(dict(q))))),
        }
        blocks = [_blocks(theta, symmetric) for theta in thetas]
        with located((len(thetas),)):
            return Report._of(_niw.family_check(traces, maps, blocks, {k: f for k, f in claims.items() if f}))

    def _natural(self, recording: Recording, theta: Mapping[str, Array]) -> dict[str, Array]:
        with located():
            return dict(_niw.evaluate(recording, _blocks(theta)))

    def _symmetric_parameters(self, maps: Sequence[Recording], thetas: Sequence[dict[str, Array]]) -> set[str]:
        """The user's own matrices that are symmetric: those declared so, and those that must be for η to be."""
        names = set()
        for recording, theta in zip(maps, thetas, strict=True):
            for name, block in theta.items():
                if block.ndim == 2 and block.shape == block.T.shape and np.allclose(block, block.T, 1e-5, 0):
                    scale = np.sqrt(np.abs(np.outer(block.diagonal(), block.diagonal())))
                    eta = self._natural(recording, theta | {name: block + 0.01 * np.tril(scale, -1)})
                    if name in self._symmetric or any(_is_lopsided(eta[k]) for k in self._symmetric & eta.keys()):
                        names.add(name)
        return names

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


def _returning_dict(name: str, formula: Formula, ordered_for: Formula | None = None) -> Formula:
    def checked(**arguments: Any) -> Mapping[str, Any]:
        role = f"the result of {name}"
        result = _mapping(role, formula(**arguments))
        return {key: result[key] for key in _names_for(role, result, ordered_for)} if ordered_for else result

    return checked


def _of_point(formula: Formula, read: Callable[[Any], object]) -> Formula:
    """A formula as Rust calls it."""
    return lambda point: read(formula(**as_arguments(dict(point))))


def _number(name: str, value: ArrayLike) -> float:
    if (array := floats(f"the result of {name}", value)).size != 1:
        raise Error(f"{name} must return one number, but returns an array of shape {array.shape}")
    return float(array.item())


def _matrix(value: ArrayLike) -> Array:
    if (array := floats("the result of fisher", value)).ndim != 2 and array.size != 1:
        raise Error(f"fisher must return a matrix, but returns an array of shape {array.shape}")
    return np.array(array, ndmin=2)


def _draws(statistics: Point) -> tuple[Blocks, int]:
    arrays = _arrays("statistics", statistics)
    if len(lengths := {array.shape[:1] for array in arrays.values()}) > 1 or lengths == {()}:
        shapes = {name: array.shape for name, array in arrays.items()}
        raise Error(f"the statistics must each have the draws first, but their shapes are {shapes}")
    return _blocks(arrays), lengths.pop()[0]
