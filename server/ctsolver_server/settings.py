"""How a server runs: its address, its protection and its limits."""

import base64
import math
import os
import re
import ssl
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import grpc
from dask.system import cpu_count

import ctsolver_client
from ctsolver.compiling import cache_directory
from ctsolver.errors import InputError
from ctsolver_client.connection import check_token, is_loopback

MIB = 2**20

_RANGES = {
    "port": (0, 65535),
    "metrics_port": (0, 65535),
    "workers": (1, 1024),
    "readers": (1, 1024),
    "queue": (0, 100_000),
    "max_message": (0.01, 2047),
    "max_grid": (1, math.inf),
    "max_steps": (1, math.inf),
    "max_sweep": (1, math.inf),
    "max_seconds": (0.01, 1e9),
    "max_memory": (1, 1e9),
    "max_store": (0.01, 1e9),
    "drain": (0, 1e6),
}

# gRPC takes fewer kinds of key than OpenSSL. These are their object identifiers, as a certificate spells them.
_KEY_ALGORITHMS = (
    bytes.fromhex("06092a864886f70d010101"),  # RSA
    bytes.fromhex("06072a8648ce3d0201 06082a8648ce3d030107"),  # elliptic curve, P-256
    bytes.fromhex("06072a8648ce3d0201 06052b81040022"),  # elliptic curve, P-384
)


@dataclass(frozen=True)
class Settings:
    """The options of `ctsolver serve`, which documents them. Sizes are in MiB."""

    host: str
    port: int
    workers: int
    readers: int
    queue: int
    warm_up: bool
    store: Path
    max_store: float
    max_message: float
    max_grid: int
    max_steps: int
    max_sweep: int
    max_seconds: float
    max_memory: float
    drain: float
    certificate: Path | None
    key: Path | None
    token: str | None = field(repr=False)
    insecure: bool
    metrics_host: str
    metrics_port: int | None

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                fix = f"Give a number from {low:,}" + (f" to {high:,.0f}." if high < math.inf else " up.")
                raise InputError(f"{value} is out of range", "--" + name.replace("_", "-"), fix)
        if (self.certificate is None) != (self.key is None):
            raise InputError("TLS needs both a certificate and its key", fix="Give --certificate and --key.")
        check_exposure(self.host, self.certificate is not None and self.token is not None, self.insecure)

    def address(self, port: int) -> str:
        # gRPC would listen on whichever address of localhost is free, and so miss a port in use.
        host = "127.0.0.1" if self.host == "localhost" else self.host.strip("[]")
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    def credentials(self) -> grpc.ServerCredentials | None:
        if self.certificate is None or self.key is None:
            return None
        key, certificate = _read(self.key, "--key"), _read(self.certificate, "--certificate")
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.certificate, self.key, password=b"")
        except ssl.SSLError:
            fix = "Give a certificate and its own key, as PEM files without a password."
            raise InputError("TLS cannot use this certificate and key", "--certificate", fix) from None
        if not _suits_grpc(certificate):
            fix = "Use an RSA key, or an elliptic-curve key on P-256 or P-384. RSA-PSS, Ed25519 and P-521 do not work."
            raise InputError("gRPC cannot use this kind of key", "--key", fix)
        return grpc.ssl_server_credentials([(key, certificate)])


def check_exposure(host: str, protected: bool, insecure: bool) -> None:
    if not (is_loopback(host) or protected or insecure):
        fix = "Give --certificate, --key and --token-file, or on a network that you trust, --insecure."
        raise InputError(f"other machines can reach {host!r}, so it needs TLS and a token", "--host", fix)


def read_token(path: Path | None) -> str | None:
    """The token in the file, or else in the variable CTSOLVER_TOKEN."""
    if path is None:
        token = os.environ.get("CTSOLVER_TOKEN") or None
    else:
        data = _read(path, "--token-file")
        token = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace").strip()
    try:
        if token is not None:
            check_token(token, "--token-file" if path else "CTSOLVER_TOKEN")
    except ctsolver_client.InputError as error:
        raise InputError(error.cause, error.key, error.fix) from None
    return token


def default_store() -> Path:
    return cache_directory() / "solutions"


@cache
def cores() -> int:
    """Those that this process may use, within a container's quota too."""
    return cpu_count()


def _suits_grpc(chain: bytes) -> bool:
    """Whether the first certificate has one of the `_KEY_ALGORITHMS`."""
    first = re.search(rb"CERTIFICATE-----(.*?)-----END", chain, re.DOTALL)
    return first is not None and any(each in base64.b64decode(first[1]) for each in _KEY_ALGORITHMS)


def _read(path: Path, option: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", option, "Check the path.") from None
