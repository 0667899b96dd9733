"""What the shared code needs of JAX or PyTorch."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

from niw._errors import Error

# A `jax.Array` or a `torch.Tensor`. Neither package may be imported here.
Tensor: TypeAlias = Any
DType: TypeAlias = Any
Blocks: TypeAlias = tuple[Tensor, ...]
Elementwise: TypeAlias = Callable[[Tensor], Tensor]

# How four blocks hold a distribution: (Ψ, M, K, ν); the same with Ψ's Cholesky factor, or with K⁻¹; or η.
Form: TypeAlias = Literal["standard", "factor", "row_cov", "natural"]

# An operand's item: how many axes it has, and a value that always has an answer. A square matrix is that multiple of I.
Kind: TypeAlias = tuple[int, float]


class Quantity(NamedTuple):
    """A function of some distributions, in these forms, and of further operands. Its results have these ranks."""

    function: Callable[..., Blocks]
    forms: tuple[Form, ...]
    operands: tuple[Kind, ...]
    ranks: tuple[int, ...]


class Solved(NamedTuple):
    """The reverse map's answer: (Ψ, M, K, ν), then η, then the rounding errors of M, K, Ψ and ν, and the resolution."""

    standard: Blocks
    natural: Blocks
    evidence: Blocks


class Framework(Protocol):
    # Whether a compiler fuses small operations, so that short loops are best written out.
    fuses: bool
    # Whether that goes for small factorisations too, which run faster so but take longer to compile.
    writes_out_factors: bool

    @property
    def np(self) -> Any:
        """`jax.numpy` or `torch`, for the functions that have one name and meaning in both."""

    def arrays(self, values: Sequence[object]) -> tuple[list[Tensor], DType]:
        """The values on one device, and the floating-point type of results from them."""

    def is_floating(self, x: Tensor) -> bool: ...
    def cast(self, x: Tensor, dtype: DType) -> Tensor: ...
    def constant(self, values: Sequence[Any], like: Tensor) -> Tensor: ...
    def eye(self, size: int, like: Tensor) -> Tensor: ...
    def detach(self, x: Tensor) -> Tensor: ...
    def einsum(self, subscripts: str, a: Tensor, b: Tensor) -> Tensor: ...
    def matmul(self, a: Tensor, b: Tensor) -> Tensor: ...

    def ln_gamma(self, x: Tensor) -> Tensor: ...

    def with_derivative(self, function: Elementwise, derivative: Elementwise, x: Tensor) -> Tensor:
        """function(x). A framework may use `derivative`, in place of differentiating the function's operations."""

    def cholesky(self, a: Tensor) -> Tensor:
        """The lower factor, which is NaN unless the matrix is positive definite."""

    def solve(self, lower: Tensor, b: Tensor, transposed: bool) -> Tensor:
        """L⁻¹B or L⁻ᵀB."""

    def iterate(self, step: Callable[[Tensor], tuple[Tensor, Tensor]], x: Tensor, most: int) -> Tensor:
        """Repeats `step`, which also says which items are done. It may stop once all are."""

    def evaluate(self, quantity: Quantity, operands: Blocks) -> Blocks:
        """An item with no answer is NaN, and adds nothing to a gradient that does not use it."""

    def forward(self, eta: Blocks) -> Blocks: ...

    def reverse(self, m: Blocks, precision: float) -> Solved:
        """`precision` is the relative error of each entry of m."""


def may_use_rust() -> bool:
    backend = os.environ.get("NIW_BACKEND", "")
    if backend not in ("", "arrays"):
        raise Error(f'the environment variable NIW_BACKEND is {backend!r}, but must be "arrays" or not set')
    return not backend
