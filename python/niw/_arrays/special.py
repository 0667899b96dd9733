"""The gamma functions, as what is left of each after its leading terms, so that nothing cancels at a large argument.

They are plain arithmetic, so every derivative of them is as accurate as the value. PyTorch's own trigamma has 8 digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from niw._arrays.dual import Dual, log, plain, plus, times
from niw._arrays.framework import Framework, Tensor

LN_SQRT_2PI = 0.5 * math.log(2 * math.pi)

# From here on the asymptotic series are exact in float64. A smaller argument is first raised by this much.
SERIES_FROM = 10
STEPS = [(float(k),) for k in range(SERIES_FROM)]

# The Bernoulli numbers B₁₆ down to B₂, each with its index.
BERNOULLI = [
    (-3617 / 510, 16),
    (7 / 6, 14),
    (-691 / 2730, 12),
    (5 / 66, 10),
    (-1 / 30, 8),
    (1 / 42, 6),
    (-1 / 30, 4),
    (1 / 6, 2),
]
DIGAMMA_SERIES = [(b / n, -n) for b, n in BERNOULLI] + [(0.5, -1)]
STIRLING_SERIES = [(b / (n * (n - 1)), 1 - n) for b, n in BERNOULLI]

MOST_TERMS_WRITTEN_OUT = 10


def over(xp: Framework, term: Callable[..., Tensor], x: Tensor, table: Sequence[tuple[float, ...]]) -> Tensor:
    """The sum of term(x, *row) over the rows of a table of constants, along a new axis."""
    if len(table) == 1:
        return term(x, *table[0])
    columns = [xp.constant([row[k] for row in table], plain(x)) for k in range(len(table[0]))]
    return term(x[..., None], *columns).sum(-1)


def _summed(xp: Framework, term: Callable[..., Tensor], x: Tensor, table: Sequence[tuple[float, ...]]) -> Tensor:
    """`over`, for terms so cheap that a compiler does better with them written out."""
    if not xp.fuses or len(table) > MOST_TERMS_WRITTEN_OUT:
        return over(xp, term, x, table)
    terms = [term(x, *row) for row in table]
    return sum(terms[1:], terms[0])


def _raised(xp: Framework, a: Tensor) -> tuple[Tensor, Tensor]:
    """An argument for the series, and 1 where that took the recurrence, or else 0."""
    is_small = xp.cast(a < SERIES_FROM, a.dtype)
    return a + is_small * SERIES_FROM, is_small


def _series(xp: Framework, a: Tensor, table: Sequence[tuple[float, int]], order: int = 0) -> Tensor:
    """A derivative of the sum of coefficient × a^exponent."""
    terms = [(c * math.prod(range(n, n - order, -1)), order - n) for c, n in table]
    return _summed(xp, lambda r, coefficient, power: r**power * coefficient, a**-1, terms)


def ln_minus_digamma(xp: Framework, a: Tensor, order: int = 0) -> Tensor:
    """ln a − ψ(a), or a derivative of it."""
    if isinstance(a, Dual):
        return a.chain(ln_minus_digamma(xp, a.value, order), ln_minus_digamma(xp, a.value, order + 1))

    def value(a: Tensor) -> Tensor:
        raised, is_small = _raised(xp, a)
        passed = _summed(xp, lambda a, k: (a + k) ** (-1 - order), a, STEPS)
        if order:
            passed = (passed * order + raised**-order - a**-order) * ((-1) ** order * math.factorial(order - 1))
        else:
            passed = passed + xp.np.log(a / raised)
        return _series(xp, raised, DIGAMMA_SERIES, order) + passed * is_small

    return xp.with_derivative(value, lambda a: ln_minus_digamma(xp, a, order + 1), a)


def stirling_remainder(xp: Framework, a: Tensor) -> Tensor:
    """ln Γ(a) − (a − ½) ln a + a − ln √2π."""

    def value(a: Tensor) -> Tensor:
        raised, is_small = _raised(xp, a)
        passed = over(xp, lambda a, k: (a + (k + 0.5)) * xp.np.log1p((a + k) ** -1) - 1.0, a, STEPS)
        return _series(xp, raised, STIRLING_SERIES) + passed * is_small

    return xp.with_derivative(value, lambda a: 0.5 / a - ln_minus_digamma(xp, a), a)


def ln_gamma(xp: Framework, a: Tensor) -> Tensor:
    if isinstance(a, Dual):
        # Only the slopes of A are ever taken from a dual number, so the value is the framework's own, which is quick.
        value = ln_gamma(xp, a.value) if isinstance(a.value, Dual) else xp.ln_gamma(xp.detach(a.value))
        return a.chain(value, log(xp, a.value) - ln_minus_digamma(xp, a.value))
    return (a - 0.5) * xp.np.log(a) - a + LN_SQRT_2PI + stirling_remainder(xp, a)


def halves(d: int) -> list[tuple[float]]:
    """The amounts i/2 by which the d factors of Γ_d lower its argument."""
    return [(i / 2,) for i in range(d)]


def ln_multigamma(xp: Framework, a: Tensor, d: int) -> Tensor:
    return over(xp, lambda a, half: ln_gamma(xp, plus(a, -half)), a, halves(d)) + d * (d - 1) / 4 * math.log(math.pi)


def ln_gamma_ratio(xp: Framework, a: Tensor, step: Tensor) -> Tensor:
    """ln Γ(a + step) − ln Γ(a)."""
    leading = (a - 0.5) * xp.np.log1p(step / a) + step * (xp.np.log(a + step) - 1.0)
    return leading + (stirling_remainder(xp, a + step) - stirling_remainder(xp, a))


def g(xp: Framework, d: int, x: Tensor) -> Tensor:
    """d ln(ν/2) − Σᵢ ψ((ν − i)/2) at ν = x + d − 1, as the sum of positive terms in `src/reverse/root.rs`."""
    nu = x + float(d - 1)
    terms = [ln_minus_digamma(xp, nu * 0.5)] if d % 2 else []
    if d > 1:
        counts = [(float(m), 2.0 * (m // 2 + 1)) for m in range(d - 1)]
        terms.append(ln_minus_digamma(xp, nu) * float(d - d % 2))
        terms.append(_summed(xp, lambda x, m, count: times(plus(x, m) ** -1, count), x, counts))
    return sum(terms[1:], terms[0])


def g_and_slope(xp: Framework, d: int, x: Tensor) -> tuple[Tensor, Tensor]:
    """g, and f′ = −g′ by dual numbers."""
    found = g(xp, d, Dual(x, {"x": 1.0}))
    return found.value, -found.slopes["x"]
