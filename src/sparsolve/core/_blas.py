"""Hold BLAS to one thread while a solver runs.

Its idle threads spin on the cores that our pool needs, and its sums depend on their number.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import product
from typing import Any
from weakref import WeakSet

import scipy.linalg  # noqa: F401  # Its BLAS must be loaded before the scan.
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
#: A token of each running solve. One that Ctrl-C kept from leaving goes with its frame.
_users: WeakSet[Any] = WeakSet()
#: OpenBLAS with its own threads has one limit for the process. threadpoolctl lets one thread at
#: a time own that limit, so overlapping solves count their holds here and set it directly.
_shared: dict[str, tuple[Any, Any]] = {}
_before: dict[str, int] = {}
#: The other libraries have a limit for each thread.
_per_thread: Any = None


class _Token:
    pass


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS in the calling thread, and in the process where there is no other way."""
    if _per_thread is None:
        rescan_blas()
    token = _Token()
    try:
        with _lock:
            _users.add(token)
            _hold()
        with serial_blas_in_worker():
            yield
    finally:
        with _lock:
            _users.discard(token)
            _release()


def serial_blas_in_worker() -> AbstractContextManager[Any]:
    """The part of `serial_blas` that each thread must do for itself."""
    limited = _users and _per_thread is not None and _per_thread.lib_controllers
    return _per_thread.limit(limits=1) if limited else nullcontext()


def rescan_blas() -> None:
    """Find the libraries, and hold one that was loaded in the middle of a solve."""
    global _per_thread
    found = ThreadpoolController().select(user_api="blas")
    with _lock:
        for library in found.select(internal_api="openblas").lib_controllers:
            for prefix, suffix in product(("", "scipy_"), ("", "64_", "_64")):
                names = [f"{prefix}openblas_{verb}_num_threads{suffix}" for verb in ("get", "set")]
                if library.threading_layer != "openmp" and hasattr(library.dynlib, names[0]):
                    _shared[library.filepath] = library.dynlib[names[0]], library.dynlib[names[1]]
        others = [lib.filepath for lib in found.lib_controllers if lib.filepath not in _shared]
        _per_thread = found.select(filepath=others)
        _hold()


def _hold() -> None:
    for path, (get_threads, set_threads) in _shared.items() if _users else ():
        if (count := get_threads()) != 1:
            _before.setdefault(path, count)
            set_threads(1)


def _release() -> None:
    if not _users:
        for path, count in _before.items():
            _shared[path][1](count)
        _before.clear()


def _reset_in_child() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)
