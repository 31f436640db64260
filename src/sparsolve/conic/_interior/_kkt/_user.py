"""A user's solver, which knows the caller's matrices and nothing of the model's units."""

from itertools import pairwise

import numpy as np

from sparsolve.conic._cone_scaling import ConeScaling
from sparsolve.conic._interior._semidefinite import Group
from sparsolve.conic._interior._state import Scaling
from sparsolve.conic._model import Model
from sparsolve.core._types import Array
from sparsolve.linalg._kkt import KKTSolver, UsersSolver


class Users:
    """For a `plain` model, whose KKT matrix is the caller's divided by `units` on both sides."""

    cost_in_solves = 1.0

    def __init__(self, model: Model, solver: KKTSolver) -> None:
        n, cones, root = model.n, model.cones, np.sqrt(model.cost)
        self._solver, self._cones = UsersSolver(solver), cones
        self.name = self._solver.name
        self._units = np.concatenate([root / model.sizes[:n], model.sizes[n:] / root])
        self._first = n + model.m - cones.curved
        self._heads = self._first + cones.starts[: len(cones.second_order) + 1]

    def update(self, scaling: Scaling, groups: list[Group]) -> None:
        diagonal = scaling.shifted * self._units**2
        if not (0 < diagonal.min() <= diagonal.max() < np.inf and np.isfinite(scaling.w).all()):
            raise np.linalg.LinAlgError("the scaling has overflowed")
        if not self._cones.curved:
            self._solver.update(diagonal)
            return
        diagonal[self._heads[-1] :] = 0
        cones = self._second_order(scaling), self._semidefinite(groups)
        self._solver.update(ConeScaling(diagonal, *cones))

    def _second_order(self, scaling: Scaling) -> tuple[tuple[slice, float, Array], ...]:
        cones, by = [], scaling.w.size - self._units.size
        for (head, end), eta in zip(pairwise(self._heads.tolist()), scaling.eta, strict=True):
            root = scaling.w[head + by]
            w = scaling.w[head + by : end + by] * ((root - 1 / root) / 2)
            w[0] = (root + 1 / root) / 2
            cones.append((slice(head, end), float(eta * self._units[head]), w))
        return tuple(cones)

    def _semidefinite(self, groups: list[Group]) -> tuple[tuple[slice, Array], ...]:
        cones = [
            (slice(start, start + R.size), R * np.sqrt(self._units[start]))
            for places, group in zip(self._cones.blocks, groups, strict=True)
            for start, R in zip((self._first + places[:, 0, 0]).tolist(), group.R, strict=True)
        ]
        return tuple(sorted(cones, key=lambda cone: cone[0].start))

    def solve(self, rhs: Array, weights: Array) -> Array:
        solution = self._units * self._solver.solve(self._units * rhs)
        curved = solution[self._first :]
        for places in self._cones.blocks:
            curved[places] = (curved[places] + curved[places].mT) / 2
        return solution
