"""Turn an approximate dual solution into a piecewise constant primal one.

At the optimum, an edge whose dual is strictly inside its bound joins equal values. So join the
nodes across such edges and give each region its mean. The flows inside a region cancel in that
mean, which is therefore exact as soon as the saturated edges are the right ones, long before
the dual has converged.
"""

from typing import Any

import numpy as np

from sparsolve.core._jit import helper, kernel, lean_kernel, signed, unsigned
from sparsolve.core._simd import element
from sparsolve.core._types import Array


@helper
def find(parent: Array, i: int) -> int:
    """The root of node i in a union–find forest."""
    node = unsigned(i)
    while unsigned(parent[node]) != node:
        parent[node] = parent[unsigned(parent[node])]
        node = unsigned(parent[node])
    return signed(node)


@helper
def link(parent: Array, root: int, other: int) -> int:
    """Join two roots under the smaller, so that every parent precedes its children."""
    parent[max(root, other)] = min(root, other)
    return min(root, other)


@helper
def _is_free(p: Array, starts: Any, isotropic: bool, axis: int, i: int) -> bool:
    if not isotropic:
        return abs(p[unsigned(starts[axis] + i)]) < 1
    square = 0.0
    for a in range(len(starts)):
        square += p[unsigned(starts[a] + i)] ** 2
    return square < 1 - 1e-5


@lean_kernel
def label_grid(layout: Any, p: Array, isotropic: bool, labels: Array) -> int:
    """Number the regions of two or more samples from 0, and return their count.

    A sample on its own gets −1, which spares it an accumulator.
    """
    strides, starts, width, ends = layout
    last = len(strides) - 1
    for row in range(ends.size):
        root = 0
        for i in range(row * width, (row + 1) * width):
            if i == row * width or not _is_free(p, starts, isotropic, last, i - 1):
                root = i
            labels[unsigned(i)] = root
            for a in range(last):
                before = i - strides[a]
                if (
                    before >= 0
                    and not ends[unsigned(row - strides[a] // width)] >> a & 1
                    and _is_free(p, starts, isotropic, a, before)
                    and labels[unsigned(before)] != root
                ):
                    root = link(labels, root, find(labels, before))
    regions = 0
    for i in range(labels.size):
        parent = unsigned(labels[i])
        if parent == unsigned(i):
            labels[i] = -1
            continue
        if labels[parent] < 0:
            labels[parent] = regions
            regions += 1
        labels[i] = labels[parent]
    return regions


@kernel
def average_grid(
    layout: Any, y: Array, dual: Any, box: Any, labels: Array, regions: int, x: Array
) -> None:
    """Write the regions' means of clip(y − Dᵀξ) into x, which may share memory with `labels`."""
    strides, starts = layout[0], layout[1]
    p, radius, inverse_spacing = dual
    sums = np.zeros(regions + 1)
    counts = np.zeros(regions + 1, labels.dtype)
    for final in (False, True):
        for i in range(x.size):
            region = unsigned(labels[i] + 1)
            lower, upper = element(box[0], i), element(box[1], i)
            flow = 0.0
            for a in range(len(strides)):
                k = unsigned(starts[a] + i)
                flow += (np.float64(p[k]) - p[k - unsigned(strides[a])]) * inverse_spacing[a]
            # Means are taken about y[0], so that an offset in the data costs no digits.
            value = min(max(y[i] + flow * radius, lower), upper)
            if final:
                x[i] = min(max(sums[region], lower), upper) if region else value
            else:
                sums[region] += value - y[0]
                counts[region] += 1
        if not final:
            for r in range(1, regions + 1):
                sums[r] = y[0] + sums[r] / counts[r]
