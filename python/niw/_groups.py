"""The groups of a hierarchical model, for `niw.hierarchical` and `niw.ep`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from niw._batching import floats, make_room
from niw._errors import Error
from niw._labels import Alignment, Labels, last_labels
from niw._tape import Recording
from niw._tracing import evaluate, hold_to_plain_call, record
from niw._types import Array


def _omit_unused(group: object, *names: str) -> None:
    """The class supplies these defaults. So a group that EP can fit has just its three arrays in `vars` and in a pickle."""
    for name in names:
        if vars(group)[name] is getattr(type(group), name):
            del vars(group)[name]


@dataclass(frozen=True, eq=False)
class Normal:
    """y is normal with the mean xθ + shared·β + offset.

    `cov` is a matrix, or one variance for each row, or one for all. A row with an infinite variance is left out.
    Without `cov`, the rows have an unknown residual variance, which is common to all such groups.

    >>> study = Normal(np.eye(2), y=[0.3, 1.1], cov=[[0.04, 0.01], [0.01, 0.09]])
    """

    x: ArrayLike
    y: ArrayLike
    cov: ArrayLike | None = None
    shared: ArrayLike | None = None
    offset: ArrayLike = 0

    def __post_init__(self) -> None:
        _omit_unused(self, "shared", "offset")


@dataclass(frozen=True, eq=False)
class Binomial:
    """Each row has `successes` out of `trials`, with the log odds xθ + shared·β + offset.

    >>> district = Binomial([[1, 0], [1, 1]], successes=[7, 23], trials=[54, 63])
    """

    x: ArrayLike
    successes: ArrayLike
    trials: ArrayLike = 1
    offset: ArrayLike = 0
    shared: ArrayLike | None = None

    def __post_init__(self) -> None:
        _omit_unused(self, "offset", "shared")


@dataclass(frozen=True, eq=False)
class Poisson:
    """Each row has a count with the mean exp(xθ + shared·β + offset). The offset is the log of the exposure.

    >>> site = Poisson([[1.0]], counts=[3], offset=np.log([2.5]))
    """

    x: ArrayLike
    counts: ArrayLike
    offset: ArrayLike = 0
    shared: ArrayLike | None = None

    def __post_init__(self) -> None:
        _omit_unused(self, "shared")


@dataclass(frozen=True, eq=False)
class Multinomial:
    """In each task one option is `chosen`, with a probability in proportion to exp(xθ + shared·β).

    `x` is ``[tasks, options, d]``, `shared` is ``[tasks, options, p]``, and `chosen` counts from 0.

    >>> shopper = Multinomial([[[0.0], [1.5]], [[2.0], [1.0]]], chosen=[1, 0])
    """

    x: ArrayLike
    chosen: ArrayLike
    shared: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Any smooth log-likelihood, as a function of the vector θ. It is traced as `niw.Family` describes.

    If two of its parameters have no default, the second is the vector β. Where it is NaN, the likelihood counts as 0,
    and the sampler warns; return −∞ where you mean 0. It may have several modes, but a narrow and distant one can be missed.

    >>> robust = Likelihood(lambda theta: -2.5 * np.log1p((theta[0] - 1.2) ** 2 / 4))
    """

    function: Callable[..., Any]


Group: TypeAlias = Normal | Binomial | Poisson | Multinomial | Likelihood

# Pickles name the released kinds as those of `niw.ep`.
Normal.__module__ = Binomial.__module__ = Poisson.__module__ = Likelihood.__module__ = "niw.ep"
Multinomial.__module__ = "niw.hierarchical"


@dataclass(frozen=True)
class Arrays:
    """A group as Rust takes it. `sizes` holds the trials or the variances."""

    kind: str
    x: Array
    y: Array
    offset: Array
    shared: Array | None
    sizes: Array | None = None
    cov: Array | None = None

    def require_rows(self, d: int, p: int, group: int) -> None:
        """For a group that Rust will not see."""
        n = len(self.x)
        shapes = {"x": (n, d), "shared": (n, p), "offset": (n,), "sizes": (n,), "cov": (n, n)}
        for name, shape in (shapes | ({} if self.kind == "Multinomial" else {"y": (n,)})).items():
            if (values := getattr(self, name)) is not None and values.shape != shape:
                raise Error(f"group {group}: {name} has shape {values.shape}, but must have shape {shape}", group=group)
        for name in ("x", "shared", "offset"):
            if (values := getattr(self, name)) is not None and not (is_valid := values < np.inf).all():
                row = int(np.argwhere(~is_valid)[0, 0])
                raise Error(f"group {group}, row {row}: {name} must be finite", group=group, row=row)


def takes_beta(group: object) -> bool:
    if not isinstance(group, Likelihood):
        return False
    try:
        parameters = inspect.signature(group.function).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2


class Groups:
    """Reads groups, with the labelled columns of all in one order. `theta` and `beta` are their priors' means."""

    def __init__(
        self,
        coordinates: Alignment,
        theta: Array | None,
        beta: Array | None = None,
        shared_labels: Labels | None = None,
    ) -> None:
        self.coordinates, self.shared_columns = coordinates, Alignment("shared columns", shared_labels)
        self._theta, self._beta = theta, beta
        self._d = None if theta is None else len(theta)

    def for_rust(self, groups: Iterable[Group]) -> list[Arrays | Recording]:
        if not isinstance(groups, Iterable):
            raise Error(f"groups must be a list of groups, but is {type(groups).__name__}")
        given: list[Arrays | Recording] = []
        for index, group in enumerate(groups):
            try:
                given.append(self._traced(group) if isinstance(group, Likelihood) else self._arrays(group))
            except Error as error:
                raise Error(f"group {index}: {error}", kind=error.kind, group=index, row=error.row) from error.__cause__
        # Rust copies every group before the library can see how much there is.
        make_room(sum(map(_numbers, given)))
        return given

    def _traced(self, group: Likelihood) -> Recording:
        if self._theta is None:
            raise Error("a Likelihood has no columns from which the default prior could take its scales; give a prior")
        point = {"theta": self._theta}
        if takes_beta(group):
            if self._beta is None:
                raise Error(
                    "the Likelihood takes shared coefficients, so it needs hierarchical.sample with shared_prior"
                )
            point["beta"] = self._beta

        def function(**arguments: Any) -> dict[str, Any]:
            return {"value": group.function(*arguments.values())}

        recording = record(function, point)
        ((name, ids, _),) = recording.outputs
        if ids.size != 1:
            raise Error(f"the log-likelihood must be one number, but has shape {ids.shape}: sum its terms")
        recording.outputs[0] = name, ids.reshape(()), False
        # A prior's mean is often 0, at which a wrong term would vanish. Either point may be outside the domain.
        beside = {name: x + 0.1 * np.cos(np.arange(1, len(x) + 1)) for name, x in point.items()}
        for at in (point, beside):
            if np.isfinite(evaluate(recording, at)["value"]):
                hold_to_plain_call("the log-likelihood", function, recording, at)
        return recording

    def _arrays(self, group: object) -> Arrays:
        if isinstance(group, Multinomial):
            return self._choices(group)
        if not isinstance(group, Normal | Binomial | Poisson):
            raise Error(
                f"it is {type(group).__name__}, but must be Normal, Binomial, Poisson, Multinomial or Likelihood"
            )
        kind, y_name, size_name = next(
            (kind.__name__, *names)
            for kind, *names in ((Normal, "y", "cov"), (Binomial, "successes", "trials"), (Poisson, "counts", None))
            if isinstance(group, kind)
        )
        rows, y = Alignment("rows"), np.atleast_1d(floats(str(y_name), getattr(group, str(y_name))))
        x = self._design("x", group.x, len(y), self._d, self.coordinates, rows)
        self._d = self._d or x.shape[1]
        if y.ndim != 1:
            raise Error(f"{y_name} has shape {y.shape}, but must have one number for each row")
        y = rows.last_axes(str(y_name), y, getattr(group, str(y_name)), 1)

        def of_each_row(name: str, most_axes: int = 1) -> Array:
            values = floats(name, getattr(group, name))
            if values.ndim > most_axes:
                raise Error(f"{name} has shape {values.shape}, but must be one number, or one for each row")
            values = rows.last_axes(name, values, getattr(group, name), values.ndim)
            return np.require(values, requirements="A") if values.ndim else np.broadcast_to(values, len(x))

        shared = None
        if group.shared is not None:
            shared = self._design("shared", group.shared, len(y), None, self.shared_columns, rows)
        sizes = None
        if size_name and not (isinstance(group, Normal) and group.cov is None):
            sizes = of_each_row(size_name, 2 if isinstance(group, Normal) else 1)
        sizes, cov = (None, sizes) if sizes is not None and sizes.ndim == 2 else (sizes, None)
        return Arrays(kind, x, np.require(y, requirements="A"), of_each_row("offset"), shared, sizes, cov)

    @staticmethod
    def _design(
        name: str, given: ArrayLike, count: int, width: int | None, columns: Alignment, rows: Alignment
    ) -> Array:
        """A vector is one column, or one row."""
        design = floats(name, given)
        if design.ndim == 2:
            design = columns.last_axes(name, design, given, 1)
        elif design.ndim < 2 and (count <= 1 or width in (1, None)):
            width = width or (design.size if count == 1 else 1)
            design = design.reshape(count, width) if design.size == count * width else design
        if design.ndim != 2:
            raise Error(f"{name} has shape {design.shape}, but must have shape ({count}, {width or 'columns'})")
        design = rows.along(name, design, 0, [*last_labels(given, np.ndim(given)), None][0])
        return np.require(design, requirements="A")

    def _choices(self, group: Multinomial) -> Arrays:
        chosen = np.atleast_1d(floats("chosen", group.chosen))

        def options(name: str, given: ArrayLike, columns: Alignment) -> Array:
            design = floats(name, given)
            if design.ndim != 3 or design.shape[:1] != chosen.shape or design.shape[1] != np.shape(group.x)[1]:
                shapes = f"{name} has shape {design.shape} and chosen {chosen.shape}"
                raise Error(f"{shapes}, but they must be (tasks, options, columns) and (tasks,)")
            design = columns.last_axes(name, design, given, 1)
            return np.require(design.reshape(len(design) * design.shape[1], design.shape[2]), requirements="A")

        x = options("x", group.x, self.coordinates)
        self._d = self._d or x.shape[1]
        shared = None if group.shared is None else options("shared", group.shared, self.shared_columns)
        # Rust refuses what is too large, and names the task.
        if (is_bad := ~(chosen >= 0) | (chosen != np.floor(chosen))).any():
            task = int(is_bad.argmax())
            raise Error(
                f"chosen is {chosen[task]} in row {task}, but must be the index of an option, counted from 0", row=task
            )
        return Arrays("Multinomial", x, np.array(chosen), np.zeros(len(x)), shared)


def _numbers(group: Arrays | Recording) -> int:
    if isinstance(group, Recording):
        return 8 * group.length + sum(operands.size for _, _, operands in group.steps)
    return 128 + sum(value.size for value in vars(group).values() if isinstance(value, np.ndarray))
