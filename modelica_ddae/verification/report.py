"""The result of `verify`."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, TypeAlias

from ..messages.errors import Diagnostic

SCHEMA = 1
_LISTED = 20  # of the checks that failed, and of those that could not be made
_LARGEST = 3  # of those that hold

Verdict: TypeAlias = Literal["passed", "failed", "inconclusive"]


@dataclass(frozen=True)
class EquationCheck:
    """How one equation fared.

    `kind` is `equation`, `when`, `algorithm`, `assertion`, `continuity`, `input` or `initial`. `residual` is the worst
    scaled residual and `time` when it occurs; both are None if no sample could be judged. `coverage` is the share of
    the run on which the samples decide the equation, and `remark` says what stood in the way elsewhere.
    """

    text: str
    kind: str
    verdict: Verdict
    residual: float | None = None
    time: float | None = None
    coverage: float = 0.0
    remark: str | None = None
    position: str | None = None


@dataclass(frozen=True)
class Verification:
    """Whether a result solves the user's own equations from `start_time` to `stop_time`.

    The verdict is `inconclusive` if nothing failed but some equation could not be checked.
    """

    model: str
    verdict: Verdict
    threshold: float
    start_time: float
    stop_time: float
    samples: int
    equations: tuple[EquationCheck, ...]
    diagnostics: tuple[Diagnostic, ...]
    _lists_all: bool = field(default=False, repr=False, compare=False)

    @property
    def passed(self) -> bool:
        return self.verdict == "passed"

    def to_dict(self) -> dict[str, Any]:
        public = {name: value for name, value in asdict(self).items() if not name.startswith("_")}
        return {"schema": SCHEMA, "passed": self.passed, **public}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    def __str__(self) -> str:
        """The verdict comes last, where it stays on the screen."""
        listed = list(self.equations) if self._lists_all else self._worst()
        lines = [f"{'residual':>9}  {'at time':>11}  {'':9}  equation", *map(_line, listed)]
        if len(listed) < len(self.equations):
            lines.append(f"These are the worst of {len(self.equations)} checks; --all-residuals lists all.")
        return "\n".join([*lines, "", self._summary()])

    def _worst(self) -> list[EquationCheck]:
        """What failed, what was not checked, what was checked only in part, and the largest of the other residuals."""
        ranked = sorted(self.equations, key=lambda check: -(check.residual or 0))
        passed = [check for check in ranked if check.verdict == "passed"]
        return [
            *[check for check in ranked if check.verdict == "failed"][:_LISTED],
            *[check for check in ranked if check.verdict == "inconclusive"][:_LISTED],
            *[check for check in passed if check.remark][:_LARGEST],
            *[check for check in passed if not check.remark][:_LARGEST],
        ]

    def _summary(self) -> str:
        failed = sum(check.verdict == "failed" for check in self.equations)
        open_ = sum(check.verdict == "inconclusive" for check in self.equations)
        counts = [f"{len(self.equations) - failed - open_} of {len(self.equations)} checks hold to {self.threshold:g}"]
        counts += [f"{failed} failed"] * bool(failed) + [f"{open_} could not be made"] * bool(open_)
        stretch = f"{self.samples} samples from time {self.start_time:g} to {self.stop_time:g}"
        return f"{self.model}: {self.verdict}. {', '.join(counts)} ({stretch})."


def _line(check: EquationCheck) -> str:
    residual = "-" if check.residual is None else f"{check.residual:.1e}"
    time = "-" if check.time is None else f"{check.time:.6g}"
    mark = {"passed": "ok", "failed": "FAILED", "inconclusive": "unchecked"}[check.verdict]
    remark = f"  ({check.remark})" if check.remark else ""
    return f"{residual:>9}  {time:>11}  {mark:9}  {' '.join(check.text.split())}{remark}"
