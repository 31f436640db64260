"""The best primal point and the best dual bound so far, which need not come from one iterate.

The dual of min ½‖Ax − b‖² + weight·TV(x) within bounds needs Aᵀν + Dᵀξ + z = 0 and |ξ| ≤ weight.
A candidate gets the first by a Poisson solve, and then the second by shrinking it as a whole.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparsolve.core._types import Array
from sparsolve.l1._certificate import DUAL_TOLERANCE, ROUNDING
from sparsolve.l1._reconstruct._model import Model
from sparsolve.linalg._products import matvec, rmatvec


@dataclass(frozen=True)
class Task:
    """A problem on a model. The bounds are both scalars or both flat; `dtype` is that of x."""

    model: Model
    b: Array
    weight: float
    lower: Any
    upper: Any
    dtype: Any

    @property
    def has_bounds(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def misfit(self, x: Array) -> Array:
        return matvec(self.model.A, x, -self.b)


class Duals(NamedTuple):
    nu: Array
    p: Array  #: ξ / weight, in the padded layout.
    z: Array  #: Empty without bounds.


class Certificate:
    """Takes offers of primal and dual points, and keeps the best of each."""

    def __init__(self, task: Task, x: Array) -> None:
        self._task = task
        self.objective, self._bound = np.inf, 0.0
        self.duals = Duals(np.zeros(task.b.size), task.model.new_dual(np.float64), np.zeros(0))
        self.offer_primal(x)

    @property
    def gap(self) -> float:
        return 0.0 if self._is_zero else max(1 - self._bound / self.objective, 0.0)

    def offer_primal(self, x: Array) -> bool:
        """Clip and round x as the caller will get it, and say whether it is the best so far."""
        task = self._task
        x = np.clip(x, task.lower, task.upper).astype(task.dtype, copy=False)
        x = x.astype(np.float64, copy=False)
        misfit = task.misfit(x)
        variation = task.model.survey(x, self.duals.p).variation
        objective = 0.5 * float(misfit @ misfit) + task.weight * variation
        if is_best := objective < self.objective:
            self.x, self.objective, self._misfit = x, objective, misfit
            # No relative gap exists for a constant that fits the data to rounding.
            noise = max(ROUNDING, 2 * float(np.finfo(task.dtype).eps))
            self._is_zero = variation == 0 and objective <= noise**2 * float(task.b @ task.b)
        return is_best

    def offer_duals(self, duals: Duals) -> None:
        """Make these duals feasible, in place, and keep them if they raise the bound."""
        task, (nu, p, z) = self._task, duals
        model, weight = task.model, task.weight
        imbalance = rmatvec(model.A, nu)
        if z.size:
            self._tidy(z)
            imbalance += z
        levels = model.level_inverse @ model.channel_sums(imbalance)
        rmatvec(model.levels, -levels, nu)
        rmatvec(model.level_pulls, -levels, imbalance)
        potential = imbalance.copy()
        model.add_adjoint(potential, weight, p)
        potential = model.transform(potential, consume=True)
        np.divide(potential, model.laplacian, out=potential, where=model.laplacian > 0)
        potential[:: potential.size // model.shape[0]] = 0
        model.ascend(p, -1 / weight, model.transform(potential, inverse=True, consume=True))
        model.add_adjoint(imbalance, weight, p)

        survey = model.survey(self.x, p)
        size = np.linalg.norm(nu) * np.sqrt(model.curvature.max())
        size += weight * survey.flows * max(model.inverse_spacing)
        if not np.abs(imbalance, out=imbalance).max() <= DUAL_TOLERANCE * size < np.inf:
            return
        # The Lagrangian at x, which unlike the dual objective does not cancel for offset data.
        linear = float(nu @ self._misfit) + weight * survey.pairing
        linear -= float(np.abs(self.x) @ imbalance)
        if z.size:
            linear += float(z @ (self.x - np.where(z > 0, task.upper, np.where(z, task.lower, 0))))
        square = float(nu @ nu)
        share = max(linear, 0.0) / max(square, linear * survey.largest * (1 + 1e-15), 1e-300)
        if (bound := share * (linear - 0.5 * share * square)) > self._bound:
            for part in duals:
                part *= share
            self.duals, self._bound = duals, bound

    def _tidy(self, z: Array) -> None:
        """Zero z where there is no bound, and make it sum to zero where A sees no constant."""
        task = self._task
        z[np.isinf(np.where(z > 0, task.upper, task.lower))] = 0
        for channel in np.flatnonzero(np.diff(task.model.levels.indptr) == 0):
            part = z.reshape(task.model.shape[0], -1)[channel]
            up, down = part[part > 0].sum(), -part[part < 0].sum()
            if up != down:
                part[part > 0 if up > down else part < 0] *= min(up, down) / max(up, down)
