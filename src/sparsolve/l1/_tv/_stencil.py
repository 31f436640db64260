"""SIMD kernels for total variation on a grid of any dimension.

Arrays are flat. A *row* runs along the last axis, and a *plane* holds the rows that share an
index on the first. `strides` has the flat distance between neighbours along each axis; its
length is part of its type, so the loops over axes unroll. Bit a of ``ends[row]`` is set if the
row has no successor along axis a.

The dual variable p lies in the unit box, or in unit balls. Its component for axis a starts at
``starts[a]``, after a pad of zeros, and is zero wherever there is no difference. That makes
``p[i - stride] - p[i]`` the adjoint difference at every i, borders included.
"""

from typing import Any

from numba.cpython.unsafe.tuple import tuple_setitem

from sparsolve.core._jit import helper, lean_kernel
from sparsolve.core._simd import (
    ball_factor,
    head,
    lanes,
    load,
    load_double,
    repeat,
    rounded,
    sqrt,
    store,
    total,
)
from sparsolve.core._types import Array

_DOUBLES = 8


@helper
def _row_factors(factors: Any, ends: int) -> Any:
    """The factor of each axis, or zero where this row has no difference along it."""
    for a in range(len(factors) - 1):
        if ends >> a & 1:
            factors = tuple_setitem(factors, a, factors[a] - factors[a])
    return factors


@lean_kernel
def sweep(
    layout: Any, data: Any, state: Any, steps: Any, isotropic: bool, momenta: Array, region: Any
) -> None:
    """Do ``len(momenta)`` accelerated dual projection steps in one pass over memory.

    Step t trails step t − 1 by one plane, so the planes in use stay in cache. `region` is
    (first, last, move_first, move_last): its two edges move by that much at each step. Threads
    take strips whose inner edges move inwards; then regions that grow from the seams fill the
    rest. The result has the same bits however the planes are shared out.
    """
    strides, starts, width, ends = layout
    y, centre, gains, lower, upper = data
    p, q, scratch, slots = state
    first, last, move_first, move_last = region
    axes, size, full = len(strides), strides[0], lanes(p)
    rows = size // width
    count = momenta.size
    for front in range(first - count, last + 2 * count):
        for t in range(count):
            # x = clip(y − Dᵀq) on one plane. Planes far apart share a slot of the scratch.
            plane = front - t
            if first + move_first * t <= plane < last + move_last * t:
                for row in range(rows):
                    at, to = plane * size + row * width, slots[plane] + row * width
                    for j in range(0, width, full):
                        i, left = at + j, width - j
                        x = load(y, i, left) - centre
                        for a in range(axes):
                            k = starts[a] + i
                            x += gains[a] * (load(q, k, full) - load(q, k - strides[a], full))
                        x = min(max(x, load(lower, i, left)), load(upper, i, left))
                        store(scratch, to + j, left, x)
            # The projected gradient step on the plane before it, and the extrapolation.
            plane -= 1
            low = first + move_first * t - (move_first < 0)
            if not low <= plane < last + move_last * t - (move_last < 0):
                continue
            momentum = momenta[t]
            for row in range(rows):
                at, here = plane * size + row * width, slots[plane] + row * width
                ahead = tuple_setitem(strides, 0, slots[plane + 1] - slots[plane])
                step = _row_factors(steps, ends[plane * rows + row])
                for j in range(0, width, full):
                    i, left = at + j, width - j
                    x = load(scratch, here + j, full)
                    new = repeat(x, strides)
                    for a in range(axes):
                        difference = load(scratch, here + j + ahead[a], full) - x
                        if a == axes - 1:
                            difference = head(difference, left - 1)
                        moved = load(q, starts[a] + i, full) + step[a] * difference
                        new = tuple_setitem(new, a, moved)
                    if isotropic:
                        square = new[0] * new[0]
                        for a in range(1, axes):
                            square += new[a] * new[a]
                        shrink = ball_factor(square)
                        for a in range(axes):
                            new = tuple_setitem(new, a, new[a] * shrink)
                    else:
                        for a in range(axes):
                            new = tuple_setitem(new, a, min(max(new[a], -1.0), 1.0))
                    for a in range(axes):
                        k = starts[a] + i
                        change = new[a] - load(p, k, full)
                        store(p, k, left, new[a])
                        store(q, k, left, new[a] + momentum * change)


@helper
def _unclipped(layout: Any, y: Array, dual: Any, i: int, left: int) -> Any:
    """y − Dᵀξ, where ξ is the dual as the caller will get it: radius·p, rounded."""
    strides, starts = layout[0], layout[1]
    p, radius, inverse_spacing = dual
    adjoint = load_double(0.0, 0, 0)
    for a in range(len(strides)):
        k = starts[a] + i
        behind = rounded(load_double(p, k - strides[a], _DOUBLES) * radius, radius)
        here = rounded(load_double(p, k, _DOUBLES) * radius, radius)
        adjoint += (behind - here) * inverse_spacing[a]
    return load_double(y, i, left) - adjoint


@lean_kernel
def minimise_lagrangian(
    layout: Any, y: Array, dual: Any, lower: Any, upper: Any, x: Array, start: int, stop: int
) -> None:
    """Write the primal point of the dual variable, clip(y − Dᵀξ), into ``x[start:stop]``."""
    for i in range(start, stop, _DOUBLES):
        left = stop - i
        free = _unclipped(layout, y, dual, i, left)
        store(x, i, left, min(max(free, load_double(lower, i, left)), load_double(upper, i, left)))


@lean_kernel
def measure(
    layout: Any,
    y: Array,
    dual: Any,
    box: Any,
    weight: float,
    isotropic: bool,
    x: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Write each row's share of (objective, duality gap, dual infeasibility) into `out`.

    The gap is summed from terms that are not negative, so it does not cancel, in float64.
    """
    strides, starts, width, ends = layout
    p, radius, inverse_spacing = dual
    lower, upper = box
    zero = load_double(0.0, 0, 0)
    for row in range(start, stop):
        scale = _row_factors(inverse_spacing, ends[row])
        objective = gap = excess = zero
        for j in range(0, width, _DOUBLES):
            i, left = row * width + j, width - j
            here = load_double(x, i, left)
            variation = pairing = square = zero
            for a in range(len(strides)):
                pairs = left - 1 if a == len(strides) - 1 else left * (scale[a] != 0)
                difference = head(load_double(x, i + strides[a], pairs) - here, pairs) * scale[a]
                xi = rounded(load_double(p, starts[a] + i, _DOUBLES) * radius, radius)
                pairing += xi * difference
                if isotropic:
                    variation += difference * difference
                    square += xi * xi
                else:
                    variation += abs(difference)
                    square = max(square, xi * xi)
            penalty = (sqrt(variation) if isotropic else variation) * weight
            free = _unclipped(layout, y, dual, i, left)
            best = min(max(free, load_double(lower, i, left)), load_double(upper, i, left))
            error = here - load_double(y, i, left)
            distance = (here - best) * ((here - free) + (best - free)) * 0.5
            objective += head(error * error * 0.5 + penalty, left)
            gap += head((penalty - pairing) + distance, left)
            excess += max(square - weight * weight, 0.0)
        out[0, row], out[1, row], out[2, row] = total(objective), total(gap), total(excess)
