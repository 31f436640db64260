"""The small QPs and LPs that are steps of other methods."""

from typing import Any

import scipy.sparse as sp

from sparsolve.conic._methods import Plan, as_start
from sparsolve.conic._problem import as_problem
from sparsolve.conic._result import QPResult
from sparsolve.core._blas import serial_blas
from sparsolve.core._monitor import Monitor
from sparsolve.core._result import R, Status
from sparsolve.core._types import Array

#: Up to this many unknowns and rows the active set is used, whose answers lie exactly on a face.
_SMALL = 1500


class _Quiet(Monitor):
    def finish(self, kind: type[R], status: Status, **fields: Any) -> R:
        return self.result(kind, status, **fields)


def solve_quietly(diagonal: Array | None, q: Array, **limits: Any) -> QPResult:
    """`solve_qp` for a diagonal P, as accurately as may be, and without a warning."""
    P = None if diagonal is None else sp.diags_array(diagonal, format="csr")
    with serial_blas():
        problem = as_problem(P, q, *map(limits.get, ("G", "h", "A", "b", "lb", "ub")))
        small = q.size + problem.h.size + problem.b.size <= _SMALL
        results = []
        for method in ("active_set", "interior") if small else ("interior",):
            start = as_start(problem, None, None)
            results.append(result := Plan(method, "auto").solve(problem, _Quiet(1e-11), start))
            if result.certificate is not None or max(result.gap, result.residual) <= 1e-9:
                return result
    return min(results, key=lambda result: max(result.gap, result.residual))
