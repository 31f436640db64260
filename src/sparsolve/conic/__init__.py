"""QPs and cone programs."""

from sparsolve.conic._cone_scaling import ConeScaling
from sparsolve.conic._qp_solver import QPSolver
from sparsolve.conic._result import DualRay, PrimalRay, QPResult
from sparsolve.conic._solve import solve_cone, solve_qp

__all__ = ["ConeScaling", "DualRay", "PrimalRay", "QPResult", "QPSolver", "solve_cone", "solve_qp"]
