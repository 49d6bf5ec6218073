"""Running independent simulations on all cores."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from threadpoolctl import threadpool_limits


def _one_thread():
    import numpy  # noqa: F401 - the limit applies only to libraries that are loaded

    threadpool_limits(1, "blas")


def map_runs(function, arguments):
    """`function(*each)` in order. It must be defined at the top of a module."""
    with ProcessPoolExecutor(None, get_context("spawn"), _one_thread) as pool:
        return list(pool.map(function, *zip(*arguments, strict=True)))
