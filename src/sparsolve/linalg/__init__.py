"""Sparse factorisations, and the protocol between them and the interior-point methods."""

from sparsolve.core._errors import NotPositiveDefiniteError
from sparsolve.linalg._factor import Factor, cholesky, ldl
from sparsolve.linalg._kkt import KKTSolver

__all__ = ["Factor", "KKTSolver", "NotPositiveDefiniteError", "cholesky", "ldl"]
