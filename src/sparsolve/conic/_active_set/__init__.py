"""The primal active-set method."""

from sparsolve.conic._certificate import Outcome, Point
from sparsolve.conic._model import Model
from sparsolve.core._monitor import Monitor


def active_set(model: Model, monitor: Monitor, start: Point | None) -> Outcome:
    raise NotImplementedError
