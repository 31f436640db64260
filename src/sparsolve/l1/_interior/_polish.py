"""From an interior iterate to an exact solution, with exact zeros.

The last step shows which rows vanish and which bounds bind. With those known, the problem is
least squares under equalities: one more KKT system. Its solution is taken only if it is certified.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sparsolve.core._types import Array
from sparsolve.l1._certificate import Verdict, certify
from sparsolve.l1._interior._iterate import Iterate
from sparsolve.l1._problem import Problem

_ROUNDS = 5
#: Up to this many unknowns, wrong guesses are corrected even after the tolerance is met.
_THOROUGH = 50_000


def polish(iterate: Iterate, current: Verdict, tol: float) -> Verdict | None:
    """A point that meets `tol` and has exact zeros, if the iterate's trend leads to one."""
    problem, n = iterate.problem, iterate.problem.n
    vanishing = iterate.trend < 1
    signs = np.sign(iterate.s[iterate.plus] - iterate.s[iterate.minus])
    signs[vanishing[iterate.plus] & vanishing[iterate.minus]] = 0
    binding = vanishing[iterate.box]
    tight = iterate.has_radius and bool(vanishing[-1])
    found, mistakes = None, np.inf
    for _ in range(_ROUNDS):
        xy, eta = _solve_face(iterate, signs, binding, tight)
        misfit, pull = iterate.products(xy)
        r, distance = misfit[iterate.rows - n], iterate.sides * (xy[iterate.columns] - iterate.limits)
        z_box = np.zeros(n)
        at, sides = iterate.columns[binding], iterate.sides[binding]
        z_box[at] = -sides * np.maximum(sides * pull[at], 0)

        # A value at the level of rounding is a zero too, whatever its multiplier says.
        primal, dual = iterate.system.sizes(xy)
        roots = np.sqrt(problem.scale)
        noise = 1e-14 * max(primal, problem.data_size)
        zero = np.zeros(xy.size, bool) if problem.alpha != 0 else iterate.base == 0
        zero[iterate.rows] = np.abs(r) <= noise * roots[iterate.rows]
        zero[iterate.rows[signs == 0]] = tight or not iterate.has_radius
        touching = binding | (np.abs(distance) * roots[iterate.columns] <= noise)
        point = iterate.as_point(xy, z_box, eta, pull)
        pins = np.where(iterate.fixed, problem.lower, np.nan)
        pins[iterate.columns[touching]] = iterate.limits[touching]
        x = _snap(problem, point.x, zero[n:][problem.stack.slices[1]], pins)

        verdict = certify(problem, point._replace(x=x))
        if verdict.error > tol:  # Where the duals are not unique, the interior ones may be better.
            verdict = certify(problem, current.point._replace(x=x))
        if verdict.error <= tol and (found is None or verdict.error < found.error):
            found = verdict

        flipped = signs * r < -noise * roots[iterate.rows]
        excess = np.abs(xy[iterate.rows]) - eta * iterate.weights
        escaped = (signs == 0) & (excess * roots[iterate.rows] > 1e-13 * dual)
        crossed = ~touching & (distance < 0)
        pulled = iterate.sides * pull[iterate.columns] / roots[iterate.columns]
        released = binding & (pulled < -1e-13 * dual)
        count = flipped.sum() + escaped.sum() + crossed.sum() + released.sum()
        if count == 0 or count > mistakes or (found and (n > _THOROUGH or found.error < 1e-14)):
            break
        mistakes = count
        signs[flipped] = 0
        signs[escaped] = np.sign(xy[iterate.rows][escaped])
        binding = (binding | crossed) & ~released
    return found


def _solve_face(iterate: Iterate, signs: Array, binding: Array, tight: bool) -> tuple[Array, float]:
    """Solve with these signs of the rows and these bounds binding. Return (x, y) and η.

    The solve is for a correction, so what the face leaves open stays near the iterate.
    """
    problem, n, system = iterate.problem, iterate.problem.n, iterate.system
    loose = iterate.has_radius and not tight
    eta = 0.0 if loose else iterate.eta
    pinned = np.ones(signs.size, bool) if loose else signs != 0
    rows, slopes = iterate.rows[pinned], (signs * iterate.weights)[pinned]
    xy, diagonal = iterate.xy.copy(), iterate.base.copy()
    xy[rows], xy[iterate.columns[binding]] = eta * slopes, iterate.limits[binding]
    diagonal[rows] = diagonal[iterate.columns[binding]] = np.inf
    system.update(diagonal, system.sizes(xy))

    fit = problem.stack.slices[0]
    misfit, pull = iterate.products(xy)
    rhs = -np.concatenate([pull, misfit])
    rhs[n:][fit] += xy[n:][fit]
    xy += system.solve(rhs, 1e-16)
    if tight and rows.size:
        # The solution is linear in η; move along that line until the norm is α.
        per_eta = np.zeros(xy.size)
        per_eta[rows] = slopes
        gradient = problem.stack.rmatvec(per_eta[n:])
        rhs[:n], rhs[n:] = -eta * gradient, 0
        per_eta += system.solve(rhs, 1e-16) / eta
        excess = slopes @ iterate.products(xy)[0][rows - n] - problem.alpha
        rate = gradient @ per_eta[:n]
        if abs(excess) < -rate * eta:
            xy, eta = xy - excess / rate * per_eta, eta - excess / rate
    return xy, eta


def _snap(problem: Problem, x: Array, zero: Array, pins: Array) -> Array:
    """Make the rows in `zero` vanish exactly where floating point allows, and apply `pins`.

    That is so for a row with one entry, and for a difference of two unknowns.
    """
    C = problem.C
    if sp.issparse(C):
        sizes, first = np.diff(C.indptr), C.indptr[:-1]
        single = zero & (sizes == 1)
        pins[C.indices[first[single]]] = problem.d[single] / C.data[first[single]] + 0.0
        at = first[zero & (sizes == 2) & (problem.d == 0)]
        at = at[C.data[at] == -C.data[at + 1]]
        if at.size:
            graph = sp.coo_array((np.ones(at.size), (C.indices[at], C.indices[at + 1])), (x.size,) * 2)
            count, labels = connected_components(graph, directed=False)
            levels = np.empty(count)
            levels[labels] = x
            levels += np.bincount(labels, x - levels[labels]) / np.bincount(labels)
            levels[labels[~np.isnan(pins)]] = pins[~np.isnan(pins)]
            x = levels[labels]
    return np.where(np.isnan(pins), x, pins)
