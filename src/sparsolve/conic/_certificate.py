"""The judge of every answer, which sees only the caller's data and the vectors to be returned."""

from typing import NamedTuple

import numpy as np

from sparsolve.conic._problem import Problem
from sparsolve.conic._result import DualRay, PrimalRay
from sparsolve.core._floats import largest
from sparsolve.core._jit import either_way
from sparsolve.core._matrices import is_operator
from sparsolve.core._result import Status
from sparsolve.core._types import Array, Matrix
from sparsolve.linalg._products import matvec, rmatvec

#: A ray's equations hold to this share of its gain, however loose the caller's tolerance is.
RAY_TOL = 1e-8
#: A ray's gain must be this share of the terms that cancel in it, or rounding could explain it.
LEAST_GAIN = 1e-12


class Point(NamedTuple):
    """A primal and dual point of a `Problem`."""

    x: Array
    y: Array
    z: Array
    z_box: Array


class Units(NamedTuple):
    """The natural size of each unknown, of each row of A and G, and of the objective."""

    x: Array
    a: Array
    g: Array
    cost: float


class Verdict(NamedTuple):
    """A point and its measures, as `QPResult` describes them."""

    point: Point
    s: Array
    objective: float
    gap: float
    primal: float
    dual: float
    feasibility: float  #: The larger of `primal` and the same in natural units.
    residual: float

    @property
    def error(self) -> float:
        return max(self.gap, self.residual)


class Outcome(NamedTuple):
    """How a method ended. With a `PrimalRay`, the point is feasible."""

    status: Status
    verdict: Verdict
    certificate: DualRay | PrimalRay | None = None


@either_way
def allowance(level: float) -> float:
    """What a residual is relative to, in natural units, among terms as large as `level`.

    It is 1 + level for moderate ones. Beyond, it grows only as rounding errors do, so that a
    point cannot hide a real error by running far away.
    """
    return 1 + min(level, 1e3 + 1e-6 * level)


def certify(problem: Problem, units: Units, point: Point) -> Verdict:
    """Measure a point in the caller's units and in natural ones."""
    p, (x, y, z, z_box) = problem, point
    limited = p.h < np.inf
    Px, Ax, Gx = matvec(p.P, x), matvec(p.A, x), matvec(p.G, x)
    s = p.h - Gx
    outside = np.maximum(np.maximum(p.lb - x, x - p.ub), 0)
    violations = np.concatenate([outside, Ax - p.b, p.cones.violations(s)])
    levels = np.concatenate([np.abs(x), np.maximum(np.abs(Ax), np.abs(p.b)), Gx * limited])
    terms = np.array([Px, p.q, rmatvec(p.A, y), rmatvec(p.G, z), z_box])
    imbalance, forces = terms.sum(axis=0), np.abs(terms).max(axis=0)
    curvature, slope = x @ Px, p.q @ x
    objective = float(curvature / 2 + slope)
    gap = float(abs(curvature + slope + _limit_terms(p, point).sum()))

    sizes, weights = np.concatenate([units.x, units.a, units.g]), units.x / units.cost
    primal = largest(violations) / (1 + largest(levels))
    dual = largest(imbalance) / (1 + largest(forces))
    feasibility = max(primal, largest(violations / sizes) / allowance(largest(levels / sizes)))
    natural_dual = largest(imbalance * weights) / allowance(largest(forces * weights))
    measures = [feasibility, dual, natural_dual, gap / (units.cost + abs(objective))]
    sound = np.isfinite(measures).all() and _in_cones(p, z)
    residual = max(measures) if sound else np.inf
    relative_gap = gap / (1 + abs(objective)) if sound else np.inf
    return Verdict(point, s, objective, relative_gap, primal, dual, feasibility, residual)


def prove_infeasible(problem: Problem, units: Units, y: Array, z: Array) -> DualRay | None:
    """A checked certificate from these multipliers, with the z_box that suits them best."""
    p = problem
    force = rmatvec(p.A, y) + rmatvec(p.G, z)
    z_box = np.where(np.where(force < 0, p.ub < np.inf, p.lb > -np.inf), -force, 0.0)
    terms = _limit_terms(p, Point(force, y, z, z_box))
    gain, force = -terms.sum(), force + z_box
    if not (np.inf > gain > LEAST_GAIN * np.abs(terms).sum() and _in_cones(p, z)):
        return None
    # A small force only shows that feasible points are far away. It must also be a rounding
    # error among the products that made it.
    size = max(largest(y * units.a), largest(z * units.g))
    if largest(force * units.x) > RAY_TOL * min(gain, 1e-2 * size):
        return None
    if largest(force) > RAY_TOL * gain and not _is_rounding(force, (p.A.T, y), (p.G.T, z)):
        return None
    return DualRay(y=y / gain, z=z / gain, z_box=z_box / gain)


def prove_unbounded(problem: Problem, units: Units, x: Array) -> PrimalRay | None:
    """A checked ray from this direction. It proves nothing unless the problem is feasible."""
    p = problem
    x = np.where(np.where(x > 0, p.ub < np.inf, p.lb > -np.inf), 0.0, x)
    gain = -(p.q @ x)
    if not np.inf > gain > LEAST_GAIN * (np.abs(p.q) @ np.abs(x)):
        return None
    Px, Ax = matvec(p.P, x), matvec(p.A, x)
    outside = p.cones.violations(-matvec(p.G, x) * (p.h < np.inf))
    size = largest(x / units.x)
    limit = RAY_TOL * min(gain / units.cost, 1e-2 * size)
    if max(largest(Ax / units.a), largest(outside / units.g)) > limit:
        return None
    # However weak P is beside q, it ends the descent unless x is in its null space.
    if largest(Px * units.x) > limit * min(units.cost, _stiffness(p.P, units.x)):
        return None
    for error, matrix in ((Px, p.P), (Ax, p.A), (outside, p.G)):
        if largest(error) > RAY_TOL * gain and not _is_rounding(error, (matrix, x)):
            return None
    return PrimalRay(x=x / gain)


def _limit_terms(p: Problem, point: Point) -> Array:
    """The terms of bᵀy + hᵀz + lbᵀmin(z_box, 0) + ubᵀmax(z_box, 0)."""
    _, y, z, z_box = point
    duals = np.concatenate([y, z, z_box])
    limits = np.concatenate([p.b, p.h, np.where(z_box < 0, p.lb, p.ub)])
    return np.where(duals == 0, 0.0, limits) * duals


def _in_cones(p: Problem, z: Array) -> bool:
    return z[: p.cones.orthant].min(initial=0) >= 0 and (
        not p.cones.curved or largest(p.cones.violations(z)) <= 1e-14 * largest(z)
    )


def _is_rounding(error: Array, *products: tuple[Matrix, Array]) -> bool:
    """Whether double precision could hardly do better on this sum of products."""
    signs = np.random.default_rng(0).choice((-1, 1), max(v.size for _, v in products))
    sizes = [
        matrix @ (v * signs[: v.size]) if is_operator(matrix) else abs(matrix) @ np.abs(v)
        for matrix, v in products
    ]
    return largest(error) <= 1e-13 * max(map(largest, sizes))


def _stiffness(P: Matrix, sizes: Array) -> float:
    """The size of P in natural units of x."""
    probe = np.random.default_rng(0).standard_normal(sizes.size)
    return largest(sizes * matvec(P, sizes * probe))
