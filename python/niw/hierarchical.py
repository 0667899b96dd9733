"""The posterior of a hierarchical model, by Markov chain Monte Carlo.

Each group has its own coefficients θ ~ N(μ, Σ), and all share the coefficients β. A row's linear predictor is
xθ + shared·β + offset, where `x` is ``[rows, d]`` and `shared` is ``[rows, p]``. Kinds of group can be mixed.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import count, floats, number
from niw._distribution import Niw
from niw._errors import Error, FitWarning, issue, located
from niw._groups import Arrays, Binomial, Group, Groups, Likelihood, Multinomial, Normal, Poisson
from niw._inverse_wishart import InverseWishart
from niw._labels import Alignment, Labels, last_labels
from niw._mixture import Mixture
from niw._progress import progress
from niw._random import Seed, seeds
from niw._rows import Rows
from niw._sampled import Fit, variables_of
from niw._types import Array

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

BYTES_FOR_GROUPS = {None: 256_000_000, True: sys.maxsize, False: 0}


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


def sample(
    groups: Iterable[Group],
    prior: Niw | Mixture | DefaultPrior | None = None,
    *,
    shared_prior: tuple[ArrayLike, ArrayLike] | None = None,
    residual_prior: InverseWishart | None = None,
    chains: int = 4,
    draws: int | None = None,
    keep_groups: bool | None = None,
    rng: Seed = None,
) -> Fit:
    """Draws from the posterior until the chains have converged, or for `draws` a chain.

    That takes R̂ ≤ 1.01, and effective sample sizes of 1,000 in the bulk and 400 in the tails. At 50,000 draws a chain it
    stops, and issues a `FitWarning`. `prior` is that of (μ, Σ). `shared_prior` holds the
    means and standard deviations of independent normals for β, and `residual_prior` is that of the residual variance.
    A prior that is left out gets a wide default on the scale of the data, which the result prints. The draws of each θ are
    kept while they take under 256 MB, unless `keep_groups` says always or never.

    >>> herds = [Binomial([[1], [1]], [k, 1], [14, 12], shared=[[0], [1]]) for k in (2, 3, 8, 4, 5, 0)]
    >>> found = sample(herds, rng=1)
    >>> print(found.shared_names, (found.shared < 0).mean() > 0.95, found.rhat <= 1.01)
    ['shared0'] True True
    """
    if isinstance(groups, Niw | Mixture | DefaultPrior):
        raise Error("sample takes the groups first and then the prior, unlike ep.fit: swap them")
    if keep_groups not in BYTES_FOR_GROUPS:
        raise Error(f"keep_groups is {keep_groups!r}, but must be True, False or None")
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
        "bytes_for_groups": BYTES_FOR_GROUPS[keep_groups],
        "seed": seeds(rng)(),
    }
    with located(), progress() as show:
        found = _niw.sample(given, options | {"show": show})
    d, p, printed = found["mu"].shape[-1], found["shared"].shape[-1], [name for name, *_ in found["_table"]]
    doubts = [FitWarning(*warning) for warning in found.pop("warnings")]
    for warning in doubts:
        issue(warning)
    arrays = [each for each in given if isinstance(each, Arrays)]
    return Fit(
        names=labels or printed[:d],
        shared_names=shared_labels or printed[d : d + p],
        groups=list(range(len(given))),
        warnings=reader.coordinates.warnings + reader.shared_columns.warnings + doubts,
        _labels=labels,
        _shared_labels=shared_labels,
        _rows=Rows.of(arrays, range(len(arrays)), p) if len(arrays) == len(given) else None,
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


def from_formula(
    formula: str,
    data: Any,
    family: Literal["normal", "binomial", "poisson"] = "normal",
    *,
    variance: str | None = None,
    **options: Any,
) -> Fit:
    """`sample`, with its options, for a formula in lme4's notation and a table. It needs the package formulaic.

    A binomial response is 0 or 1, has two levels of which the second is the success, or is ``column[level]``,
    ``p(successes, trials)`` or ``cbind(successes, failures)``. `variance` names a column of known variances, as in a
    meta-analysis. The terms that vary by group make up x, and the other terms `shared`. Rows with a missing value are
    dropped, and the result says how many. A formula is run as code, so take it only from someone whom you trust.

    >>> data = {"y": [3.1, 4.2, 5.0, 6.3, 1.9, 3.2, 4.4, 5.1], "dose": [0, 1] * 4, "site": list("aabbccdd")}
    >>> found = from_formula("y ~ dose + (1 | site)", data, rng=1)
    >>> found.names, found.shared_names, found.groups
    (['Intercept'], ['dose'], ['a', 'b', 'c', 'd'])
    """
    try:
        from niw._formula.design import design
    except ImportError as error:
        raise ImportError("from_formula needs the package formulaic: run `pip install formulaic`") from error
    model = design(formula, data, family, variance, variables_of(sys._getframe(1)), _with_a_prior(options))
    for warning in model.warnings:
        issue(warning)
    try:
        found = sample(model.groups, **options)
    except Error as error:
        raise model.located(error) from error.__cause__
    assert found._rows is not None
    return replace(
        found,
        groups=model.labels,
        dropped=model.dropped,
        warnings=model.warnings + found.warnings,
        _text="\n".join([*(f"Warning: {each.message}" for each in model.warnings), *model.notes, found._text]),
        _rows=found._rows.reordered(np.argsort(np.concatenate(model.places))),
        _model=model.model,
    )


def _with_a_prior(options: dict[str, Any]) -> list[Labels | None]:
    """The columns of x and of `shared` that have a prior of their own; None where it has no labels, and so is for all."""
    prior, shared = options.get("prior"), options.get("shared_prior")
    of_shared = [*last_labels(shared[0], 1), None][0] if isinstance(shared, tuple | list) and shared else []
    return [prior.labels if isinstance(prior, Niw | Mixture) else [], of_shared]
