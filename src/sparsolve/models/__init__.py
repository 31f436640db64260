"""Problems in the user's words."""

from sparsolve.models._basis_pursuit import BasisPursuitResult, basis_pursuit
from sparsolve.models._birkhoff._project import BirkhoffResult, project_birkhoff
from sparsolve.models._huber import HuberResult, huber

__all__ = [
    "BasisPursuitResult",
    "BirkhoffResult",
    "HuberResult",
    "basis_pursuit",
    "huber",
    "project_birkhoff",
]
