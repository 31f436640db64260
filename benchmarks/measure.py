"""Run one contender in a process of its own, for its time, its peak memory and its answer."""

import importlib
import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import cases

_CASES = "cases", "operator_cases", "birkhoff"
_OURS = "tv_denoise tv_l1l2 basis_pursuit krylov gabor_operator tv_deblur"

_FIRST_CALL = """
import time
import numpy as np
image = np.load({path!r})
start = time.perf_counter()
import sparsolve
assert sparsolve.tv_denoise(image, 0.03).success
print(time.perf_counter() - start)
"""


class Measurement(NamedTuple):
    seconds: float
    peak: float  #: Bytes, for the whole process.
    extra: float  #: Bytes that one call adds to the process, its result included.
    allocated: float  #: The same from tracemalloc, which sees reused memory; short calls only.
    x: Any
    dual: Any
    iterations: int


def measure(
    contender: str, *args: Any, warm_up: bool = True, budget: float = 20, **options: Any
) -> Measurement:
    """The best of up to seven calls. None is begun after `budget` seconds.

    `contender` names a function of the case modules, or is written "module.function".
    """
    # Compiling takes memory that the process never returns, so another fills the cache first.
    is_ours = contender in _OURS.split() or contender.endswith("_ours")
    for calls in (1, 7) if is_ours and warm_up else (7,):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            measurement = pool.submit(
                _measure_here, contender, args, options, calls, budget
            ).result()
    return measurement


def _measure_here(
    contender: str, args: Any, options: Any, calls: int, budget: float
) -> Measurement:
    home, _, contender = contender.rpartition(".")
    modules = map(importlib.import_module, [home] if home else _CASES)
    module = next(module for module in modules if hasattr(module, contender))
    run, times = getattr(module, contender)(*args, **options), []
    while len(times) < calls and sum(times) < budget:
        answer = None
        before = memory("VmRSS")
        Path("/proc/self/clear_refs").write_text("5")  # Start a new peak.
        start = time.perf_counter()
        answer = run()
        times.append(time.perf_counter() - start)
        peak = memory("VmHWM")
    allocated = math.nan
    if min(times) < budget / 20:
        tracemalloc.start()
        run()
        allocated = tracemalloc.get_traced_memory()[1]
    return Measurement(min(times), peak, peak - before, allocated, *answer)


def memory(field: str) -> float:
    return 1024.0 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def first_calls() -> tuple[float, float]:
    """The seconds from `import` to a first result: with an empty kernel cache, and a full one."""
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "image.npy")
        np.save(path, cases.image())
        command = [sys.executable, "-c", _FIRST_CALL.format(path=path)]
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        cold, cached = (float(subprocess.check_output(command, env=environment)) for _ in range(2))
    return cold, cached
