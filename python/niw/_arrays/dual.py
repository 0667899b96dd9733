"""Dual numbers over arrays: forward-mode automatic differentiation in plain operations.

PyTorch's own transforms give 0 in silence under `inference_mode`. These work in every mode, and either framework can
differentiate through them again.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from niw._arrays.framework import Framework, Tensor


def plus(a: Tensor, b: Tensor) -> Tensor:
    """a + b. `torch.compile` cannot follow an operator between a dual number and an array."""
    return a.__add__(b) if isinstance(a, Dual) else a + b


def times(a: Tensor, b: Tensor) -> Tensor:
    if isinstance(b, float) and b == 1:
        return a
    return a.__mul__(b) if isinstance(a, Dual) else b.__mul__(a) if isinstance(b, Dual) else a * b


class Dual:
    """A value, with its derivative in each named direction. Both may be dual numbers themselves."""

    def __init__(self, value: Tensor, slopes: dict[str, Tensor]) -> None:
        self.value, self.slopes = value, slopes

    def chain(self, value: Tensor, derivative: Tensor) -> Dual:
        """A function of this number, from that function's value and derivative."""
        return Dual(value, {name: times(derivative, slope) for name, slope in self.slopes.items()})

    def linear(self, function: Callable[[Tensor], Tensor]) -> Dual:
        """A slope that is a Python float has no axes, so `function` must leave it as it is."""
        slopes = {name: s if isinstance(s, float) else function(s) for name, s in self.slopes.items()}
        return Dual(function(self.value), slopes)

    def joined(self, other: Dual, value: Tensor) -> Dual:
        """This value, with the sum of both numbers' slopes."""
        slopes = dict(self.slopes)
        for name, slope in other.slopes.items():
            slopes[name] = slopes[name] + slope if name in slopes else slope
        return Dual(value, slopes)

    def __add__(self, other: Tensor) -> Dual:
        if isinstance(other, Dual):
            return self.joined(other, self.value + other.value)
        return Dual(plus(self.value, other), self.slopes)

    def __sub__(self, other: Tensor) -> Dual:
        difference: Dual = self + other * -1.0
        return difference

    def __mul__(self, other: Tensor) -> Dual:
        if isinstance(other, Dual):
            value = self.value * other.value
            return self.chain(value, other.value).joined(other.chain(value, self.value), value)
        return self.chain(times(self.value, other), other)

    def __pow__(self, exponent: int) -> Dual:
        return self.chain(self.value**exponent, self.value ** (exponent - 1) * exponent)

    def __getitem__(self, index: Any) -> Dual:
        return self.linear(lambda x: x[index])

    def sum(self, axis: int) -> Dual:
        return self.linear(lambda x: x.sum(axis))

    @property
    def mT(self) -> Dual:
        return self.linear(lambda x: x.mT)

    __radd__, __rmul__ = __add__, __mul__


def plain(x: Tensor) -> Tensor:
    """The value without any derivatives."""
    return plain(x.value) if isinstance(x, Dual) else x


def log(xp: Framework, x: Tensor) -> Tensor:
    return x.chain(log(xp, x.value), x.value**-1) if isinstance(x, Dual) else xp.np.log(x)
