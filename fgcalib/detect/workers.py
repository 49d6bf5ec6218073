"""Running one job for each of many images, on all cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeVar

_Answer = TypeVar("_Answer")

_MAX_WORKERS = 16  # each holds one image
_WORTH_FORKING = 8  # jobs

_inherited: list[Callable[[int], Any]] = []
"""In a forked worker, its job. Inheriting it avoids pickling the images and the board."""


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_WORKERS)


@contextmanager
def answers_in_order(
    job: Callable[[int], _Answer], count: int, *, may_fork: bool
) -> Iterator[Iterator[_Answer]]:
    """Start ``job(0)`` to ``job(count - 1)``, and give their answers as they come."""
    pool: Executor
    if may_fork and count >= _WORTH_FORKING and core_count() > 1 and _is_only_thread():
        # In threads, the numpy parts of a detection would wait for the interpreter lock.
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context

        for needed in ("numpy.ma", "PIL.Image"):  # once here, instead of in each worker
            import_module(needed)
        pool = ProcessPoolExecutor(core_count(), get_context("fork"), _adopt, (job,))
        job = _run_inherited
    else:
        pool = ThreadPoolExecutor(core_count())
    try:
        yield pool.map(job, range(count))
    finally:
        pool.shutdown(cancel_futures=True)  # Ctrl-C must not wait for every image


def _is_only_thread() -> bool:
    """Forking is safe only with one thread. Only Linux lists the threads of C libraries."""
    try:
        return len(os.listdir("/proc/self/task")) == 1  # noqa: PTH208
    except OSError:
        return False


def _adopt(job: Callable[[int], Any]) -> None:
    import signal

    import cv2

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    cv2.setNumThreads(0)
    _inherited.append(job)


def _run_inherited(number: int) -> Any:
    return _inherited[0](number)
