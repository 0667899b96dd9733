"""The tuples in which parameters travel."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Shape = tuple[int, ...]


def absent() -> None:
    """The default of a field that the pickles of earlier releases lack."""


class Natural(NamedTuple):
    """Natural parameters η = (Ψ + λμ₀μ₀ᵀ, λμ₀, λ, ν), as NumPy's or JAX's arrays.

    >>> print(niw.Niw([1], 2, [[3]], 4).natural().eta1)
    [[5.]]
    """

    eta1: Any
    eta2: Any
    eta3: Any
    eta4: Any


class Mean(NamedTuple):
    """Mean parameters: the expectations of −½Σ⁻¹, Σ⁻¹μ, −½μᵀΣ⁻¹μ and −½ ln|Σ|.

    >>> print(niw.Niw([1], 2, [[4]], 8).mean_parameters().m1.round(9))
    [[-1.]]
    """

    m1: Any
    m2: Any
    m3: Any
    m4: Any


class ParameterErrors(NamedTuple):
    """An error for each standard parameter. Where μ was not fitted, those of μ₀ and λ are 0.

    >>> print(niw.reverse(niw.Niw([1], 2, [[3]], 4).mean_parameters()).rounding_errors.nu < 1e-13)
    True
    """

    mu0: Array
    lam: Array
    psi: Array
    nu: Array
