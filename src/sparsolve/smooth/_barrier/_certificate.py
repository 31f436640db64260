"""How good a point and its multipliers are. docs/convex-programs.md states these measures."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsolve.core._errors import NotPositiveDefiniteError
from sparsolve.core._floats import EPS
from sparsolve.core._types import Array
from sparsolve.smooth._barrier._program import Point
from sparsolve.smooth._functions._curvature import Curvature
from sparsolve.smooth._functions._function import Function
from sparsolve.smooth._runaway import has_run_away

#: An objective counts as zero if a relative change of x by this much explains it, and the gap.
_RESOLUTION = 1e-13
#: The gap is relative to at least this share of the objective's linear terms, which may cancel.
_LEAST_OBJECTIVE = 1e-6
#: Multipliers may outweigh the objective's gradient by this factor. Beyond it they cancel one
#: another, and their rounding errors count against the gap instead of excusing it.
_LEVERAGE = 1e3
#: A multiplier whose force is this share of the largest is rounding error.
_NEGLIGIBLE = 1e-13
#: Derivatives this small are on their way to underflow, as those of exp(x) are.
_VANISHING = 1e-200


@dataclass(frozen=True)
class Assessment:
    x: Array
    weights: Array
    value: float
    gap: float
    primal: float
    dual: float
    #: Whether the gap is the whole of it, or only an estimate.
    is_complete: bool = True

    @property
    def residual(self) -> float:
        return max(self.primal, self.dual)

    @property
    def error(self) -> float:
        return max(self.gap, self.residual)

    def is_refuted_by(self, value: float) -> bool:
        """Whether a feasible point with this value shows the gap to be far too small."""
        return self.value - value > (1 + 10 * self.gap) * abs(self.value)


def row_sizes(point: Point, unit: float) -> Array:
    """What each constraint's violation is relative to. A far-away x earns little allowance."""
    size, k, sides = np.abs(point.x), len(point.parts), point.program.sides
    sizes = point.row_terms(np.minimum(size, 1 + 1e-4 * size))
    sizes[k:] += np.where(sides == 0, 1e-4 * unit * point.norms[k:], np.abs(sides))
    return sizes


def primal_residual(point: Point, unit: float) -> float:
    violation = np.abs(point.c)
    violation[: point.program.m] = np.maximum(-point.slack, 0)
    violation -= 2 * point.rounding
    return _worst(violation, row_sizes(point, unit)) if violation.max(initial=0) > 0 else 0.0


class Units(NamedTuple):
    """What a measure needs beyond the point."""

    tol: float
    #: An ordinary length: 1, or less while all the iterates have been smaller.
    length: float
    #: Whether the iteration has stopped gaining. Until then it must go far nearer to x = 0.
    is_stuck: bool = False
    #: The size that the start and the constraints suggest for x.
    extent: float = math.inf

    def blur(self, x: Array) -> Array:
        return _RESOLUTION * (np.abs(x) + self.length * (1 if self.is_stuck else 1e-17))


def estimate(point: Point, weights: Array, units: Units) -> float:
    """The part of the gap that needs no Newton step."""
    error = np.abs(weights) @ np.abs(point.c)
    if error <= units.blur(point.x) @ (np.abs(point.gradient) + point.column_terms(weights)):
        return 0.0
    return float(error / abs(point.value)) if point.value else math.inf


def assess(point: Point, weights: Array, step: Array, units: Units) -> Assessment:
    """Measure a point, given the Newton `step` towards the minimum of its Lagrangian."""
    n, size, value = point.program.n, np.abs(point.x), abs(point.value)
    r, H = point.gradient + point.combined(weights), point.curvature(weights)
    forces = np.abs(point.gradient) + point.column_terms(weights)
    explained = np.zeros(r.size)
    explained[:n] = H(step[:n])
    error = np.abs(weights) @ np.abs(point.c)
    error += abs(step @ explained) + np.abs(r + explained) @ (size + np.abs(step))
    faint = np.where(np.abs(weights) * point.norms <= _NEGLIGIBLE * forces.max(), weights, 0)
    unexplained, blur = np.abs(r) - point.column_terms(faint), units.blur(point.x)

    reach = np.minimum(np.sqrt(np.divide(value, H.sizes, out=np.ones(n), where=H.sizes > 0)), 1)
    reach += size[:n] + 1e-5 * units.length
    bends, blurred = H.terms(reach), blur[:n] * H.terms(blur[:n])
    is_far = has_run_away(point.x, point.value, units.extent)
    fair = (0 if is_far else _LEVERAGE) * np.abs(point.gradient)
    error += EPS * max((forces - fair) @ size, 0)
    resolved = min(blur @ forces, blur @ fair)

    def measures(trust: Array) -> tuple[float, float]:
        terms = forces.copy()
        terms[:n] += trust * bends
        # Far along a ray the curvature's share would grow to excuse any negative value.
        is_zero = max(error, value) <= resolved + (trust @ blurred if point.value >= 0 else 0)
        unit = max(value, _LEAST_OBJECTIVE / _RESOLUTION * resolved)
        gap = 0.0 if is_zero or not error else error / unit if unit else math.inf
        dual = max(_worst(unexplained, terms), _underflows(point, weights, terms))
        return float(gap) if gap >= 0 else math.inf, float(dual)

    gap, dual = measures(np.ones(n))
    if min(gap, dual) <= units.tol and H.sizes.any():
        probe = -np.sign(r[:n]) * max(units.tol, 1e-10) * reach
        gap, dual = measures(_persistence(point, weights, H, probe, step[:n]))
    return Assessment(
        point.x, weights, point.value, gap, primal_residual(point, units.length), dual
    )


def _persistence(point: Point, weights: Array, H: Curvature, probe: Array, step: Array) -> Array:
    """The share of each unknown's curvature that is left a little way downhill.

    That of x·log x is huge near zero, and would make a tiny x look like a minimum.
    """
    x = point.x[: probe.size]
    moves = [np.where((probe * x < 0) & (np.abs(probe) > np.abs(x) / 2), 0, probe)]
    if step.any() and probe.any():
        moves.append(step * (np.abs(probe).max() / np.abs(step).max()))
    for move in moves:
        there = Point(point.program, point.x + np.pad(move, (0, point.x.size - x.size)))
        if there.is_inside:
            try:
                left = 2 * there.curvature(weights).sizes
            except ValueError:  # The Hessian overflows there, so none of it can be trusted.
                return np.zeros(x.size)
            return np.divide(left, H.sizes, out=np.ones(x.size), where=left < H.sizes)
    return np.ones(x.size)


def _worst(errors: Array, sizes: Array) -> float:
    ratios = np.divide(errors, sizes, out=np.zeros(errors.size), where=~(errors <= 0))
    return math.inf if np.isnan(ratios).any() else float(ratios.max(initial=0))


def _underflows(point: Point, weights: Array, terms: Array) -> bool:
    if np.any((terms > 0) & (terms < _VANISHING)):
        return True
    program = point.program
    used = [g for g, weight in zip(program.constraints, weights, strict=False) if weight]
    return not terms[: program.n].any() and any(
        lost_to_underflow(f, point.x[: program.n]) for f in (program.objective, *used) if f
    )


def lost_to_underflow(function: Function, x: Array) -> bool:
    """Whether NumPy reports an underflow in a gradient, which would explain why that is zero."""
    events: list[str] = []
    with np.errstate(under="call", call=lambda kind, _: events.append(kind)):
        function._at(x).gradient  # noqa: B018
    return bool(events)


def require_convex(H: Curvature, sizes: Array) -> None:
    """Raise if a few Lanczos steps show that a Hessian is not symmetric, or is indefinite."""
    scale, random = sizes**-0.5, np.random.default_rng(0)
    basis: list[Array] = []
    images = []
    v = random.standard_normal(sizes.size)
    for _ in range(min(sizes.size, 12)):
        for _ in range(2):
            for earlier in basis:
                v = v - (earlier @ v) * earlier
        if not 1e-8 < (length := np.linalg.norm(v)) < math.inf:
            break
        basis.append(v / length)
        images.append(v := scale * H(scale * basis[-1]))
    T = np.array(basis) @ np.array(images).T
    if not np.isfinite(T).all():
        return
    allowed = 1e-4 * max(np.abs(T).max(), 1)
    if np.abs(T - T.T).max() > allowed:
        raise ValueError(
            "a hessian is not symmetric; give both triangles, and see check_derivatives"
        )
    if np.linalg.eigvalsh(T + T.T)[0] < -allowed:
        raise NotPositiveDefiniteError(
            "the objective or a constraint is not convex: its hessian has negative curvature"
        )
