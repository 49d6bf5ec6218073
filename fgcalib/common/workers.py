"""Running one job for each of many images or folds, on all cores."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeVar

_Answer = TypeVar("_Answer")

_MAX_WORKERS = 16  # each holds one image
_WORTH_FORKING = 8  # jobs
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_PR_SET_PDEATHSIG = 1  # from prctl.h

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
    if may_fork and count >= _WORTH_FORKING and _can_fork():
        # In threads, the numpy parts of a detection would wait for the interpreter lock.
        for needed in ("numpy.ma", "PIL.Image"):  # once here, instead of in each worker
            import_module(needed)
        import_module("PIL.Image").preinit()
        pool, job = _forked(job, core_count()), _run_inherited
    else:
        pool = ThreadPoolExecutor(core_count())
    try:
        yield pool.map(job, range(count))
    finally:
        pool.shutdown(cancel_futures=True)  # Ctrl-C must not wait for every image


@contextmanager
def computed_aside(
    job: Callable[[int], _Answer], count: int, *, may_fork: bool
) -> Iterator[Iterator[_Answer]]:
    """Likewise for jobs that hold the interpreter lock: in other processes, or else in turn."""
    if not (may_fork and _can_fork()):
        yield map(job, range(count))
        return
    pool = _forked(job, min(core_count(), count))
    try:
        yield pool.map(_run_inherited, range(count))
    finally:
        pool.shutdown(cancel_futures=True)


def _forked(job: Callable[[int], Any], workers: int) -> Executor:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    return ProcessPoolExecutor(workers, get_context("fork"), _adopt, (job, os.getpid()))


def _can_fork() -> bool:
    """Forking is safe only with one thread. Only Linux lists the threads of C libraries."""
    from multiprocessing import parent_process

    if core_count() < 2 or parent_process():  # the caller's own pool already fills the cores
        return False
    try:
        return len(os.listdir("/proc/self/task")) == 1  # noqa: PTH208
    except OSError:
        return False


def _adopt(job: Callable[[int], Any], parent: int) -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    _end_with(parent)
    if cv2 := sys.modules.get("cv2"):
        cv2.setNumThreads(0)
    _keep_freed_memory()
    _inherited.append(job)


def _end_with(parent: int) -> None:
    """A worker that outlived a killed parent would keep its pipes and its journal's lock."""
    import ctypes
    import signal

    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:  # it ended before that call
        os._exit(1)


def _keep_freed_memory() -> None:
    """glibc would hand each image's buffers back, and the next image would fault them in again."""
    import ctypes

    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)


def _run_inherited(number: int) -> Any:
    return _inherited[0](number)
