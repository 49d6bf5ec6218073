"""Where a stream's estimator runs: in the caller's process, or beside it so that nobody waits.

A thread would not do. A review holds the interpreter lock for longer than an answer may take.
The estimate depends only on the order of the jobs, so it is the same in both places.
"""

import os
import pickle
import subprocess
import sys
import time
import weakref
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any

from fgcalib.errors import CalibrationError
from fgcalib.online.estimator import Estimator, News

LONGEST_WAIT = 0.04
"""Seconds of one answer, for a caller that sends faster than the estimator works."""
_WORTH_SENDING = 25  # jobs, unless one is urgent
_LONG_QUEUE, _FULL_QUEUE = 20, 1000  # urgent jobs


class Inline:
    """Each job is done at once."""

    def __init__(self, estimator: Estimator, untold: Sequence[News] = ()) -> None:
        self.estimator, self._untold = estimator, untold

    def post(self, method: str, *arguments: object, is_urgent: bool = True) -> None:
        self.call(method, *arguments)

    def call(self, method: str, *arguments: object) -> Any:
        return getattr(self.estimator, method)(*arguments)

    def news(self, elapsed: float = 0.0) -> list[News]:
        untold, self._untold = self._untold, ()
        return [*untold, self.estimator.news()]

    def recalled(self) -> "Inline":
        return self


class Background:
    """Jobs queue up for another process, which gets them all whenever it is idle.

    Only objects of this program pass between the two, over a private pipe.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._pipe, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-c",
                    f"from {__name__} import serve; serve({theirs.fileno()})",
                ],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env={**os.environ, "PYTHONPATH": os.pathsep.join(p or "." for p in sys.path)},
                start_new_session=True,  # the caller answers Ctrl-C
            )
        self._end = weakref.finalize(self, _end, self._process, self._pipe)
        self._queue, self._urgent = [pickle.dumps(estimator)], 0
        self._news: list[News] = []
        self._answer: Any = None
        self._is_busy, self._since, self._elapsed = True, time.monotonic(), 0.0

    def post(self, method: str, *arguments: object, is_urgent: bool = True) -> None:
        self._queue.append(pickle.dumps((method, arguments)))
        self._urgent += is_urgent

    def call(self, method: str, *arguments: object) -> Any:
        """Wait for all jobs, and give the answer of this one."""
        self.post(method, *arguments)
        while self._is_busy or self._queue:
            self._exchange(None)
        if isinstance(self._answer, CalibrationError):
            raise self._answer
        return self._answer

    def news(self, elapsed: float = 0.0) -> list[News]:
        """What has been done by now. The caller's data have gone on by `elapsed` seconds.

        A caller that is ahead of real time, as with a recording, is held back a little.
        """
        self._elapsed += elapsed
        ahead = self._elapsed - (time.monotonic() - self._since)
        wait = LONGEST_WAIT if self._urgent > _LONG_QUEUE else min(max(ahead, 0.0), LONGEST_WAIT)
        self._exchange(None if self._urgent > _FULL_QUEUE else wait)
        news, self._news = self._news, []
        return news

    def _exchange(self, timeout: float | None) -> None:
        try:
            if self._is_busy and self._pipe.poll(timeout):
                self._is_busy, (self._answer, news) = False, self._pipe.recv()
                self._news += news
            if not self._is_busy and (self._urgent or len(self._queue) >= _WORTH_SENDING):
                self._pipe.send(self._queue)
                self._queue, self._urgent = [], 0
                self._is_busy, self._since, self._elapsed = True, time.monotonic(), 0.0
        except (EOFError, OSError):
            raise RuntimeError(
                "The process that runs the estimator has ended. If there is a journal, start "
                "again with it."
            ) from None

    def recalled(self) -> Inline:
        """The estimator in this process again."""
        inline = Inline(self.call("itself"), self._news)
        self._end()
        return inline


def _end(process: "subprocess.Popen[bytes]", pipe: Connection) -> None:
    pipe.close()
    process.kill()
    process.wait()


def _serve(pipe: Connection) -> None:
    pipe.send((None, []))
    first, *jobs = pipe.recv()
    estimator = pickle.loads(first)
    while True:
        answer = None
        for method, arguments in map(pickle.loads, jobs):
            try:
                answer = getattr(estimator, method)(*arguments)
            except CalibrationError as error:
                answer = error
        news = estimator.news()
        news.decision = None  # no answer is waiting for it
        pipe.send((answer, [news]))
        jobs = pipe.recv()


def serve(descriptor: int) -> None:
    """The other process. It ends when the caller closes the pipe, or dies."""
    with suppress(EOFError, ConnectionError):
        _serve(Connection(descriptor))
