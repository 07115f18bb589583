"""The asyncio client. Its methods are those of `Client` and `Solution`, awaited. To cancel a task stops its work."""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Mapping, Sequence
from contextlib import aclosing
from typing import TYPE_CHECKING, Any, Self

import grpc

from ctsolver_client import calls
from ctsolver_client.calls import Call, FilePath, Model, T, Vary
from ctsolver_client.connection import DEFAULT_ADDRESS, Connection
from ctsolver_client.errors import typed_error
from ctsolver_client.results import Record, Summary
from ctsolver_client.v1 import service_pb2_grpc, solution_pb2

if TYPE_CHECKING:
    import xarray


class AsyncClient:
    """A connection to a server. Make it inside the event loop that uses it."""

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        ca: FilePath | None = None,
        timeout: float | None = None,
    ) -> None:
        self._connection, self._timeout = Connection.to(address, token, ca), timeout
        self._channel = self._connection.open(grpc.aio)
        self._stub = service_pb2_grpc.SolverServiceStub(self._channel)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._channel.close()

    async def examples(self) -> list[Record]:
        return await self._run(calls.examples())

    async def check(self, model: Model, parameters: Mapping[str, float] | None = None) -> tuple[str, ...]:
        return await self._run(calls.check(model, parameters))

    async def solve(self, model: Model, **options: Any) -> "AsyncSolution":
        return AsyncSolution(await self._run(calls.solve(model, **options)), self)

    async def sweep(self, model: Model, vary: Vary, **options: Any) -> AsyncGenerator[Record, None]:
        async with aclosing(self._responses(calls.sweep(model, vary, **options))) as responses:
            async for response in responses:
                yield calls.sweep_row(response, AsyncSolution(response.solution, self))

    async def converge(self, model: Model, **options: Any) -> Record:
        return await self._run(calls.converge(model, **options))

    async def _run(self, call: Call[T]) -> T:
        responses = [response async for response in self._responses(call)]
        # Reading may write a file or fill large arrays, which must not hold up the loop.
        return await asyncio.to_thread(call.read, responses)

    async def _responses(self, call: Call[Any]) -> AsyncGenerator[Any, None]:
        timeout = self._timeout if call.timeout is None else call.timeout
        for request in call.requests:
            answer = getattr(self._stub, call.rpc)(request, timeout=timeout, metadata=self._connection.metadata)
            try:
                if call.streams:
                    async for response in answer:
                        if not call.reports(response):
                            yield response
                else:
                    yield await answer
            except grpc.RpcError as error:
                raise typed_error(error) from None
            finally:
                answer.cancel()


class AsyncSolution(Summary):
    """A solution that is stored on the server. Its methods need the client to be open."""

    def __init__(self, message: solution_pb2.Solution, client: AsyncClient) -> None:
        super().__init__(message)
        self._client = client

    async def at(self, /, **point: Any) -> Record:
        return (await self.evaluate([point]))[0]

    async def evaluate(self, points: Iterable[Mapping[str, Any]]) -> list[Record]:
        return await self._client._run(calls.evaluate(self, points))

    async def to_dict(self, points: Iterable[Mapping[str, Any]] = ()) -> dict[str, Any]:
        return self._to_dict(await self.evaluate(points))

    async def to_xarray(self, t: float | None = None, names: Sequence[str] = ()) -> "xarray.Dataset":
        return await self._client._run(calls.fields(self, t, names))

    async def save(self, path: FilePath) -> None:
        await self._client._run(calls.save(self, path))

    async def simulate(self, **options: Any) -> Record:
        return await self._client._run(calls.simulate(self, **options))

    async def term_structure(self, maturities: Iterable[float], **options: Any) -> Record:
        return await self._client._run(calls.curves("TermStructure", self, maturities=maturities, **options))

    async def impulse_response(self, shock: str, **options: Any) -> Record:
        return await self._client._run(calls.curves("ImpulseResponse", self, shock=shock, **options))

    async def shock_elasticities(self, horizons: Iterable[float], **options: Any) -> Record:
        return await self._client._run(calls.curves("ShockElasticities", self, horizons=horizons, **options))

    async def verify(self, **options: Any) -> Record:
        return await self._client._run(calls.verify(self, **options))
