"""From an address to a channel."""

import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from ctsolver_client.errors import InputError

DEFAULT_ADDRESS = "localhost:50051"

_ADDRESS = re.compile(r"(?:(?P<scheme>https?)://)?(?P<host>[\w.-]+|\[[0-9a-fA-F:.]+\]):(?P<port>\d{1,5})/?")
_TOKEN = re.compile(r"[!-~]+")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def check_token(token: str, key: str) -> None:
    if not _TOKEN.fullmatch(token):
        raise InputError("this cannot be a token", key, "Use printable ASCII characters without spaces.")


@dataclass(frozen=True, repr=False)
class Connection:
    host: str
    port: int
    credentials: grpc.ChannelCredentials | None
    metadata: tuple[tuple[str, str], ...]

    @classmethod
    def to(cls, address: str, token: str | None, ca: str | os.PathLike[str] | None) -> "Connection":
        parts = _ADDRESS.fullmatch(address)
        if not parts or not 0 < int(parts["port"]) < 2**16:
            raise InputError(f"{address!r} is no address", "server", "Give HOST:PORT, or https://HOST:PORT for TLS.")
        encrypted = parts["scheme"] == "https" or ca is not None
        credentials = _credentials(ca or os.environ.get("CTSOLVER_CA")) if encrypted else None
        if token := os.environ.get("CTSOLVER_TOKEN") if token is None else token:
            check_token(token, "token")
            if not encrypted and not is_loopback(parts["host"]):
                raise InputError("it would cross the network in the clear", "token", "Use https://HOST:PORT.")
        metadata = (("authorization", f"Bearer {token}"),) if token else ()
        return cls(parts["host"], int(parts["port"]), credentials, metadata)

    def open(self, api: Any) -> Any:
        """A channel of `grpc` or of `grpc.aio`."""
        target = f"dns:///{self.host}:{self.port}"
        options = [
            ("grpc.max_receive_message_length", -1),
            ("grpc.enable_http_proxy", int(not is_loopback(self.host))),
            # Pings find a server that vanished during a long solve.
            ("grpc.keepalive_time_ms", 60_000),
            # Newer releases of gRPC wait for a ping's answer by the second setting, a minute unless it is given.
            ("grpc.keepalive_timeout_ms", 20_000),
            ("grpc.http2.ping_timeout_ms", 20_000),
            ("grpc.http2.max_pings_without_data", 0),
            # A new client must not inherit another's wait before reconnecting.
            ("grpc.use_local_subchannel_pool", 1),
            # If a server stops just as a connection opens, gRPC may retry without end, and fill the memory.
            ("grpc.enable_retries", 0),
        ]
        if self.credentials is None:
            return api.insecure_channel(target, options)
        return api.secure_channel(target, self.credentials, options)


def _credentials(ca: str | os.PathLike[str] | None) -> grpc.ChannelCredentials:
    try:
        return grpc.ssl_channel_credentials(Path(ca).read_bytes() if ca else None)
    except OSError as error:
        raise InputError(f"cannot read the certificate: {error.strerror}", str(ca), "Check the path.") from None
