"""The primal active-set method for QPs and LPs, on sparse factors that are updated."""

from sparsolve.conic._active_set._solve import active_set
from sparsolve.conic._active_set._start import Factors

__all__ = ["Factors", "active_set"]
