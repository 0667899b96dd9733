"""NumPy's and SciPy's functions, in terms of the operations that Rust evaluates."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from niw._traced import Rule, Traced, elementwise, reduction, tape_of, traced

ELEMENTWISE = {
    "add": "Add",
    "subtract": "Subtract",
    "multiply": "Multiply",
    "divide": "Divide",
    "less": "Less",
    "equal": "Equal",
    "where": "Where",
    "exp": "Exp",
    "expm1": "ExpM1",
    "log1p": "Ln1p",
    "sqrt": "Sqrt",
    **{name: name.title() for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"A{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "gammaln": "LnGamma",
    "loggamma": "LnGamma",
    "betaln": "LnBeta",
    "erf": "Erf",
    "erfc": "Erfc",
    "log_ndtr": "LnNormalCdf",
}
REDUCTIONS = {"sum": "Sum", "prod": "Product", "max": "Largest", "amax": "Largest"}

# These only move entries about, or pad them with zeros, so they can work on the entries' numbers.
REARRANGEMENTS = ("transpose", "reshape", "ravel", "copy", "squeeze", "swapaxes", "expand_dims", "atleast_1d")
PATTERNS = ("diag", "diagonal", "tril", "triu", "flip", "roll", "zeros_like", "atleast_2d")
JOINS = ("stack", "concatenate", "hstack", "vstack", "column_stack")


def rearranged(name: str, x: Traced, *arguments: Any, **options: Any) -> Traced:
    return Traced(x.tape, getattr(np, name)(x.ids, *arguments, **options))


def joined(name: str, parts: Sequence[Any], *arguments: Any, **options: Any) -> Traced:
    arrays = traced(*parts)
    return Traced(arrays[0].tape, getattr(np, name)([array.ids for array in arrays], *arguments, **options))


def exponential(logarithm: Traced) -> Traced:
    """A function that is computed through its logarithm, which a later np.log then gets back whole."""
    return Traced(logarithm.tape, elementwise("Exp", logarithm).ids, logarithm)


def log(x: Traced) -> Traced:
    return elementwise("Ln", x) if x.logarithm is None else x.logarithm


def power(x: Any, p: Any) -> Traced:
    return elementwise("Power" if tape_of(p) else "FixedPower", x, p)


def negative(x: Any) -> Traced:
    return elementwise("Multiply", x, -1)


def absolute(x: Traced) -> Traced:
    return elementwise("Where", x < 0, -x, x)


def logaddexp(x: Any, y: Any) -> Traced:
    return elementwise("LnSumExp", x, y)


def bessel_i1(x: Traced) -> Traced:
    logarithm = elementwise("LnBesselI1", absolute(x))
    size = elementwise("Exp", logarithm)
    value = elementwise("Where", x == 0, x / 2, elementwise("Where", x < 0, -size, size))
    return Traced(x.tape, value.ids, elementwise("Where", x > 0, logarithm, math.nan))


def matmul(left: Any, right: Any) -> Traced:
    a, b = traced(left, right)
    rows, columns = a.ids[None] if a.ndim == 1 else a.ids, b.ids[:, None] if b.ndim == 1 else b.ids
    if rows.shape[-1] != columns.shape[-2]:
        raise ValueError(f"the shapes {a.shape} and {b.shape} do not align")
    pairs = np.broadcast_arrays(rows[..., :, None, :], columns.swapaxes(-1, -2)[..., None, :, :])
    a.tape.make_room(pairs[0].size)
    ids = a.tape.record("Dot", np.stack(pairs, axis=-1).reshape(*pairs[0].shape[:-1], -1))
    return Traced(a.tape, ids.squeeze(tuple(axis for axis, x in ((-2, a), (-1, b)) if x.ndim == 1)))


def dot(left: Any, right: Any) -> Traced:
    a, b = traced(left, right)
    if b.ndim > 2:
        a.tape.refuse("np.dot of arrays with three axes cannot be traced: write `@`")
    return matmul(a, b) if a.ndim and b.ndim else elementwise("Multiply", a, b)


def outer(left: Any, right: Any) -> Traced:
    a, b = traced(left, right)
    return elementwise("Multiply", a.reshape(-1, 1), b.reshape(-1))


def mean(x: Traced, axis: int | None = None) -> Traced:
    return elementwise("Divide", reduction("Sum", x, axis), x.size if axis is None else x.shape[axis])


def square_matrix(x: Traced) -> Traced:
    """Its entries, in a row."""
    if x.ndim != 2 or x.shape[0] != x.shape[1]:
        x.tape.refuse(f"np.linalg is traced for one square matrix at a time, but was given the shape {x.shape}")
    x.tape.make_room(len(x) ** 3 // 3)
    return x.flatten()


class SignAndLogarithm(tuple[Traced, Traced]):
    sign = property(lambda self: self[0])
    logabsdet = property(lambda self: self[1])


def slogdet(x: Traced) -> SignAndLogarithm:
    return SignAndLogarithm(Traced(x.tape, x.tape.record("LnDeterminant", square_matrix(x).ids, (2,))))


def det(x: Traced) -> Traced:
    sign, size = slogdet(x)
    return Traced(x.tape, x.tape.record("Determinant", square_matrix(x).ids), size + log(sign))


def solve(matrix: Any, right: Any) -> Traced:
    a, b = traced(matrix, right)
    if b.ndim not in (1, 2) or len(b) != len(a):
        raise ValueError(f"the shapes {a.shape} and {b.shape} do not align")
    operands = joined("concatenate", [[len(a)], square_matrix(a), b.flatten()])
    return Traced(a.tape, a.tape.record("Solve", operands.ids, b.shape))


RULES: dict[str, Rule] = {
    **{name: partial(elementwise, operation) for name, operation in ELEMENTWISE.items()},
    **{name: partial(reduction, operation) for name, operation in REDUCTIONS.items()},
    **{name: partial(rearranged, name) for name in REARRANGEMENTS + PATTERNS},
    **{name: partial(joined, name) for name in JOINS},
    **{rule.__name__: rule for rule in (log, power, negative, absolute, logaddexp, mean)},
    **{rule.__name__: rule for rule in (matmul, dot, outer, slogdet, det, solve)},
    "shape": lambda x: x.shape,
    "ndim": lambda x: x.ndim,
    "size": lambda x, axis=None: np.size(x.ids, axis),
    "append": lambda x, y: joined("concatenate", [part.flatten() for part in traced(x, y)]),
    "trace": lambda x: reduction("Sum", rearranged("diagonal", x), -1),
    "inv": lambda x: solve(x, np.eye(len(x))),
    "norm": lambda x: np.sqrt(reduction("Sum", x * x)),
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "float_power": power,
    "fabs": absolute,
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "log2": lambda x: log(x) / math.log(2),
    "log10": lambda x: log(x) / math.log(10),
    "maximum": partial(elementwise, "Largest"),
    "minimum": lambda x, y: -elementwise("Largest", *map(negative, traced(x, y))),
    "min": lambda x, axis=None: -reduction("Largest", -x, axis),
    "greater": lambda x, y: elementwise("Less", y, x),
    "less_equal": lambda x, y: 1 - elementwise("Less", y, x),
    "greater_equal": lambda x, y: 1 - elementwise("Less", x, y),
    "not_equal": lambda x, y: 1 - elementwise("Equal", x, y),
    "bitwise_and": partial(elementwise, "Multiply"),
    "bitwise_or": partial(elementwise, "Largest"),
    "psi": partial(elementwise, "Polygamma", 0),
    "gamma": lambda x: exponential(elementwise("LnGamma", x)),
    "beta": lambda a, b: exponential(elementwise("LnBeta", a, b)),
    "ndtr": lambda x: exponential(elementwise("LnNormalCdf", x)),
    "i0": lambda x: exponential(elementwise("LnBesselI0", x)),
    "i0e": lambda x: exponential(elementwise("LnBesselI0", x) - absolute(x)),
    "i1": bessel_i1,
    "log_expit": lambda x: -logaddexp(0, -x),
    "expit": lambda x: exponential(-logaddexp(0, -x)),
    "logit": lambda p: log(p) - np.log1p(-p),
}
