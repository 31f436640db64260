"""Starting points for the interior point, in the units of the data."""

import numpy as np

from sparsolve.l1._certificate import Point
from sparsolve.l1._interior._iterate import Iterate

#: The share of an earlier solution in a warm start. The rest keeps it off the boundary.
_WARM = 0.99


def start(iterate: Iterate, earlier: Point | None) -> None:
    """Put x at a smooth guess or an earlier solution, and centre the pairs around it."""
    problem, n = iterate.problem, iterate.problem.n
    if earlier is None:
        _guess(iterate)
    else:
        iterate.xy[:n] = np.clip(earlier.x, problem.lower, problem.upper)
    _centre(iterate)
    if earlier is not None:
        _blend(iterate, earlier)


def _guess(iterate: Iterate) -> None:
    """Solve with squares in place of absolute values, and without the bounds."""
    problem, n = iterate.problem, iterate.problem.n
    diagonal = iterate.base.astype(np.float64)
    diagonal[iterate.rows] = problem.scale[iterate.rows]
    diagonal[iterate.columns] = 1e-3 * problem.scale[iterate.columns]
    iterate.system.update(diagonal, (0.0, 0.0))
    rhs = np.concatenate([np.zeros(n), -iterate.products(iterate.xy)[0]])
    guess = iterate.system.solve(rhs, None if iterate.s.size else 1e-15)[:n]
    if np.isfinite(guess).all():
        iterate.xy[:n] += guess


def _centre(iterate: Iterate) -> None:
    problem, n, s, z = iterate.problem, iterate.problem.n, iterate.s, iterate.z
    if s.size == 0:
        return
    misfit = iterate.products(iterate.xy)[0]
    fit, r = misfit[problem.stack.slices[0]], misfit[iterate.rows - n]
    distance = iterate.distances(iterate.xy)
    curvature = problem.scale[iterate.columns]
    norm, alpha = float(iterate.weights @ np.abs(r)), problem.alpha or 0.0
    energy = fit @ fit + curvature @ np.minimum(distance, 0) ** 2
    # An exact fit has no misfit to take a size from, so the data lend theirs.
    least = 1e-12 * problem.data_size**2 or 1.0
    extent = max(energy + r**2 @ (1 / problem.scale[iterate.rows]), least)
    eta = extent / max(norm, alpha) if iterate.has_radius else problem.gamma
    mu = max(energy + eta * norm, least) / s.size

    caps = eta * iterate.weights
    s[iterate.plus] = np.maximum(r, 0) + mu / caps
    s[iterate.minus] = np.maximum(-r, 0) + mu / caps
    z[iterate.plus] = z[iterate.minus] = caps
    s[iterate.box] = np.abs(distance) + np.sqrt(extent / s.size / curvature)
    z[iterate.box] = mu / s[iterate.box]
    if iterate.has_radius:
        used = iterate.weights @ (s[iterate.plus] + s[iterate.minus])
        s[-1], z[-1] = max(alpha - used, mu / eta), eta


def _blend(iterate: Iterate, earlier: Point) -> None:
    problem, n = iterate.problem, iterate.problem.n
    eta = earlier.gamma if iterate.has_radius else problem.gamma
    xy = np.where(
        np.isfinite(iterate.base), np.concatenate([iterate.xy[:n], earlier.y]), iterate.xy
    )
    caps = eta * iterate.weights
    xi = xy[iterate.rows] = np.clip(xy[iterate.rows], -caps, caps)
    r = iterate.products(xy)[0][iterate.rows - n]
    s = [np.maximum(r, 0), np.maximum(-r, 0), iterate.distances(xy)]
    z = [caps - xi, caps + xi, np.maximum(-iterate.sides * earlier.z[iterate.columns], 0)]
    if iterate.has_radius:
        s.append(np.array([max(problem.alpha - iterate.weights @ np.abs(r), 0)]))
        z.append(np.array([eta]))
    iterate.xy[n:] = _WARM * xy[n:]
    iterate.s += _WARM * (np.concatenate(s) - iterate.s)
    iterate.z += _WARM * (np.concatenate(z) - iterate.z)
