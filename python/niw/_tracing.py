"""Running a user's function on traced arrays, holding the record against a plain call, and saying why either fails."""

import traceback
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from niw import _niw
from niw._errors import Error, located
from niw._rules import RULES
from niw._tape import Recording, Tape
from niw._traced import Traced, ids_of
from niw._types import Array

Traced.rules.update(RULES)

# SciPy's functions that convert their arguments to plain arrays, and that `niw.special` replaces.
REPLACED = ("logsumexp", "multigammaln", "polygamma")

# The record and a plain call may differ by this much of their size, beside rounding that shows at nearby points.
RELATIVE_TOLERANCE = 1e-10

# NumPy's logarithm of a value near 1 has this absolute error, which a direct logarithm does not share.
LOGARITHM_TOLERANCE = 1e-13


def as_arguments(point: Mapping[str, Array]) -> dict[str, Any]:
    """Copies, with each scalar as a NumPy float."""
    return {name: values.copy()[()] for name, values in point.items()}


def record(
    function: Callable[..., Mapping[str, Any]], point: Mapping[str, Array], symmetric: Collection[str] = ()
) -> Recording:
    """What a function of named arrays, which returns named arrays, does to arguments of these shapes."""
    tape = Tape()
    arguments = {name: Traced(tape, tape.input(values.shape)) for name, values in point.items()}
    try:
        outputs = function(**arguments)
    except Exception as failure:
        raise_refusal(tape, failure, lambda: function(**as_arguments(point)))
        raise
    if tape.refusal:
        raise tape.refusal
    return tape.finish([(name, ids_of(tape, value), name in symmetric) for name, value in outputs.items()])


def evaluate(recording: Recording, point: Mapping[str, Array]) -> dict[str, Array]:
    with located():
        return dict(_niw.evaluate(recording, [(name, np.asarray(values), False) for name, values in point.items()]))


def hold_to_plain_call(
    role: str, function: Callable[..., Mapping[str, Any]], recording: Recording, point: Mapping[str, Array]
) -> None:
    """Raises `Error` unless the record has the value that the function itself has at the point."""

    def both(at: Mapping[str, Array]) -> tuple[Array, Array]:
        recorded = evaluate(recording, at)
        with np.errstate(all="ignore"):
            plain = function(**as_arguments(at))
        pairs = [(values.ravel(), np.asarray(plain[name], float).ravel()) for name, values in recorded.items()]
        ours, theirs = np.concatenate([np.stack(pair) for pair in pairs], axis=1)
        return ours, theirs

    def rounding(spacing: float) -> Array:
        """Of both. Over a short path a smooth function has no third differences, so what remains of them is rounding."""
        steps = dict(zip(point, spacing * np.random.default_rng(0).uniform(0.5, 1, len(point)), strict=True))
        with suppress(ValueError, ArithmeticError):
            values = [both({name: x * (1 + k * steps[name]) for name, x in point.items()}) for k in range(1, 20)]
            return np.asarray(np.abs(np.diff(values, 3, axis=0)).mean(axis=0).sum(axis=0))
        return np.zeros_like(ours)

    where = ", ".join(f"{name} = {np.array2string(np.asarray(x), threshold=8)}" for name, x in point.items())
    where = " ".join(where.split())
    try:
        (ours, theirs), again = both(point), both(point)[1]
    except (TypeError, ValueError, ArithmeticError, AttributeError) as failure:
        # Outside the domain it may raise, and the caller says so.
        if all(np.isfinite(values).all() for values in evaluate(recording, point).values()):
            raise Error(f"{role} can be traced, but fails on plain numbers at {where}: {failure}") from failure
        return
    if (is_new := (theirs != again) & ~(np.isnan(theirs) & np.isnan(again))).any():
        first, second = (float(values[is_new.argmax()]) for values in (theirs, again))
        raise Error(
            f"{role} is not a function of its arguments alone: at {where}, two calls differ, with {first!r} and {second!r}. "
            "Draw any random numbers outside it",
            kind="unsupported",
        )
    with np.errstate(all="ignore"):
        is_judged = np.isfinite(theirs) | (np.isfinite(ours) & (not recording.has_direct_logarithm))
        tolerance = RELATIVE_TOLERANCE * np.abs(ours) + LOGARITHM_TOLERANCE * recording.has_direct_logarithm
        differs = is_judged & ~(np.isfinite(ours) & (np.abs(ours - theirs) <= tolerance))
        if differs.any():
            differs &= ~(np.abs(ours - theirs) <= 10 * np.fmax(rounding(1e-9), rounding(1e-6)))
    if differs.any():
        k = differs.argmax()
        values = f"at {where}, its record gives {float(ours[k])!r}, but a plain call gives {float(theirs[k])!r}"
        if not np.isfinite(ours[k]):
            raise Error(
                f"the point is outside the domain of {role}: {values}; help(niw.Family) gives each function's domain"
            )
        raise Error(
            f"{role} is not traced faithfully: {values}. Look for a branch on a type, such as np.isscalar or isinstance, "
            "for arrays of a type other than float64, and for random numbers or other state",
            kind="unsupported",
        )


def raise_refusal(tape: Tape, failure: Exception, on_floats: Callable[[], object]) -> None:
    """Returns only if the failure is the function's own, and not an effect of tracing."""
    frames = [frame for frame, _ in traceback.walk_tb(failure.__traceback__)]
    libraries = [
        (module, frame.f_code.co_name)
        for frame in frames
        if (module := frame.f_globals.get("__name__", "").partition(".")[0]) in ("scipy", "numpy")
    ]
    if libraries and libraries[0][0] == "scipy":
        names = [name for _, name in libraries if name.lstrip("_") in REPLACED]
        if names:
            name = names[0].lstrip("_")
            raise Error(
                f"scipy.special.{name} cannot be traced: write niw.special.{name} in its place", kind="unsupported"
            ) from None
    if tape.refusal is failure and not libraries:
        return
    if tape.refusal and not any(module == "scipy" for module, _ in libraries):
        raise tape.refusal from failure
    if not (tape.refusal or isinstance(failure, TypeError | ValueError | AttributeError)):
        return
    try:
        with np.errstate(all="ignore"):
            on_floats()
    except Exception:  # noqa: BLE001 - it fails without tracing too
        return
    culprit = "{}'s {}".format(*libraries[0]) if libraries else "an operation"
    raise Error(
        f"{culprit} cannot be traced ({failure}): use the functions that help(niw.Family) lists, build arrays "
        "with np.stack, and leave out np.array and np.asarray",
        kind="unsupported",
    ) from failure
