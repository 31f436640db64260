"""Readers of model files."""

from sparsolve.interop._files._error import ModelFileError
from sparsolve.interop._files._problem import Problem
from sparsolve.interop._files._read import read_problem

__all__ = ["ModelFileError", "Problem", "read_problem"]
