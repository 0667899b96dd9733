"""Expectation propagation (EP) for hierarchical models, from the data to the posterior.

(μ, Σ) has an NIW prior, each group has its own coefficients θ ~ N(μ, Σ), and its data depend on that θ alone. A design
matrix `x` is ``[rows, d]``, with any number of rows. Kinds of group can be mixed in one model. EP is an approximation;
`niw.hierarchical` samples the exact posterior, and takes more kinds of model.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from niw import _niw, _printing
from niw._batching import unflatten_one
from niw._distribution import Niw
from niw._errors import Error, FitWarning, issue, located
from niw._groups import Binomial, Groups, Likelihood, Normal, Poisson
from niw._progress import progress
from niw._types import Array, absent

__all__ = ["Binomial", "Fit", "Likelihood", "Normal", "Poisson", "fit"]


@dataclass(frozen=True, eq=False)
class Fit:
    """The answer of `fit`. `niw` is the approximate posterior of (μ, Σ). It prints as a table, with intervals for μ.

    Take those from `mu_cov`, a covariance of μ that is not tied to Σ. `warnings` says where the NIW's own would mislead.

    Unless it `converged`, the values are only where EP stopped, `message` says why, and `log_evidence`, `loo` and
    `mu_cov` are None. `integration_error` estimates the KL divergence from EP's exact fixed point, in nats. `loo` holds each
    group's leave-one-out log predictive density. `group_mean` and `group_cov` are the posterior moments of each θ.

    >>> found = fit(Niw([0], 1, [[1]], 4), [Normal([[1]], [y], 0.25) for y in (1.2, -0.4, 2.1)])
    >>> found.converged, found.group_cov.shape
    (True, (3, 1, 1))
    """

    niw: Niw
    converged: bool
    message: str
    integration_error: float
    log_evidence: float | None
    sweeps: int = field(repr=False)
    loo: Array | None = field(repr=False)
    group_mean: Array = field(repr=False)
    group_cov: Array = field(repr=False)
    mu_cov: Array | None = field(default_factory=absent, repr=False)
    warnings: list[FitWarning] = field(default_factory=list, repr=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update({"mu_cov": None, "warnings": []} | state)

    def __str__(self) -> str:
        if self.mu_cov is None:
            return _printing.report([self.message, _printing.parameters(self.niw)], [])
        rows = [["", "mean", "2.5%", "97.5%"]]
        for name, mean, variance in zip(
            _printing.coordinate_names(self.niw), self.niw.mu0, self.mu_cov.diagonal(), strict=False
        ):
            reach = NormalDist().inv_cdf(0.975) * variance**0.5
            rows.append([f"μ[{name}]", *(_printing.figure(mean + step, reach) for step in (0, -reach, reach))])
        heading = f"EP converged in {self.sweeps} sweeps. It approximates the posterior, and the log evidence is {self.log_evidence:.2f}."
        return _printing.report([heading, _printing.table(rows), _printing.parameters(self.niw)], self.warnings)


def fit(prior: Niw, groups: Iterable[Normal | Binomial | Poisson | Likelihood]) -> Fit:
    """The posterior of a hierarchical model. It issues a `FitWarning` if EP does not converge, or would mislead.

    >>> labs = [(1.2, 0.5), (-0.4, 0.8), (2.1, 0.6), (0.7, 0.4), (1.5, 1.0), (4.0, 30.0)]
    >>> found = fit(Niw([0], 0.5, [[2]], 3), [Normal([[1]], [y], error**2) for y, error in labs])
    >>> print(found.niw.mu0.round(3), round(found.log_evidence, 2))
    [0.868] -12.3
    """
    if isinstance(groups, Niw):
        raise Error("ep.fit takes the prior first and then the groups, unlike hierarchical.sample: swap them")
    if not isinstance(prior, Niw) or prior.batch_shape:
        raise Error("the prior must be one Niw, with no batch axes")
    coordinates = prior._coordinates()
    given = Groups(coordinates, prior.mu0).for_rust(groups)
    with located(), progress() as show:
        found = _niw.ep_fit(prior._validated, given, show)
    blocks = unflatten_one(found.pop("parameters"), prior.dim)
    loo, doubts = found.pop("loo"), [FitWarning(*warning) for warning in found.pop("warnings")]
    if not found["converged"]:
        doubts.append(FitWarning("not-converged", found["message"]))
    for warning in doubts:
        issue(warning)
    p = Niw._trusted(blocks, coordinates.labels)
    return Fit(niw=p, loo=None if loo is None else np.array(loo), warnings=doubts, **found)
