"""Line searches. Each takes a `Line` and a first guess, and returns a step, or zero for none.

All of them treat a point outside the domain as too far. Where values differ by rounding alone,
they go by the slopes (Hager and Zhang, 2005). SciPy's Wolfe searches do neither.
"""

import math
from collections.abc import Callable

import scipy

from sparsolve.core._scalars import as_choice
from sparsolve.core._types import Array
from sparsolve.smooth._functions._function import Evaluation, Function

_ARMIJO, _TRIALS = 1e-4, 100
_GOLDEN = (math.sqrt(5) - 1) / 2


class Line:
    """t ↦ f(x + t·direction) for 0 ≤ t ≤ longest. Values within `noise` count as equal."""

    def __init__(
        self,
        function: Function,
        origin: Evaluation,
        direction: Array,
        noise: float,
        longest: float = math.inf,
    ) -> None:
        self._function, self._origin, self._direction = function, origin, direction
        self._noise, self.longest = noise + 1e-12 * abs(origin.value), longest
        self._last = 0.0, origin
        self.descent = float(origin.gradient @ direction)
        #: The share of the first slope that may remain after a Wolfe search.
        self.flatness = 0.9

    def at(self, t: float) -> Evaluation:
        if t != self._last[0]:
            self._last = t, self._function._at(self._origin.x + t * self._direction)
        return self._last[1]

    def slope(self, t: float) -> float:
        """The derivative; inf where the point is outside the domain."""
        there = self.at(t)
        slope = float(there.gradient @ self._direction) if there.value < math.inf else math.inf
        return slope if math.isfinite(slope) else math.inf

    def is_lower(self, t: float, share: float = _ARMIJO) -> bool:
        """Armijo's condition."""
        rise = self.at(t).value - self._origin.value
        if abs(rise) <= self._noise:
            return self.slope(t) <= (2 * share - 1) * self.descent
        return rise <= share * t * self.descent and self.slope(t) < math.inf

    def rise(self, t: float) -> float:
        """The change of value, by the trapezoid rule where it is lost in rounding."""
        rise = self.at(t).value - self._origin.value
        return t * (self.descent + self.slope(t)) / 2 if abs(rise) <= self._noise else rise

    def downhill_slope(self, t: float) -> float:
        """The slope, but inf beyond a hill, so that a change of sign brackets a lower point."""
        slope = self.slope(t)
        return math.inf if slope <= 0 and not self.is_lower(t, 0.0) else slope


def armijo(line: Line, t: float) -> float:
    """Halve the step until it gains a share of what the slope promises."""
    t = min(t, line.longest)
    for trial in range(_TRIALS):
        if line.is_lower(t, 0.1):
            # A first guess may be far too short, as one from a much steeper region is.
            while (
                not trial and t < min(line.longest, 1e100) and line.slope(t) <= 0.99 * line.descent
            ):
                if not line.is_lower(further := min(4 * t, line.longest), 0.1):
                    break
                t = further
            return t
        t *= 0.5 if trial < 20 else 0.1
    return 0.0


def wolfe(line: Line, t: float) -> float:
    """A step that meets the strong Wolfe conditions, by safeguarded secants of the slope."""
    low, low_slope, high, high_slope = 0.0, line.descent, math.inf, math.inf
    t, was_short = min(t, line.longest), None
    for _ in range(_TRIALS):
        lower, slope = line.is_lower(t), line.slope(t)
        if lower and (
            abs(slope) <= -line.flatness * line.descent or (t == line.longest and slope < 0)
        ):
            return t
        is_short = lower and slope < 0
        if is_short:
            low, low_slope = t, slope
        else:
            high, high_slope = t, slope
        if high == math.inf:
            ahead = line.descent / (line.descent - slope) if slope > line.descent else math.inf
            t = min(t * min(max(ahead, 1.5), 30), line.longest)
        elif high - low <= 1e-14 * high:
            break
        else:
            share = low_slope / (low_slope - high_slope) if 0 < high_slope < math.inf else 0.2
            if low and is_short == was_short:  # The secant creeps up from one side.
                t = math.sqrt(low * high)
            else:
                t = low + min(max(share, 0.01), 0.9) * (high - low)
        was_short = is_short
    return low


def _bracket(line: Line, t: float) -> tuple[float, float]:
    """Two steps with a minimum between them. They are equal if the slope never turns."""
    low, t = 0.0, min(t, line.longest)
    for _ in range(_TRIALS):
        if line.downhill_slope(t) >= 0:
            return low, t
        if t == line.longest:
            break
        low, t = t, min(4 * t, line.longest)
    return (t, t) if t == line.longest else (low, low)


def _bisect(
    line: Line, low: float, high: float, enough: Callable[[float], bool]
) -> tuple[float, float]:
    for _ in range(3 * _TRIALS):
        if high - low <= 1e-14 * high:
            break
        slope = line.downhill_slope(t := (low + high) / 2)
        low, high = (t, high) if slope < 0 else (low, t)
        if enough(slope):
            return t, high
    return low, high


def bisection(line: Line, t: float) -> float:
    """Halve a bracket until the slope has fallen to 1e-4 of the first."""
    return _bisect(line, *_bracket(line, t), lambda slope: abs(slope) <= -1e-4 * line.descent)[0]


def exact(line: Line, t: float) -> float:
    """A zero of the slope, by Brent's method. On a quadratic its first secant is the answer."""
    low, high = _bracket(line, t)
    while low < (1 - 1e-14) * high and high > 1e-100 * t and line.downhill_slope(high) == math.inf:
        middle = (low + high) / 2
        low, high = (middle, high) if line.downhill_slope(middle) < 0 else (low, middle)
    if low == high or line.downhill_slope(high) == math.inf:
        return low

    def slope(t: float) -> float:
        relative = min(line.downhill_slope(t) / -line.descent, 1e100) if t else -1.0
        return relative if abs(relative) > 1e-10 else 0.0

    t = scipy.optimize.brentq(slope, low, high, xtol=1e-300, rtol=1e-10, disp=False)
    return t if line.is_lower(t, 0.0) else armijo(line, t)


def golden(line: Line, t: float) -> float:
    """Golden section on the values, to 1e-4 of the step."""
    low, high = 0.0, min(t, line.longest)
    for _ in range(_TRIALS):
        if not line.rise(high) < 0 or high == line.longest:
            break
        high = min(4 * high, line.longest)
    left, right = high - _GOLDEN * high, _GOLDEN * high
    on_left, on_right = line.rise(left), line.rise(right)
    for _ in range(3 * _TRIALS):
        if high - low <= 1e-4 * high:
            break
        if on_left <= on_right or on_left >= 0:
            high, right, on_right = right, left, on_left
            on_left = line.rise(left := high - _GOLDEN * (high - low))
        else:
            low, left, on_left = left, right, on_right
            on_right = line.rise(right := low + _GOLDEN * (high - low))
    t = high if high == line.longest and line.rise(high) <= on_right else left
    return t if line.rise(t) < 0 and line.at(t).is_inside else 0.0


_SEARCHES = {search.__name__: search for search in (exact, bisection, golden, armijo, wolfe)}


def as_search(name: str) -> Callable[[Line, float], float]:
    return _SEARCHES[as_choice("line_search", name, _SEARCHES)]
