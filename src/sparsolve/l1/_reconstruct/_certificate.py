"""The best primal point and the best dual bound so far, which need not come from one iterate.

The dual of min ½‖Ax − b‖² + weight·TV(x) within bounds needs Aᵀν + Dᵀξ + z = 0 and |ξ| ≤ weight.
A candidate gets the first by a Poisson solve, and then the second by shrinking it as a whole.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparsolve.core._types import Array
from sparsolve.l1._certificate import DUAL_TOLERANCE
from sparsolve.l1._reconstruct._model import Model
from sparsolve.l1._residuals import ROUNDING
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
        self.latest = objective  #: That of the last offer.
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
            if np.isfinite(task.lower).all() and np.isfinite(task.upper).all():
                self._offer_boxed(nu, p, imbalance)
            free = np.negative(imbalance)
            model.add_adjoint(free, -weight, p)
            np.copyto(z, free, where=z * free > 0)  # At its bound, z can take the whole error.
            z[np.isinf(np.where(z > 0, task.upper, task.lower))] = 0
        self._balance_channels(nu, z, imbalance)
        potential = imbalance.copy()
        model.add_adjoint(potential, weight, p)
        potential = model.transform(potential, consume=True)
        np.divide(potential, model.laplacian, out=potential, where=model.laplacian > 0)
        potential[:: potential.size // model.shape[0]] = 0
        model.ascend(p, -1 / weight, model.transform(potential, inverse=True, consume=True))
        model.add_adjoint(imbalance, weight, p)
        self._judge(duals, np.abs(imbalance, out=imbalance))

    def _balance_channels(self, nu: Array, z: Array, pull: Array) -> None:
        """Change ν and z until Aᵀν + z, which replaces `pull`, sums to zero in each channel.

        z only grows or shrinks where it is, which is all that helps if A sees no constant.
        """
        model = self._task.model
        sums, give = model.channel_sums(pull), np.zeros(model.shape[0])
        if z.size:
            reach = float(np.abs(self.x).max()) or np.inf
            sums, give = sums + model.channel_sums(z), model.channel_sums(np.abs(z)) / reach
        levels = model.solve_levels(sums, give)
        rmatvec(model.levels, -levels, nu)
        rmatvec(model.level_pulls, -levels, pull)
        if z.size:
            parts = z.reshape(levels.size, -1)
            parts -= np.abs(parts) * np.clip(levels / reach, -1, 1)[:, None]
            pull += z

    def _offer_boxed(self, nu: Array, p: Array, pull: Array) -> None:
        """Between finite bounds any z is feasible, so z can take the error of a projected ξ."""
        model, p, z = self._task.model, p.copy(), np.negative(pull)
        model.ascend(p, 0.0, self.x, 1.0)
        model.add_adjoint(z, -self._task.weight, p)
        self._judge(Duals(nu.copy(), p, z), np.zeros(z.size))

    def _judge(self, duals: Duals, error: Array) -> None:
        """Shrink duals that leave `error` in their equation, and keep them if they are the best."""
        task, (nu, p, z) = self._task, duals
        model, survey = task.model, task.model.survey(self.x, p)
        square = float(nu @ nu)
        size = square**0.5 * model.curvature.max() ** 0.5
        size += task.weight * survey.flows * max(model.inverse_spacing)
        if not error.max() <= DUAL_TOLERANCE * size < np.inf:
            return
        # The Lagrangian at x, which unlike the dual objective does not cancel for offset data.
        linear = float(nu @ self._misfit - np.abs(self.x) @ error) + task.weight * survey.pairing
        if z.size:
            linear += float(z @ (self.x - np.where(z > 0, task.upper, np.where(z, task.lower, 0))))
        share = max(linear, 0.0) / max(square, linear * survey.largest * (1 + 1e-15), 1e-300)
        if (bound := share * (linear - 0.5 * share * square)) > self._bound:
            for part in duals:
                part *= share
            self.duals, self._bound = duals, bound
