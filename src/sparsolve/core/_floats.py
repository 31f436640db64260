"""Sizes in double precision."""

import math

import numpy as np
from scipy.linalg.blas import dnrm2

from sparsolve.core._types import Array

EPS = 2.0**-52


def norm(v: Array) -> float:
    """The length of a vector, even if its squares overflow or vanish."""
    square = float(np.vdot(v, v))
    return math.sqrt(square) if 1e-280 < square < math.inf or not v.size else float(dnrm2(v))


def largest(v: Array) -> float:
    """The largest magnitude, or zero if there are no entries."""
    return float(np.abs(v).max(initial=0))
