"""Hyperbolic rotations, which leave a second-order cone as it is but change its rounding errors.

Modelling tools write ‖u‖² ≤ t as (t + 1, t − 1, 2u) in the cone. Where t is far from 1, the
distance to the boundary is lost in the difference of the first two entries.
"""

import numpy as np
import scipy.sparse as sp

from sparsolve.conic._cones import Cones
from sparsolve.core._types import Array, Matrix

_LEAST, _MOST = 5.0, 1e6


def balancing_boost(cones: Cones, s: Array) -> tuple[Matrix, Matrix] | None:
    """The two factors of the B that gives s₀ + s₁ and s₀ − s₁ one size in each cone.

    The right one takes that sum and difference, and must be applied first to keep them exact.
    """
    count = len(cones.second_order)
    heads = cones.orthant + cones.starts[:count][np.array(cones.second_order, int) > 2]
    plus, minus = np.abs(s[heads] + s[heads + 1]), np.abs(s[heads] - s[heads + 1])
    ratio = np.clip(np.sqrt((plus + 1e-300) / (minus + 1e-300)), 1 / _MOST, _MOST)
    chosen = np.maximum(ratio, 1 / ratio) > _LEAST
    if not chosen.any():
        return None
    heads, ratio = heads[chosen], ratio[chosen]

    def mixing(first: Array | float, second: Array | float) -> Matrix:
        diagonal, above, below = np.ones(s.size), np.zeros(s.size - 1), np.zeros(s.size - 1)
        diagonal[heads], below[heads] = first, first
        above[heads], diagonal[heads + 1] = second, -second
        return sp.diags_array([below, diagonal, above], offsets=[-1, 0, 1], format="csr")

    return mixing(0.5 / ratio, 0.5 * ratio), mixing(1.0, 1.0)
