"""Total-variation deblurring and reconstruction."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from sparsolve.core._arrays import as_real_array, as_vector, check_finite, check_size
from sparsolve.core._monitor import Callback, Monitor, warn_if_short
from sparsolve.core._result import as_warm_start
from sparsolve.core._scalars import as_real, as_shape
from sparsolve.core._types import Array
from sparsolve.imaging._arguments import Axes
from sparsolve.imaging._reconstructor import ReconstructionResult, Reconstructor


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
    array = as_real_array("image", image)
    axes = Axes("image", array.shape, channel_axis)
    check_finite("image", array)
    check_size("image", array)
    solver = Reconstructor.of_blur(psf, boundary, axes, isotropic, spacing, bounds)
    return _solve(solver, array, weight, monitor, warm_start)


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
    axes, array = Axes("shape", as_shape(shape), channel_axis), as_real_array("b", b)
    solver = Reconstructor.of_operator(A, axes, isotropic, spacing, bounds)
    check_size("b", as_vector("b", array.ravel(), solver.rows, "one for each row of A"))
    return _solve(solver, array, weight, monitor, warm_start)


def _solve(
    solver: Reconstructor, data: Array, weight: Any, monitor: Monitor, warm_start: Any
) -> ReconstructionResult:
    weight = as_real("weight", weight, positive=True)
    earlier = as_warm_start(warm_start, ReconstructionResult, solver.axes.shape)
    start = None if earlier is None else solver.start_from(earlier)
    return warn_if_short(solver.solve(data, weight, monitor, start), monitor.tol)
