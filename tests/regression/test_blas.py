"""The limit on the threads of BLAS, when solves overlap."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ctsolver.regression.blas import single_threaded


def limits():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.mark.parametrize("leaving", [(0, 1), (1, 0)])
def test_overlapping_solves_restore_the_limit_whichever_ends_last(leaving):
    solves = single_threaded(), single_threaded()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        threads = first, second
        # The thread that sets this ends, and so leaves the limit to the others.
        with ThreadPoolExecutor(1) as user:
            original = user.submit(threadpool_limits, 2, "blas").result()
        try:
            for thread, solve in zip(threads, solves, strict=True):
                thread.submit(solve.__enter__).result()
            seen = []
            for index in leaving:
                seen.append(threads[index].submit(limits).result())
                threads[index].submit(solves[index].__exit__, None, None, None).result()
            assert [*seen, first.submit(limits).result(), second.submit(limits).result()] == [{1}, {1}, {2}, {2}]
        finally:
            with original:
                pass
