"""A server gives the library's answers."""

import asyncio
import json

import grpc
import numpy as np
import pytest
import xarray
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

import ctsolver
import ctsolver_client
from ctsolver.economy import files
from ctsolver.solution.values import flatten
from ctsolver_client.v1 import service_pb2
from tests import reference_check
from tests.service.running import QUICK, TWO_DATES, nearly


def quantity(key):
    return key.startswith("error."), key.removeprefix("error.").partition(".")[0]


def same(remote, local):
    """The same quantities, each with its names in the same order, and the same numbers."""
    remote, local = dict(flatten(remote.to_dict())), dict(flatten(local.to_dict()))
    assert sorted(remote, key=quantity) == sorted(local, key=quantity)
    assert remote == nearly(local)


@pytest.mark.parametrize(
    ("name", "options", "point"),
    [
        ("continuous/complete_markets", QUICK | {"welfare": True}, {"share": {"first": 0.3}, "t": 5}),
        ("equity_only", {"method": "two-planner", "scheme": "euler", "tolerance": 0.1}, {}),
        ("continuous/complete_markets", {"method": "tree", "steps": 25, "tolerance": 0.1}, {"share": {"first": 0.3}}),
        ("continuous/unspanned_income", {"tolerance": 0.1}, {"share": {"first": 0.4}, "h": 0.6}),
        ("continuous/unspanned_income", {"method": "bsde", "tolerance": 0.1}, {"share": {"first": 0.5}, "h": 0.55}),
        ("tree/magill_quinzii", {}, {"state": "a", "share": {"first": 0.4}}),
        ("tree/magill_quinzii", {"method": "global"}, {}),
        ("stationary/no_trade", {"tolerance": 1e-2}, {}),
        ("generations_two", {"tolerance": 1e-2}, {}),
    ],
)
def test_each_method_gives_the_local_numbers(client, name, options, point):
    economy = reference_check.load(name) if "/" in name else ctsolver.example(name)
    local, remote = ctsolver.solve(economy, **options), client.solve(economy, **options)
    assert (remote.status, remote.method, remote.warnings) == (local.status, local.method, local.warnings)
    assert remote.error_estimate == pytest.approx(local.error_estimate, rel=1e-4, abs=1e-11)
    assert remote.diagnostics.keys() == local.diagnostics.keys()
    same(remote.initial, local.initial)
    same(remote.at(**point), local.at(**point))
    fields, expected = remote.to_xarray(), local.to_xarray()
    assert set(fields.variables) == set(expected.variables)
    for key, variable in expected.variables.items():
        assert fields[key].dims == variable.dims
        if variable.dtype.kind in "UO":
            assert fields[key].values.tolist() == variable.values.tolist()
        else:
            np.testing.assert_allclose(fields[key], variable, rtol=1e-7, atol=1e-9)


def test_every_form_of_a_model_is_the_same_solution(server, client, tmp_path):
    economy = ctsolver.example("complete_markets")
    text = files.read_text(files.example_path("complete_markets"))
    (tmp_path / "windows.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "model.json").write_text(json.dumps(dict(reversed(economy.to_dict().items()))))
    first, solved = client.solve("complete_markets", **QUICK), server.metric("solutions_total", source="solved")
    for model in (economy, economy.to_dict(), tmp_path / "windows.toml", str(tmp_path / "model.json")):
        assert client.solve(model, method="shadow", **QUICK).id == first.id
    assert server.metric("solutions_total", source="solved") == solved
    swapped = economy.to_dict() | {"agents": dict(reversed(economy.to_dict()["agents"].items()))}
    assert client.solve(swapped, **QUICK).id != first.id
    assert client.solve(economy, **QUICK | {"steps": 21}).id != first.id


def test_solve_without_a_stream(server, client):
    response = server.stub.Solve(service_pb2.SolveRequest(model={"example": "complete_markets"}, options=QUICK))
    assert (
        response.solution.equilibria[0].price["stock"]
        == client.solve("complete_markets", **QUICK).initial.price["stock"]
    )


def test_progress_is_streamed(client):
    reports = []
    client.solve("complete_markets", **QUICK | {"steps": 22}, progress=lambda *report: reports.append(report))
    assert reports[0] == ("queued", 0)
    assert len(reports) > 1
    assert all(0 <= fraction <= 1 for _, fraction in reports)


def test_more_points_than_one_call_takes(client):
    solution, shares = client.solve("complete_markets", **QUICK), np.linspace(0.1, 0.9, 2100)
    values = solution.evaluate({"share": {"first": share}} for share in shares)
    np.testing.assert_allclose([each.share["first"] for each in values], shares)


def test_a_field_and_a_file_over_four_mebibytes(server, client, tmp_path):
    wide = {"horizon": 0.01, "shocks": ["output", *(f"idle_{number}" for number in range(11))]}
    solution = client.solve(ctsolver.example("complete_markets").to_dict() | wide, grid=[24_000], steps=1)
    request = service_pb2.StreamFieldsRequest(solution_id=solution.id, names=["risk_price"])
    # The stub keeps gRPC's limit of 4 MiB on a message.
    chunks = [each.chunk for each in server.stub.StreamFields(request) if each.chunk.name == "risk_price"]
    streamed = np.frombuffer(b"".join(chunk.numbers for chunk in chunks)).reshape(chunks[0].shape)
    assert streamed.nbytes > 4 * 2**20
    solution.save(tmp_path / "run.nc")
    np.testing.assert_allclose(streamed, ctsolver.Solution.load(tmp_path / "run.nc").to_xarray().risk_price, atol=1e-9)
    with xarray.open_dataset(tmp_path / "run.nc") as downloaded:
        np.testing.assert_allclose(streamed, downloaded.risk_price, atol=1e-9)
    np.testing.assert_array_equal(streamed, solution.to_xarray(names=["risk_price"]).risk_price)


def test_a_sweep_reports_each_point_or_its_failure(client):
    rows = list(client.sweep(TWO_DATES, {"risk": [0.1, 0.3], "gamma": [1, -1]}, parameters={"beta": 0.8}))
    assert [row.index for row in rows] == [0, 1, 2, 3]
    assert [type(row.failure) for row in rows] == [type(None), ctsolver_client.InputError] * 2
    assert rows[2].parameters == {"risk": 0.3, "gamma": 1}
    prices = [row.solution.initial.price["bond"] for row in rows[::2]]
    assert prices == pytest.approx([0.8 / (1 - 0.1**2), 0.8 / (1 - 0.3**2)])


def test_the_asyncio_client(server, client, tmp_path):
    async def work():
        async with ctsolver_client.AsyncClient(server.address) as other:
            solution, examples = await asyncio.gather(other.solve("complete_markets", **QUICK), other.examples())
            await solution.save(tmp_path / "run.nc")
            with pytest.raises(ctsolver_client.InputError, match="complete_markets"):
                await other.check("complete_market")
            rows = [row async for row in other.sweep(TWO_DATES, [{"gamma": -1}])]
            return await solution.at(share={"first": 0.3}), await solution.to_xarray(), examples, rows

    values, fields, examples, rows = asyncio.run(work())
    saved = ctsolver.Solution.load(tmp_path / "run.nc")
    same(values, saved.at(share={"first": 0.3}))
    np.testing.assert_allclose(fields.price, saved.to_xarray().price)
    assert [example.name for example in examples] == files.example_names()
    assert isinstance(rows[0].failure, ctsolver_client.InputError)


def test_validate_returns_the_economy_as_understood(server):
    model = {"example": "unspanned_income", "parameters": {"nu": 0.1}}
    response = server.stub.Validate(service_pb2.ValidateRequest(model=model))
    assert response.methods[0] == "shadow"
    assert response.economy.parameters["nu"] == 0.1


def test_health_and_reflection(server):
    health = health_pb2_grpc.HealthStub(server.channel)
    for name in ("", "ctsolver.v1.SolverService"):
        assert (
            health.Check(health_pb2.HealthCheckRequest(service=name)).status == health_pb2.HealthCheckResponse.SERVING
        )
    database = ProtoReflectionDescriptorDatabase(server.channel)
    assert "ctsolver.v1.SolverService" in database.get_services()
    assert database.FindFileContainingSymbol("ctsolver.v1.Economy").name == "ctsolver/v1/economy.proto"
    with pytest.raises(grpc.RpcError) as caught:
        server.channel.unary_unary("/ctsolver.v1.SolverService/Missing")(b"")
    assert caught.value.code() == grpc.StatusCode.UNIMPLEMENTED


def test_the_warm_up_is_silent(server):
    assert not [event for event in server.events("worker output") if "warm-up" in event["text"]]
