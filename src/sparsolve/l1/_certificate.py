"""The one place that decides how good an answer to the ℓ1/ℓ2 problem is.

It uses the problem's own data and the vectors that will be returned, and nothing else.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparsolve.core._result import Status
from sparsolve.core._types import Array
from sparsolve.l1._problem import Problem
from sparsolve.l1._result import Infeasibility

#: A dual point counts as feasible if it is exactly so for matrices changed by this fraction.
#: It does not follow `tol`: in an ill-conditioned problem, a small residual hides a large error.
DUAL_TOLERANCE = 1e-12
#: The size of rounding errors, relative to the terms of a sum.
_ROUNDING = 1e-14


class Point(NamedTuple):
    """A primal–dual point: y is (ν, ξ, χ), z belongs to the bounds, and |ξ| ≤ gamma·weights."""

    x: Array
    y: Array
    z: Array
    gamma: float


@dataclass(frozen=True)
class Verdict:
    """A point with x inside its bounds and feasible duals, and what they prove."""

    point: Point
    objective: float
    gap: float
    residual: float
    #: The gap of the duals as they were offered, feasible or not. It guides; it proves nothing.
    estimate: float

    @property
    def error(self) -> float:
        return max(self.gap, self.residual)


class Outcome(NamedTuple):
    """What a method hands back."""

    status: Status
    verdict: Verdict
    kkt: str | None = None
    certificate: Infeasibility | None = None


def better(first: Verdict | None, second: Verdict) -> Verdict:
    """The verdict with the smaller error. Among points that prove nothing, the lower objective."""
    if first is None:
        return second
    return min(second, first, key=lambda v: (v.error, v.residual > 1e-8, v.objective))


def certify(
    problem: Problem,
    point: Point,
    *,
    misfit: Array | None = None,
    pull: Array | None = None,
    needs_repair: bool = False,
) -> Verdict:
    """Measure a point, making its duals feasible first, or zero if that cannot be done.

    A caller that has just computed Mx − (b, d, g) or Mᵀy passes it as `misfit` or `pull`.
    `needs_repair` saves measuring the duals as they are offered.
    """
    stack = problem.stack
    fit, l1, _ = stack.slices
    x, y, z = point.x, point.y.copy(), point.z
    if problem.has_bounds and np.any((x < problem.lower) | (x > problem.upper)):
        x, misfit = np.clip(x, problem.lower, problem.upper), None
    if z.any():
        z = np.where(np.isfinite(touched_bounds(problem, z, 0.0)), z, 0.0)
    if misfit is None:
        misfit = stack.matvec(x, -problem.targets)
    caps = point.gamma * problem.weights
    if np.any(np.abs(y[l1]) > caps):
        y[l1], pull = np.clip(y[l1], -caps, caps), None
    imbalance = (stack.rmatvec(y) if pull is None else pull) + z

    quadratic = 0.5 * float(misfit[fit] @ misfit[fit])
    norm = float(problem.weights @ np.abs(misfit[l1]))
    objective = quadratic + problem.gamma * norm
    size = max(objective, _floor(problem, x, quadratic))

    def relative_gap(point: Point, imbalance: Array) -> float:
        gap = _absolute_gap(problem, point, misfit, norm, imbalance)
        return gap / size if size > 0 else 0.0 if gap == 0 else np.inf

    point = Point(x, y, z, point.gamma)
    gap = estimate = np.inf if needs_repair else relative_gap(point, imbalance)
    if problem.a_diagonal is not None or problem.c_diagonal is not None or problem.has_bounds:
        repaired, rest = _absorb(problem, point, imbalance)
        repaired_gap = relative_gap(repaired, rest)
        if repaired_gap <= 2 * gap + _ROUNDING or not _is_feasible(problem, point, imbalance):
            point, imbalance, gap = repaired, rest, repaired_gap
    # Zero is always dual feasible, and proves that the objective is not negative.
    trivial = objective / size if size > 0 else 0.0
    if trivial < 1e-10 or not gap < trivial or not _is_feasible(problem, point, imbalance):
        point, gap = Point(x, np.zeros_like(y), np.zeros_like(z), problem.gamma), trivial
    residual = _residual(problem, x, misfit, norm)
    verdict = Verdict(point, objective, gap, residual, min(estimate, gap))
    sound = np.isfinite([objective, gap, residual]).all()
    return verdict if sound else replace(verdict, gap=np.inf, residual=np.inf, estimate=np.inf)


def _absolute_gap(
    problem: Problem, point: Point, misfit: Array, norm: float, imbalance: Array
) -> float:
    """A bound on |primal − dual|, summed from terms that each vanish at the optimum."""
    fit, l1, equal = problem.stack.slices
    x, y, z, gamma = point
    error = misfit[fit] - y[fit]
    radius = norm if problem.alpha is None else problem.alpha
    gap = 0.5 * error @ error + abs(gamma * radius - y[l1] @ misfit[l1])
    gap += abs(y[equal] @ misfit[equal]) + np.abs(x) @ np.abs(imbalance)
    # Huge multipliers that cancel prove nothing to whoever adds up the dual objective.
    gap += 4e-16 * np.linalg.norm(problem.targets[l1.start :] * y[l1.start :])
    if problem.has_bounds:
        touched = touched_bounds(problem, z, x)
        gap += z @ (touched - x) + 4e-16 * np.linalg.norm(z * touched)
    return float(gap)


def touched_bounds(problem: Problem, z: Array, otherwise: Array | float) -> Array:
    """The bound that each nonzero multiplier belongs to."""
    return np.where(z > 0, problem.upper, np.where(z < 0, problem.lower, otherwise))


def _absorb(problem: Problem, point: Point, imbalance: Array) -> tuple[Point, Array]:
    """Move the error in Mᵀy + z = 0 into a multiplier that has one entry for each column."""
    fit, l1, _ = problem.stack.slices
    y, z, gamma = point.y.copy(), point.z, point.gamma
    if problem.a_diagonal is not None:
        y[fit] -= imbalance / problem.a_diagonal
        return Point(point.x, y, z, gamma), np.zeros_like(imbalance)
    if problem.has_bounds:
        moved = z - imbalance
        takes = (moved * z > 0) | (problem.lower == problem.upper)
        z, imbalance = np.where(takes, moved, z), np.where(takes, 0.0, imbalance)
    if problem.c_diagonal is not None and (gamma > 0 or problem.alpha is not None):
        takes = problem.weights > 0
        y[l1] -= takes * imbalance / problem.c_diagonal
        imbalance = imbalance * ~takes
        needed = float(np.max(np.abs(y[l1]) / (problem.weights + ~takes)))
        if problem.alpha is not None:
            gamma = needed
        elif needed > gamma:
            y, z, imbalance = (vector * (gamma / needed) for vector in (y, z, imbalance))
        caps = gamma * problem.weights
        y[l1] = np.maximum(np.minimum(y[l1], caps), -caps)
    return Point(point.x, y, z, gamma), imbalance


def _is_feasible(problem: Problem, point: Point, imbalance: Array) -> bool:
    if not imbalance.any():
        return True
    curvature, compliance = problem.scale[: problem.n], problem.scale[problem.n :]
    size = np.sqrt(point.y**2 @ compliance)
    return bool(np.all(np.abs(imbalance) <= DUAL_TOLERANCE * size * np.sqrt(curvature)))


def _floor(problem: Problem, x: Array, quadratic: float) -> float:
    """The objective below which the optimum counts as zero, and gaps are relative to this."""
    floor = _ROUNDING * 0.5 * problem.data_size**2
    if problem.gamma == 0 or (quadratic > floor and problem.b.size):
        return floor
    # With an exact fit, what is left is the rounding of Cx − d, which enters linearly.
    terms = problem.weights @ _term_sizes(problem, x)[problem.stack.slices[1]]
    return floor + 1e-7 * problem.gamma * float(terms)


def _term_sizes(problem: Problem, x: Array) -> Array:
    """For each row of C and F, the size of the terms in its entry of Mx − (b, d, g)."""
    rows = problem.stack.slices[1].start
    sizes = np.abs(problem.targets)
    sizes[rows:] += np.sqrt(problem.constraints.row_squares(x * x))
    return sizes


def _residual(problem: Problem, x: Array, misfit: Array, norm: float) -> float:
    """The largest violation of a constraint, relative to the size of its terms."""
    _, l1, equal = problem.stack.slices
    if problem.g.size == 0 and (problem.alpha is None or norm <= problem.alpha):
        return 0.0
    # Terms that should vanish are left with the rounding errors of the whole solution.
    curvature, compliance = problem.scale[: problem.n], problem.scale[problem.n :]
    noise = 1e-6 * max(np.sqrt(curvature @ x**2), problem.data_size) * np.sqrt(compliance)
    sizes = _term_sizes(problem, x) + noise + np.finfo(float).tiny
    worst = float(np.max(np.abs(misfit[equal]) / sizes[equal], initial=0))
    if problem.alpha is not None and norm > problem.alpha:
        total = float(problem.weights @ sizes[l1])
        worst = max(worst, (norm - problem.alpha) / max(problem.alpha, 1e-5 * total))
    return worst
