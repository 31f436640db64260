"""Refuse, with its size, what would not fit in memory."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_limit() -> float:
    """The bytes of physical memory, or a container's limit; infinite if neither is known."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def fits(size: float) -> bool:
    """Whether `size` bytes leave room for the data and the rest of the program."""
    return size <= 0.8 * memory_limit()


def require_memory(size: float, what: str) -> None:
    """Raise `MemoryError` unless `size` bytes fit."""
    if not fits(size):
        raise MemoryError(
            f"{what} needs {size / 1e9:.3g} GB, too much for the "
            f"{memory_limit() / 1e9:.3g} GB of this machine"
        )
