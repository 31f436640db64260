"""The barrier function, and the line search on it."""

import math
from typing import NamedTuple

import numpy as np

from sparsolve.core._types import Array
from sparsolve.smooth._barrier._program import Point
from sparsolve.smooth._barrier._system import System

_ARMIJO, _LONGEST, _TRIALS = 0.01, 64, 120


class Step(NamedTuple):
    """A direction for x, the slacks as linearised, and the multipliers."""

    x: Array
    slack: Array
    weights: Array


class Outcome(NamedTuple):
    point: Point
    length: float  #: As a share of the Newton step.
    cut: float  #: As a share of the longest step that the linearised constraints allow.
    gain: float  #: The fall of the barrier function.
    slope: float  #: Its derivative at the end, along the whole step.
    left_domain: bool = False  #: Whether a longer step had no finite value.


def to_boundary(values: Array, changes: Array) -> float:
    """The longest step that keeps positive values from turning negative."""
    rate = float((-changes / values).max(initial=0))
    return 1 / rate if rate > 0 else math.inf


class Barrier:
    """f − Σ targets·log(slack) + μ·Σ √(1 + (x − centre)²/radius²) + yᵀc, relative to `origin`.

    The third term bounds it below where the feasible set is unbounded and f is level. The last
    covers the equalities, and keeps their rounding errors from spoiling a descent direction.
    """

    def __init__(
        self, origin: Point, targets: Array, mu: float, tether: tuple[Array, float], noise: float
    ) -> None:
        self.origin, self.targets, self.noise = origin, targets, noise
        self.mu, (self._centre, self._radius) = mu, tether
        self.y = np.zeros(origin.c.size - targets.size)

    def pull(self, x: Array) -> Array:
        away = x - self._centre
        return self.mu / self._radius * (away / np.hypot(self._radius, away))

    def change(self, point: Point) -> float:
        origin, m, radius = self.origin, self.targets.size, self._radius
        after, before = point.x - self._centre, origin.x - self._centre
        lengths = np.hypot(radius, after) + np.hypot(radius, before)
        return float(
            (point.value - origin.value)
            - self.targets @ np.log(point.slack / origin.slack)
            + self.mu / radius * ((point.x - origin.x) @ ((after + before) / lengths))
            + self.y @ (point.c[m:] - origin.c[m:])
        )

    def gradient(self, point: Point) -> Array:
        weights = np.concatenate([self.targets / point.slack, self.y])
        return point.gradient + self.pull(point.x) + point.combined(weights)

    def descends(self, step: Step, weights: Array) -> bool:
        self.y = (weights + step.weights)[self.targets.size :]
        return bool(self.gradient(self.origin) @ step.x < 0)


def search(
    barrier: Barrier, step: Step, weights: Array, system: System, keep: float, floor: float
) -> Outcome:
    """Go along a step as far as pays. At least the share `keep` of each slack remains."""
    origin, k = barrier.origin, len(barrier.origin.parts)
    barrier.y = (weights + step.weights)[barrier.targets.size :]
    slope = min(float(barrier.gradient(origin) @ step.x), 0.0)
    landing = (floor - origin.x[-1]) / step.x[-1] if step.x[-1] < 0 else math.inf
    longest = min((1 - keep) * to_boundary(origin.slack, step.slack), landing)
    length = first = min(longest, 1.0)

    def moved(length: float, bend: Array | None = None) -> Point:
        x = origin.x + length * step.x
        if bend is not None:
            x += length**2 * bend
        if length == landing and bend is None:
            x[-1] = floor
        return Point(origin.program, x)

    def judged(point: Point, length: float) -> Outcome | None:
        # A curved constraint may take more than its linearisation promised, but not nearly all.
        least = 0.2 * np.minimum(origin.slack, origin.slack + length * step.slack)
        if not np.all(point.slack > least) or point.x[-1] < floor or point.value == math.inf:
            return None
        change = barrier.change(point)
        if not change <= barrier.noise or not point.is_inside:
            return None
        end = float(barrier.gradient(point) @ (point.x - origin.x))
        # Near the end, values differ by rounding alone, and only the slopes can tell.
        enough = min(-_ARMIJO * length * slope, 0.1 * barrier.mu or math.inf)
        if -change >= enough + barrier.noise or end <= -0.5 * length * slope:
            return Outcome(point, length, length / first, -change, end / length)
        if -slope <= barrier.noise * 1e-12:
            return Outcome(point, length, 1.0, 0.0, 0.0)
        return None

    bend, outside = None, math.inf
    for trial in range(_TRIALS if first > 0 else 0):
        point = moved(length)
        outcome = judged(point, length)
        if outcome is None and k and np.isfinite(point.c).all() and length != landing:
            if bend is None or not trial % 3:  # A second-order correction follows the boundary.
                excess = np.zeros(point.c.size)
                excess[:k] = (origin.slack + length * step.slack - point.slack)[:k] / length**2
                bend = system.solve(np.zeros(point.x.size), -excess, 1e-3)[0]
            if np.isfinite(bend).all():
                outcome = judged(moved(length, bend), length)
        if outcome is not None:
            break
        if np.all(point.slack > 0) and point.value == math.inf:
            outside = length
        if np.array_equal(point.x, origin.x):
            return Outcome(origin, 0.0, 1.0, 0.0, 0.0)
        length *= 0.5 if trial < 6 else 0.1 if trial < 20 else 1e-3
    else:
        return Outcome(origin, 0.0, 1.0, 0.0, 0.0)

    if outside < math.inf:  # The minimum may be very near the edge, as that of x·log x can be.
        for _ in range(8):
            middle = (outcome.length + outside) / 2
            further = judged(moved(middle), middle) if outcome.slope < 0 else None
            if further is None or further.gain < outcome.gain:
                outside = middle
            else:
                outcome = further
        return outcome._replace(left_domain=True)

    # Newton's step falls short on exp(x), or on x⁴ near zero.
    while outcome.length == length >= 1 and outcome.slope < (0.2 * slope if length == 1 else 0):
        length = min(2 * length, longest)
        if length > _LONGEST or (length < 1.2 * outcome.length and length != landing):
            break
        further = judged(moved(length), length) if length > outcome.length else None
        if further is None or further.gain < outcome.gain or further.slope > -1e-3 * outcome.slope:
            break
        outcome = further
    return outcome
