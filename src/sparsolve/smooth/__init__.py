"""Ready-made functions and feasible sets, for `sparsolve.minimize_convex` and `minimize`."""

from sparsolve.smooth._barrier._strategies import NewtonScaling
from sparsolve.smooth._functions._check import check_derivatives
from sparsolve.smooth._functions._kinked import l1_norm, maximum
from sparsolve.smooth._functions._library import (
    entropy,
    kl,
    linear,
    log_sum_exp,
    logistic,
    quadratic,
    separable,
    sum_squares,
)
from sparsolve.smooth._sets import Box, ConvexSet, L1Ball, Polyhedron, Simplex

__all__ = [
    "Box",
    "ConvexSet",
    "L1Ball",
    "NewtonScaling",
    "Polyhedron",
    "Simplex",
    "check_derivatives",
    "entropy",
    "kl",
    "l1_norm",
    "linear",
    "log_sum_exp",
    "logistic",
    "maximum",
    "quadratic",
    "separable",
    "sum_squares",
]
