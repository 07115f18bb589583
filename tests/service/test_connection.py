"""The Python client when its server goes away."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from ctsolver_client import Client, UnavailableError
from tests.service.running import PATIENCE, Server

# HTTP/2 frames: empty SETTINGS, and the GOAWAY that begins a graceful stop.
GREETING_AND_FAREWELL = bytes.fromhex("000000 04 00 00000000" + "000008 07 00 00000000 7fffffff 00000000")


def stop_at_the_first_connection(listener):
    with listener:
        listener.settimeout(PATIENCE)
        connection, _ = listener.accept()
    with connection:
        connection.recv(1000)
        connection.sendall(GREETING_AND_FAREWELL)


def test_a_server_that_stops_as_the_connection_opens_is_unavailable():
    """The race is rare, hence the many tries. A client that loses it eats memory until its deadline."""
    with ThreadPoolExecutor(1) as thread:
        for _ in range(1000):
            listener = socket.create_server(("127.0.0.1", 0))
            address = f"127.0.0.1:{listener.getsockname()[1]}"
            stopping = thread.submit(stop_at_the_first_connection, listener)
            with Client(address, timeout=10) as client, pytest.raises(UnavailableError):
                client.examples()
            stopping.result()


def test_a_client_outlives_a_restart_of_its_server(tmp_path):
    with Server(tmp_path) as server:
        client = Client(server.address, timeout=PATIENCE)
        names = [example.name for example in client.examples()]
    with client, Server(tmp_path, "--port", server.address.rpartition(":")[2]):
        assert [example.name for example in client.examples()] == names
