"""A server from start to end: listen, warm the workers, serve, and drain on a signal."""

import asyncio
import signal
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from ctsolver.errors import InputError, SolveError
from ctsolver.version import __version__
from ctsolver_client.v1.service_pb2_grpc import add_SolverServiceServicer_to_server
from ctsolver_server import monitoring
from ctsolver_server.failures import Failure
from ctsolver_server.gate import SERVICE, Gate
from ctsolver_server.monitoring import log
from ctsolver_server.pool import Pool
from ctsolver_server.service import Service
from ctsolver_server.settings import MIB, Settings
from ctsolver_server.store import Store

READER_QUEUE = 256
SPARE_READERS = 4
_SECONDS_TO_CLOSE = 1.0
_STATE = health_pb2.HealthCheckResponse


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT."""
    monitoring.start_logging()
    asyncio.run(_serve(settings))


async def _serve(settings: Settings) -> None:
    signals = _signals()
    gate, checks = Gate(settings.token), health.aio.HealthServicer()
    server = grpc.aio.server(interceptors=[gate], options=_options(settings))
    store = Store(settings.store, int(settings.max_store * MIB))
    solvers = Pool("solvers", settings.workers, settings.queue, settings)
    readers = Pool("readers", settings.readers, READER_QUEUE, settings)
    add_SolverServiceServicer_to_server(Service(settings, store, solvers, readers), server)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection((SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME), server)
    for name in ("", SERVICE):
        await checks.set(name, _STATE.NOT_SERVING)
    about = _listen(server, settings)
    await server.start()
    log("listening", **about, store=str(store.directory), version=__version__)
    warming, stop = asyncio.create_task(_warm(solvers, readers, checks)), asyncio.create_task(signals.get())
    spares = asyncio.create_task(readers.add_spares(SPARE_READERS))
    try:
        await asyncio.wait([warming, stop], return_when=asyncio.FIRST_COMPLETED)
        if warming.done():
            warming.result()
        log("draining", signal=await stop)
        gate.drain()
        await checks.enter_graceful_shutdown()
        await _drain(server, gate, signals, settings.drain)
    finally:
        await server.stop(0)
        warming.cancel()
        spares.cancel()
        await asyncio.gather(solvers.close(), readers.close())
    log("stopped")


def _signals() -> asyncio.Queue[str]:
    loop, received = asyncio.get_running_loop(), asyncio.Queue[str]()
    for number in (signal.SIGTERM, signal.SIGINT):
        try:
            loop.add_signal_handler(number, received.put_nowait, number.name)
        except NotImplementedError:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(received.put_nowait, "SIGINT"))
    return received


def _options(settings: Settings) -> list[tuple[str, int]]:
    return [
        # Otherwise a second server would silently share the port.
        ("grpc.so_reuseport", 0),
        ("grpc.max_receive_message_length", int(settings.max_message * MIB)),
        # Pings find a client that vanished, whose work is then cancelled. Clients may ping too.
        ("grpc.keepalive_time_ms", 60_000),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
    ]


def _listen(server: grpc.aio.Server, settings: Settings) -> dict[str, Any]:
    address, credentials = settings.address(settings.port), settings.credentials()
    try:
        port = server.add_secure_port(address, credentials) if credentials else server.add_insecure_port(address)
    except RuntimeError:
        cause = f"cannot listen on {address}: the port is in use or not allowed, or the host is not this machine"
        raise InputError(cause, "--port", "Stop the other server, or choose another port.") from None
    about = {"address": settings.address(port), "tls": credentials is not None, "token": settings.token is not None}
    if settings.metrics_port is not None:
        about["metrics_port"] = monitoring.start_metrics(settings.metrics_host, settings.metrics_port)
    return about


async def _warm(solvers: Pool, readers: Pool, checks: health.aio.HealthServicer) -> None:
    try:
        # One worker compiles the kernels, and the others load them from its cache.
        await solvers.grow(1)
        await asyncio.gather(solvers.grow(solvers.size), readers.grow(readers.size))
    except (Failure, OSError):
        raise SolveError("the server cannot start its workers", fix="The log above has their output.") from None
    for name in ("", SERVICE):
        await checks.set(name, _STATE.SERVING)
    log("ready", workers=solvers.size, readers=readers.size)


async def _drain(server: grpc.aio.Server, gate: Gate, signals: asyncio.Queue[str], seconds: float) -> None:
    """Let the requests under way end, until the time is up or a second signal comes.

    The server listens meanwhile, and the gate refuses. gRPC's own graceful stop would answer CANCELLED to requests
    that had just arrived, and would leave no way to check the server's health.
    """
    # A watch on the server's health never ends, so the wait is for the solver's own requests.
    quiet, impatient = asyncio.create_task(gate.quiet.wait()), asyncio.create_task(signals.get())
    await asyncio.wait([quiet, impatient], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
    if quiet.done():
        # The last answers may still be on their way out.
        await server.stop(_SECONDS_TO_CLOSE)
