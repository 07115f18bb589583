"""Who may reach a server: TLS, the token, and the address."""

import grpc
import pytest
import trustme
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

import ctsolver
from ctsolver_client import AuthenticationError, CertificateError, Client, InputError, UnavailableError
from ctsolver_client.connection import Connection
from ctsolver_server.settings import check_exposure
from tests.service.running import Server, protected


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with protected(tmp_path_factory.mktemp("guarded")) as server:
        yield server


def test_the_token_over_tls(guarded, run, monkeypatch):
    with Client(guarded.address, token=guarded.token, ca=guarded.ca) as client:
        assert client.check("complete_markets") == ()
    monkeypatch.setenv("CTSOLVER_CA", str(guarded.ca))
    command = (
        "solve",
        "complete_markets",
        "--grid",
        24,
        "--steps",
        20,
        "--json",
        "--server",
        f"https://{guarded.address}",
    )
    refused = run(*command)
    assert (refused.status, "CTSOLVER_TOKEN" in refused.err) == (2, True)
    monkeypatch.setenv("CTSOLVER_TOKEN", guarded.token)
    assert run(*command).json["method"] == "shadow"
    assert guarded.token not in str(guarded.events("request") + guarded.events("listening"))


@pytest.mark.parametrize("token", [None, "wrong", "open-sesam", "open-sesame2"])
def test_a_missing_or_wrong_token(guarded, token):
    with Client(guarded.address, token=token, ca=guarded.ca) as client:
        for call in (client.examples, lambda: client.solve("complete_markets")):
            with pytest.raises(AuthenticationError):
                call()


def test_only_health_needs_no_token(guarded):
    credentials = grpc.ssl_channel_credentials(guarded.ca.read_bytes())
    with grpc.secure_channel(guarded.address, credentials, [("grpc.enable_http_proxy", 0)]) as channel:
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        assert health.status == health.SERVING
        with pytest.raises(grpc.RpcError) as caught:
            ProtoReflectionDescriptorDatabase(channel).get_services()
        assert caught.value.code() == grpc.StatusCode.UNAUTHENTICATED


def test_plain_text_and_an_unknown_authority_get_no_answer(guarded, tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    for ca in (None, tmp_path / "other.pem"):
        with Client(guarded.address, token=guarded.token, ca=ca) as client, pytest.raises(UnavailableError):
            client.examples()


def test_an_untrusted_certificate_gets_its_own_advice(guarded, run):
    result = run("solve", "complete_markets", "--server", f"https://{guarded.address}")
    assert (result.status, "CTSOLVER_CA" in result.err, "ctsolver serve" in result.err) == (2, True, False)


def test_a_certificate_for_another_name_is_not_trusted(tmp_path):
    server = protected(tmp_path, names=["elsewhere.invalid"])
    with server, Client(server.address, ca=server.ca) as client, pytest.raises(CertificateError):
        client.examples()


def test_a_port_in_use(guarded, tmp_path):
    port, metrics_port = guarded.address.rpartition(":")[2], guarded.events("listening")[0]["metrics_port"]
    for options in (("--port", port), ("--port", port, "--host", "localhost"), ("--metrics-port", metrics_port)):
        status, message = Server(tmp_path, *options).refusal()
        assert status == 2
        assert message.startswith(f"Error: {options[0]}: cannot listen on 127.0.0.1:{options[1]}")


def test_bad_options_are_named(guarded, tmp_path):
    (tmp_path / "empty").touch()
    for options, expected in (
        (("--workers", 0), "--workers: 0 is out of range"),
        (("--max-seconds", "nan"), "--max-seconds: nan is out of range"),
        (("--key", tmp_path / "empty"), "needs both"),
        (("--key", tmp_path / "empty", "--certificate", guarded.ca), "cannot use this certificate and key"),
        (("--token-file", tmp_path / "empty"), "cannot be a token"),
        (("--token-file", tmp_path / "missing"), "cannot read"),
    ):
        status, message = Server(tmp_path, *options).refusal()
        assert (status, expected in message) == (2, True), message


def test_the_rule_for_addresses_beyond_loopback():
    """These are checks of text: no socket is opened."""
    for host in ("localhost", "127.0.0.2", "::1", "[::1]"):
        check_exposure(host, protected=False, insecure=False)
    check_exposure("elsewhere.invalid", protected=True, insecure=False)
    check_exposure("elsewhere.invalid", protected=False, insecure=True)
    for host in ("elsewhere.invalid", "0.0.0.0", "::", ""):
        with pytest.raises(ctsolver.InputError, match="needs TLS and a token"):
            check_exposure(host, protected=False, insecure=False)
    with pytest.raises(InputError, match="in the clear"):
        Connection.to("elsewhere.invalid:1", "secret", None)
    for address in ("localhost", "localhost:0", "localhost:70000", "a b:1"):
        with pytest.raises(InputError, match="is no address"):
            Connection.to(address, None, None)
