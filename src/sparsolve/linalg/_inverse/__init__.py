"""Least squares, ill-posed systems and low-rank approximation."""

from sparsolve.linalg._inverse._least_squares import LeastSquaresResult, least_squares
from sparsolve.linalg._inverse._low_rank import LowRank, low_rank
from sparsolve.linalg._inverse._regularize import RegularizeResult, regularize

__all__ = [
    "LeastSquaresResult",
    "LowRank",
    "RegularizeResult",
    "least_squares",
    "low_rank",
    "regularize",
]
