"""Iterative refinement with minimal residuals."""

from collections.abc import Callable

import numpy as np

from sparsolve.core._types import Array

Map = Callable[[Array], Array]


def refine(
    multiply: Map, solve: Map, b: Array, x: Array, weights: Array, target: float, steps: int
) -> tuple[Array, float]:
    """Improve x until ‖weights∘(b − Kx)‖ ≤ target, and return it with that norm.

    `solve` inverts a matrix near K. Plain refinement crawls where the difference, a shift or a
    repaired pivot, exceeds an eigenvalue of K. Combining all corrections for the least residual
    (generalised conjugate residuals) removes each such eigenvalue in one step.
    """
    residual = weights * (b - multiply(x))
    size = float(np.linalg.norm(residual))
    basis: list[tuple[Array, Array]] = []
    slow = 0
    for _ in range(steps):
        if not size > target or slow == 2:
            break
        unweighted = np.divide(residual, weights, out=np.zeros_like(b), where=weights > 0)
        direction = solve(unweighted)
        image = weights * multiply(direction)
        for earlier_direction, earlier_image in basis:
            overlap = earlier_image @ image
            direction -= overlap * earlier_direction
            image -= overlap * earlier_image
        length = np.linalg.norm(image)
        if not 0 < length < np.inf:
            break
        basis.append((direction / length, image / length))
        trial = x + (image @ residual) / length**2 * direction
        trial_residual = weights * (b - multiply(trial))
        trial_size = float(np.linalg.norm(trial_residual))
        # A step that gains little may be a long one along a null vector, and is not taken.
        if not trial_size < 0.9 * size:
            break
        slow = slow + 1 if trial_size > 0.5 * size else 0
        x, residual, size = trial, trial_residual, trial_size
    return x, size
