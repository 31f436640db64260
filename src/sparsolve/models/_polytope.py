"""The doubly stochastic matrices as a feasible set."""

import math

import numpy as np
import scipy

from sparsolve.core._types import Array
from sparsolve.models._birkhoff._project import project_birkhoff
from sparsolve.smooth._sets import ConvexSet

__all__ = ["BirkhoffPolytope"]


class BirkhoffPolytope(ConvexSet):
    """The doubly stochastic matrices, flattened in C order, as a `feasible_set` for `minimize`.

    It projects by `project_birkhoff`, and its extreme points come from an assignment problem.

    Examples
    --------
    >>> import sparsolve as ss
    >>> ss.BirkhoffPolytope().project([1, 0, 0, 0]).round(6)
    array([0.75, 0.25, 0.25, 0.75])
    """

    def __init__(self) -> None:
        super().__init__(_nearest, _permutation)


def _square(x: Array) -> Array:
    n = math.isqrt(x.size)
    if n * n != x.size:
        raise ValueError(f"x must be a flattened square matrix, but has length {x.size}")
    return x.reshape(n, n)


def _nearest(x: Array) -> Array:
    return project_birkhoff(_square(x), tol=1e-11).x.ravel()


def _permutation(c: Array) -> Array:
    matrix = np.zeros_like(_square(c))
    matrix[scipy.optimize.linear_sum_assignment(_square(c))] = 1
    return matrix.ravel()
