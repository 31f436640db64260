"""The one place that decides how good an answer to the ℓ1/ℓ2 problem is.

It uses the problem's own data and the vectors that will be returned, and nothing else.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import norm  # Unlike NumPy's, it does not overflow.

from sparsolve.core._matrices import is_single
from sparsolve.core._result import Status
from sparsolve.core._types import Array
from sparsolve.l1._problem import Problem
from sparsolve.l1._residuals import ROUNDING, residuals, without_rounding
from sparsolve.l1._result import Infeasibility

#: A dual point counts as feasible if it is exactly so for matrices changed by this fraction.
#: It does not follow `tol`: in an ill-conditioned problem, a small residual hides a large error.
DUAL_TOLERANCE = 1e-12
#: An operator that computes in float32 is itself defined no better than this.
SINGLE_TOLERANCE = 1e-6


class Point(NamedTuple):
    """A primal–dual point: y is (ν, ξ, χ), z belongs to the bounds, and |ξ| ≤ gamma·weights."""

    x: Array
    y: Array
    z: Array
    gamma: float

    def at(self, gamma: float, problem: Problem) -> "Point":
        """The point with ξ rescaled for another penalty."""
        y = self.y.copy()
        y[problem.stack.slices[1]] *= gamma / self.gamma if self.gamma > 0 else 1
        return self._replace(y=y, gamma=gamma)


@dataclass(frozen=True)
class Verdict:
    """A point with x inside its bounds and feasible duals, and what they prove."""

    point: Point
    objective: float
    gap: float
    residual: float
    #: The error with the duals as offered and a rough residual. It guides; it proves nothing.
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
    """The verdict with the smaller error. If that ties, the more feasible, then the lower."""
    if first is None:
        return second
    return min(second, first, key=lambda v: (v.error, max(v.residual, 1e-8), v.objective))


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
    l1 = stack.slices[1]
    x, y, z = point.x, point.y.copy(), point.z
    if problem.has_bounds and np.any((x < problem.lower) | (x > problem.upper)):
        x, misfit = np.clip(x, problem.lower, problem.upper), None
    if z.any():
        z = np.where(np.isfinite(touched_bounds(problem, z, 0.0)), z, 0.0)
    if misfit is None:
        misfit = problem.misfit(x)
    caps = point.gamma * problem.weights
    if np.any(np.abs(y[l1]) > caps):
        y[l1], pull = np.clip(y[l1], -caps, caps), None
    imbalance = (stack.rmatvec(y) if pull is None else pull) + z

    objective = _objective(problem, misfit)
    counted = without_rounding(problem, x, misfit)
    size = _objective(problem, counted)

    def relative_gap(point: Point, imbalance: Array) -> float:
        if size == 0:
            return 0.0
        slack, doubt = _gap_terms(problem, point, counted, imbalance)
        if problem.sigma is not None:  # The duals are γ times those of this objective.
            return (slack + doubt) / (point.gamma * size) if point.gamma else np.inf
        return slack / size + doubt / max(size, ROUNDING * problem.data_size**2)

    point = Point(x, y, z, point.gamma)
    gap = estimate = np.inf if needs_repair else relative_gap(point, imbalance)
    if problem.a_diagonal is not None or problem.c_diagonal is not None or problem.has_bounds:
        repaired, rest = _absorb(problem, point, imbalance)
        repaired_gap = relative_gap(repaired, rest)
        if repaired_gap <= 2 * gap + ROUNDING or not _is_feasible(problem, point, imbalance):
            point, imbalance, gap = repaired, rest, repaired_gap
    # Zero is always dual feasible, and proves that the objective is not negative.
    if size == 0 or not gap < 1 or not _is_feasible(problem, point, imbalance):
        point, gap = Point(x, np.zeros_like(y), np.zeros_like(z), problem.gamma), float(size != 0)
    residual, rough_residual = residuals(problem, x, misfit)
    if size == 0 and residual > 1e-6:  # Outside the constraints, a zero objective means nothing.
        gap = 1.0
    if not np.isfinite([objective, gap, residual]).all():
        return Verdict(point, objective, np.inf, np.inf, np.inf)
    return Verdict(point, objective, gap, residual, max(min(estimate, gap), rough_residual))


def _objective(problem: Problem, misfit: Array) -> float:
    fit, l1, _ = problem.stack.slices
    penalty = problem.gamma * (problem.weights @ np.abs(misfit[l1]))
    if problem.sigma is not None:
        return float(penalty)
    return float(0.5 * misfit[fit] @ misfit[fit] + penalty)


def _gap_terms(
    problem: Problem, point: Point, misfit: Array, imbalance: Array
) -> tuple[float, float]:
    """Two sums that together bound |primal − dual|, of terms that each vanish at the optimum.

    The first is the complementary slack. The second is the effect of the equations' errors, which
    cannot fall below the rounding of the data however small the objective is.
    """
    fit, l1, equal = problem.stack.slices
    x, y, z, gamma = point
    error = misfit[fit] - y[fit]
    radius = problem.weights @ np.abs(misfit[l1]) if problem.alpha is None else problem.alpha
    slack = 0.5 * error @ error
    doubt = abs(y[equal] @ misfit[equal]) + np.abs(x) @ np.abs(imbalance)
    if problem.sigma is not None:
        slack = abs(problem.sigma * norm(y[fit], check_finite=False) - y[fit] @ misfit[fit])
        doubt += 4e-16 * norm(problem.b * y[fit], check_finite=False)
    slack += abs(gamma * radius - y[l1] @ misfit[l1])
    # Huge multipliers that cancel prove nothing to whoever adds up the dual objective.
    doubt += 4e-16 * norm(problem.targets[l1.start :] * y[l1.start :], check_finite=False)
    if problem.has_bounds:
        touched = touched_bounds(problem, z, x)
        slack += z @ (touched - x)
        doubt += 4e-16 * norm(z * touched, check_finite=False)
    return float(slack), float(doubt)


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
        weights, left = problem.weights, np.zeros_like(imbalance)
        if (free := np.flatnonzero(weights == 0)).size:
            left[free], weights = imbalance[free], weights + (weights == 0)
            imbalance = imbalance - left
        y[l1] -= imbalance / problem.c_diagonal
        imbalance, needed = left, float(np.max(np.abs(y[l1]) / weights))
        if problem.alpha is not None or problem.sigma is not None:
            gamma = needed
        elif needed > gamma:
            y, z, imbalance = (vector * (gamma / needed) for vector in (y, z, imbalance))
        caps = gamma * problem.weights
        y[l1] = np.maximum(np.minimum(y[l1], caps), -caps)
    return Point(point.x, y, z, gamma), imbalance


def _is_feasible(problem: Problem, point: Point, imbalance: Array) -> bool:
    if not imbalance.any():
        return True
    tolerance = SINGLE_TOLERANCE if any(map(is_single, problem.stack.blocks)) else DUAL_TOLERANCE
    curvature, compliance = problem.scale[: problem.n], problem.scale[problem.n :]
    errors, size = np.abs(imbalance), norm(point.y * np.sqrt(compliance), check_finite=False)
    if not np.max(errors / np.sqrt(curvature)) <= tolerance * size < np.inf:
        return False
    # One multiplier that is huge in the equilibrated problem would excuse any error. So each
    # equation must also hold beside the terms that it can have in the caller's units.
    (c, f, rows), (fit, _, equal) = problem.reaches, problem.stack.slices
    terms = np.sqrt(problem.column_squares)
    terms *= max(norm(point.y[fit], check_finite=False), problem.data_size)
    terms += c * point.gamma
    terms += f * norm(point.y[equal] * rows, check_finite=False) + np.abs(point.z)
    return bool(np.all(errors <= max(1e-9, tolerance) * terms))
