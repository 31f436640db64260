"""Every solver on awkward problems, and under threads, after a fork and with Ctrl-C."""

import gc
import multiprocessing
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from families import FAMILIES, Trial, attempt

pytestmark = pytest.mark.filterwarnings(
    "ignore::sparsolve.ConvergenceWarning",
    "ignore::sparsolve.InputWarning",
    "ignore:.*fork:DeprecationWarning",
)


@pytest.mark.parametrize("name", FAMILIES)
def test_no_claim_is_false_and_nearly_all_are_solved(name):
    assert sum(attempt(name, seed) for seed in range(12)) >= 11


def test_under_threads():
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda name: FAMILIES[name](Trial(0)), sorted(2 * list(FAMILIES))))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_after_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert all(pool.starmap_async(attempt, [(name, 0) for name in FAMILIES]).get(300))


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize("name", FAMILIES)
def test_ctrl_c_comes_through_and_leaves_no_trace(name):
    def interrupt(_, frame):
        if "sparsolve" in frame.f_globals["__name__"] and not raised:
            raised.append(frame.f_code.co_qualname)
            raise KeyboardInterrupt

    assert attempt(name, 0)
    raised, pools = [], threadpool_info()
    before = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 1e-3, 3e-4)
    try:
        with pytest.raises(KeyboardInterrupt):
            while not raised:
                attempt(name, 0)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert np.float64(1e-310) * 0.5 > 0  # Subnormal numbers are no longer flushed.
    gc.collect()
    assert attempt(name, 0) and attempt("qp", 0) and threadpool_info() == pools
