"""The rows of a hierarchical model, with their predictions and log-likelihoods under draws of its parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from niw._batching import make_room
from niw._errors import Error
from niw._groups import Arrays
from niw._types import Array

Kind: TypeAlias = Literal["linear", "mean", "outcome"]
Places: TypeAlias = NDArray[np.intp]

# Rows are worked on in pieces of about this many numbers, so that little is held beside the result.
PIECE = 1 << 20

_ln_factorial = np.vectorize(lambda n: math.lgamma(n + 1), otypes=[float])


@dataclass(frozen=True)
class Parameters:
    """Draws, with the chains end to end: θ ``[draws, groups, d]``, β ``[draws, p]`` and the residual sd ``[draws, 1]``."""

    theta: Array
    beta: Array
    residual_sd: Array


@dataclass(frozen=True)
class Rows:
    """`sizes` holds the trials or the variances, and is NaN for an unknown variance.

    A choice has a row for each option, whose y is 1 if it was chosen. `tasks` has a matrix of rows for each such group, and
    `correlated` the rows of each normal group that has a covariance matrix.
    """

    kind: NDArray[np.str_]
    group: Places
    x: Array
    shared: Array
    offset: Array
    y: Array
    sizes: Array
    tasks: list[Places] = field(default_factory=list)
    correlated: list[tuple[Places, Array]] = field(default_factory=list)

    @classmethod
    def of(cls, groups: Sequence[Arrays], numbers: Sequence[int], p: int) -> Rows:
        counts = [len(each.x) for each in groups]
        places = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        y, sizes = np.zeros(sum(counts)), np.full(sum(counts), np.nan)
        shared, tasks, correlated = np.zeros((sum(counts), p)), [], []
        for each, rows in zip(groups, places, strict=True):
            if each.shared is not None:
                shared[rows] = each.shared
            if each.kind == "Multinomial":
                tasks.append(rows.reshape(len(each.y), -1 if len(each.y) else 1))
                y[tasks[-1][np.arange(len(each.y)), each.y.astype(int)]] = 1
                continue
            y[rows] = each.y
            if each.cov is not None:
                sizes[rows], is_kept = each.cov.diagonal(), np.isfinite(each.cov.diagonal())
                correlated.append((rows[is_kept], each.cov[is_kept][:, is_kept]))
            elif each.sizes is not None:
                sizes[rows] = each.sizes
        kind, group = np.repeat([each.kind for each in groups], counts), np.repeat(numbers, counts)
        x, offset = np.concatenate([each.x for each in groups]), np.concatenate([each.offset for each in groups])
        return cls(kind, group, x, shared, offset, y, sizes, tasks, correlated)

    def reordered(self, order: Places) -> Rows:
        """For independent rows."""
        arrays: dict[str, Any] = {name: x[order] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **arrays)

    def _pieces(self, kind: str | None, draws: int) -> Iterator[Places]:
        rows = np.arange(len(self.y)) if kind is None else np.flatnonzero(self.kind == kind)
        length = max(1, PIECE // draws)
        return (rows[first : first + length] for first in range(0, len(rows), length))

    def _linear(self, at: Parameters) -> Array:
        make_room(len(at.beta) * len(self.y))
        z = np.empty((len(at.beta), len(self.y)))
        for rows in self._pieces(None, len(z)):
            own = np.einsum("srk,rk->sr", at.theta[:, self.group[rows]], self.x[rows])
            z[:, rows] = own + at.beta @ self.shared[rows].T + self.offset[rows]
        return z

    def _sd(self, rows: Places, at: Parameters) -> Array:
        return np.where(np.isnan(self.sizes[rows]), at.residual_sd, np.sqrt(self.sizes[rows]))

    def predicted(self, at: Parameters, kind: Kind, rng: np.random.Generator) -> Array:
        z, is_drawn = self._linear(at), kind == "outcome"
        if kind == "linear":
            return z
        if is_drawn:
            self._require_sizes(at)
        for rows in self._pieces("Binomial", len(z)):
            probability = np.exp(-np.logaddexp(0, -z[:, rows]))
            z[:, rows] = (
                rng.binomial(self.sizes[rows].round().astype(np.int64), probability) if is_drawn else probability
            )
        for rows in self._pieces("Poisson", len(z)):
            with np.errstate(over="ignore"):
                rate = np.exp(z[:, rows])
            # Beyond the range of NumPy's integers, a count is its mean to 9 digits.
            z[:, rows] = np.where(rate < 1e18, rng.poisson(np.minimum(rate, 1e18)), rate) if is_drawn else rate
        for rows in self.tasks:
            ln_shares = z[:, rows] - np.logaddexp.reduce(z[:, rows], axis=-1, keepdims=True)
            utility = ln_shares + rng.gumbel(size=ln_shares.shape) if is_drawn else ln_shares
            z[:, rows] = utility == utility.max(-1, keepdims=True) if is_drawn else np.exp(ln_shares)
        if is_drawn:
            means = [z[:, rows] for rows, _ in self.correlated]
            for rows in self._pieces("Normal", len(z)):
                z[:, rows] += self._sd(rows, at) * rng.standard_normal((len(z), len(rows)))
            for mean, (rows, cov) in zip(means, self.correlated, strict=True):
                z[:, rows] = mean + rng.standard_normal(mean.shape) @ np.linalg.cholesky(cov).T
        return z

    def _require_sizes(self, at: Parameters) -> None:
        sizes, is_normal = self.sizes, self.kind == "Normal"
        is_bad = (self.kind == "Binomial") & ~((sizes >= 0) & (sizes < 2**62) & (abs(sizes - sizes.round()) < 1e-9))
        is_bad |= is_normal & ((sizes <= 0) | (np.isnan(sizes) & np.isnan(at.residual_sd).any()))
        if is_bad.any():
            row = int(is_bad.argmax())
            wanted = "a positive variance" if is_normal[row] else "a whole number of trials"
            raise Error(f"row {row} needs {wanted} for its outcome, but has {sizes[row]}", row=row)

    def log_likelihood(self, at: Parameters) -> Array:
        z, y, n = self._linear(at), self.y, self.sizes
        # A correlated row has its density given the others, which is what leaving it out needs.
        conditional = []
        for rows, cov in self.correlated:
            precision = np.linalg.inv(cov)
            white = (y[rows] - z[:, rows]) @ precision / np.sqrt(precision.diagonal())
            conditional.append(0.5 * (np.log(precision.diagonal() / (2 * np.pi)) - white**2))
        for rows in self._pieces("Normal", len(z)):
            sd = self._sd(rows, at)
            z[:, rows] = np.where(
                np.isinf(sd), 0, -0.5 * ((y[rows] - z[:, rows]) / sd) ** 2 - np.log(sd * math.sqrt(2 * math.pi))
            )
        for (rows, _), values in zip(self.correlated, conditional, strict=True):
            z[:, rows] = values
        for rows in self._pieces("Binomial", len(z)):
            ways = _ln_factorial(n[rows]) - _ln_factorial(y[rows]) - _ln_factorial(n[rows] - y[rows])
            z[:, rows] = (
                ways - y[rows] * np.logaddexp(0, -z[:, rows]) - (n[rows] - y[rows]) * np.logaddexp(0, z[:, rows])
            )
        for rows in self._pieces("Poisson", len(z)):
            z[:, rows] = y[rows] * np.where(y[rows] > 0, z[:, rows], 0) - np.exp(z[:, rows]) - _ln_factorial(y[rows])
        for rows in self.tasks:
            z[:, rows] -= np.logaddexp.reduce(z[:, rows], axis=-1, keepdims=True)
        return z[:, (self.kind != "Multinomial") | (y == 1)] if self.tasks else z
