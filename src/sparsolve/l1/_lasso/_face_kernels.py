"""The passes over the unknowns that `_proximal_cg` makes.

An unknown *rests* at a breakpoint (its kink or a bound), and is *free* between them. `scale` is
the diagonal preconditioner.
"""

from sparsolve.core._jit import helper, lean_kernel
from sparsolve.core._types import Array
from sparsolve.l1._lasso._terms import Terms, descent_rate


@helper
def _rests(terms: Terms, j: int, x: float) -> bool:
    return x == terms.kink[j] or x == terms.lower[j] or x == terms.upper[j]


@lean_kernel
def balance(
    terms: Terms, x: Array, gradient: Array, scale: Array, start: int, stop: int
) -> tuple[float, float]:
    """With the penalty's slopes s on the free unknowns: −s·gradient and s·s."""
    pull = square = 0.0
    for j in range(start, stop):
        if not _rests(terms, j, x[j]):
            slope = terms.penalty[j] if x[j] > terms.kink[j] else -terms.penalty[j]
            pull -= slope * gradient[j] * scale[j]
            square += slope * slope * scale[j]
    return pull, square


@lean_kernel
def survey(
    terms: Terms,
    level: float,
    x: Array,
    gradient: Array,
    scale: Array,
    rates: Array,
    start: int,
    stop: int,
) -> tuple[float, float, float, float]:
    """Write the descent rates for `level` times the penalty.

    Return their squares' sums over the free and the resting unknowns, their product with the
    earlier rates, and the largest relative to its penalty.
    """
    free = resting = overlap = worst = 0.0
    for j in range(start, stop):
        rate = level * descent_rate(terms, j, x[j], gradient[j] * (1 / level))
        if rate != 0:
            if _rests(terms, j, x[j]):
                resting += rate * rate * scale[j]
            else:
                free += rate * rate * scale[j]
                overlap += rate * rates[j] * scale[j]
            if terms.penalty[j] > 0:
                worst = max(worst, abs(rate) / terms.penalty[j])
        rates[j] = rate
    return free, resting, overlap, worst / level


@lean_kernel
def steer(
    terms: Terms,
    x: Array,
    rates: Array,
    scale: Array,
    waking: bool,
    keep: float,
    direction: Array,
    start: int,
    stop: int,
) -> float:
    """Write the next direction, and return the rate of descent along it."""
    slope = 0.0
    for j in range(start, stop):
        if rates[j] != 0 or direction[j] != 0:
            if _rests(terms, j, x[j]):
                direction[j] = waking * rates[j] * scale[j]
            else:
                direction[j] = rates[j] * scale[j] + keep * direction[j]
            slope += rates[j] * direction[j]
    return slope


@lean_kernel
def project(
    terms: Terms,
    x: Array,
    rates: Array,
    direction: Array,
    length: float,
    out: Array,
    start: int,
    stop: int,
) -> tuple[float, float]:
    """Step, but not past a breakpoint. Return the linear gain, and how many were stopped."""
    gain = stopped = 0.0
    for j in range(start, stop):
        new = x[j]
        if direction[j] != 0:
            free = x[j] + length * direction[j]
            new = min(max(free, terms.lower[j]), terms.upper[j])
            if terms.penalty[j] > 0 and (x[j] - terms.kink[j]) * (new - terms.kink[j]) < 0:
                new = terms.kink[j]
            stopped += new != free
            gain += rates[j] * (new - x[j] if new != free else length * direction[j])
        out[j] = new
    return gain, stopped
