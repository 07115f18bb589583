"""What every request passes through: the token and the drain, then its status code, its log line and its metrics."""

import asyncio
import hmac
import logging
import time
import traceback
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from grpc import StatusCode

from ctsolver_client.v1 import service_pb2
from ctsolver_server import failures, monitoring
from ctsolver_server.failures import Failure
from ctsolver_server.monitoring import log

SERVICE = service_pb2.DESCRIPTOR.services_by_name["SolverService"].full_name
# Load balancers ask after a server's health without credentials.
_OPEN = "/grpc.health.v1.Health/"


class Gate(grpc.aio.ServerInterceptor):
    def __init__(self, token: str | None) -> None:
        self._token, self._active, self._draining = token, 0, False
        self.quiet = asyncio.Event()
        self.quiet.set()

    def drain(self) -> None:
        """Refuse new requests. `quiet` is set once those under way have ended."""
        self._draining = True

    async def intercept_service(self, continuation: Callable[[Any], Awaitable[Any]], details: Any) -> Any:
        handler = await continuation(details)
        if handler is None or details.method.startswith(_OPEN):
            return handler
        service, _, rpc = details.method.removeprefix("/").partition("/")
        if not self._admits(dict(iter(details.invocation_metadata or ())).get("authorization", "")):
            # As a stream of requests, the call is refused before its message is read.
            return grpc.stream_stream_rpc_method_handler(self._observed(rpc, _refuse, lambda requests: requests))
        if service != SERVICE:
            return handler
        behaviour = self._observed(rpc, handler.unary_unary or handler.unary_stream, handler.request_deserializer)
        make = (
            grpc.unary_stream_rpc_method_handler if handler.response_streaming else grpc.unary_unary_rpc_method_handler
        )
        return make(behaviour, response_serializer=handler.response_serializer)

    def _admits(self, authorization: str) -> bool:
        scheme, _, token = authorization.partition(" ")
        if self._token is None:
            return True
        return scheme.lower() == "bearer" and hmac.compare_digest(token.encode(errors="replace"), self._token.encode())

    def _observed(self, rpc: str, behaviour: Any, parse: Any) -> Callable[[Any, Any], Awaitable[Any]]:
        async def observed(request: Any, context: Any) -> Any:
            start, code, peer = time.monotonic(), StatusCode.OK, context.peer()
            try:
                with self._under_way():
                    return await behaviour(parse(request), context)
            except (asyncio.CancelledError, grpc.aio.BaseError, asyncio.InvalidStateError):
                code = StatusCode.DEADLINE_EXCEEDED if context.time_remaining() == 0 else StatusCode.CANCELLED
                raise asyncio.CancelledError from None
            except Exception as error:
                failure = _failure(error, rpc)
                code, status = failure.code, failure.status()
                await context.abort(status.code, status.details, status.trailing_metadata)
            finally:
                _record(rpc, code, peer, time.monotonic() - start)

        return observed

    @contextmanager
    def _under_way(self) -> Iterator[None]:
        if self._draining:
            raise Failure(StatusCode.UNAVAILABLE, "the server is draining", fix="Try again once it has restarted.")
        self._active += 1
        self.quiet.clear()
        try:
            yield
        finally:
            self._active -= 1
            if not self._active:
                self.quiet.set()


def _record(rpc: str, code: StatusCode, peer: str, seconds: float) -> None:
    monitoring.REQUESTS.labels(rpc, code.name).inc()
    monitoring.SECONDS.labels(rpc).observe(seconds)
    log("request", rpc=rpc, code=code.name, seconds=round(seconds, 4), peer=peer)


async def _refuse(request: Any, context: Any) -> None:
    fix = "Send it as the metadata 'authorization: Bearer TOKEN'; the bundled clients read CTSOLVER_TOKEN."
    raise Failure(StatusCode.UNAUTHENTICATED, "the token is missing or wrong", fix=fix)


def _failure(error: Exception, rpc: str) -> Failure:
    if isinstance(error, DecodeError):
        return Failure(StatusCode.INVALID_ARGUMENT, f"the message is not a request for {rpc}")
    if failure := failures.explain(error):
        return failure
    log("fault", logging.ERROR, rpc=rpc, traceback="".join(traceback.format_exception(error)))
    return failures.fault(error)
