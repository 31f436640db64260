"""Smooth and nonsmooth minimisation: ready-made functions, feasible sets and a checker.

`minimize_convex`, `minimize`, `Function` and their results are also in `sparsolve` itself.
"""

from sparsolve.smooth._barrier._result import ConvexInfeasibility, ConvexResult
from sparsolve.smooth._barrier._solve import minimize_convex
from sparsolve.smooth._barrier._strategies import NewtonScaling
from sparsolve.smooth._functions._check import check_derivatives
from sparsolve.smooth._functions._function import Function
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
from sparsolve.smooth._methods._minimize import MinimizeResult, minimize
from sparsolve.smooth._sets import Box, ConvexSet, L1Ball, Polyhedron, Simplex

__all__ = [
    "Box",
    "ConvexInfeasibility",
    "ConvexResult",
    "ConvexSet",
    "Function",
    "L1Ball",
    "MinimizeResult",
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
    "minimize",
    "minimize_convex",
    "quadratic",
    "separable",
    "sum_squares",
]
