"""Problems in the user's words."""

from sparsolve.models._basis_pursuit import BasisPursuitResult, basis_pursuit
from sparsolve.models._birkhoff._project import BirkhoffResult, project_birkhoff

__all__ = ["BasisPursuitResult", "BirkhoffResult", "basis_pursuit", "project_birkhoff"]
