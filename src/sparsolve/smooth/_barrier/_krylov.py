"""The Newton system by conjugate gradients, for Hessians that cannot be factored."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparsolve.core._types import Array
from sparsolve.smooth._barrier._strategies import Dense, NewtonScaling, Sparse
from sparsolve.smooth._functions._curvature import Curvature, times, transposed_times

_MOST_STEPS = 2000


class Krylov:
    """The preconditioner is the same system with only the Hessian's diagonal, factored.

    It has the constraints exactly, so the weights of the barrier do not slow the iteration, and
    the residual of their rows stays zero, which makes the indefinite matrix act as a definite one.
    """

    name, floors = "krylov", (1e-12, 1e-11)

    def __init__(self) -> None:
        #: The share of the residual that may remain, and whether the last solve got there.
        self.accuracy, self.converged = 1e-3, True
        self.interrupted: Any = bool
        self._sparse = Sparse()

    def update(self, scaling: NewtonScaling) -> None:
        (m, n), curvature = scaling.rows.shape, scaling._curvature
        self._scaling, self._sizes = scaling, np.zeros(n)
        self._sizes[: curvature.d.size] = curvature.sizes
        self._diagonal = scaling.diagonal[:n] + self._sizes
        self._direct: Any = None
        if m:
            is_flat = np.any(self._diagonal < 1e-5 * scaling._natural[:n])
            if n + m <= 300:
                self._direct = Dense()
            else:
                self._direct = self._sparse
            self._polish = is_flat and self._direct is self._sparse
            self._direct.update(replace(scaling, _curvature=Curvature(curvature.sizes)))

    def _product(self, v: Array, exact: bool = True) -> Array:
        """The first block row of the system, or of the preconditioner, times v."""
        scaling, n = self._scaling, self._sizes.size
        out = (scaling.diagonal[:n] if exact else self._diagonal) * v[:n]
        if exact:
            seen = scaling._curvature.d.size
            out[:seen] += scaling._curvature(v[:seen])
        return out + transposed_times(scaling.rows, v[n:]) if v.size > n else out

    def _precondition(self, top: Array, bottom: Array) -> Array:
        if self._direct is None:
            return top / self._diagonal
        n, scaling = top.size, self._scaling
        v = self._direct.solve(np.concatenate([top, bottom]))
        if self._polish:  # Without pivoting, a tiny diagonal costs digits.
            left = bottom - times(scaling.rows, v[:n]) + scaling.diagonal[n:] * v[n:]
            v += self._direct.solve(np.concatenate([top - self._product(v, False), left]))
        return v

    def solve(self, rhs: Array) -> Array:
        """The Hessian sees vectors of ordinary size: an overflow of ours is not its fault."""
        if not np.isfinite(size := np.abs(rhs).max()):
            return np.full(rhs.size, np.nan)
        exponent = np.frexp(size)[1]
        return np.ldexp(self._iterate(np.ldexp(rhs, -exponent)), exponent)

    def _iterate(self, rhs: Array) -> Array:
        n = self._sizes.size
        zeros, solution, r = np.zeros(rhs.size - n), np.zeros(rhs.size), rhs[:n].copy()
        if rhs[n:].any():
            solution = self._precondition(np.zeros(n), rhs[n:])
            r -= self._product(solution)
        p = z = self._precondition(r, zeros)
        rho = r @ z[:n]
        goal = self.accuracy**2 * rho
        for _ in range(min(_MOST_STEPS, 20 + 5 * n)):
            if not rho > goal or self.interrupted():
                break
            image = self._product(p)
            if not (bend := p[:n] @ image) > 0:
                break
            solution += rho / bend * p
            r -= rho / bend * image
            z = self._precondition(r, zeros)
            before, rho = rho, r @ z[:n]
            p = z + rho / before * p
        self.converged = not rho > 100 * goal
        # A residual that the heavy rows can absorb hardly shows in rho, but it is an error in
        # their multipliers. There the preconditioner is exact.
        z[:n] *= self._diagonal > 10 * self._sizes
        return solution + z
