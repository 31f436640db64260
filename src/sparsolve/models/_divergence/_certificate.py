"""The duality gap of `min_kl`, as a sum of terms that are not negative, so that nothing cancels."""

import math
from typing import NamedTuple

import numpy as np

from sparsolve.core._types import Array
from sparsolve.models._divergence._moments import Moments

#: The gap is relative to at least this. A smaller divergence moves p by under 1e-7 of itself.
_LEAST_OBJECTIVE = 1e-14


class Assessment(NamedTuple):
    x: Array
    w: Array
    objective: float
    gap: float
    residual: float

    @property
    def error(self) -> float:
        return max(self.gap, self.residual)


def divergence(a: Array, b: Array) -> float:
    """Σ a·log(a/b) − a + b, accurate for b near a."""
    change = b - a
    relative = change / a
    logs = np.log1p(relative)
    if not -0.99 < relative.min() <= relative.max() < math.inf:
        far = ~((relative > -0.99) & (relative < math.inf))
        logs[far] = np.where(a[far] > 0, np.log(b[far]) - np.log(a[far]), 0)
    logs *= a
    change -= logs
    return float(change.sum())


def assess(
    rows: Moments, p: Array, reverse: bool, x: Array, w: Array, tol: float, thorough: bool = False
) -> Assessment:
    """Measure x, which sums to 1, against the dual bound from w.

    With u = Cᵀw, the Lagrangian is least at p/(1 + u), or at p·exp(−u) for `reverse`.
    Unless it is `thorough`, a point that cannot meet `tol` gets a rough residual, at less cost.
    """
    u = rows.transposed_times(w)
    if reverse:
        objective, error = divergence(x, p), divergence(x, p * np.exp(-u))
    else:
        u += 1
        if (least := u.min()) <= 0:  # Any larger multiplier of the sum is dual feasible.
            lift = 1e-15 * (1 + abs(w[-1])) - least * (1 + 1e-9)
            u, w = u + lift, np.append(w[:-1], w[-1] + lift)
        objective, error = divergence(p, x), divergence(p, x * u)
    errors = rows.times(x) - rows.d
    sizes, unit = np.abs(rows.sides), max(objective, _LEAST_OBJECTIVE)
    effect = np.abs(w) @ np.abs(errors)
    if thorough or error <= tol * unit:
        terms = sizes + rows.terms(x)
        # An error within a row's own rounding is one that the data cannot tell from zero.
        effect = np.abs(w) @ np.maximum(np.abs(errors) - 2e-15 * terms, 0)
        sizes = terms + 1e-4 * rows.typical * (sizes == 0)
    else:
        sizes = sizes + rows.typical
    gap = (error + effect) / unit
    errors[: rows.m] = np.maximum(errors[: rows.m], 0)
    ratios = np.divide(np.abs(errors), sizes, out=np.zeros(sizes.size), where=errors != 0)
    residual = float(ratios.max())
    if math.isnan(gap + residual):
        gap = residual = math.inf
    return Assessment(x, w, objective, float(gap), residual)


def margin(rows: Moments, w: Array, tol: float) -> float:
    """The least value of wᵀ(Cx − d) on the simplex, or zero unless it is clearly positive."""
    w = np.append(w[:-1], 0)
    least = float(rows.transposed_times(w).min() - w @ rows.d)
    if not least > 0.1 * tol * (np.abs(w) @ np.abs(rows.sides)):
        return 0.0
    return (
        least if least > 1e-13 * (np.abs(w) @ abs(rows.C)).max() + 1e-13 * abs(w @ rows.d) else 0.0
    )
