"""A report of the installation."""

import platform
from importlib.metadata import PackageNotFoundError, version

from sparsolve._version import __version__
from sparsolve.core._threads import get_num_threads
from sparsolve.linalg import _cholmod, _ordering


def show_config() -> None:
    """Print the versions, back ends and threads in use."""
    print(f"sparsolve {__version__} on Python {platform.python_version()}, {platform.machine()}")
    print(", ".join(f"{name} {_version(name)}" for name in ("numpy", "scipy", "numba")))
    if _cholmod.cholmod_module() is None:
        print(f"Cholesky: built-in LDL. For CHOLMOD, {_cholmod.INSTALL_HINT}")
    else:
        print(f"Cholesky: CHOLMOD (scikit-sparse {_version('scikit-sparse')})")
    print(f"ordering: {_ordering.ordering_name()}")
    print(f"threads: {get_num_threads()}")


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "(unknown version)"
