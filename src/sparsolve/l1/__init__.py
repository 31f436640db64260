"""The ℓ1/ℓ2 problem and all its methods."""

from sparsolve.l1._path._result import L1L2Path
from sparsolve.l1._path._solve import l1l2_path
from sparsolve.l1._result import Infeasibility, L1L2Result
from sparsolve.l1._solve import l1l2

__all__ = ["Infeasibility", "L1L2Path", "L1L2Result", "l1l2", "l1l2_path"]
