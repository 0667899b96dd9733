"""NumPy's and SciPy's functions, in terms of the operations that Rust evaluates."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from niw import _linear
from niw._traced import Rule, Traced, elementwise, reduction, tape_of, traced
from niw._types import Shape

ELEMENTWISE = {
    "subtract": "Subtract",
    "divide": "Divide",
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
PATTERNS = ("diag", "diagonal", "tril", "triu", "flip", "roll", "moveaxis", "broadcast_to", "atleast_2d")
JOINS = ("stack", "concatenate", "hstack", "vstack", "column_stack")
LINEAR = (
    "matmul",
    "dot",
    "tensordot",
    "outer",
    "kron",
    "block",
    "einsum",
    "slogdet",
    "det",
    "solve",
    "cholesky",
    "eigvalsh",
)


def rearranged(name: str, x: Traced, *arguments: Any, **options: Any) -> Traced:
    if name in ("ravel", "reshape"):
        x.refuse_order_in_memory(*arguments, *options.values())
    return x.with_ids(getattr(np, name)(x.ids, *arguments, **options))


def joined(name: str, parts: Sequence[Any], *arguments: Any, **options: Any) -> Traced:
    arrays = traced(*parts)
    ids = getattr(np, name)([array.ids for array in arrays], *arguments, **options)
    return Traced(arrays[0].tape, ids, all(array.is_boolean for array in arrays))


def exponential(logarithm: Traced) -> Traced:
    """A function that is computed through its logarithm, which a later np.log then gets back whole."""
    return elementwise("Exp", logarithm).with_logarithm(logarithm)


def log(x: Traced) -> Traced:
    return Traced(x.tape, x.tape.logarithm(x.ids))


def power(x: Any, p: Any) -> Traced:
    return elementwise(("Power" if tape_of(x) else "FixedBase") if tape_of(p) else "FixedPower", x, p)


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
    return value.with_logarithm(elementwise("Where", x > 0, logarithm, math.nan))


def bessel_i(order: Any, x: Any) -> Traced:
    # The functions of order 0 and 1 take any argument.
    if not tape_of(order) and np.ndim(order) == 0 and order in (0, 1):
        return bessel_i1(x) if order else exponential(elementwise("LnBesselI0", x))
    return exponential(elementwise("LnBesselI", order, x))


def scaled(function: Traced, exponent: Any) -> Traced:
    """The function times exp(exponent), through its logarithm, because either may overflow."""
    return exponential(log(function) + exponent)


def x_times_log(logarithm: Rule, edge: float, x: Any, y: Any) -> Traced:
    """It is 0 wherever x is, even at or beyond the edge of the logarithm's domain."""
    a, b = traced(x, y)
    product: Traced = a * logarithm(elementwise("Where", (a == 0) & (b <= edge), edge + 1, b))
    return product


def where(condition: Any, *choices: Any) -> Traced:
    if len(choices) != 2:
        traced(condition, *choices)[0].tape.refuse(
            "write np.where(condition, x, y): the places where a condition holds cannot be traced"
        )
    return elementwise("Where", condition, *choices)


def mean(x: Traced, axis: int | Shape | None = None, *, keepdims: bool = False) -> Traced:
    total = reduction("Sum", x, axis, keepdims=keepdims)
    return elementwise("Divide", total, x.size // max(total.size, 1))


def cumsum(x: Traced, axis: int | None = None) -> Traced:
    sums = x.flatten() if axis is None else Traced(x.tape, x.ids.copy())
    along = Traced(x.tape, np.moveaxis(sums.ids, axis or 0, 0))
    for k in range(1, len(along)):
        along[k] = elementwise("Add", along[k - 1], along[k])
    sums.is_boolean = False
    return sums


def filled(value: float, x: Traced, dtype: Any = None, shape: Any = None) -> Any:
    """Only an array of floats or of truth values may later hold a parameter."""
    array = np.full(x.shape if shape is None else shape, value, dtype or (bool if x.is_boolean else float))
    return traced(x, array)[1] if array.dtype.kind in "fb" else array


def trace(x: Traced, *arguments: Any, **options: Any) -> Traced:
    return reduction("Sum", rearranged("diagonal", x, *arguments, **options), -1)


def truth(operation: str, *values: Any) -> Traced:
    result = elementwise(operation, *values)
    result.is_boolean = True
    return result


def logical_not(x: Any) -> Traced:
    return truth("Equal", x, 0)


def logical(operation: str, *values: Any) -> Traced:
    return truth(operation, *(logical_not(logical_not(x)) for x in traced(*values)))


def add(x: Any, y: Any) -> Traced:
    """NumPy adds two truth values as `or`."""
    a, b = traced(x, y)
    return logical("Largest", a, b) if a.is_boolean and b.is_boolean else elementwise("Add", a, b)


def multiply(x: Any, y: Any) -> Traced:
    a, b = traced(x, y)
    return (truth if a.is_boolean and b.is_boolean else elementwise)("Multiply", a, b)


RULES: dict[str, Rule] = {
    **{name: partial(elementwise, operation) for name, operation in ELEMENTWISE.items()},
    **{name: partial(reduction, operation) for name, operation in REDUCTIONS.items()},
    **{name: partial(rearranged, name) for name in REARRANGEMENTS + PATTERNS},
    **{name: partial(joined, name) for name in JOINS},
    **{rule.__name__: rule for rule in (add, multiply, log, power, negative, absolute, logaddexp, where)},
    **{rule.__name__: rule for rule in (mean, cumsum, trace, logical_not)},
    **{name: getattr(_linear, name) for name in LINEAR},
    "zeros_like": partial(filled, 0),
    "ones_like": partial(filled, 1),
    "shape": lambda x: x.shape,
    "ndim": lambda x: x.ndim,
    "size": lambda x, axis=None: np.size(x.ids, axis),
    "append": lambda x, y: joined("concatenate", [part.flatten() for part in traced(x, y)]),
    "linalg.trace": partial(trace, axis1=-2, axis2=-1),
    "linalg.diagonal": partial(rearranged, "diagonal", axis1=-2, axis2=-1),
    "inv": lambda x: _linear.solve(x, np.eye(len(x))),
    "norm": lambda x, *, axis=None, keepdims=False: np.sqrt(reduction("Sum", x * x, axis, keepdims=keepdims)),
    "positive": partial(rearranged, "copy"),
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "float_power": power,
    "fabs": absolute,
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "log2": lambda x: log(x) / math.log(2),
    "log10": lambda x: log(x) / math.log(10),
    "maximum": partial(elementwise, "Largest"),
    "minimum": lambda x, y: -elementwise("Largest", *map(negative, traced(x, y))),
    "min": lambda x, *arguments, **options: -reduction("Largest", -x, *arguments, **options),
    "less": partial(truth, "Less"),
    "less_equal": partial(truth, "LessOrEqual"),
    "equal": partial(truth, "Equal"),
    "greater": lambda x, y: truth("Less", y, x),
    "greater_equal": lambda x, y: truth("LessOrEqual", y, x),
    "not_equal": lambda x, y: logical_not(truth("Equal", x, y)),
    "invert": logical_not,
    **dict.fromkeys(("bitwise_and", "logical_and"), partial(logical, "Multiply")),
    **dict.fromkeys(("bitwise_or", "logical_or"), partial(logical, "Largest")),
    "psi": partial(elementwise, "Polygamma", 0),
    "gamma": lambda x: exponential(elementwise("LnGamma", x)),
    "beta": lambda a, b: exponential(elementwise("LnBeta", a, b)),
    "ndtr": lambda x: exponential(elementwise("LnNormalCdf", x)),
    "i0": lambda x: exponential(elementwise("LnBesselI0", x)),
    "i0e": lambda x: exponential(elementwise("LnBesselI0", x) - absolute(x)),
    "i1": bessel_i1,
    "iv": bessel_i,
    "ive": lambda order, x: scaled(bessel_i(order, x), -abs(x)),
    "kv": lambda order, x: exponential(elementwise("LnBesselK", order, x)),
    "kve": lambda order, x: exponential(elementwise("LnBesselK", order, x) + x),
    "hyp1f1": lambda a, b, x: exponential(elementwise("LnHyp1f1", a, b, x)),
    "xlogy": partial(x_times_log, log, 0),
    "xlog1py": partial(x_times_log, np.log1p, -1),
    "log_expit": lambda x: -logaddexp(0, -x),
    "expit": lambda x: exponential(-logaddexp(0, -x)),
    "logit": lambda p: log(p) - np.log1p(-p),
}
