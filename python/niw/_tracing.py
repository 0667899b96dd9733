"""Running a user's function on traced arrays, and saying why if that fails."""

import traceback
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from niw._errors import Error
from niw._rules import RULES
from niw._tape import Recording, Tape
from niw._traced import Traced, ids_of
from niw._types import Array

Traced.rules.update(RULES)

# SciPy's functions that convert their arguments to plain arrays, and that `niw.special` replaces.
REPLACED = ("logsumexp", "multigammaln", "polygamma")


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
            raise Error(f"scipy.special.{name} cannot be traced: write niw.special.{name} in its place") from None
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
        "with np.stack, and leave out np.array and np.asarray"
    ) from failure
