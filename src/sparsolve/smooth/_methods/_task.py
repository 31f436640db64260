"""What a method is given, and what it yields."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from sparsolve.core._types import Array
from sparsolve.smooth._functions._function import Evaluation, Function
from sparsolve.smooth._methods._stopping import Test
from sparsolve.smooth._sets import ConvexSet


class Iterate(NamedTuple):
    """A point with its measure. Without one, the driver applies the test of stationarity."""

    at: Evaluation
    gap: float | None = None
    residual: float = 0.0
    #: Further fields of the result.
    fields: dict[str, Any] | None = None


#: A method yields its start first, and returns when it can go no further.
Iterates: TypeAlias = Iterator[Iterate]


@dataclass(frozen=True)
class Task:
    function: Function
    start: Evaluation
    test: Test
    feasible_set: Any = None
    #: G, h, A and b, and multipliers from an earlier result.
    linear: tuple[Any, ...] = ()
    multipliers: Array | None = None
    out_of_time: Callable[[], bool] = field(default=bool)

    def project(self, x: Array) -> Array:
        region: ConvexSet | None = self.feasible_set
        return x if region is None else region.project(x)
