"""The passes over the unknowns that `_proximal_cg` makes.

An unknown *rests* at a breakpoint (its kink or a bound), and is *free* between them. Most lie
asleep at their kink, so only `survey` looks at all, and it lists the others as `members`.
"""

from typing import NamedTuple

from sparsolve.core._jit import helper, lean_kernel
from sparsolve.core._types import Array
from sparsolve.l1._lasso._terms import Terms, descent_rate


class Face(NamedTuple):
    x: Array
    scale: Array  #: The diagonal preconditioner.
    alarms: Array  #: The penalty of an unknown that is asleep, and −1 for a member.
    rates: Array  #: These three are zero outside the members.
    direction: Array
    change: Array


@helper
def _rests(terms: Terms, j: int, x: float) -> bool:
    return x == terms.kink[j] or x == terms.lower[j] or x == terms.upper[j]


@lean_kernel
def survey(
    terms: Terms, face: Face, level: float, gradient: Array, members: Array
) -> tuple[int, float, float, float, float]:
    """List the members, and write their descent rates for `level` times the penalty.

    Return their count, the rates' sums of squares over the free and the resting ones, their
    product with the earlier rates, and the largest relative to its penalty.
    """
    x, scale, alarms, rates, direction, change = face
    count = 0
    free = resting = overlap = worst = 0.0
    for j in range(x.size):
        if abs(gradient[j]) <= level * alarms[j]:
            continue
        rate = level * descent_rate(terms, j, x[j], gradient[j] / level)
        if rate == 0 and x[j] == terms.kink[j]:
            alarms[j], rates[j], direction[j], change[j] = terms.penalty[j], 0.0, 0.0, 0.0
            continue
        if _rests(terms, j, x[j]):
            resting += rate * rate * scale[j]
        else:
            free += rate * rate * scale[j]
            overlap += rate * rates[j] * scale[j]
        if terms.penalty[j] > 0:
            worst = max(worst, abs(rate) / terms.penalty[j])
        members[count], alarms[j], rates[j] = j, -1.0, rate
        count += 1
    return count, free, resting, overlap, worst / level


@lean_kernel
def balance(terms: Terms, face: Face, members: Array, gradient: Array) -> tuple[float, float]:
    """With the penalty's slopes s on the free unknowns: −s·gradient and s·s."""
    pull = square = 0.0
    for j in members:
        if not _rests(terms, j, face.x[j]):
            slope = terms.penalty[j] if face.x[j] > terms.kink[j] else -terms.penalty[j]
            pull -= slope * gradient[j] * face.scale[j]
            square += slope * slope * face.scale[j]
    return pull, square


@lean_kernel
def steer(terms: Terms, face: Face, members: Array, waking: bool, keep: float) -> float:
    """Write the next direction, and return the rate of descent along it."""
    x, scale, _, rates, direction, _ = face
    slope = 0.0
    for j in members:
        if _rests(terms, j, x[j]):
            direction[j] = waking * rates[j] * scale[j]
        else:
            direction[j] = rates[j] * scale[j] + keep * direction[j]
        slope += rates[j] * direction[j]
    return slope


@lean_kernel
def project(
    terms: Terms, face: Face, members: Array, length: float, commit: bool
) -> tuple[float, int]:
    """Write the step that passes no breakpoint, and take it if told to `commit`.

    Return its linear gain, and how many unknowns were stopped.
    """
    x, _, _, rates, direction, change = face
    gain, stopped = 0.0, 0
    for j in members:
        free = x[j] + length * direction[j]
        new = min(max(free, terms.lower[j]), terms.upper[j])
        if terms.penalty[j] > 0 and (x[j] - terms.kink[j]) * (new - terms.kink[j]) < 0:
            new = terms.kink[j]
        change[j] = length * direction[j] if new == free else new - x[j]
        gain += rates[j] * change[j]
        stopped += new != free
        if commit:
            x[j] = new
    return gain, stopped
