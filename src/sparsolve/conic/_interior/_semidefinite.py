"""Nesterov–Todd scaling of the semidefinite cones. Blocks of one order go to LAPACK together."""

from typing import NamedTuple

import numpy as np

from sparsolve.conic._interior._state import Iterate
from sparsolve.core._types import Array


class Group(NamedTuple):
    """Blocks with RᵀZR = R⁻¹SR⁻ᵀ = diag(lam). `inverse` is R⁻ᵀ."""

    places: Array
    R: Array
    inverse: Array
    lam: Array


class Semidefinite:
    """The blocks at `blocks`, counted from `start` in the vectors of the constraints."""

    def __init__(self, blocks: list[Array], start: int) -> None:
        self._places = [start + places for places in blocks]
        self.groups: list[Group] = []

    def scale(self, point: Iterate) -> None:
        """Set the scaling, or raise `LinAlgError` if rounding has put a block outside its cone."""
        self.groups = []
        for places in self._places:
            primal, dual = np.linalg.cholesky(point.s[places]), np.linalg.cholesky(point.z[places])
            U, lam, Vt = np.linalg.svd(dual.mT @ primal)
            roots = np.sqrt(lam)[:, None, :]
            self.groups.append(Group(places, primal @ Vt.mT / roots, dual @ U / roots, lam))

    def aim(self, step: Iterate, mu: float, out: Array) -> None:
        """out = Wᵀ(λ \\ (mu·I − W⁻ᵀds ∘ Wdz))."""
        for places, R, inverse, lam in self.groups:
            product = (inverse.mT @ step.s[places] @ inverse) @ (R.mT @ step.z[places] @ R)
            wanted = 2 * mu * np.eye(lam.shape[1]) - (product + product.mT)
            out[places] = congruence(R, wanted / (lam[:, :, None] + lam[:, None, :]))

    def reach(self, step: Iterate, primal: float, dual: float) -> tuple[float, float]:
        """The longest primal and dual steps, up to the given ones, that stay in the cones."""
        lengths = np.array([primal, dual])
        for places, R, inverse, lam in self.groups:
            turns = np.array([inverse, R]) / np.sqrt(lam)[:, None, :]
            moves = turns.mT @ np.array([step.s[places], step.z[places]]) @ turns
            shrinking = -np.linalg.eigvalsh(moves)[..., 0].min(axis=1)
            lengths = 1 / np.maximum(shrinking, 1 / lengths)
        return float(lengths[0]), float(lengths[1])


def congruence(R: Array, X: Array) -> Array:
    """R·X·Rᵀ for stacks of matrices, exactly symmetric."""
    product = R @ X @ R.mT
    return (product + product.mT) / 2
