"""A worker process. It runs the functions of `jobs`, one at a time, for the server at the other end of its pipes.

The server sends (job, arguments, threads), or None to cancel. The worker answers ("started", None), any number of
("progress", (stage, fraction)), and then ("result", value), ("failure", Failure) or ("cancelled", None). In between,
("compiling", True) and ("compiling", False) enclose each compilation, which the server lets finish.
"""

import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import Any, BinaryIO

from ctsolver import compiling
from ctsolver_server import failures
from ctsolver_server.frames import framed, frames

_SECONDS_BETWEEN_REPORTS = 0.1


class _Cancelled(BaseException):
    """Not an Exception, so that a method's own recovery cannot swallow it."""


class _Link:
    def __init__(self) -> None:
        self.jobs: queue.SimpleQueue[tuple[str, tuple[Any, ...], int]] = queue.SimpleQueue()
        self._cancelled, self._reported, self._sending = False, 0.0, threading.Lock()
        # On Windows, a library that looks at standard input as it loads waits for any read that is under way there.
        requests = os.fdopen(os.dup(0), "rb")
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        # Whatever a library prints goes to the log, and not among the answers.
        self._answers = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)
        self.listener = threading.Thread(target=self._listen, args=[requests], daemon=True)

    def send(self, kind: str, value: Any = None) -> None:
        with self._sending:
            self._answers.write(framed(pickle.dumps((kind, value))))
            self._answers.flush()

    def progress(self, stage: str, fraction: float) -> None:
        # That stage has its own message. To stop at it would leave the next request the rest of the same kernels.
        if stage == compiling.COMPILING:
            return
        if self._cancelled:
            raise _Cancelled
        if time.monotonic() - self._reported > _SECONDS_BETWEEN_REPORTS:
            self._reported = time.monotonic()
            self.send("progress", (str(stage), float(fraction)))

    def _listen(self, requests: BinaryIO) -> None:
        for data in frames(requests):
            job = pickle.loads(data)
            self._cancelled = job is None
            if job is not None:
                self._reported = 0.0
                self.jobs.put(job)
        # The server is gone, however it went.
        os._exit(0)


def main() -> None:
    # A terminal or a service manager signals every process, and the server must be left to drain.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    link = _Link()

    import numba

    from ctsolver_server import jobs

    compiling.watchers.append(lambda under_way: link.send("compiling", under_way))
    link.listener.start()
    config: Any = numba.config
    while True:
        name, arguments, threads = link.jobs.get()
        link.send("started")
        numba.set_num_threads(min(threads, config.NUMBA_NUM_THREADS))
        link.send(*_outcome(getattr(jobs, name), arguments, link))


def _outcome(job: Any, arguments: tuple[Any, ...], link: _Link) -> tuple[str, Any]:
    with suppress(_Cancelled):
        try:
            return "result", job(link.progress, *arguments)
        except Exception as error:
            if (failure := failures.explain(error)) is None:
                sys.stderr.write(traceback.format_exc())
            return "failure", failure or failures.fault(error)
    return "cancelled", None


if __name__ == "__main__":
    main()
