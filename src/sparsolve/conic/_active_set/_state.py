"""The iterate and its working set, as the kernels share them."""

from typing import NamedTuple

from sparsolve.core._types import Array

#: Where a line is held. A pinned unknown is held away from its limits, to keep P definite on the
#: face; it may leave in either direction. A fixed line is an equality, and never leaves.
AT_LOWER, FREE, AT_UPPER, PINNED, FIXED = -1, 0, 1, 2, 3

#: Indices of `State.tally`.
ITERATIONS, VIOLATED, STAGE, DEGENERATE, REFUSED, SEED = range(6)
#: The stages on a face: nothing is known, the step to its minimum is, or that is reached.
LOST, AIMED, STATIONARY = range(3)


class Tolerances(NamedTuple):
    """All in the units of the model."""

    primal: float  #: How far a step may take a line beyond its limit.
    dual: float  #: How wrong the sign of a multiplier may be.
    widening: float  #: How far limits are moved to resolve a degenerate vertex.
    negligible: float  #: The share of a direction below which its entries are taken for noise.


class State(NamedTuple):
    """Every array has an entry for each line, except for `q`, `diagonal` and `tally`.

    The duals always balance the gradient, which is zero in the feasibility phase. The point is
    stationary on its face if the duals of the free lines equal `violation`.
    """

    q: Array
    diagonal: Array  #: That of P.
    limits: Array  #: (2, lines): the model's lower and upper limits.
    lower: Array  #: The limits in force, which may have been widened.
    upper: Array
    values: Array
    duals: Array
    side: Array
    violation: Array  #: 1 above the upper limit, −1 below the lower: the first phase's gradient.
    weights: Array  #: Devex estimates of the squared length of the edge that releases each line.
    reference: Array  #: The lines in which that length is measured.
    given: Array  #: The argument of `respond`; zero between calls.
    moves: Array  #: (2, lines): its answers for the step, and for the line that blocks it.
    forces: Array
    picks: Array
    tally: Array
