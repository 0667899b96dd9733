"""A line on the terminal that says how far a long call has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 1.0


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Gives a function that shows a line, once the call has run for a while. The line is wiped at the end."""
    start, width = time.monotonic(), 0
    is_terminal = getattr(sys.stderr, "isatty", lambda: False)()

    def show(line: str) -> None:
        nonlocal width
        if is_terminal and time.monotonic() - start > QUIET_SECONDS:
            width = max(width, len(line))
            print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if width:
            print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)
