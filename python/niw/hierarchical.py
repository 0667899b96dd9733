"""The posterior of a hierarchical model, by Markov chain Monte Carlo.

Each group has its own coefficients θ ~ N(μ, Σ), and all share the coefficients β. A row's linear predictor is
xθ + shared·β + offset, where `x` is ``[rows, d]`` and `shared` is ``[rows, p]``. Kinds of group can be mixed.
"""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import count, floats, number
from niw._distribution import Niw
from niw._errors import Error, FitWarning, issue, located
from niw._formula import Outcome, design
from niw._groups import Binomial, Group, Groups, Likelihood, Multinomial, Normal, Poisson
from niw._inverse_wishart import InverseWishart
from niw._labels import Alignment, Labels
from niw._mixture import Mixture
from niw._plot import forest
from niw._progress import progress
from niw._random import Seed, seeds
from niw._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "Binomial",
    "DefaultPrior",
    "Fit",
    "Likelihood",
    "Multinomial",
    "Normal",
    "Poisson",
    "from_formula",
    "sample",
]


@dataclass(frozen=True)
class DefaultPrior:
    """The default prior, whose scales come from the data. `scale` is that of each half-t, in units of the spread of y.

    Under the kind "invariant", no recoding of x changes the answer. "huang-wand" shrinks the correlations toward 0.

    >>> studies = [Normal([[1]], [y], 0.25) for y in (1.2, -0.4, 2.1, 0.7)]
    >>> wide, narrow = (sample(studies, DefaultPrior(scale), rng=1) for scale in (2.5, 0.25))
    >>> print(np.median(narrow.cov) < np.median(wide.cov))
    True
    """

    scale: float = 2.5
    kind: Literal["invariant", "huang-wand"] = "invariant"

    def __post_init__(self) -> None:
        number("scale", self.scale)
        if self.kind not in ("invariant", "huang-wand"):
            raise Error(f'kind is {self.kind!r}, but must be "invariant" or "huang-wand"')


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Draws from the posterior. It prints as a table, with the prior, and `niw.fit` makes it the next study's prior.

    `mu`, `cov`, `shared` and `residual_sd` have the axes ``[chains, draws]`` first; the last is None unless some
    variance was unknown. `names` and `shared_names` name the entries of μ and β. `group_mean` and `group_cov` are the
    posterior moments of each θ, in the order of `groups`. `rhat`, `ess_bulk` and `ess_tail` are the worst in the table.
    `dropped` counts the rows that `from_formula` left out.

    >>> found = sample([Normal([[1]], [y], 0.25) for y in (1.2, -0.4, 2.1, 0.7)], draws=500, rng=1)
    >>> found.cov.shape, found.warnings
    ((4, 500, 1, 1), [])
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

    def __repr__(self) -> str:
        return self._text

    def to_dict(self) -> dict[str, Array]:
        """The draws, as "mu", "Sigma", "shared" and "residual_sd".

        Open them with ``arviz.from_dict(draws)``, or from ArviZ 1 on with ``arviz.from_dict({"posterior": draws})``.
        """
        draws = {"mu": self.mu, "Sigma": self.cov, "shared": self.shared, "residual_sd": self.residual_sd}
        return {name: values for name, values in draws.items() if values is not None and values.size}

    def plot(self) -> Figure:
        """A forest plot of the table. It needs matplotlib."""
        return forest(self._table)


def sample(
    groups: Iterable[Group],
    prior: Niw | Mixture | DefaultPrior | None = None,
    *,
    shared_prior: tuple[ArrayLike, ArrayLike] | None = None,
    residual_prior: InverseWishart | None = None,
    chains: int = 4,
    draws: int | None = None,
    rng: Seed = None,
) -> Fit:
    """Draws from the posterior until the chains have converged, or for `draws` a chain.

    That takes R̂ ≤ 1.01, and effective sample sizes of 1,000 in the bulk and 400 in the tails. At 50,000 draws a chain it
    stops, and issues a `FitWarning`. `prior` is that of (μ, Σ). `shared_prior` holds the
    means and standard deviations of independent normals for β, and `residual_prior` is that of the residual variance.
    A prior that is left out gets a wide default on the scale of the data, which the result prints.

    >>> herds = [Binomial([[1], [1]], [k, 1], [14, 12], shared=[[0], [1]]) for k in (2, 3, 8, 4, 5, 0)]
    >>> found = sample(herds, rng=1)
    >>> print(found.shared_names, (found.shared < 0).mean() > 0.95, found.rhat <= 1.01)
    ['shared0'] True True
    """
    default, prior = (prior, None) if isinstance(prior, DefaultPrior) else (DefaultPrior(), prior)
    if isinstance(prior, Niw) and not prior.batch_shape:
        prior = Mixture([1], prior)
    if not (prior is None or (isinstance(prior, Mixture) and isinstance(prior.components, Niw))):
        raise Error("the prior must be one Niw with no batch axes, a Mixture of Niw, a DefaultPrior, or None")
    if not (residual_prior is None or (isinstance(residual_prior, InverseWishart) and not residual_prior.batch_shape)):
        raise Error("residual_prior must be one InverseWishart, such as InverseWishart([[100]], 1)")
    groups = list(groups) if isinstance(groups, Iterable) else groups
    pair = _shared_prior(shared_prior, groups)
    reader = Groups(
        Alignment() if prior is None else prior._p._coordinates(),
        None if prior is None else prior._p.mu0[prior.weights.argmax()],
        None if pair is None else pair[0],
    )
    given = reader.for_rust(groups)
    if pair is not None and shared_prior is not None:
        pair = [
            reader.shared_columns.last_axes("shared_prior", *each, 1) for each in zip(pair, shared_prior, strict=True)
        ]
    labels, shared_labels = reader.coordinates.labels, reader.shared_columns.labels
    options = {
        "prior": None if prior is None else prior._inner,
        "default": (default.kind == "invariant", float(default.scale)),
        "shared_prior": None if pair is None else tuple(part.tolist() for part in pair),
        "residual_prior": None if residual_prior is None else residual_prior._p._validated,
        "names": labels and [*map(str, labels)],
        "shared_names": shared_labels and [*map(str, shared_labels)],
        "chains": min(count("chains", chains), sys.maxsize),
        "draws": None if draws is None else min(count("draws", draws), sys.maxsize),
        "seed": seeds(rng)(),
    }
    with located(), progress() as show:
        found = _niw.sample(given, options | {"show": show})
    d, p, printed = found["mu"].shape[-1], found["shared"].shape[-1], [name for name, *_ in found["_table"]]
    doubts = [FitWarning(*warning) for warning in found.pop("warnings")]
    for warning in doubts:
        issue(warning)
    return Fit(
        names=labels or printed[:d],
        shared_names=shared_labels or printed[d : d + p],
        groups=list(range(len(given))),
        warnings=reader.coordinates.warnings + reader.shared_columns.warnings + doubts,
        _labels=labels,
        **found,
    )


def _shared_prior(given: tuple[ArrayLike, ArrayLike] | None, groups: object) -> list[Array] | None:
    """The means and the standard deviations, each as long as β."""
    if given is None or not isinstance(groups, list):
        return None
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise Error("shared_prior must be a pair: the means and the standard deviations")
    mean, sd = floats("shared_prior", given[0]), floats("shared_prior", given[1])
    designs = (floats("shared", group.shared) for group in groups if getattr(group, "shared", None) is not None)
    width = next((design.shape[-1] for design in designs if design.ndim > 1), max(mean.size, sd.size))
    try:
        return [np.broadcast_to(part, width).copy() for part in (mean, sd)]
    except ValueError:
        raise Error(f"shared_prior has the shapes {mean.shape} and {sd.shape}, but β has {width} entries") from None


def from_formula(formula: str, data: Any, family: Outcome = "normal", **options: Any) -> Fit:
    """`sample`, with its options, for a formula in lme4's notation and a data frame. It needs the package formulae.

    `family` is "normal", "binomial" or "poisson". A binomial response is 0 or 1, has two levels of which the second is
    the success, or is ``p(successes, trials)``. ``offset(column)`` is an offset. The terms that vary by group make up
    x, and the other terms `shared`. Rows with a missing value are dropped, and the result says how many.

    >>> data = {"y": [3.1, 4.2, 5.0, 6.3, 1.9, 3.2, 4.4, 5.1], "dose": [0, 1] * 4, "site": list("aabbccdd")}
    >>> found = from_formula("y ~ dose + (1 | site)", data, rng=1)
    >>> found.names, found.shared_names, found.groups
    (['Intercept'], ['dose'], ['a', 'b', 'c', 'd'])
    """
    caller = sys._getframe(1)
    model = design(formula, data, family, ChainMap(dict(caller.f_locals), caller.f_globals))
    try:
        found = sample(model.groups, **options)
    except Error as error:
        raise model.located(error) from error.__cause__
    return replace(found, groups=model.labels, dropped=model.dropped, _text="\n".join([*model.notes, found._text]))
