"""Problems in the user's words, each a thin formulation over a solver."""

from sparsolve.models._basis_pursuit import BasisPursuitResult, basis_pursuit

__all__ = ["BasisPursuitResult", "basis_pursuit"]
