"""The sampler's result, and what an analysis does with it next."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from types import FrameType
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from niw import _plot
from niw._batching import make_room
from niw._errors import Error, FitWarning, issue
from niw._fit import fit
from niw._groups import Arrays, Groups
from niw._labels import Alignment, Labels
from niw._random import Seed, generator
from niw._rows import Kind, Parameters, Rows
from niw._types import Array, absent

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from niw._formula.design import Model

# An interval has changed by much once it is outside these multiples of its width.
TOLERABLE_WIDTHS = (0.67, 1.5)


def variables_of(caller: FrameType) -> Mapping[str, Any]:
    return ChainMap(dict(caller.f_locals), caller.f_globals)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Draws from the posterior. It prints as a table, with the prior.

    `mu`, `cov`, `shared` and `residual_sd` have the axes ``[chains, draws]`` first; the last is None unless some
    variance was unknown. `names` and `shared_names` name the entries of μ and β. `group_mean` and `group_cov` are the
    posterior moments of each θ, in the order of `groups`; they ignore β, so take intervals for rows from `predict`.
    `rhat`, `ess_bulk` and `ess_tail` are the worst in the table. `dropped` counts the rows that `from_formula` left out.

    >>> found = sample([Normal([[1]], [y], 0.25) for y in (1.2, -0.4, 2.1, 0.7)], draws=500, rng=1)
    >>> found.cov.shape, found.predict().shape, found.warnings
    ((4, 500, 1, 1), (4, 500, 4), [])
    """

    mu: Array
    cov: Array
    shared: Array
    residual_sd: Array | None
    names: Labels
    shared_names: Labels
    groups: list[Hashable]
    group_mean: Array
    group_cov: Array
    rhat: float
    ess_bulk: float
    ess_tail: float
    warnings: list[FitWarning]
    _labels: Labels | None
    _table: list[tuple[str, float, tuple[float, float]]]
    _text: str
    dropped: int = 0
    _shared_labels: Labels | None = field(default_factory=absent)
    # Each quantity's R̂, and its bulk and tail effective sample sizes.
    _diagnostics: list[list[float]] | None = field(default_factory=absent)
    _theta: Array | None = field(default_factory=absent)
    _rows: Rows | None = field(default_factory=absent)
    _model: Model | None = field(default_factory=absent)

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(dict.fromkeys(("_shared_labels", "_diagnostics", "_theta", "_rows", "_model")) | state)

    def __repr__(self) -> str:
        return self._text

    def _lacks(self, what: str, advice: str) -> Error:
        advice = advice if self._diagnostics else "it was stored by an earlier version of niw, so fit it again"
        return Error(f"this fit has no {what}: {advice}", kind="unsupported")

    @property
    def theta(self) -> Array:
        """The draws of each group's coefficients θ, ``[chains, draws, groups, d]``."""
        if self._theta is None:
            raise self._lacks("draws of θ", "they are kept by default only under 256 MB, so pass keep_groups=True")
        return self._theta

    def to_dict(self) -> dict[str, Array]:
        """The draws, as "mu", "Sigma", "shared" and "residual_sd".

        Open them with ``arviz.from_dict(draws)``, or from ArviZ 1 on with ``arviz.from_dict({"posterior": draws})``.
        """
        draws = {"mu": self.mu, "Sigma": self.cov, "shared": self.shared, "residual_sd": self.residual_sd}
        return {name: values for name, values in draws.items() if values is not None and values.size}

    def _quantities(self) -> Array:
        """The draws of each row of the table, along the last axis."""
        sd, (i, j) = np.sqrt(np.einsum("...ii->...i", self.cov)), np.triu_indices(self.mu.shape[-1], 1)
        residual = [] if self.residual_sd is None else [self.residual_sd[..., None]]
        return np.concatenate([self.mu, self.shared, sd, self.cov[..., i, j] / sd[..., i] / sd[..., j], *residual], -1)

    def summary(self) -> DataFrame:
        """The printed table, with medians and the tail effective sample size. It needs pandas."""
        if self._diagnostics is None:
            raise self._lacks("diagnostics for each quantity", "")
        columns = _described(self._quantities()) | dict(
            zip(("R-hat", "ESS", "tail ESS"), np.transpose(self._diagnostics), strict=True)
        )
        return import_module("pandas").DataFrame(columns, [name for name, *_ in self._table])

    def group_summary(self) -> DataFrame:
        """The mean, the standard deviation, the median and the 95% interval of each group's coefficients. It needs pandas."""
        pandas = import_module("pandas")
        index = pandas.MultiIndex.from_product(
            [pandas.Index(self.groups, tupleize_cols=False), self.names], names=["group", "coefficient"]
        )
        return pandas.DataFrame(_described(self.theta.reshape(*self.mu.shape[:2], -1)), index)

    def _fitted_rows(self) -> Rows:
        if self._rows is None:
            raise self._lacks("rows", "a Likelihood has none, so work from `theta` and `shared`")
        return self._rows

    def _given_rows(self, new: Any) -> Rows:
        """A list holds new groups, and a mapping has the number of a fitted group or any other label for each."""
        if not isinstance(new, Iterable) or hasattr(new, "columns"):
            raise Error(
                f"new is {type(new).__name__}, but for a fit with no formula it must be a list or a dict of groups"
            )
        named = new if isinstance(new, Mapping) else {object(): group for group in new}
        reader = Groups(Alignment(labels=self._labels), self.mu[0, 0], shared_labels=self._shared_labels)
        groups, p = (
            [each for each in reader.for_rust(named.values()) if isinstance(each, Arrays)],
            self.shared.shape[-1],
        )
        if len(groups) < max(len(named), 1):
            raise Error("new must hold at least one group, and no Likelihood")
        for number, each in enumerate(groups):
            each.require_rows(self.mu.shape[-1], p, number)
        numbers = {label: k for k, label in enumerate(self.groups)}
        return Rows.of(groups, [numbers.setdefault(label, len(numbers)) for label in named], p)

    def _parameters(self, rows: Rows, rng: np.random.Generator) -> Parameters:
        """A group that the fit has not seen gets a fresh θ from N(μ, Σ)."""
        count, known, d = self.mu[..., 0].size, len(self.groups), self.mu.shape[-1]
        unseen = max(rows.group.max(initial=0) + 1 - known, 0)
        is_needed = (rows.group < known).any()
        theta = self.theta.reshape(count, known, d) if is_needed else np.broadcast_to(np.nan, (count, known, d))
        if unseen:
            make_room(count * (known + 3 * unseen) * d)
            # Unlike Cholesky's factor, this one exists where Σ is singular to rounding.
            sd = np.sqrt(np.einsum("...ii->...i", self.cov)).reshape(count, 1, d)
            variances, axes = np.linalg.eigh(self.cov.reshape(count, d, d) / sd / sd.swapaxes(1, 2))
            noise = (rng.standard_normal((count, unseen, d)) * np.sqrt(variances.clip(0))[:, None]) @ axes.swapaxes(
                1, 2
            )
            theta = np.concatenate([theta, self.mu.reshape(count, 1, d) + sd * noise], axis=1)
        residual_sd = np.full((count, 1), np.nan) if self.residual_sd is None else self.residual_sd.reshape(count, 1)
        return Parameters(theta, self.shared.reshape(count, self.shared.shape[-1]), residual_sd)

    def predict(self, new: Any = None, kind: Kind = "mean", rng: Seed = None) -> Array:
        """Draws ``[chains, draws, rows]`` for new rows, or else for the fitted ones in their order.

        The kind "linear" is the linear predictor; "mean" adds the link, and is a probability for a binomial row; and
        "outcome" adds the noise. After `from_formula`, `new` is a table. After `sample`, it is a list of new groups, or a
        dict whose keys are the numbers of fitted ones; their outcomes are ignored. A new group gets a fresh θ from N(μ, Σ).
        """
        if kind not in ("linear", "mean", "outcome"):
            raise Error(f'kind is {kind!r}, but must be "linear", "mean" or "outcome"')
        if new is None or self._diagnostics is None:
            rows = self._fitted_rows()
        elif self._model is None:
            rows = self._given_rows(new)
        else:
            rows = self._model.new_rows(new, self, variables_of(sys._getframe(1)), needs_sizes=kind == "outcome")
        source = generator(rng)
        return rows.predicted(self._parameters(rows, source), kind, source).reshape(*self.mu.shape[:2], -1)

    def log_likelihood(self) -> Array:
        """Of each fitted row, ``[chains, draws, rows]``, for ArviZ's `loo`. A choice counts as one row.

        A row of a group with a covariance matrix has its density given the group's other rows.
        """
        rows = self._fitted_rows()
        return rows.log_likelihood(self._parameters(rows, generator(0))).reshape(*self.mu.shape[:2], -1)

    def plot(self, kind: Literal["forest", "trace", "groups"] = "forest") -> Figure:
        """The table's intervals, each chain's draws in order, or each group's coefficients. It needs matplotlib."""
        if kind == "trace":
            return _plot.trace([name for name, *_ in self._table], self._quantities())
        if kind == "groups":
            return _plot.groups(self.names, self.groups, self.theta, self.mu)
        if kind != "forest":
            raise Error(f'kind is {kind!r}, but must be "forest", "trace" or "groups"')
        return _plot.forest(self._table)

    def as_prior(self) -> dict[str, Any]:
        """The next study's `prior`, `shared_prior` and `residual_prior`, as keywords for `sample` or `from_formula`.

        They are independent, and so are the entries of β. It warns where that changes the interval of a fitted row by much.
        """
        population = replace(self, shared=self.shared[..., :0], residual_sd=None)
        priors: dict[str, Any] = {"prior": fit(population, components="auto").mixture}
        if self.residual_sd is not None:
            residual = replace(population, cov=self.residual_sd[..., None, None] ** 2, _labels=None)
            priors["residual_prior"] = fit(residual, no_mean=True).inverse_wishart
        if self.shared.size:
            moments = self.shared.mean(axis=(0, 1)), self.shared.std(axis=(0, 1))
            labelled = self._shared_labels and [
                import_module("pandas").Series(each, self._shared_labels) for each in moments
            ]
            priors["shared_prior"] = tuple(labelled or moments)
            self._warn_of_lost_correlation()
        return priors

    def _warn_of_lost_correlation(self) -> None:
        d, both = self.mu.shape[-1], np.concatenate([self.mu, self.shared], -1)
        joint = np.cov(both.reshape(-1, both.shape[-1]), rowvar=False)
        apart = np.diag(joint.diagonal())
        apart[:d, :d] = joint[:d, :d]
        # With no rows, the combinations are those that the posterior fixes best and worst.
        sd = np.sqrt(joint.diagonal())
        rows = (
            np.linalg.eigh(joint / sd / sd[:, None])[1].T / sd
            if self._rows is None
            else np.hstack([self._rows.x, self._rows.shared])
        )
        rows = rows[rows.any(axis=1)]
        ratios = np.sqrt(((rows @ apart) * rows).sum(1) / ((rows @ joint) * rows).sum(1))
        worst = ratios[abs(np.log(ratios)).argmax()]
        if not TOLERABLE_WIDTHS[0] <= worst <= TOLERABLE_WIDTHS[1]:
            words = (
                f"the prior cannot carry the correlations of β, which makes the interval of a linear predictor {worst:.2g} times "
                "as wide. Centre the shared columns, or fit both studies together"
            )
            issue(FitWarning("misleading-intervals", words))


def _described(draws: Array) -> dict[str, Array]:
    """Of each column. The quantiles are draws, as in the printed table."""
    flat = draws.reshape(-1, draws.shape[-1])
    low, median, high = np.quantile(flat, [0.025, 0.5, 0.975], axis=0, method="nearest")
    return {"mean": flat.mean(0), "sd": flat.std(0, ddof=1), "2.5%": low, "median": median, "97.5%": high}


# Pickles name it so.
Fit.__module__ = "niw.hierarchical"
