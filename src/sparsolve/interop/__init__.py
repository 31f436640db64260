"""sparsolve behind the interfaces of CVXPY and CVXOPT, and readers of model files."""

from typing import TYPE_CHECKING, Any

from sparsolve.core._extras import import_extra
from sparsolve.interop._cvxopt import coneqp, options
from sparsolve.interop._files import ModelFileError, Problem, read_problem
from sparsolve.interop._skimage import denoise_tv_chambolle

if TYPE_CHECKING:
    from sparsolve.interop._cvxpy import CvxpySolver

__all__ = [
    "CvxpySolver",
    "ModelFileError",
    "Problem",
    "coneqp",
    "denoise_tv_chambolle",
    "options",
    "read_problem",
]


def __getattr__(name: str) -> Any:
    if name != "CvxpySolver":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_extra("cvxpy", "cvxpy", name)
    from sparsolve.interop._cvxpy import CvxpySolver

    return CvxpySolver
