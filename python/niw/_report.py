"""What a check found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from niw._types import absent


@dataclass(frozen=True)
class Finding:
    """What a check found for one `claim`, and for one named block of its result.

    `points` holds the index of the worst point, or for KL those of p and q. `index` is the worst entry there, with
    the value that was `claimed` and the one `computed`; all three are None if no entry is wrong. `slip` is None,
    "sign", "factor", "constant", "swapped", "hessian", "column-order", "transposed", "doubled-off-diagonals",
    "halved-off-diagonals", "inverse", "outside-family", "other-density" or "not-finite".

    >>> report = Family(lambda a: np.exp(a)).check([{"a": 1.0}], mean=lambda a: {"a": -np.exp(a)})
    >>> report.findings[0].slip
    'sign'
    """

    claim: str
    name: str
    passed: bool
    inconclusive: bool
    slip: str | None
    points: list[int]
    index: list[int] | None
    claimed: float | None
    computed: float | None


@dataclass(frozen=True)
class Report:
    """The outcome of a check. It prints as text, and is true if it `passed`. `check_density` also gives E ln h, as
    `mean_log_base`.

    >>> report = Family(lambda a: np.exp(a)).check([{"a": 1.0}], mean=lambda a: {"a": np.exp(a)})
    >>> assert report.passed, report
    """

    passed: bool
    findings: list[Finding]
    _text: str = field(repr=False)
    mean_log_base: float | None = field(default_factory=absent)

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update({"mean_log_base": None} | state)

    @classmethod
    def _of(cls, found: Mapping[str, Any]) -> Report:
        findings = [Finding(**finding) for finding in found["findings"]]
        return cls(found["passed"], findings, found["text"], found["mean_log_base"])

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return self._text
