"""The RPCs. Long work goes to the solvers, and short work to the readers, which stay free for it."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

from grpc import StatusCode
from grpc.aio import ServicerContext as Context

from ctsolver.errors import InputError
from ctsolver.options import Progress
from ctsolver_client.calls import POINTS_PER_CALL
from ctsolver_client.v1 import service_pb2 as api
from ctsolver_client.v1 import solution_pb2
from ctsolver_client.v1.economy_pb2 import Model
from ctsolver_client.v1.service_pb2_grpc import SolverServiceServicer
from ctsolver_server import failures
from ctsolver_server.failures import Failure
from ctsolver_server.frames import frames
from ctsolver_server.pool import Pool
from ctsolver_server.settings import MIB, Settings
from ctsolver_server.solving import Solving
from ctsolver_server.store import Store

# Sweeps and transfers hold a place for as long as their client takes to read.
MAX_STREAMS = 64
# An evaluation of more points than this goes in parts, between which other requests get their turn.
POINTS_PER_TURN = 100
_TRIES_PER_POINT = 3


class Service(SolverServiceServicer):
    def __init__(self, settings: Settings, store: Store, solvers: Pool, readers: Pool) -> None:
        self._settings, self._store, self._solvers, self._readers = settings, store, solvers, readers
        self._solving = Solving(settings, store, solvers, readers)
        self._streams = 0

    async def ListExamples(self, request: api.ListExamplesRequest, context: Context) -> api.ListExamplesResponse:
        return await self._readers.run("list_examples")

    async def Validate(self, request: api.ValidateRequest, context: Context) -> api.ValidateResponse:
        return await self._readers.run("validate", request.model)

    async def Solve(self, request: api.SolveRequest, context: Context) -> api.SolveResponse:
        return api.SolveResponse(solution=await self._solving.solve(request.model, request.options))

    async def StreamSolve(self, request: api.StreamSolveRequest, context: Context) -> None:
        async with _reporting(context, api.StreamSolveResponse) as progress:
            solution = await self._solving.solve(request.model, request.options, progress)
        await context.write(api.StreamSolveResponse(solution=solution))

    async def Evaluate(self, request: api.EvaluateRequest, context: Context) -> api.EvaluateResponse:
        if (count := len(request.points)) > POINTS_PER_CALL:
            raise InputError(f"{count:,} points exceed the limit of {POINTS_PER_CALL:,}", "points", "Make more calls.")
        file, response = self._find(request.solution_id), api.EvaluateResponse()
        for first in range(0, max(count, 1), POINTS_PER_TURN):
            points = request.points[first : first + POINTS_PER_TURN]
            part = self._readers.run("evaluate", file, points, first, admitted=first > 0, long=count > POINTS_PER_TURN)
            response.MergeFrom(await part)
        return response

    async def StreamFields(self, request: api.StreamFieldsRequest, context: Context) -> None:
        with self._stream(), self._store.scratch() as folder:
            await self._readers.run("tabulate", self._find(request.solution_id), request, folder / "chunks", long=True)
            await _send_chunks(context, api.StreamFieldsResponse, folder / "chunks")

    async def Download(self, request: api.DownloadRequest, context: Context) -> None:
        with self._stream(), self._store.scratch() as folder:
            await self._readers.run("export", self._find(request.solution_id), folder / "run.nc", long=True)
            with (folder / "run.nc").open("rb") as file:
                while data := await asyncio.to_thread(file.read, MIB):
                    await context.write(api.DownloadResponse(data=data))

    async def Simulate(self, request: api.SimulateRequest, context: Context) -> None:
        file = self._find(request.solution_id)
        if request.steps > (limit := self._settings.max_steps):
            raise InputError(f"{request.steps:,} steps exceed this server's limit of {limit:,}", "steps", "Use fewer.")
        with self._stream(), self._store.scratch() as folder:
            async with _reporting(context, api.SimulateResponse) as progress:
                summary = await self._solvers.run("simulate", file, request, folder / "chunks", progress=progress)
            await context.write(api.SimulateResponse(simulation=summary))
            await _send_chunks(context, api.SimulateResponse, folder / "chunks")

    async def TermStructure(self, request: api.TermStructureRequest, context: Context) -> None:
        await self._send_curves(request, context, api.TermStructureResponse, "term_structure", "maturities")

    async def ImpulseResponse(self, request: api.ImpulseResponseRequest, context: Context) -> None:
        await self._send_curves(request, context, api.ImpulseResponseResponse, "impulse_response", "shock")

    async def ShockElasticities(self, request: api.ShockElasticitiesRequest, context: Context) -> None:
        await self._send_curves(request, context, api.ShockElasticitiesResponse, "shock_elasticities", "horizons")

    async def Verify(self, request: api.VerifyRequest, context: Context) -> None:
        async with _reporting(context, api.VerifyResponse) as progress:
            verdict = await self._solvers.run("verify", self._find(request.solution_id), request, progress=progress)
        await context.write(api.VerifyResponse(verification=verdict))

    async def Converge(self, request: api.ConvergeRequest, context: Context) -> None:
        await self._readers.run("check_study", request, self._settings.max_steps)
        async with _reporting(context, api.ConvergeResponse) as progress:
            study = await self._solvers.run("converge", request, progress=progress)
        await context.write(api.ConvergeResponse(convergence=study))

    async def Sweep(self, request: api.SweepRequest, context: Context) -> None:
        limits = self._settings.max_grid, self._settings.max_steps, self._settings.max_sweep
        points = enumerate(await self._readers.run("plan_sweep", request, *limits))
        self._solvers.check_room()
        writing = asyncio.Lock()

        # A sweep asks for no more places than there are workers, so other requests take turns with its points.
        async def work() -> None:
            for index, parameters in points:
                response = await self._sweep_point(request, index, parameters)
                async with writing:
                    await context.write(response)

        with self._stream():
            tasks = [asyncio.create_task(work()) for _ in range(self._solvers.size)]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()

    async def _send_curves(self, request: Any, context: Context, response: Any, function: str, required: str) -> None:
        file = self._find(request.solution_id)
        async with _reporting(context, response) as progress:
            curves = await self._solvers.run("curves", file, request, function, required, progress=progress)
        await context.write(response(curves=curves))

    async def _sweep_point(
        self, request: api.SweepRequest, index: int, parameters: dict[str, float]
    ) -> api.SweepResponse:
        model = Model()
        model.CopyFrom(request.model)
        model.parameters.update(parameters)
        try:
            solution = await self._solve_despite_deaths(model, request.options)
        except Failure as failure:
            response = api.SweepResponse(index=index, parameters=parameters, failure=failure.diagnosis())
            response.bad_input = failure.code == StatusCode.INVALID_ARGUMENT
            response.unfinished = failure.code not in (StatusCode.INVALID_ARGUMENT, StatusCode.FAILED_PRECONDITION)
            return response
        return api.SweepResponse(index=index, parameters=parameters, solution=solution)

    async def _solve_despite_deaths(self, model: Model, options: solution_pb2.Options) -> solution_pb2.Solution:
        for _ in range(_TRIES_PER_POINT - 1):
            with suppress(failures.WorkerDied):
                return await self._solving.solve(model, options, admitted=True)
        return await self._solving.solve(model, options, admitted=True)

    def _find(self, solution_id: str) -> Path:
        if (file := self._store.find(solution_id)) is None:
            raise failures.not_found()
        return file

    @contextmanager
    def _stream(self) -> Iterator[None]:
        if self._streams >= MAX_STREAMS:
            raise failures.busy()
        self._streams += 1
        try:
            yield
        finally:
            self._streams -= 1


async def _send_chunks(context: Context, response: Any, path: Path) -> None:
    with path.open("rb") as file:
        chunks = frames(file)
        while data := await asyncio.to_thread(next, chunks, b""):
            await context.write(response(chunk=solution_pb2.ArrayChunk.FromString(data)))


@asynccontextmanager
async def _reporting(context: Context, response: Any) -> AsyncIterator[Progress]:
    """An observer that streams progress. A slow client misses reports, and never holds up the work."""
    latest: asyncio.Queue[solution_pb2.Progress | None] = asyncio.Queue()

    def report(stage: str, fraction: float) -> None:
        if not latest.empty():
            latest.get_nowait()
        latest.put_nowait(solution_pb2.Progress(stage=stage, fraction=fraction))

    async def write() -> None:
        while (progress := await latest.get()) is not None:
            await context.write(response(progress=progress))

    writer = asyncio.create_task(write())
    try:
        yield report
    except asyncio.CancelledError:
        writer.cancel()
        raise
    finally:
        # A stream takes one write at a time, so the last report must be out before the answer or the status.
        latest.put_nowait(None)
        await asyncio.gather(writer, return_exceptions=True)
