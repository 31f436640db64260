"""Linear operators, all of them SciPy `LinearOperator`s."""

from sparsolve.operators._difference import Difference

__all__ = ["Difference"]
