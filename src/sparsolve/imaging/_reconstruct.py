"""Total-variation deblurring and reconstruction."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparsolve.core._arrays import as_bounds, as_real_array, as_vector, check_finite, check_size
from sparsolve.core._blas import serial_blas
from sparsolve.core._matrices import as_matrix
from sparsolve.core._monitor import Callback, Monitor
from sparsolve.core._result import as_warm_start
from sparsolve.core._scalars import as_flag, as_real, as_shape
from sparsolve.core._types import Array, Matrix
from sparsolve.imaging._arguments import Axes, as_spacing, result_type
from sparsolve.imaging._denoise import TVResult
from sparsolve.l1._reconstruct._certificate import Duals, Task
from sparsolve.l1._reconstruct._model import Model
from sparsolve.l1._reconstruct._solve import reconstruct
from sparsolve.operators import Convolution, Mask, product


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ReconstructionResult(TVResult):
    """A `TVResult` with the other duals, such that Aᵀnu + Dᵀxi + z_box = 0.

    Attributes
    ----------
    nu : ndarray
        Of the shape of the data; Ax − b, to within ‖nu − (Ax − b)‖² ≤ 2·gap·objective.
    z_box : ndarray
        The multipliers of the bounds: negative at a lower bound, positive at an upper one.
    """

    nu: Array
    z_box: Array


def tv_deblur(
    image: ArrayLike,
    psf: ArrayLike,
    weight: float,
    *,
    boundary: str = "reflect",
    isotropic: bool = True,
    channel_axis: int | None = None,
    spacing: ArrayLike | None = None,
    bounds: Any = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    verbose: bool = False,
    warm_start: ReconstructionResult | None = None,
) -> ReconstructionResult:
    """Minimise ½‖psf ∗ x − image‖² + weight·TV(x).

    Parameters
    ----------
    image : array_like
        The blurred signal, image or volume. float32 gives a float32 `x`.
    psf : array_like
        The kernel, with one axis for each spatial axis, applied as by `scipy.ndimage.convolve`.
        It is not normalised.
    weight : float
        Positive, in the units of the data.
    boundary : {"reflect", "periodic", "zero"}
        What the blur saw beyond the border.
    isotropic, channel_axis, spacing, bounds
        As for `tv_denoise`.
    tol : float
        The relative duality gap to reach.
    max_iter, time_limit, callback, verbose, warm_start
        As for every solver; see `sparsolve`.

    Returns
    -------
    ReconstructionResult

    Examples
    --------
    >>> import sparsolve as ss
    >>> ss.tv_deblur([0, 0, 1, 2, 3, 3], [1 / 3, 1 / 3, 1 / 3], 0.001).x.round(1) + 0
    array([0., 0., 0., 3., 3., 3.])
    """
    monitor = Monitor(tol, max_iter, time_limit, callback, verbose)
    array, kernel = as_real_array("image", image), as_real_array("psf", psf)
    axes = Axes("image", array.shape, channel_axis)
    check_finite("image", array)
    if kernel.ndim != axes.spatial:
        colour = kernel.ndim == array.ndim - 1 and channel_axis is None
        raise ValueError(
            f"psf must have {axes.spatial} axes, one for each spatial axis of the image, got "
            f"shape {kernel.shape}{'; a colour image needs channel_axis' if colour else ''}"
        )
    b = axes.first(array).astype(np.float64, "C")
    A = as_matrix("psf", Convolution(b.shape, kernel[None], boundary))
    options = weight, isotropic, spacing, bounds, warm_start
    return _solve(A, b, axes, result_type(array), monitor, *options, data_is_image=True)


def tv_reconstruct(
    A: Any,
    b: ArrayLike,
    shape: int | Sequence[int],
    weight: float,
    *,
    isotropic: bool = True,
    channel_axis: int | None = None,
    spacing: ArrayLike | None = None,
    bounds: Any = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    verbose: bool = False,
    warm_start: ReconstructionResult | None = None,
) -> ReconstructionResult:
    """Minimise ½‖A·x.ravel() − b‖² + weight·TV(x): inpainting, tomography, compressed sensing.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator, shape (m, prod(shape))
        An operator is used only through its products.
    b : array_like with m entries
        Of any shape, such as a sinogram's; it is read in C order. float32 gives a float32 `x`.
    shape : int or sequence of int
        The shape of x.
    weight : float
        Positive.
    isotropic, channel_axis, spacing, bounds
        As for `tv_denoise`. A may mix the channels.
    tol : float
        The relative duality gap to reach.
    max_iter, time_limit, callback, verbose, warm_start
        As for every solver; see `sparsolve`.

    Returns
    -------
    ReconstructionResult

    Examples
    --------
    >>> import sparsolve as ss
    >>> seen = ss.operators.Mask([True, False, True, True, False, True])
    >>> ss.tv_reconstruct(seen, [1, 1, 5, 5], 6, 0.01).x.round(1)
    array([1., 1., 1., 5., 5., 5.])
    """
    monitor = Monitor(tol, max_iter, time_limit, callback, verbose)
    axes, matrix = Axes("shape", as_shape(shape), channel_axis), as_matrix("A", A)
    n, array = prod(axes.shape), as_real_array("b", b)
    if matrix.shape[1] != n:
        raise ValueError(f"A must have {n} columns for shape {axes.shape}, got {matrix.shape}")
    data = as_vector("b", array.ravel(), matrix.shape[0], "one for each row of A")
    if axes.channel:
        order = axes.first(np.arange(n).reshape(axes.shape)).ravel()
        matrix = product(matrix, Mask(np.argsort(order), n))
    options = weight, isotropic, spacing, bounds, warm_start
    return _solve(matrix, data.reshape(array.shape), axes, result_type(array), monitor, *options)


def _solve(
    A: Matrix,
    b: Array,
    axes: Axes,
    dtype: type,
    monitor: Monitor,
    weight: Any,
    isotropic: Any,
    spacing: Any,
    bounds: Any,
    warm_start: Any,
    *,
    data_is_image: bool = False,
) -> ReconstructionResult:
    """A takes x with its channels first. So does b have them, if it is an image."""
    weight, steps = as_real("weight", weight, positive=True), as_spacing(spacing, axes.spatial)
    check_size("image" if data_is_image else "b", b)
    isotropic, sides = as_flag("isotropic", isotropic), as_bounds(bounds, axes.shape)
    earlier = as_warm_start(warm_start, ReconstructionResult, axes.shape)

    def inward(image: Array) -> Array:
        return axes.first(image).astype(np.float64, "C").ravel()

    def outward(flat: Array, kind: type = np.float64) -> Array:
        return axes.back(flat.reshape(axes.first_shape)).astype(kind, "C", copy=False)

    with np.errstate(over="ignore"):
        lower, upper = (
            inward(np.broadcast_to(side.astype(dtype), axes.shape))
            if any(side.ndim for side in sides)
            else float(side.astype(dtype))
            for side in sides
        )
    with serial_blas(), monitor.showing(lambda x: outward(x, dtype)):
        model, start = Model(A, axes.first_shape, steps, isotropic), None
        if earlier is not None:
            p, nu = model.new_dual(np.float64), earlier.nu
            model.components(p)[...] = axes.duals_first(earlier.xi) / earlier.weight
            if nu.size != b.size:
                nu = np.zeros(b.size)
            else:
                nu = inward(nu.reshape(axes.shape)) if data_is_image else nu.ravel()
            start = inward(earlier.x), Duals(nu, p, inward(earlier.z_box))
        status, best = reconstruct(
            Task(model, b.ravel(), weight, lower, upper, dtype), monitor, start
        )
    nu, p, z = best.duals
    return monitor.finish(
        ReconstructionResult,
        status,
        x=outward(best.x, dtype),
        objective=best.objective,
        gap=best.gap,
        xi=axes.back(weight * model.components(p), 1),
        weight=weight,
        nu=outward(nu) if data_is_image else nu.reshape(b.shape),
        z_box=outward(z) if z.size else np.zeros(axes.shape),
    )
