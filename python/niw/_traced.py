"""An array that records what NumPy does to it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, partialmethod
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from niw._batching import is_masked
from niw._tape import Ids, Tape
from niw._types import Shape

Rule = Callable[..., Any]

# The methods of an array that are also functions of NumPy. NumPy calls the element-wise ones on arrays of objects.
METHODS = {
    "sum",
    "prod",
    "mean",
    "max",
    "min",
    "dot",
    "trace",
    "diagonal",
    "ravel",
    "copy",
    "squeeze",
    "swapaxes",
    "cumsum",
}


class Traced(NDArrayOperatorsMixin):
    """Stands for a parameter, or for something computed from one. It has a shape but no value."""

    # How each of NumPy's and SciPy's functions is recorded, by name.
    rules: ClassVar[dict[str, Rule]] = {}

    def __init__(self, tape: Tape, ids: Ids, is_boolean: bool = False) -> None:
        self.tape, self.ids, self.is_boolean = tape, np.asarray(ids), is_boolean

    def with_ids(self, ids: Ids) -> "Traced":
        """Some of its entries, or all in another order."""
        return Traced(self.tape, ids, self.is_boolean)

    def with_logarithm(self, logarithm: "Traced") -> "Traced":
        """Lets a later np.log use this logarithm, which keeps digits that the values themselves lose."""
        self.tape.logarithms.update(zip(self.ids.ravel().tolist(), logarithm.ids.ravel().tolist(), strict=True))
        return self

    def refuse_order_in_memory(self, *arguments: Any) -> None:
        if any(isinstance(order, str) and order.upper() in "KA" for order in arguments):
            self.tape.refuse(
                'the orders "K" and "A" depend on the layout in memory, and cannot be traced: write "C" or "F"'
            )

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
        return self.with_ids(self.ids.T)

    def reshape(self, *shape: Any, order: Any = "C") -> "Traced":
        self.refuse_order_in_memory(order)
        return self.with_ids(self.ids.reshape(*shape, order=order))

    def transpose(self, *axes: Any) -> "Traced":
        return self.with_ids(self.ids.transpose(*axes))

    def flatten(self, order: Any = "C") -> "Traced":
        self.refuse_order_in_memory(order)
        return self.with_ids(self.ids.flatten(order))

    def __copy__(self) -> "Traced":
        return self.with_ids(self.ids.copy())

    def __deepcopy__(self, _: object) -> "Traced":
        return self.__copy__()

    def __getattr__(self, name: str) -> Rule:
        if name in METHODS or (name in self.rules and isinstance(getattr(np, name, None), np.ufunc)):
            return partial(self.rules[name], self)
        raise AttributeError(f"a traced array has no attribute {name!r}")

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Any) -> "Traced":
        return self.with_ids(self.ids[self._fixed(index)])

    def __setitem__(self, index: Any, value: Any) -> None:
        stored = traced(self, value)[1]
        self.ids[self._fixed(index)] = (stored != 0 if self.is_boolean else stored).ids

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
        if out is None:
            return result
        out[...] = result
        return out

    def _in_place(self, ufunc: np.ufunc, other: Any) -> Any:
        """A scalar is replaced, as a float is, and an array is changed."""
        return ufunc(self, other, out=self) if self.ndim else ufunc(self, other)

    __iadd__ = partialmethod(_in_place, np.add)
    __isub__ = partialmethod(_in_place, np.subtract)
    __imul__ = partialmethod(_in_place, np.multiply)
    __itruediv__ = partialmethod(_in_place, np.divide)
    __ipow__ = partialmethod(_in_place, np.power)
    __iand__ = partialmethod(_in_place, np.bitwise_and)
    __ior__ = partialmethod(_in_place, np.bitwise_or)

    def __array_function__(self, function: Rule, _: Any, inputs: Sequence[Any], options: Mapping[str, Any]) -> Any:
        name = function.__name__
        if "linalg" in function.__module__ and f"linalg.{name}" in self.rules:
            name = f"linalg.{name}"
        return self._rule(name)(*inputs, **options)

    def _rule(self, name: str) -> Rule:
        if name not in self.rules:
            self.tape.refuse(
                f"the function {name} cannot be traced: write it with arithmetic, `@`, sum, log, exp and the other "
                "functions that help(niw.Family) lists, or give its derivatives to niw.special.lift"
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
    if isinstance(value, np.matrix) or is_masked(value):
        kind = "np.matrix, whose `*` is a matrix product," if isinstance(value, np.matrix) else "a masked array"
        tape.refuse(f"{kind} cannot be traced: use a plain array, and leave out any rows that are missing")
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
    return [Traced(tape, ids_of(tape, value), is_boolean(value)) for value in values]


def is_boolean(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(is_boolean, value))
    return value.is_boolean if isinstance(value, Traced) else np.asarray(value).dtype.kind == "b"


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
    ids = x.tape.record(operation, moved.reshape(*kept, math.prod(moved.shape[len(kept) :])))
    return Traced(x.tape, np.expand_dims(ids, tuple(axes)) if keepdims else ids)
