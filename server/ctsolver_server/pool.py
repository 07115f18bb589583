"""Warm worker processes behind a bounded queue. A worker that is lost fails its one job, and is replaced."""

import asyncio
import logging
import os
import pickle
import sys
import time
from contextlib import nullcontext, suppress
from typing import Any

import psutil
from grpc import StatusCode

from ctsolver.compiling import COMPILING
from ctsolver.options import Progress, silent
from ctsolver_server import failures, monitoring
from ctsolver_server.failures import Failure
from ctsolver_server.frames import HEADER, framed
from ctsolver_server.monitoring import log
from ctsolver_server.settings import MIB, Settings, cores

_COMMAND = (sys.executable, "-P", "-m", "ctsolver_server.worker")
_SECONDS_BETWEEN_CHECKS = 0.1
_SECONDS_TO_STOP = 0.8
_SECONDS_BEFORE_RETRY = 2.0
# A compilation that takes longer is taken to be stuck.
_SECONDS_TO_COMPILE = 600.0
# A pool is held up if a job waits, and none has started for so long.
_SECONDS_HELD_UP = 1.0


class Pool:
    def __init__(self, name: str, size: int, queue: int, settings: Settings) -> None:
        self.name, self.size, self._capacity, self._settings = name, size, size + queue, settings
        self._idle: asyncio.Queue[_Worker] = asyncio.Queue()
        self._keepers: list[asyncio.Task[None]] = []
        self._admitted = self._running = self._waiting = 0
        self._last_start = 0.0
        self._long_turns = asyncio.Semaphore(max(1, size - 1))
        monitoring.RUNNING.labels(name).set_function(lambda: self._running)
        monitoring.WAITING.labels(name).set_function(lambda: self._admitted - self._running)

    async def grow(self, size: int) -> None:
        """Start workers until there are `size`, and wait until they are warm."""
        starts = [asyncio.get_running_loop().create_future() for _ in range(size - len(self._keepers))]
        self._keepers += [asyncio.create_task(self._keep_worker(started)) for started in starts]
        await asyncio.gather(*starts)

    async def add_spares(self, most: int) -> None:
        """Start one more worker whenever slow jobs hold all the others, up to `most`. They stay."""
        while len(self._keepers) < self.size + most:
            await asyncio.sleep(_SECONDS_HELD_UP / 4)
            all_busy = self._running == len(self._keepers) >= self.size
            if all_busy and self._waiting and time.monotonic() - self._last_start > _SECONDS_HELD_UP:
                log("spare worker", pool=self.name)
                try:
                    await self.grow(len(self._keepers) + 1)
                except (Failure, OSError):
                    return

    async def close(self) -> None:
        for keeper in self._keepers:
            keeper.cancel()
        await asyncio.gather(*self._keepers, return_exceptions=True)

    def check_room(self) -> None:
        if self._admitted >= self._capacity:
            raise failures.busy()

    async def run(
        self, job: str, *arguments: Any, progress: Progress = silent, admitted: bool = False, long: bool = False
    ) -> Any:
        """The result of a function of `jobs`. Work that is already `admitted` waits even if the queue is full.

        `long` jobs leave one worker to the others. If there is only one, the others go first when it is next free.
        """
        if not admitted:
            self.check_room()
        self._admitted += 1
        try:
            async with self._long_turns if long else nullcontext():
                while True:
                    worker = await self._next_idle()
                    try:
                        return await self._run_on(worker, job, arguments, progress)
                    except Failure:
                        # A worker that died while idle costs no request.
                        if worker.started:
                            raise
        finally:
            self._admitted -= 1

    async def _next_idle(self) -> "_Worker":
        self._waiting += 1
        try:
            return await self._idle.get()
        finally:
            self._waiting -= 1

    async def _run_on(self, worker: "_Worker", job: str, arguments: tuple[Any, ...], progress: Progress) -> Any:
        memory, threads = self._settings.max_memory * MIB, max(1, cores() // min(self._admitted, self.size))
        self._running, self._last_start = self._running + 1, time.monotonic()
        try:
            return await worker.call((job, arguments, threads), progress, self._settings.max_seconds, memory)
        finally:
            self._running -= 1
            if worker.memory() > memory:
                worker.kill()
            if worker.usable:
                self._idle.put_nowait(worker)

    async def _keep_worker(self, started: asyncio.Future[None]) -> None:
        while True:
            try:
                await self._live_once(started)
            except (Failure, OSError) as error:
                log("worker cannot start", logging.ERROR, pool=self.name, error=repr(error))
                if not started.done():
                    started.set_exception(error)
                    return
                await asyncio.sleep(_SECONDS_BEFORE_RETRY)
            monitoring.RESTARTS.labels(self.name).inc()

    async def _live_once(self, started: asyncio.Future[None]) -> None:
        worker = _Worker(await _spawn(max(1, cores() // self.size)))
        try:
            # A spare is wanted at once.
            thoroughly = self._settings.warm_up and len(self._keepers) <= self.size
            await worker.call(("warm_up", (thoroughly,), 1), silent, float("inf"), float("inf"))
            log("worker ready", pool=self.name, pid=worker.process.pid)
            self._idle.put_nowait(worker)
            if not started.done():
                started.set_result(None)
            status = await worker.process.wait()
            log("worker lost", logging.WARNING, pool=self.name, pid=worker.process.pid, status=status)
        finally:
            worker.kill()
            await worker.process.wait()


class _Worker:
    def __init__(self, process: Any) -> None:
        self.process, self.usable, self.started = process, True, False
        self._relay = asyncio.create_task(self._relay_output())
        self._seconds_compiling = 0.0
        self._compiling_since: float | None = None

    def memory(self) -> int:
        try:
            return psutil.Process(self.process.pid).memory_info().rss if self.usable else 0
        except psutil.Error:
            return 0

    def kill(self) -> None:
        self.usable = False
        with suppress(ProcessLookupError):
            self.process.kill()

    async def call(self, job: tuple[Any, ...], progress: Progress, seconds: float, memory: float) -> Any:
        """When this ends, for any reason, the worker is either idle or killed."""
        self.started = False
        self._send(job)
        answer, deadline = asyncio.create_task(self._answer(progress)), self._clock() + seconds
        try:
            while not (await asyncio.wait([answer], timeout=_SECONDS_BETWEEN_CHECKS))[0]:
                if self.memory() > memory:
                    self.kill()
                    raise failures.too_large(f"the work passed the server's memory limit of {memory / MIB:,.0f} MiB")
                if self._clock() > deadline:
                    cause = f"the work passed the server's time limit of {seconds:g} s"
                    raise Failure(StatusCode.DEADLINE_EXCEEDED, cause, fix="Loosen the tolerance, or fix the grid.")
        finally:
            await self._stop(answer)
        kind, value = answer.result()
        if kind == "failure":
            raise value
        return value

    async def _stop(self, answer: asyncio.Task[Any]) -> None:
        try:
            if not answer.done():
                self._send(None)
            deadline = self._clock() + _SECONDS_TO_STOP
            while not answer.done() and self._clock() < deadline:
                await asyncio.wait([answer], timeout=_SECONDS_BETWEEN_CHECKS)
        finally:
            if answer.cancel():
                self.kill()

    def _clock(self) -> float:
        """Seconds that stand still while the worker compiles. To kill it then would lose work that others need too."""
        now = time.monotonic()
        current = 0.0 if self._compiling_since is None else min(now - self._compiling_since, _SECONDS_TO_COMPILE)
        return now - self._seconds_compiling - current

    def _send(self, message: object) -> None:
        if self.usable and not self.process.stdin.is_closing():
            self.process.stdin.write(framed(pickle.dumps(message)))

    async def _answer(self, progress: Progress) -> tuple[str, Any]:
        while True:
            try:
                (size,) = HEADER.unpack(await self.process.stdout.readexactly(HEADER.size))
                kind, value = pickle.loads(await self.process.stdout.readexactly(size))
            except asyncio.IncompleteReadError:
                self.usable = False
                return "failure", failures.worker_died()
            self.started = True
            if kind == "progress":
                progress(*value)
            elif kind == "compiling" and value:
                self._compiling_since = time.monotonic()
                progress(COMPILING, 0.0)
            elif kind == "compiling":
                self._seconds_compiling, self._compiling_since = time.monotonic() - self._clock(), None
            elif kind != "started":
                return kind, value

    async def _relay_output(self) -> None:
        while text := await self.process.stderr.read(2**16):
            log("worker output", logging.WARNING, pid=self.process.pid, text=text.decode(errors="replace"))


async def _spawn(threads: int) -> asyncio.subprocess.Process:
    environment = {"OPENBLAS_NUM_THREADS": str(threads), **os.environ}
    environment.pop("CTSOLVER_TOKEN", None)
    pipe = asyncio.subprocess.PIPE
    return await asyncio.create_subprocess_exec(
        *_COMMAND, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, start_new_session=True
    )
