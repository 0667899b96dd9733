"""Maximum likelihood from a sampler's draws."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

import numpy as np

from niw import _niw, _printing
from niw._batching import count, interruptible, make_room, pieces, unflatten_one
from niw._distribution import Niw
from niw._draws import MATRICES, Chain, Draws, Packing, gather
from niw._errors import Error, FitWarning, issue, located
from niw._inverse_wishart import InverseWishart
from niw._labels import Labels
from niw._mixture import Mixture
from niw._plot import Sample, plot
from niw._sources import Source, variables
from niw._types import Array, ParameterErrors, absent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@runtime_checkable
class Sampled(Protocol):
    """The sampler's result, which depends on this module."""

    warnings: list[FitWarning]
    _labels: Labels | None

    def to_dict(self) -> dict[str, Array]: ...


@dataclass(frozen=True, eq=False)
class Fit:
    """The answer of `fit`.

    `niw` is the fitted distribution, or None if Σ was fitted alone; `psi` and `nu` are there either way.
    `mcse` holds the Monte Carlo standard errors, or None if there are too few draws for them.
    `standard_errors` assume `effective_draws` independent draws, a number that allows for weights alone.
    `rounding_errors` is as in `Estimate`, and `check` is the AD check, which tests the arithmetic only.

    `rhat` is the largest rank-normalised split R̂ over the entries of μ and Σ, and `ess_bulk` and `ess_tail` are the
    smallest effective sample sizes, as in ArviZ. They are None if the chains are too short. `labels` names the
    coordinates in the fit's order. `mixture` is there if `components` was given; `warnings` are then about it, and the rest
    describes one distribution. It prints as a table, where MCSE is the Monte Carlo standard error.

    >>> found = niw.fit(cov=niw.InverseWishart(np.eye(2), 9).sample((4, 500), rng=1))
    >>> print(round(found.inverse_wishart.nu), found.rhat < 1.01, found.warnings)
    9 True []
    """

    niw: Niw | None
    psi: Array = field(repr=False)
    nu: float
    mcse: ParameterErrors | None = field(repr=False)
    warnings: list[FitWarning]
    draws: int
    effective_draws: float = field(repr=False)
    standard_errors: ParameterErrors = field(repr=False)
    rounding_errors: ParameterErrors = field(repr=False)
    check: str
    _sample: Sample = field(repr=False)
    rhat: float | None = field(default_factory=absent)
    ess_bulk: float | None = field(default_factory=absent)
    ess_tail: float | None = field(default_factory=absent)
    labels: Labels | None = field(default_factory=absent, repr=False)
    mixture: Mixture | None = field(default_factory=absent)
    _note: str | None = field(default_factory=absent, repr=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(dict.fromkeys(("rhat", "ess_bulk", "ess_tail", "labels", "mixture", "_note")) | state)

    def __str__(self) -> str:
        p, errors = self.niw or self.inverse_wishart._p, self.mcse or self.standard_errors
        heading = f"The {'NIW' if self.niw else 'inverse-Wishart'} fitted to {self.draws:,} draws."
        if self.rhat is not None:
            heading += f" R̂ is at most {self.rhat:.3f}, and the effective sample size at least {self.ess_bulk:.0f}."
        table = _printing.parameters(p, errors, "MCSE" if self.mcse else "standard error", has_mu=self.niw is not None)
        weights = [] if self.mixture is None else [f"{weight:.3f}" for weight in self.mixture.weights]
        of_mixture = f"That is one distribution. `mixture` has the weights {', '.join(weights)}." if weights else ""
        return _printing.report([heading, table, of_mixture, self._note or ""], self.warnings)

    @property
    def inverse_wishart(self) -> InverseWishart:
        """The fitted distribution of Σ alone."""
        blocks = [self.psi, np.zeros(len(self.psi)), np.ones(()), np.array(self.nu)]
        return InverseWishart._of(Niw._trusted(blocks, self.labels))

    def plot(self) -> Figure:
        """Histograms of each μᵢ and Σᵢᵢ beside their fitted densities, for up to 8 coordinates. It needs matplotlib."""
        return plot(self._sample, Mixture([1], self.niw or self.inverse_wishart), self.mixture)


def fit(
    data: Any = None,
    *,
    mean: Source | None = None,
    no_mean: bool = False,
    cov: Source | None = None,
    precision: Source | None = None,
    cholesky: Source | None = None,
    sd: Source | None = None,
    corr: Source | None = None,
    corr_cholesky: Source | None = None,
    packed: Packing | None = None,
    weights: Source | None = None,
    log_weights: Source | None = None,
    skip: int = 0,
    components: int | Literal["auto"] | None = None,
) -> Fit:
    """The maximum-likelihood NIW for draws of (μ, Σ). Its warnings are also issued as `FitWarning`.

    Each keyword is an array ``[draws, ...]`` or ``[chains, draws, ...]``, or a name in `data`: a mapping, a
    DataFrame, an xarray Dataset or DataTree, ArviZ's InferenceData, or a `hierarchical.Fit`. There `mean` is "mu" and
    `cov` is "Sigma" unless given. A list of names stacks single variables, and a name also finds columns such as
    ``Sigma[1,2]``. Chains are told by a dimension or a column named "chain". Labelled axes are matched by their labels.

    Σ is one of `cov`, `precision`, `cholesky` (lower or upper), or `sd` with `corr` or `corr_cholesky`.
    `packed` says that the matrix is a vector with its lower triangle by "rows" or by "columns". With no
    mean, an inverse-Wishart is fitted to Σ alone. `skip` leaves out the first draws of each chain.
    `components` also fits a mixture of that many components, or with "auto" of as many as BIC favours.

    >>> mu, sigma = niw.Niw([1, 2], 5, np.eye(2), 10).sample((4, 1000), rng=1)
    >>> found = niw.fit(mean=mu, cov=sigma)
    >>> print(found.niw.mu0.round(1), round(found.nu))
    [1. 2.] 10
    """
    keywords = {
        "mean": mean,
        "cov": cov,
        "precision": precision,
        "cholesky": cholesky,
        "sd": sd,
        "corr": corr,
        "corr_cholesky": corr_cholesky,
        "weights": weights,
        "log_weights": log_weights,
    }
    given = {keyword: source for keyword, source in keywords.items() if source is not None}
    sampled = data if isinstance(data, Sampled) else None
    data, labels = (sampled.to_dict(), sampled._labels) if sampled else (data, None)
    group = None if data is None else variables(data)
    if group is not None:
        if not no_mean:
            given.setdefault("mean", "mu")
        if not given.keys() & {*MATRICES, "sd"}:
            given["cov"] = "Sigma"
        if ".log_weight" in group and weights is None:
            given.setdefault("log_weights", ".log_weight")
    _refuse_conflicts(set(given) | ({"no_mean"} if no_mean else set()))
    if components not in (None, "auto") and (
        isinstance(components, bool | str) or count("components", components) >> 63
    ):
        raise Error(f'components is {components!r}, but must be "auto" or a whole number')
    draws = gather(group, given, packed, labels)
    found = _fit_draws(draws, count("skip", skip), components)
    found = _of_sampled(found, sampled) if sampled else found
    for warning in found.warnings:
        issue(warning)
    return replace(found, warnings=draws.warnings + found.warnings)


def _of_sampled(found: Fit, sampled: Sampled) -> Fit:
    """Draws that the sampler has passed are not judged again, and what a fit of (μ, Σ) lacks is said."""
    warnings = [each for each in found.warnings if sampled.warnings or each.kind not in ("drift", "chains-disagree")]
    rest = {"shared": "the shared coefficients β", "residual_sd": "the residual variance"}
    if not (left_out := [words for name, words in rest.items() if name in sampled.to_dict()]):
        return replace(found, warnings=warnings)
    note = f"This fit leaves out {' and '.join(left_out)}. For the next study's whole prior, use `as_prior()`."
    # A new study estimates its own residual variance well, but would lose what was learnt of β.
    if rest["shared"] in left_out:
        return replace(found, warnings=[*warnings, FitWarning("left-out", note)])
    return replace(found, warnings=warnings, _note=note)


def _refuse_conflicts(given: set[str]) -> None:
    for rivals in ({"mean", "no_mean"}, {"weights", "log_weights"}, set(MATRICES), {"sd", *MATRICES[:3]}):
        if len(both := sorted(given & rivals)) > 1:
            raise Error(f"give {both[0]} or {both[1]}, not both")
    if not given & {"sd", *MATRICES[:3]}:
        raise Error("fit needs cov, precision or cholesky, or sd with corr or corr_cholesky")


def _push(chains: _niw.Chains, draws: Draws, chain: Chain, skip: int) -> None:
    _, length, d = draws.sd.shape
    places = chain.places[skip:]
    at = slice(skip, None) if len(draws.chains) == len(draws.sd) and (np.diff(chain.places) == 1).all() else places
    parts = [(draws.matrices, 2), (draws.sd, 1), (draws.weights, 0), *([] if draws.mean is None else [(draws.mean, 1)])]
    chains.skip(chain.name, len(chain.places) - len(places))
    for first, piece in pieces([(array[chain.row, at], rank) for array, rank in parts], places.shape, d):
        _make_room(draws)
        try:
            interruptible(d**3, partial(chains.push, chain.name, *piece))
        except _niw.Refusal as refusal:
            cause, item, kind, _ = refusal.args
            index = () if item is None else np.unravel_index(chain.row * length + places[first + item], draws.leading)
            raise Error(cause, tuple(map(int, index)) or None, kind) from None


def _make_room(draws: Draws) -> None:
    """For the blocks of averages and the sample that the library keeps, which are bounded, and for its work on them."""
    rows, length, d = draws.sd.shape
    make_room(min(rows * length * (4 * d * d + 64), 1 << 25) + 32 * d * d)


def _fit_draws(draws: Draws, skip: int, components: int | Literal["auto"] | None) -> Fit:
    d, has_mu = draws.sd.shape[-1], draws.mean is not None
    _make_room(draws)
    with located():
        chains = _niw.Chains(d, draws.form, draws.has_log_weights)
    for chain in draws.chains:
        _push(chains, draws, chain, skip)
    _make_room(draws)
    with located():
        found, mixture = interruptible(1000 * (d**3 + draws.weights.size), chains.fit), None
        warnings = found["warnings"]
        if components is not None:
            parts, warnings = chains.fit_mixture(None if components == "auto" else components)
            mixture = Mixture._of(parts, d, draws.labels, has_mu=has_mu)

    def errors(row: list[float]) -> ParameterErrors:
        psi, mu0, lam, nu = unflatten_one(row, d)
        return ParameterErrors(mu0 * has_mu, lam * has_mu, psi, nu)

    p = Niw._trusted(unflatten_one(found["parameters"], d), draws.labels)
    return Fit(
        niw=p if has_mu else None,
        psi=p.psi,
        nu=float(p.nu),
        mcse=None if found["mcse"] is None else errors(found["mcse"]),
        warnings=[FitWarning(*each) for each in warnings],
        draws=found["draws"],
        effective_draws=found["effective_draws"],
        standard_errors=errors(found["standard_errors"]),
        rounding_errors=ParameterErrors(*np.array(found["rounding_errors"])),
        check=found["check"],
        _sample=Sample.of(draws, skip),
        rhat=found["rhat"],
        ess_bulk=found["ess_bulk"],
        ess_tail=found["ess_tail"],
        labels=draws.labels,
        mixture=mixture,
    )
