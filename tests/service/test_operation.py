"""A server that is left running: overload, lost workers, restarts and signals."""

import asyncio
import signal
from concurrent.futures import ThreadPoolExecutor

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import ctsolver
from ctsolver_client import AsyncClient, BusyError, Client, DeadlineError, LimitError, NotFoundError, UnavailableError
from ctsolver_client.plain import encode
from ctsolver_client.v1 import service_pb2
from tests.service.running import ENDLESS, PATIENCE, QUICK, TWO_DATES, Server, until


def solve_request(options):
    return encode(service_pb2.SolveRequest, {"model": {"example": "complete_markets"}, "options": options})


def start(server, options=ENDLESS, load=(1, 0)):
    """Begin a solve, and wait until the server has taken it on."""
    call = server.stub.Solve.future(solve_request(options), timeout=2 * PATIENCE)
    until(lambda: call.done() or server.load() == load)
    assert not call.done(), call.result()
    return call


def solves_afresh(client, steps):
    options = QUICK | {"steps": steps}
    expected = ctsolver.solve(ctsolver.example("complete_markets"), **options).initial.price
    assert client.solve("complete_markets", **options).initial.price == pytest.approx(expected, rel=1e-9)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_cancelling_frees_the_worker(server, client):
    def stop(stage, fraction):
        if stage != "queued":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        client.solve("complete_markets", progress=stop, **ENDLESS)
    solves_afresh(client, 30)
    assert server.metric("requests_total", rpc="StreamSolve", code="CANCELLED") >= 1
    assert not [path for path in server.store.iterdir() if path.is_dir()]


def test_cancelling_an_asyncio_task_frees_the_worker(server, client):
    async def work():
        async with AsyncClient(server.address) as other:
            task = asyncio.create_task(other.solve("complete_markets", **ENDLESS))
            await asyncio.to_thread(until, lambda: server.load() == (1, 0))
            task.cancel()
            await asyncio.to_thread(solves_afresh, client, 31)

    asyncio.run(work())


def test_a_client_that_stops_reading_holds_no_worker_and_leaves_nothing(server, client):
    solution = client.solve(TWO_DATES)
    paths = server.stub.Simulate(
        service_pb2.SimulateRequest(solution_id=solution.id, paths=300_000, include_paths=True)
    )
    next(response for response in paths if response.HasField("chunk"))
    rows = client.sweep(TWO_DATES, {"gamma": range(1, 51)})
    assert next(rows).solution.status == "converged"
    rows.close()
    solves_afresh(client, 29)
    assert not paths.done()
    paths.cancel()
    until(lambda: not any(path.is_dir() for path in server.store.iterdir()))
    for rpc in ("Simulate", "Sweep"):
        until(lambda rpc=rpc: server.metric("requests_total", rpc=rpc, code="CANCELLED"))
    assert not server.events("fault")


def test_a_deadline_frees_the_worker(client):
    with pytest.raises(DeadlineError):
        client.solve("complete_markets", timeout=0.5, **ENDLESS)
    solves_afresh(client, 32)


def test_a_worker_that_does_not_heed_a_cancellation_is_replaced(server, client):
    call, worker = start(server), server.solver()
    worker.suspend()
    call.cancel()
    solves_afresh(client, 33)
    assert gone(worker)


def test_a_killed_worker_fails_one_request(server, client):
    running, waiting = start(server), start(server, QUICK | {"steps": 34}, (1, 1))
    server.solver().kill()
    assert running.exception().code() == grpc.StatusCode.INTERNAL
    assert "the worker died" in running.exception().details()
    assert waiting.result().solution.equilibria
    server.solver().kill()
    solves_afresh(client, 35)


def test_a_sweep_tries_a_point_again_when_its_worker_dies(server):
    model = ctsolver.example("complete_markets").to_dict() | {"parameters": {"unused": 1}}
    request = {"model": {"economy": model}, "options": ENDLESS, "points": [{"unused": 2}]}
    rows = server.stub.Sweep(encode(service_pb2.SweepRequest, request), timeout=PATIENCE)
    for _ in range(3):
        worker = server.solver()
        idle = worker.cpu_times().user
        until(lambda worker=worker, idle=idle: rows.done() or worker.cpu_times().user > idle + 0.1)
        assert not rows.done()
        worker.kill()
        until(lambda worker=worker: server.newest("solvers") != worker.pid)
    (row,) = rows
    assert (row.unfinished, row.failure.cause) == (True, "the worker died")


def test_progress_says_compiling(tmp_path, monkeypatch):
    def stop(stage, fraction):
        if stage == "compiling":
            raise KeyboardInterrupt

    monkeypatch.setenv("CTSOLVER_CACHE", str(tmp_path))
    with Server(tmp_path) as server, pytest.raises(KeyboardInterrupt):
        server.client.solve(TWO_DATES, progress=stop)


def test_large_evaluations_let_a_stored_solve_pass(server, client):
    stored, shares = client.solve("complete_markets", **QUICK), [0.1 + index / 2500 for index in range(2000)]
    request = {"solution_id": stored.id, "points": [{"share": {"first": share}} for share in shares]}
    reader = psutil.Process(server.newest("readers"))

    def waiting(count):
        until(lambda: server.metric("waiting", pool="readers") == count)

    reader.suspend()
    try:
        calls = [server.stub.Evaluate.future(encode(service_pb2.EvaluateRequest, request)) for _ in range(2)]
        waiting(1)
        calls += [server.stub.Solve.future(solve_request(QUICK))]
        waiting(2)
        ended = []
        for call in calls:
            call.add_done_callback(ended.append)
    finally:
        reader.resume()
    until(lambda: len(ended) == 3)
    assert ended[0].result().solution.id == stored.id
    for call in calls[:2]:
        assert [values.share["first"] for values in call.result().values] == pytest.approx(shares)


def test_a_full_queue_refuses_solves_and_answers_the_rest(server, client):
    stored = client.solve("complete_markets", **QUICK)
    running, waiting = start(server), start(server, QUICK | {"steps": 36}, (1, 1))
    with pytest.raises(BusyError):
        client.solve("complete_markets", **QUICK | {"steps": 37})
    with pytest.raises(BusyError):
        list(client.sweep("unspanned_income", {"nu": [0.1]}))
    assert client.solve("complete_markets", **QUICK).id == stored.id
    assert stored.at(share={"first": 0.3}).share["second"] == pytest.approx(0.7)
    health = health_pb2_grpc.HealthStub(server.channel).Check(health_pb2.HealthCheckRequest())
    assert health.status == health.SERVING
    assert server.load() == (1, 1)
    running.cancel()
    assert waiting.result().solution.equilibria


def test_identical_requests_solve_once_even_if_the_first_leaves(server, client):
    solved, shared = (server.metric("solutions_total", source=source) for source in ("solved", "shared"))
    blocking, first = start(server), start(server, options := QUICK | {"steps": 38}, (1, 1))
    with ThreadPoolExecutor(5) as threads:
        others = [threads.submit(client.solve, "complete_markets", **options) for _ in range(5)]
        until(lambda: server.metric("solutions_total", source="shared") == shared + 5)
        first.cancel()
        blocking.cancel()
        assert len({other.result().id for other in others}) == 1
    assert server.metric("solutions_total", source="solved") == solved + 1


def test_solutions_survive_a_kill_and_damage_is_solved_again(tmp_path):
    with Server(tmp_path) as server:
        kept, damaged = (server.client.solve("complete_markets", **QUICK | {"steps": steps}) for steps in (20, 21))
        call, workers = start(server), psutil.Process(server.process.pid).children()
        server.process.kill()
        assert call.exception().code() == grpc.StatusCode.UNAVAILABLE
        until(lambda: all(map(gone, workers)))
    file = server.store / f"{damaged.id}.nc"
    file.write_bytes(file.read_bytes()[:1000])
    with Server(tmp_path) as server:
        assert {path.stem for path in server.store.iterdir()} == {kept.id, damaged.id}
        assert server.client.solve("complete_markets", **QUICK).initial == kept.initial
        assert server.metric("solutions_total", source="solved") == 0
        again = server.client.solve("complete_markets", **QUICK | {"steps": 21})
        assert again.initial.price == pytest.approx(damaged.initial.price, rel=1e-9)
        assert server.metric("solutions_total", source="solved") == 1
        file.unlink()
        with pytest.raises(NotFoundError):
            again.at()


def test_sigterm_drains(tmp_path):
    with Server(tmp_path, "--drain", PATIENCE) as server:
        watch = health_pb2_grpc.HealthStub(server.channel).Watch(health_pb2.HealthCheckRequest())
        assert next(watch).status == health_pb2.HealthCheckResponse.SERVING
        running, waiting = start(server), start(server, QUICK, (1, 1))
        workers = psutil.Process(server.process.pid).children()
        for process in (server.process, *workers):
            process.send_signal(signal.SIGTERM)
        assert next(watch).status == health_pb2.HealthCheckResponse.NOT_SERVING
        with pytest.raises(UnavailableError, match="the server is draining"):
            server.client.examples()
        with pytest.raises(UnavailableError, match="the server is draining"):
            list(server.client.sweep("unspanned_income", {"nu": [0.1]}))
        health = health_pb2_grpc.HealthStub(server.channel).Check(health_pb2.HealthCheckRequest())
        assert health.status == health.NOT_SERVING
        running.cancel()
        assert waiting.result().solution.equilibria
        assert server.process.wait(PATIENCE / 2) == 0
        assert all(map(gone, workers))


def test_clients_that_connect_as_a_drain_begins_are_all_told_so(tmp_path):
    def ask_until_refused():
        with pytest.raises(UnavailableError, match="the server is draining"):
            while True:
                # A stranded client eats memory until its deadline, so this one is short.
                with Client(server.address, token="", timeout=20) as client:
                    client.examples()

    with Server(tmp_path, "--drain", PATIENCE) as server, ThreadPoolExecutor(16) as threads:
        server.client.examples()
        running = start(server)
        clients = [threads.submit(ask_until_refused) for _ in range(16)]
        server.process.terminate()
        for client in clients:
            client.result()
        assert not running.done()
        server.process.terminate()
        assert running.exception().code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)
        assert server.process.wait(PATIENCE / 2) == 0


def test_the_time_limit_and_the_end_of_a_drain(tmp_path):
    with Server(tmp_path, "--max-seconds", 5, "--drain", 0.1) as server:
        with pytest.raises(DeadlineError, match="time limit of 5 s"):
            server.client.solve("complete_markets", **ENDLESS)
        call = start(server)
        server.process.terminate()
        assert call.exception().code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)
        assert server.process.wait(PATIENCE) == 0
        assert not list(server.store.iterdir())


def test_a_worker_past_its_memory_limit_fails_one_request(tmp_path):
    with Server(tmp_path, "--max-memory", 700) as server:
        solution, worker = server.client.solve(TWO_DATES, method="global"), server.solver()
        assert solution.simulate(paths=3_000_000).paths == 3_000_000
        with pytest.raises(LimitError, match="memory limit of 700 MiB"):
            solution.simulate(paths=3_000_000, include_paths=True)
        assert server.client.solve(TWO_DATES, parameters={"gamma": 1}).initial.price["bond"] == pytest.approx(
            0.9 / 0.96
        )
        assert gone(worker)
