"""The Node, C++ and Go programs against a real server. `.ci/service` builds them, then runs this file."""

import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest

import ctsolver
from ctsolver_client.v1 import service_pb2, service_pb2_grpc
from tests.service.running import PATIENCE, Server, protected

HERE = Path(__file__).parent
PROGRAMS = {
    "node": ["node", HERE / "node/build/src/main.js"],
    "cpp": [HERE / "cpp/build/prices"],
    "go": [HERE / "go/build/prices"],
}
pytestmark = pytest.mark.parametrize("language", PROGRAMS)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("plain")) as server:
        yield server


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with protected(tmp_path_factory.mktemp("guarded")) as server:
        yield server


class Verbose(service_pb2_grpc.SolverServiceServicer):
    """Its answers are past gRPC's usual limit of 4 MiB."""

    def StreamSolve(self, request, context):
        yield service_pb2.StreamSolveResponse(solution={"id": "x" * 5_000_000, "warnings": ["all arrived"]})


@pytest.fixture
def verbose_port():
    with ThreadPoolExecutor(1) as thread:
        server = grpc.server(thread)
        service_pb2_grpc.add_SolverServiceServicer_to_server(Verbose(), server)
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        yield port
        server.stop(0).wait()


@pytest.fixture(scope="module")
def unanswered():
    """Each program's result with a server that accepts a connection and says nothing. They wait together."""
    with socket.create_server(("127.0.0.1", 0)) as frozen, ThreadPoolExecutor(len(PROGRAMS)) as threads:
        address = f"127.0.0.1:{frozen.getsockname()[1]}"
        return dict(zip(PROGRAMS, threads.map(lambda language: launch(language, address), PROGRAMS), strict=True))


def launch(language, *arguments, **variables):
    environment = {"PATH": os.environ["PATH"]} | {name: str(value) for name, value in variables.items()}
    command = [*PROGRAMS[language], *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=PATIENCE)


def library(risk_aversion):
    """The economy that each program builds from typed messages."""
    model = ctsolver.example("basak_cuoco").to_dict() | {"horizon": 10}
    model["agents"]["saver"] |= {"risk_aversion": risk_aversion, "cash": 3}
    model["agents"]["holder"] |= {"cash": -3}
    return ctsolver.solve(ctsolver.Economy(**model))


def printed(result, label):
    lines = [line.split() for line in result.stdout.splitlines()]
    return [float(word.partition("=")[2]) for first, *words in lines if first == label for word in words]


def test_a_program_prints_the_numbers_of_the_library(server, language):
    risk_aversion = 3 + list(PROGRAMS).index(language)
    result, solution = launch(language, server.address, risk_aversion), library(risk_aversion)
    assert result.returncode == 0, result.stderr
    assert "queued: 0%" in result.stderr
    points = [solution.at(share={"saver": share}) for share in (0.25, 0.5, 0.75)]
    for label, values in (("initial", [solution.initial]), ("point", points)):
        expected = [x for each in values for x in (each.share["saver"], each.price["stock"], each.interest_rate)]
        assert printed(result, label) == pytest.approx(expected, rel=1e-9)
    assert printed(result, "STATUS_CONVERGED") == pytest.approx([solution.error_estimate], rel=1e-4)
    if language == "node":
        price = solution.to_xarray().price
        assert printed(result, "grid") == pytest.approx([price.size, float(price.max())], rel=1e-9)


def test_a_program_shows_the_cause_of_bad_input(server, language):
    result = launch(language, server.address, -1)
    assert (result.returncode, "agents.saver.risk_aversion" in result.stderr) == (1, True)
    assert launch(language, server.address, "many").returncode == launch(language).returncode == 2


def test_a_program_uses_tls_and_the_token(guarded, language):
    address = guarded.address.replace("127.0.0.1", "localhost")
    refused = launch(language, address, CTSOLVER_CA=guarded.ca)
    assert (refused.returncode, "the token is missing or wrong" in refused.stderr) == (1, True)
    result = launch(language, address, CTSOLVER_CA=guarded.ca, CTSOLVER_TOKEN=guarded.token)
    assert printed(result, "initial")[1] == pytest.approx(library(6).initial.price["stock"], rel=1e-9)


def test_https_means_tls_and_an_untrusted_certificate_gets_advice(guarded, language):
    address = "https://" + guarded.address.replace("127.0.0.1", "localhost")
    untrusted = launch(language, address, CTSOLVER_TOKEN=guarded.token)
    assert (untrusted.returncode, "authority in CTSOLVER_CA" in untrusted.stderr) == (1, True), untrusted.stderr
    assert launch(language, address, CTSOLVER_TOKEN=guarded.token, CTSOLVER_CA=guarded.ca).returncode == 0


def test_a_token_goes_in_the_clear_only_to_loopback(verbose_port, language):
    # This address also leads to the test's own server, but is not loopback by name.
    assert "in the clear" in launch(language, f"0.0.0.0:{verbose_port}", CTSOLVER_TOKEN="secret").stderr
    assert "all arrived" in launch(language, f"127.0.0.1:{verbose_port}", CTSOLVER_TOKEN="secret").stderr
    assert "cannot be a token" in launch(language, f"127.0.0.1:{verbose_port}", CTSOLVER_TOKEN="a b").stderr


def test_a_program_takes_a_large_reply(verbose_port, language):
    assert "Warning: all arrived" in launch(language, f"127.0.0.1:{verbose_port}").stderr


def test_a_program_gives_up_on_a_frozen_server(unanswered, language):
    assert (unanswered[language].returncode, "Error:" in unanswered[language].stderr) == (1, True)


@pytest.mark.parametrize("address", ["localhost", "localhost:0", "localhost:70000"])
def test_a_program_refuses_what_is_no_address(language, address):
    assert "is no address" in launch(language, address).stderr
