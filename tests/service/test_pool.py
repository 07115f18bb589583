"""A pool of real workers, which are given a few jobs that the tests can steer."""

import asyncio
import sys
from types import SimpleNamespace

import pytest

from ctsolver_server import pool
from ctsolver_server.pool import Pool
from tests.service.running import PATIENCE

WORKER = """
import os, sys, threading, time
from ctsolver_server import worker

def slow(): ...

def compile_slowly(progress, seconds):
    from numba.extending import overload
    from ctsolver.numerics.jit import kernel

    @overload(slow)
    def _():
        time.sleep(seconds)
        return lambda: 1

    return kernel(lambda: slow())()

def wait_for(progress, file):
    while not file.exists():
        progress("waiting", 0)
        time.sleep(0.01)

def standard_input(progress):
    return threads_at_import, os.path.samestat(os.fstat(0), os.stat(os.devnull))

def note(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        threads_at_import.add(threading.active_count())

def outcome(job, arguments, link, plain=worker._outcome):
    if job.__name__ != "warm_up":
        job, arguments = globals()[arguments[0]], arguments[1:]
    return plain(job, arguments, link)

threads_at_import = set()
sys.addaudithook(note)
worker._outcome = outcome
worker.main()
"""


@pytest.fixture
def with_pool(tmp_path, monkeypatch):
    """Runs a coroutine function, which gets a function that starts a job of WORKER."""
    (tmp_path / "steered.py").write_text(WORKER)
    monkeypatch.setattr(pool, "_COMMAND", (sys.executable, str(tmp_path / "steered.py")))
    monkeypatch.setenv("CTSOLVER_CACHE", str(tmp_path))

    async def run(test, size, seconds, spares):
        workers = Pool("test", size, 10, SimpleNamespace(max_memory=1e6, max_seconds=seconds, warm_up=False))
        await workers.grow(size)
        adding = asyncio.create_task(workers.add_spares(spares))
        try:
            await test(lambda *job, **options: asyncio.create_task(workers.run("solve", *job, **options)))
        finally:
            adding.cancel()
            await workers.close()

    def start(test, size=1, seconds=PATIENCE, spares=0):
        asyncio.run(asyncio.wait_for(run(test, size, seconds, spares), PATIENCE))

    return start


def test_a_cancelled_job_keeps_what_it_was_compiling(with_pool, tmp_path):
    async def test(start):
        stages = asyncio.Queue()
        job = start("compile_slowly", 2 * pool._SECONDS_TO_STOP, progress=lambda stage, _: stages.put_nowait(stage))
        assert await stages.get() == "compiling"
        job.cancel()
        await asyncio.wait([job])
        assert job.cancelled()
        assert len(list((tmp_path / "kernels").iterdir())) == 1

    with_pool(test)


def test_the_time_limit_leaves_out_compilation(with_pool):
    async def test(start):
        assert await start("compile_slowly", 3) == 1

    with_pool(test, seconds=2.5)


def test_long_jobs_leave_a_worker_free(with_pool, tmp_path):
    async def test(start):
        long = [start("wait_for", tmp_path / "go", long=True) for _ in range(3)]
        await start("wait_for", tmp_path)
        assert not any(job.done() for job in long)
        (tmp_path / "go").touch()
        await asyncio.gather(*long)

    with_pool(test, size=2)


def test_slow_jobs_on_every_worker_hold_up_nobody(with_pool, tmp_path):
    async def test(start):
        slow = start("wait_for", tmp_path / "go")
        await start("wait_for", tmp_path)
        assert not slow.done()
        (tmp_path / "go").touch()
        await slow

    with_pool(test, spares=1)


def test_no_library_loads_while_standard_input_is_being_read(with_pool):
    """That is a deadlock on Windows."""

    async def test(start):
        assert await start("standard_input") == ({1}, True)

    with_pool(test)
