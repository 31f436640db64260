"""What an experiment collects while it runs."""

from typing import Any

import numpy as np

from sparsolve.core._extras import import_extra
from sparsolve.core._result import Result
from sparsolve.reproduce._record import Comparison

THESIS = "Jalden (2002), section"
GREY = "0.7"
#: Our interior point may take this many iterations more than the paper's.
_SPARE_ITERATIONS = 2
_TIMES = (
    "Our seconds include loading or compiling the kernels. Any of the paper's are from MATLAB on "
    "a 1.3 GHz Athlon."
)


class Findings:
    """Comparisons, notes and figures. A paper's value of None is one that does not apply."""

    def __init__(self) -> None:
        # A bare Figure needs no display, and leaves pyplot and its back end alone.
        self._figure = import_extra("matplotlib.figure", "reproduce", "drawing figures").Figure
        self.comparisons: list[Comparison] = []
        self.notes: list[str] = []
        self.figures: dict[str, Any] = {}

    def figure(self, name: str, width: float, height: float) -> Any:
        self.figures[name] = self._figure(figsize=(width, height), layout="constrained")
        return self.figures[name]

    def show(self, quantity: str, paper: float | None, ours: Any) -> None:
        self.comparisons.append(Comparison(quantity, paper, np.asarray(ours).item()))

    def require(self, quantity: str, paper: float | None, ours: Any, rule: str, met: Any) -> None:
        self.comparisons.append(
            Comparison(quantity, paper, np.asarray(ours).item(), rule, bool(met))
        )

    def equal(self, quantity: str, paper: float | None, ours: Any, within: float = 0) -> None:
        if paper is None:
            return self.show(quantity, paper, ours)
        rule = f"within {within:g}" if within else "equal"
        return self.require(quantity, paper, ours, rule, abs(ours - paper) <= within)

    def at_most(self, quantity: str, paper: float | None, ours: Any, limit: float) -> None:
        self.require(quantity, paper, ours, f"at most {limit:g}", ours <= limit)

    def certified(self, what: str, result: Result | Any) -> None:
        self.require(f"{what}: gap", None, result.gap, "optimal", result.success)

    def interior(self, result: Result, iterations: int | None, seconds: float | None) -> None:
        """Compare a run of the interior point with the paper's."""
        self.certified("interior point", result)
        quantity = "interior point: iterations"
        if iterations is None:
            self.show(quantity, None, result.iterations)
        else:
            self.at_most(quantity, iterations, result.iterations, iterations + _SPARE_ITERATIONS)
        self.timed("interior point", result, seconds)

    def timed(self, what: str, result: Result, seconds: float | None = None) -> None:
        self.show(f"{what}: seconds", seconds, result.history[-1].elapsed)
        if _TIMES not in self.notes:
            self.notes.append(_TIMES)
