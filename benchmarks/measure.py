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
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace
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
    return measure_in_turns((contender, *args), warm_up=warm_up, budget=budget, **options)[0]


def measure_in_turns(
    *entries: tuple[Any, ...], warm_up: bool = True, budget: float = 20, **options: Any
) -> list[Measurement]:
    """The same for several contenders, each with its arguments.

    They take turns, so that a slow spell of the machine does not fall on one of them alone.
    """
    process = partial(ProcessPoolExecutor, 1, multiprocessing.get_context("spawn"))
    for entry in entries if warm_up else ():
        # Compiling takes memory that the process never returns, so another fills the cache first.
        if entry[0] in _OURS.split() or entry[0].endswith("_ours"):
            with process() as pool:
                pool.submit(_prepare, *entry, **options).result()
                pool.submit(_call).result()
    with ExitStack() as stack:
        pools = [stack.enter_context(process()) for _ in entries]
        for pool, entry in zip(pools, entries, strict=True):
            pool.submit(_prepare, *entry, **options).result()
        waiting = pools
        for _ in range(7):
            waiting = [pool for pool in waiting if pool.submit(_call).result() < budget]
        return [pool.submit(_report, budget).result() for pool in pools]


#: The one contender of a worker process.
_here = SimpleNamespace()


def _prepare(contender: str, *args: Any, **options: Any) -> None:
    home, _, contender = contender.rpartition(".")
    modules = map(importlib.import_module, [home] if home else _CASES)
    module = next(module for module in modules if hasattr(module, contender))
    _here.run, _here.times = getattr(module, contender)(*args, **options), []


def _call() -> float:
    """Return the seconds of all calls so far."""
    _here.answer = None
    _here.before = memory("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # Start a new peak.
    start = time.perf_counter()
    _here.answer = _here.run()
    _here.times.append(time.perf_counter() - start)
    _here.peak = memory("VmHWM")
    return sum(_here.times)


def _report(budget: float) -> Measurement:
    seconds, allocated = min(_here.times), math.nan
    if seconds < budget / 20:
        tracemalloc.start()
        _here.run()
        allocated = tracemalloc.get_traced_memory()[1]
    return Measurement(seconds, _here.peak, _here.peak - _here.before, allocated, *_here.answer)


def memory(field: str) -> float:
    return 1024.0 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def first_calls() -> tuple[float, float]:
    """The seconds from `import` to a first result: with an empty kernel cache, and a full one."""
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "image.npy")
        np.save(path, cases.image())
        command = [sys.executable, "-c", _FIRST_CALL.format(path=path)]
        # An installed package has its bytecode, whatever this shell's settings are.
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPYCACHEPREFIX": folder}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        subprocess.run([sys.executable, "-c", "import sparsolve"], env=environment, check=True)
        cold, *cached = (float(subprocess.check_output(command, env=environment)) for _ in range(4))
    return cold, min(cached)
