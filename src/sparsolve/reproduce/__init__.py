"""The published experiments, each with its figures and its values beside the paper's."""

from sparsolve.reproduce._record import Comparison, Reproduction
from sparsolve.reproduce._run import NAMES, run

__all__ = ["NAMES", "Comparison", "Reproduction", "run"]
