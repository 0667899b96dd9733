"""An array that records what NumPy does to it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from niw._tape import Ids, Tape
from niw._types import Shape

Rule = Callable[..., Any]

# The methods of an array that are also functions of NumPy. NumPy calls the element-wise ones on arrays of objects.
METHODS = {"sum", "prod", "mean", "max", "min", "dot", "trace", "diagonal", "ravel", "copy", "squeeze", "swapaxes"}


class Traced(NDArrayOperatorsMixin):
    """Stands for a parameter, or for something computed from one. It has a shape but no value."""

    # How each of NumPy's and SciPy's functions is recorded, by name.
    rules: ClassVar[dict[str, Rule]] = {}

    def __init__(self, tape: Tape, ids: Ids, logarithm: "Traced | None" = None) -> None:
        self.tape, self.ids = tape, np.asarray(ids)
        # ln of this scalar, where that keeps digits which the scalar itself loses.
        self.logarithm = logarithm if self.ids.ndim == 0 else None

    @property
    def shape(self) -> Shape:
        return self.ids.shape

    @property
    def ndim(self) -> int:
        return self.ids.ndim

    @property
    def size(self) -> int:
        return self.ids.size

    @property
    def T(self) -> "Traced":
        return Traced(self.tape, self.ids.T)

    def reshape(self, *shape: Any) -> "Traced":
        return Traced(self.tape, self.ids.reshape(*shape))

    def transpose(self, *axes: Any) -> "Traced":
        return Traced(self.tape, self.ids.transpose(*axes))

    def flatten(self) -> "Traced":
        return Traced(self.tape, self.ids.flatten())

    def __getattr__(self, name: str) -> Rule:
        if name in METHODS or (name in self.rules and isinstance(getattr(np, name, None), np.ufunc)):
            return partial(self.rules[name], self)
        raise AttributeError(f"a traced array has no attribute {name!r}")

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Any) -> "Traced":
        return Traced(self.tape, self.ids[self._fixed(index)])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.ids[self._fixed(index)] = ids_of(self.tape, value)

    def _fixed(self, index: Any) -> Any:
        if any(isinstance(part, Traced) for part in (index if isinstance(index, tuple) else (index,))):
            self.tape.refuse("an index that depends on a parameter cannot be traced: write np.where(condition, x, 0)")
        return index

    def __repr__(self) -> str:
        return f"<traced array of shape {self.shape}>"

    def __bool__(self) -> NoReturn:  # noqa: PLE0304 - it always raises
        self.tape.refuse(
            "a branch on a parameter's value (`if`, `while`, `and`, `max`, `min`) cannot be traced, because it would "
            "be frozen at one point: write np.where(condition, x, y), np.maximum or np.max"
        )

    def __float__(self) -> NoReturn:
        self.tape.refuse(
            "float(x) cannot be traced, nor can math.log, math.exp, math.lgamma or any other function of `math`, nor "
            "storing x in an array of floats, because each drops the derivative: write np.log, np.exp, "
            "scipy.special.gammaln and the like, and build arrays with np.stack"
        )

    def __index__(self) -> NoReturn:  # noqa: PLE0305 - it always raises
        self.tape.refuse("int(x) of a parameter cannot be traced: take sizes from len(x) or x.shape")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        if isinstance(out, np.ndarray):
            self.tape.refuse("a parameter cannot be stored in an array of floats: write x = x + y for x += y")
        result = self._rule(name)(*inputs, **options)
        if out is None or out.ndim == 0:
            return result
        out[...] = result
        return out

    def __array_function__(self, function: Rule, _: Any, inputs: Sequence[Any], options: Mapping[str, Any]) -> Any:
        return self._rule(function.__name__)(*inputs, **options)

    def _rule(self, name: str) -> Rule:
        if name not in self.rules:
            self.tape.refuse(
                f"the function {name} cannot be traced: write it with arithmetic, `@`, sum, log, exp and the other "
                "functions that help(niw.Family) lists"
            )
        return self.rules[name]


def tape_of(*values: Any) -> Tape | None:
    """The tape of the first traced value, also within lists and arrays of objects."""
    for value in values:
        if isinstance(value, Traced):
            return value.tape
        if isinstance(value, list | tuple) and (tape := tape_of(*value)):
            return tape
        if isinstance(value, np.ndarray) and value.dtype == object and (tape := tape_of(*value.flat)):
            return tape
    return None


def ids_of(tape: Tape, value: Any) -> Ids:
    """Of a traced array, of constants, or of a list of either."""
    if isinstance(value, Traced):
        if value.tape is not tape:
            tape.refuse("a traced value was kept from an earlier call: compute everything from the arguments")
        return value.ids
    if tape_of(value):
        parts = value.tolist() if isinstance(value, np.ndarray) else value
        return np.stack([ids_of(tape, part) for part in parts]) if isinstance(parts, list | tuple) else parts.ids
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        tape.refuse(f"{value!r:.80} cannot be traced, because it is not a real number or an array of them")
    return tape.constant(array.astype(np.float64))


def traced(*values: Any) -> list[Traced]:
    """All the values, on the tape of those that are traced."""
    tape = tape_of(*values)
    assert tape is not None
    return [value if getattr(value, "tape", None) is tape else Traced(tape, ids_of(tape, value)) for value in values]


def elementwise(operation: str, *values: Any) -> Traced:
    arrays = traced(*values)
    tape, shape = arrays[0].tape, np.broadcast_shapes(*(array.shape for array in arrays))
    tape.make_room(math.prod(shape))
    operands = np.empty((*shape, len(arrays)), dtype=np.int64)
    for k, array in enumerate(arrays):
        operands[..., k] = array.ids
    return Traced(tape, tape.record(operation, operands))


def reduction(operation: str, value: Any, axis: int | Shape | None = None, *, keepdims: bool = False) -> Traced:
    (x,) = traced(value)
    axes = range(x.ndim) if axis is None else axis if isinstance(axis, tuple) else (axis,)
    moved = np.moveaxis(x.ids, axes, range(x.ndim - len(axes), x.ndim))
    kept = moved.shape[: x.ndim - len(axes)]
    if moved.size == 0 and operation in ("Sum", "Product"):
        ids = x.tape.constant(np.full(kept, float(operation == "Product")))
    else:
        ids = x.tape.record(operation, moved.reshape(*kept, -1))
    return Traced(x.tape, np.expand_dims(ids, tuple(axes)) if keepdims else ids)
