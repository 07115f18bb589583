"""Running many tasks on Dask: on a given scheduler, or on workers started here."""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager
from queue import Empty, SimpleQueue
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster

from ctsolver import interruption
from ctsolver.errors import InputError, SolveError

_CONNECT_SECONDS = 10
_TICK_SECONDS = 0.25
_TASKS_PER_THREAD = 3
# Workers that die this many times each, with no result in between, are taken to be unable to run at all.
_RESTARTS = 8
# Dask's watch over itself takes a few hundredths of each core, and nobody reads it on a local cluster.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}
_RESUME = "Run the sweep again: with an output file it resumes."


class Cluster:
    def __init__(self, client: Client, local: "_Workers | None") -> None:
        self._client, self._local = client, local

    def run(
        self, function: Callable[[Any], Any], tasks: Iterable[Any], tick: Callable[[bool], None]
    ) -> Iterator[tuple[Any, Any]]:
        """Yield each task with its result as it finishes, or with None if it kept killing its worker.

        Only a few tasks are submitted at a time, so that memory does not grow with their number.
        `tick` is called often, with whether there is a worker.
        """
        # Dask blames a worker's death on every task in its queue, so each of those gets another try alone.
        suspects = []
        for task, result in self._stream(function, tasks, tick):
            if result is None:
                suspects.append(task)
            else:
                yield task, result
        for task in suspects:
            yield from self._stream(function, [task], tick)

    def _stream(
        self, function: Callable[[Any], Any], tasks: Iterable[Any], tick: Callable[[bool], None]
    ) -> Iterator[tuple[Any, Any]]:
        waiting = iter(tasks)
        running: dict[Future, Any] = {}
        finished: SimpleQueue[Future] = SimpleQueue()
        while True:
            interruption.check()
            threads = self._threads()
            tick(threads > 0)
            while len(running) < _TASKS_PER_THREAD * max(threads, 1) and (task := next(waiting, None)) is not None:
                future = self._client.submit(function, task, pure=False)
                running[future] = task
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=_TICK_SECONDS)
            except Empty:
                continue
            try:
                result = self._result(future)
            except TimeoutError:
                # The worker died holding the result, and another is computing it again.
                future.add_done_callback(finished.put)
                continue
            yield running.pop(future), result
            future.release()

    def _threads(self) -> int:
        if self._local:
            self._local.revive()
        if self._client.status == "running":
            try:
                return sum(self._client.nthreads().values())
            except OSError:
                pass
        raise SolveError("the connection to the scheduler was lost", fix=_RESUME)

    def _result(self, future: Future) -> Any:
        try:
            result = future.result(timeout=_CONNECT_SECONDS)
        except KilledWorker:
            result = None
        except TimeoutError:
            raise
        except (CancelledError, OSError):
            raise SolveError("the connection to the scheduler was lost", fix=_RESUME) from None
        except Exception as error:
            fix = "Install this release of ctsolver on the scheduler and on every worker."
            raise SolveError(f"the cluster cannot run the solver: {error}", fix=fix) from error
        if self._local:
            self._local.deaths = 0
        return result


class _Workers:
    """Worker processes on this machine.

    They are plain subprocesses, not Dask's own, which would import the user's script again and take Ctrl-C for
    themselves. A worker exits when its scheduler does.
    """

    def __init__(self, address: str, count: int, folder: str) -> None:
        self._command = [
            sys.executable,
            "-P",
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--local-directory",
            folder,
        ]
        self._command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        self._command += ["--nthreads", "1", "--memory-limit", "0", "--death-timeout", "60"]
        threads = {f"{name}_NUM_THREADS": str(max(CPU_COUNT // count, 1)) for name in ("NUMBA", "OMP", "OPENBLAS")}
        self._environment = {**threads, **os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        for key, value in _UNWATCHED.items():
            self._environment["DASK_" + key.upper().replace(".", "__").replace("-", "_")] = str(value)
        self._processes = [self._start() for _ in range(count)]
        self.deaths = 0

    def revive(self) -> None:
        for index, process in enumerate(self._processes):
            if process.poll() is not None:
                self.deaths += 1
                if self.deaths > _RESTARTS * len(self._processes):
                    cause = f"the workers keep stopping, the last with status {process.returncode}"
                    raise SolveError(cause, fix="Check the free memory, or use fewer workers.")
                self._processes[index] = self._start()

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.wait()

    def _start(self) -> subprocess.Popen[bytes]:
        quiet = subprocess.DEVNULL
        return subprocess.Popen(
            self._command, env=self._environment, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True
        )


def connect(scheduler: str | None, workers: int | None, tasks: int) -> AbstractContextManager[Cluster]:
    """The cluster of a scheduler, or else a local one with no more workers than tasks."""
    return _remote_cluster(scheduler) if scheduler else _local_cluster(min(workers or CPU_COUNT, tasks))


@contextmanager
def _local_cluster(workers: int) -> Iterator[Cluster]:
    """A scheduler in this process, and workers that share the cores. All listen on loopback only."""
    with ExitStack() as stack:
        # Dask, if stopped as it starts or closes, leaves threads that print tracebacks.
        stack.enter_context(interruption.postponed())
        stack.enter_context(_quiet())
        stack.enter_context(dask.config.set(_UNWATCHED))
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="ctsolver-", ignore_cleanup_errors=True))
        scheduler = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=False,
        )
        stack.enter_context(scheduler)
        client = stack.enter_context(Client(scheduler, set_as_default=False))
        local = _Workers(scheduler.scheduler_address, workers, folder)
        stack.callback(local.stop)
        yield Cluster(client, local)


@contextmanager
def _remote_cluster(address: str) -> Iterator[Cluster]:
    with _quiet(), dask.config.set({"distributed.comm.timeouts.connect": _CONNECT_SECONDS}):
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            fix = "Start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
            raise InputError(f"cannot reach a scheduler at {address}: {error}", "scheduler", fix) from None
        with client:
            yield Cluster(client, None)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs every connection, and a lost one with a traceback. What matters reaches the user as an error."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)
