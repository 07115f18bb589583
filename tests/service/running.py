"""A real `ctsolver serve` on loopback, seen as an operator sees it: through its log, its metrics and its processes."""

import json
import os
import subprocess
import sys
import tempfile
import time
from http.client import HTTPConnection
from pathlib import Path

import grpc
import psutil
import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families

from ctsolver_client import Client
from ctsolver_client.v1.service_pb2_grpc import SolverServiceStub

PATIENCE = 600
"""Seconds before a test gives up. It is long enough to compile kernels on a busy machine."""

# Options for the example complete_markets. The endless solve would outlast PATIENCE many times over.
QUICK = {"grid": [24], "steps": 20, "tolerance": 0.1}
ENDLESS = {"grid": [20_000], "steps": 100_000, "keep": "initial"}
TWO_DATES = Path(__file__).parent.parent / "two_dates.toml"


def until(condition):
    """Wait for a function to return something true, and return that."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


def nearly(leaves, rel=1e-9, abs=1e-12):
    """A dictionary to compare with: its floats up to rounding, and the rest exactly."""
    return {key: pytest.approx(each, rel, abs) if isinstance(each, float) else each for key, each in leaves.items()}


class Server:
    def __init__(self, folder, *options, warm_up=False):
        self.store = Path(folder, "store")
        arguments = ["--port", 0, "--metrics-port", 0, "--workers", 1, "--readers", 1, "--store", self.store]
        arguments += ["--warm-up" if warm_up else "--no-warm-up", *options]
        environment = {name: value for name, value in os.environ.items() if name != "CTSOLVER_TOKEN"}
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".log", delete=False) as log:
            self._log = Path(log.name)
            command = [sys.executable, "-m", "ctsolver", "serve", *map(str, arguments)]
            self.process = subprocess.Popen(command, stderr=log, env=environment)

    def __enter__(self):
        try:
            until(lambda: self.process.poll() is not None or self.events("ready"))
            assert self.process.poll() is None, self._log.read_text()
        except BaseException:
            self.process.kill()
            raise
        self.address = self.events("listening")[0]["address"]
        self.client = Client(self.address, token="", timeout=PATIENCE)
        self.channel = grpc.insecure_channel(self.address, [("grpc.enable_http_proxy", 0)])
        self.stub = SolverServiceStub(self.channel)
        return self

    def __exit__(self, *exception):
        self.client.close()
        self.channel.close()
        self.process.terminate()
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()
            print(self._log.read_text()[-5000:] if exception[0] else "", end="")

    def refusal(self):
        """The exit status and the message of a server that does not start."""
        try:
            return self.process.wait(PATIENCE), self._log.read_text()
        finally:
            self.process.kill()

    def events(self, name):
        """Every whole line of the log must be JSON."""
        lines = self._log.read_text().split("\n")[:-1]
        return [entry for entry in map(json.loads, lines) if entry["event"] == name]

    def metric(self, name, **labels):
        connection = HTTPConnection("127.0.0.1", self.events("listening")[0]["metrics_port"], timeout=PATIENCE)
        connection.request("GET", "/metrics")
        families = text_string_to_metric_families(connection.getresponse().read().decode())
        connection.close()
        samples = [sample for family in families for sample in family.samples if sample.name == f"ctsolver_{name}"]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def load(self):
        """The solves that are running, and those that wait."""
        return self.metric("running", pool="solvers"), self.metric("waiting", pool="solvers")

    def solver(self):
        """The newest process that solves."""
        return psutil.Process(self.newest("solvers"))

    def newest(self, pool):
        return [each["pid"] for each in self.events("worker ready") if each["pool"] == pool][-1]


def protected(folder, *options, names=("127.0.0.1", "localhost")):
    """A server with TLS and a token, which has `ca` and `token` for its clients."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued = authority.issue_cert(*names)
    issued.cert_chain_pems[0].write_to_path(folder / "certificate.pem")
    issued.private_key_pem.write_to_path(folder / "key.pem")
    (folder / "token").write_bytes("open-sesame\r\n".encode("utf-8-sig"))
    files = ("--certificate", folder / "certificate.pem", "--key", folder / "key.pem", "--token-file", folder / "token")
    server = Server(folder, *files, *options)
    server.ca, server.token = folder / "ca.pem", "open-sesame"
    return server
