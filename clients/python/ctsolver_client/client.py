"""The blocking client."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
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


class Client:
    """A connection to a server, which threads may share.

    A model is a file's path or its keys, an example's name, a `ctsolver.Economy`, or the typed message.
    Wherever one is taken, `parameters=` replace its own. Long calls take `timeout=` in seconds, and
    `progress=`, which receives a stage and the part of it that is done, and may raise to cancel.

    Args:
        address: HOST:PORT, or https://HOST:PORT for TLS.
        token: the server's bearer token; by default the variable CTSOLVER_TOKEN.
        ca: the file of the certificate to trust, which implies TLS. With https the default is the variable
            CTSOLVER_CA, or else the public authorities.
        timeout: seconds allowed to a call that names none; by default no limit.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        ca: FilePath | None = None,
        timeout: float | None = None,
    ) -> None:
        self._connection, self._timeout = Connection.to(address, token, ca), timeout
        self._channel = self._connection.open(grpc)
        self._stub = service_pb2_grpc.SolverServiceStub(self._channel)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def examples(self) -> list[Record]:
        """The bundled economies, each with its `name`, `title` and `text`."""
        return self._run(calls.examples())

    def check(self, model: Model, parameters: Mapping[str, float] | None = None) -> tuple[str, ...]:
        """Raise InputError if the economy is not sound, or else return the warnings."""
        return self._run(calls.check(model, parameters))

    def solve(self, model: Model, **options: Any) -> "Solution":
        """Solve, with the `method`, `tolerance`, `grid`, `steps`, `scheme`, `welfare` and `keep` of the library."""
        return Solution(self._run(calls.solve(model, **options)), self)

    def sweep(self, model: Model, vary: Vary, **options: Any) -> Iterator[Record]:
        """Each point as it ends: its `index` and `parameters`, and a `solution` or an error as `failure`.

        `unfinished` says that the failure is the server's, and not the economy's.
        """
        for response in self._responses(calls.sweep(model, vary, **options)):
            yield calls.sweep_row(response, Solution(response.solution, self))

    def converge(self, model: Model, **options: Any) -> Record:
        """The study of shrinking time steps, with the `steps`, `methods` and `at` of the library."""
        return self._run(calls.converge(model, **options))

    def _run(self, call: Call[T]) -> T:
        return call.read(self._responses(call))

    def _responses(self, call: Call[Any]) -> Iterator[Any]:
        rpc = getattr(self._stub, call.rpc)
        start = rpc if call.streams else rpc.future
        timeout = self._timeout if call.timeout is None else call.timeout
        for request in call.requests:
            answer = start(request, timeout=timeout, metadata=self._connection.metadata)
            try:
                yield from (each for each in (answer if call.streams else [answer.result()]) if not call.reports(each))
            except grpc.RpcError as error:
                raise typed_error(error) from None
            finally:
                answer.cancel()


class Solution(Summary):
    """A solution that is stored on the server. Its methods need the client to be open."""

    def __init__(self, message: solution_pb2.Solution, client: Client) -> None:
        super().__init__(message)
        self._client = client

    def at(self, /, **point: Any) -> Record:
        """The equilibrium at one point, given by `t`, `share`, `state`, `holding` and the factors' names."""
        return self.evaluate([point])[0]

    def evaluate(self, points: Iterable[Mapping[str, Any]]) -> list[Record]:
        """The equilibrium at many points, each with the arguments of `at`."""
        return self._client._run(calls.evaluate(self, points))

    def to_dict(self, points: Iterable[Mapping[str, Any]] = ()) -> dict[str, Any]:
        """Plain data for JSON: the accuracy, the equilibria at date 0, and the values at `points`."""
        return self._to_dict(self.evaluate(points))

    def to_xarray(self, t: float | None = None, names: Sequence[str] = ()) -> "xarray.Dataset":
        """The named quantities, by default all, on the grid at one date."""
        return self._client._run(calls.fields(self, t, names))

    def save(self, path: FilePath) -> None:
        """Download the NetCDF file. It replaces `path` whole, or not at all."""
        self._client._run(calls.save(self, path))

    def simulate(self, **options: Any) -> Record:
        """Moments, by `paths`, `seed`, `horizon` and `steps`. With `include_paths=True`, the paths are in `arrays`."""
        return self._client._run(calls.simulate(self, **options))

    def term_structure(self, maturities: Iterable[float], **options: Any) -> Record:
        """Yields and premia of bonds and strips, by `at`, `cash_flow` and `tolerance`, as `years` and `curves`."""
        return self._client._run(calls.curves("TermStructure", self, maturities=maturities, **options))

    def impulse_response(self, shock: str, **options: Any) -> Record:
        """The effect of a shock, by `size`, `at`, `long_run`, `quantities`, `horizon`, `paths` and `seed`."""
        return self._client._run(calls.curves("ImpulseResponse", self, shock=shock, **options))

    def shock_elasticities(self, horizons: Iterable[float], **options: Any) -> Record:
        """Shock-exposure and shock-price elasticities, by `at` and `cash_flow`."""
        return self._client._run(calls.curves("ShockElasticities", self, horizons=horizons, **options))

    def verify(self, **options: Any) -> Record:
        """Test the solution independently, by `tolerance`, `paths` and `seed`."""
        return self._client._run(calls.verify(self, **options))
