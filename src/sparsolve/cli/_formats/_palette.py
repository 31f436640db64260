"""Choose a new palette for colours that have changed."""

import numpy as np

from sparsolve.core._extras import import_extra
from sparsolve.core._types import Array

_ENTRIES = 256


def index_colours(pixels: Array) -> tuple[Array, Array]:
    """For 8-bit RGB or RGBA pixels: their indices, and a palette of at most 256 rows.

    Alpha stays exact, and so do the colours if there are few enough.
    """
    flat = pixels.reshape(-1, pixels.shape[-1])
    keys = flat @ (np.uint32(256) ** np.arange(flat.shape[1], dtype=np.uint32))
    _, first, indices = np.unique(keys, return_index=True, return_inverse=True)
    palette = flat[first]
    if len(palette) > _ENTRIES:
        indices, palette = _reduced(flat, palette)
    return indices.astype(np.uint8).reshape(pixels.shape[:-1]), palette


def _reduced(flat: Array, distinct: Array) -> tuple[Array, Array]:
    """Each value of alpha gets its share of the entries."""
    pillow = import_extra("PIL.Image", "images", "writing a palette")
    has_alpha = flat.shape[1] == 4
    alphas, counts = np.unique(distinct[:, -1] * has_alpha, return_counts=True)
    shares = 1 + (_ENTRIES - len(alphas)) * counts // counts.sum()
    indices, rows = np.empty(len(flat), np.uint8), list[list[int]]()
    for alpha, share in zip(alphas.tolist(), shares.tolist(), strict=True):
        members = flat[:, -1] * has_alpha == alpha
        image = pillow.fromarray(flat[None, members, :3])
        image = image.quantize(share, pillow.Quantize.MAXCOVERAGE, kmeans=1 + members.sum() // 100)
        local = np.asarray(image)[0]
        indices[members] = local + len(rows)
        colours = np.reshape(image.getpalette(), (-1, 3))[: int(local.max()) + 1]
        rows += [colour + [alpha] * has_alpha for colour in colours.tolist()]
    return indices, np.array(rows, np.uint8)
