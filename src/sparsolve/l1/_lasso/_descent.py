"""Coordinate descent with Anderson extrapolation (Bertrand and Massias, 2021).

It needs no factor, so it is the quicker way for a large support, unless the columns are coherent.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from sparsolve.core._jit import lean_kernel
from sparsolve.core._monitor import Monitor
from sparsolve.core._types import Array, Matrix
from sparsolve.l1._lasso._terms import Terms, descent_rate, shrink
from sparsolve.linalg._products import add_line, dot_line, matvec, parts

_DEPTH = 5


def descend(
    columns: Matrix,
    squares: Array,
    terms: Terms,
    slack: Array,
    x: Array,
    residual: Array,
    sweeps: int,
    monitor: Monitor,
) -> bool:
    """Move x until no descent rate exceeds `slack`. False means that `sweeps` were too few."""
    residual, iterates = residual.copy(), np.empty((_DEPTH + 1, x.size))
    for _ in range(0, sweeps, _DEPTH):
        iterates[0] = x
        for k in range(_DEPTH):
            if _sweep(parts(columns), squares, terms, slack, x, residual) or monitor.out_of_time:
                return True
            iterates[k + 1] = x
        changes = np.diff(iterates, axis=0)
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            mix = np.linalg.solve(changes @ changes.T, np.ones(_DEPTH))
            trial = np.clip(x + mix / mix.sum() @ (iterates[1:] - x), terms.lower, terms.upper)
            shift = matvec(columns, trial - x)
            rise = terms.penalty @ (np.abs(trial - terms.kink) - np.abs(x - terms.kink))
            if shift @ (residual + shift / 2) + rise < 0:
                x[:] = trial
                residual += shift
    return False


@lean_kernel
def _sweep(
    lines: Any, squares: Array, terms: Terms, slack: Array, x: Array, residual: Array
) -> bool:
    settled = True
    for j in range(x.size):
        if squares[j] > 0:
            gradient = dot_line(lines, j, residual)
            settled &= abs(descent_rate(terms, j, x[j], gradient)) <= slack[j]
            new = shrink(terms, j, x[j] - gradient / squares[j], squares[j])
            if new != x[j]:
                add_line(lines, j, new - x[j], residual)
                x[j] = new
    return settled
