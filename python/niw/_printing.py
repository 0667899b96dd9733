"""Results as tables for people."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from niw._distribution import Niw
from niw._errors import FitWarning
from niw._types import ParameterErrors

# Of a larger Ψ, only the diagonal is shown; and of a longer μ₀, only the start.
LARGEST_WHOLE, MOST_COORDINATES = 4, 30


def escaped(name: object) -> str:
    """Text from a user's file must not reach the terminal as control characters."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(name))


def figure(x: float, error: float = math.nan) -> str:
    """With the digits that its error leaves, or else with 4."""
    is_measured = 0 < error < math.inf and 0 < abs(x) < math.inf
    digits = min(max(math.floor(math.log10(abs(x))) - math.floor(math.log10(error)) + 2, 2), 16) if is_measured else 4
    rounded = float(f"{x:.{digits}g}")
    return f"{rounded:.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e9 else f"{x:#.{digits}g}"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column is aligned on the left, and the others on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def coordinate_names(p: Niw) -> list[str]:
    return [escaped(label) for label in p.labels or range(p.dim)][:MOST_COORDINATES]


def parameters(p: Niw, errors: ParameterErrors | None = None, heading: str = "", *, has_mu: bool = True) -> str:
    """One row for each entry of μ₀, λ, Ψ and ν, with any errors under this heading."""
    names = coordinate_names(p)
    entries = [(f"μ₀[{name}]", "mu0", (i,)) for i, name in enumerate(names)] + [("λ", "lam", ())] if has_mu else []
    pairs = [(i, j) for i in range(len(names)) for j in range(i + 1) if i == j or p.dim <= LARGEST_WHOLE]
    rows = [["", "estimate", *([heading] if errors else [])]]
    for label, name, at in [
        *entries,
        *((f"Ψ[{names[i]}, {names[j]}]", "psi", (i, j)) for i, j in pairs),
        ("ν", "nu", ()),
    ]:
        error = float(getattr(errors, name)[at]) if errors else math.nan
        rows.append([label, figure(float(getattr(p, name)[at]), error), *([figure(error, error)] if errors else [])])
    shown = f"the first {len(names)} of {p.dim} coordinates, and " if p.dim > len(names) else ""
    return table(rows) + (f"\nThis shows {shown}the diagonal of Ψ." if p.dim > LARGEST_WHOLE else "")


def report(parts: Iterable[str], warnings: Iterable[FitWarning]) -> str:
    return "\n\n".join([*filter(None, parts), *(f"Warning: {warning.message}" for warning in warnings)])
