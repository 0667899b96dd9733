"""NumPy's products and linear algebra, in terms of the operations that Rust evaluates."""

import math
import string
from collections import Counter
from typing import Any

import numpy as np

from niw._traced import Traced, elementwise, ids_of, reduction, tape_of, traced


def matmul(left: Any, right: Any) -> Traced:
    a, b = traced(left, right)
    rows, columns = a.ids[None] if a.ndim == 1 else a.ids, b.ids[:, None] if b.ndim == 1 else b.ids
    if not (a.ndim and b.ndim) or rows.shape[-1] != columns.shape[-2]:
        raise ValueError(f"the shapes {a.shape} and {b.shape} do not align")
    pairs = np.broadcast_arrays(rows[..., :, None, :], columns.swapaxes(-1, -2)[..., None, :, :])
    a.tape.make_room(pairs[0].size)
    ids = a.tape.record("Dot", np.stack(pairs, axis=-1).reshape(*pairs[0].shape[:-1], 2 * rows.shape[-1]))
    return Traced(a.tape, ids.squeeze(tuple(axis for axis, x in ((-2, a), (-1, b)) if x.ndim == 1)))


def tensordot(left: Any, right: Any, axes: Any = 2) -> Traced:
    a, b = traced(left, right)
    pairs = (range(-axes, 0), range(axes)) if isinstance(axes, int | np.integer) else map(np.atleast_1d, axes)
    ours, theirs = map(list, pairs)
    count = len(ours)
    rows, columns = np.moveaxis(a.ids, ours, range(-count, 0)), np.moveaxis(b.ids, theirs, range(count))
    kept, summed, others = rows.shape[: a.ndim - count], columns.shape[:count], columns.shape[count:]
    if rows.shape != kept + summed:
        raise ValueError(f"the shapes {a.shape} and {b.shape} do not align")
    n, k, m = map(math.prod, (kept, summed, others))
    return matmul(Traced(a.tape, rows.reshape(n, k)), Traced(a.tape, columns.reshape(k, m))).reshape(kept + others)


def dot(left: Any, right: Any) -> Traced:
    a, b = traced(left, right)
    return tensordot(a, b, (-1, max(b.ndim - 2, 0))) if a.ndim and b.ndim else elementwise("Multiply", a, b)


def outer(left: Any, right: Any) -> Traced:
    a, b = traced(left, right)
    return elementwise("Multiply", a.flatten()[:, None], b.flatten())


def kron(left: Any, right: Any) -> Traced:
    a, b = traced(left, right)
    a.tape.make_room(a.size * b.size)
    spread = np.kron(a.ids, np.ones_like(b.ids)), np.kron(np.ones_like(a.ids), b.ids)
    return elementwise("Multiply", *(Traced(a.tape, np.asarray(ids, np.int64)) for ids in spread))


def block(arrays: Any) -> Traced:
    tape = tape_of(arrays)
    assert tape is not None

    def numbered(part: Any) -> Any:
        return [numbered(each) for each in part] if isinstance(part, list) else ids_of(tape, part)

    return Traced(tape, np.block(numbered(arrays)))


def einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Traced:
    """From left to right, with each index summed as soon as nothing else needs it."""
    if not isinstance(subscripts, str):
        raise TypeError("write the subscripts of einsum as a string")
    arrays, (given, arrow, result) = traced(*operands), subscripts.replace(" ", "").partition("->")
    terms, unused = given.split(","), "".join(c for c in string.ascii_letters if c not in subscripts)
    widths = [x.ndim - len(term.replace("...", "")) for term, x in zip(terms, arrays, strict=True)]
    dots = unused[: max(widths)]
    if not arrow:
        result = "..." + "".join(sorted(c for c, n in Counter(given).items() if n == 1 and c.isalpha()))
    terms = [term.replace("...", dots[len(dots) - width :]) for term, width in zip(terms, widths, strict=True)]
    result, letters = result.replace("...", dots), "".join(dict.fromkeys("".join(terms)))

    def on_every_axis(term: str, x: Traced) -> Traced:
        ids = np.einsum(f"{term}->{''.join(c for c in letters if c in term)}", x.ids)
        return Traced(x.tape, np.expand_dims(ids, [k for k, c in enumerate(letters) if c not in term]))

    product, *factors = map(on_every_axis, terms, arrays)
    for k in range(len(terms)):
        product = product * factors[k - 1] if k else product
        needed = result + "".join(terms[k + 1 :])
        if axes := tuple(axis for axis, c in enumerate(letters) if c not in needed and product.shape[axis] != 1):
            product = reduction("Sum", product, axes, keepdims=True)
    # What is left to sum has length 1.
    return Traced(product.tape, np.einsum(f"{letters}->{result}", product.ids))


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
    if not square_matrix(x).size:
        return SignAndLogarithm(Traced(x.tape, ids_of(x.tape, [1, 0])))
    return SignAndLogarithm(Traced(x.tape, x.tape.record("LnDeterminant", x.ids.flatten(), (2,))))


def det(x: Traced) -> Traced:
    sign, size = slogdet(x)
    return Traced(x.tape, x.tape.record("Determinant", x.ids.flatten())).with_logarithm(size + np.log(sign))


def solve(matrix: Any, right: Any) -> Traced:
    a, b = traced(matrix, right)
    if b.ndim not in (1, 2) or len(b) != len(a):
        raise ValueError(f"the shapes {a.shape} and {b.shape} do not align")
    operands = np.concatenate([ids_of(a.tape, [len(a)]), square_matrix(a).ids, b.ids.flatten()])
    return Traced(a.tape, a.tape.record("Solve", operands, b.shape))


def cholesky(x: Traced, *, upper: bool = False) -> Traced:
    """Like NumPy's, it reads one triangle."""
    square_matrix(x)
    factor = Traced(x.tape, np.tril(x.ids.T if upper else x.ids))
    for j in range(len(x)):
        column = factor[j:, j] - matmul(factor[j:, :j], factor[j, :j])
        factor[j:, j] = column / np.sqrt(column[0])
    return factor.T if upper else factor


def eigvalsh(x: Traced, UPLO: str = "L") -> Traced:
    """Like NumPy's, it reads one triangle."""
    square_matrix(x)
    lower = np.tril(x.ids if UPLO.upper() == "L" else x.ids.T)
    return Traced(x.tape, x.tape.record("Eigenvalues", (lower + np.tril(lower, -1).T).flatten(), (len(x),)))
