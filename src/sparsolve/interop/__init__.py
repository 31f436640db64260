"""sparsolve behind the interfaces of CVXPY and CVXOPT, and readers of model files."""

from sparsolve.interop._files import ModelFileError, Problem, read_problem

__all__ = ["ModelFileError", "Problem", "read_problem"]
