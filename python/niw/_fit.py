"""Maximum likelihood from a sampler's draws."""

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from niw import _niw
from niw._batching import block_shapes, count, pieces, split
from niw._distribution import Niw
from niw._draws import MATRICES, Draws, Packing, Source, gather, variables
from niw._errors import Error, FitWarning, located
from niw._plot import Sample, plot
from niw._types import Array, ParameterErrors

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Fit:
    """The answer of `fit`.

    `niw` is the fitted distribution, or None if Σ was fitted alone; `psi` and `nu` are there either way.
    `mcse` holds the Monte Carlo standard errors, or None if there are too few draws for them.
    `standard_errors` assume `effective_draws` independent draws, a number that allows for weights alone.
    `rounding_errors` is as in `Estimate`, and `check` is the AD check, which speaks only for the arithmetic.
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

    def plot(self) -> "Figure":
        """Histograms of each μᵢ and Σᵢᵢ beside their fitted densities, for up to 8 coordinates. It needs matplotlib."""
        return plot(self._sample, self.niw or Niw(np.zeros(len(self.psi)), 1, self.psi, self.nu))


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
) -> Fit:
    """The maximum-likelihood NIW for draws of (μ, Σ). Its warnings are also issued as `FitWarning`.

    Each keyword is an array ``[draws, ...]`` or ``[chains, draws, ...]``, or a name in `data`: a mapping, an
    xarray Dataset or DataTree, or ArviZ's InferenceData. There `mean` is "mu" and `cov` is "Sigma" unless
    given, and the dimensions "chain" and "draw" may stand anywhere. A list of names stacks single variables.

    Σ is one of `cov`, `precision`, `cholesky` (lower or upper), or `sd` with `corr` or `corr_cholesky`.
    `packed` says that the matrix is a vector with its lower triangle by "rows" or by "columns". With no
    mean, an inverse-Wishart is fitted to Σ alone. `skip` leaves out the first draws of each chain.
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
    group = None if data is None else variables(data)
    if group is not None:
        if not no_mean:
            given.setdefault("mean", "mu")
        if not given.keys() & {*MATRICES, "sd"}:
            given["cov"] = "Sigma"
        if ".log_weight" in group and weights is None:
            given.setdefault("log_weights", ".log_weight")
    _refuse_conflicts(set(given) | ({"no_mean"} if no_mean else set()))
    found = _fit_draws(gather(group, given, packed), count("skip", skip))
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found


def _refuse_conflicts(given: set[str]) -> None:
    for rivals in ({"mean", "no_mean"}, {"weights", "log_weights"}, set(MATRICES), {"sd", *MATRICES[:3]}):
        if len(both := sorted(given & rivals)) > 1:
            raise Error(f"give {both[0]} or {both[1]}, not both")
    if not given & {"sd", *MATRICES[:3]}:
        raise Error("fit needs cov, precision or cholesky, or sd with corr or corr_cholesky")


def _fit_draws(draws: Draws, skip: int) -> Fit:
    _, length, d = draws.sd.shape
    chains, skip = _niw.Chains(d, draws.form, draws.has_log_weights), min(skip, length)
    parts = [(draws.matrices, 2), (draws.sd, 1), (draws.weights, 0), *([] if draws.mean is None else [(draws.mean, 1)])]
    for c, name in enumerate(draws.chain_names):
        chains.skip(name, skip)
        for first, piece in pieces([(array[c, skip:], rank) for array, rank in parts], (length - skip,), d):
            with located(draws.leading, c * length + skip + first):
                chains.push(name, *piece)
    with located():
        found = chains.fit(draws.mean is not None)

    def unflatten(row: list[float]) -> list[Array]:
        return [block[0] for block in split(np.array([row]), block_shapes(d))]

    def errors(row: list[float]) -> ParameterErrors:
        psi, mu0, lam, nu = unflatten(row)
        kept = draws.mean is not None
        return ParameterErrors(mu0 * kept, lam * kept, psi, nu)

    p = Niw._trusted(unflatten(found["parameters"]))
    return Fit(
        niw=None if draws.mean is None else p,
        psi=p.psi,
        nu=float(p.nu),
        mcse=None if found["mcse"] is None else errors(found["mcse"]),
        warnings=[FitWarning(*warning) for warning in found["warnings"]],
        draws=found["draws"],
        effective_draws=found["effective_draws"],
        standard_errors=errors(found["standard_errors"]),
        rounding_errors=ParameterErrors(*np.array(found["rounding_errors"])),
        check=found["check"],
        _sample=Sample.of(draws, skip),
    )
