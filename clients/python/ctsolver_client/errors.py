"""The ways in which a call fails, one class for each status code that a caller can act on."""

import re

import grpc
from google.rpc import error_details_pb2, status_pb2

from ctsolver_client.v1.solution_pb2 import Diagnosis


class ServiceError(Exception):
    """A call failed."""


class InputError(ServiceError, ValueError):
    """Bad input. `key` is the dotted key, option or line at fault, and `fix` the likely remedy."""

    def __init__(self, cause: str, key: str = "", fix: str = "") -> None:
        super().__init__(". ".join(filter(None, (f"{key}: {cause}" if key else cause, fix))))
        self.cause, self.key, self.fix = cause, key, fix


class SolveError(ServiceError, RuntimeError):
    """No trustworthy result. `where` is the place in the state space, and `fix` what to try."""

    def __init__(self, cause: str, where: str = "", fix: str = "") -> None:
        super().__init__(". ".join(filter(None, (f"{cause} (at {where})" if where else cause, fix))))
        self.cause, self.where, self.fix = cause, where, fix


class NotFoundError(ServiceError):
    """The solution is not in the store, or no longer. Solve again."""


class BusyError(ServiceError):
    """The queue is full. Try again later."""


class LimitError(ServiceError):
    """The request needs more memory, disk or message size than the server allows."""


class DeadlineError(ServiceError, TimeoutError):
    """The caller's timeout or the server's time limit has passed."""


class AuthenticationError(ServiceError):
    """The token is missing or wrong."""


class UnavailableError(ServiceError, ConnectionError):
    """The server cannot be reached."""


class CertificateError(UnavailableError):
    """The server answers, but its certificate is not trusted, or is for another name."""


_UNTRUSTED = re.compile("certificate_verify_failed|not in peer certificate|hostname verification", re.IGNORECASE)
_TRUST = "Name the file of its authority in CTSOLVER_CA, and use a host name that the certificate has."

_BY_CODE = {
    grpc.StatusCode.INVALID_ARGUMENT: InputError,
    grpc.StatusCode.FAILED_PRECONDITION: SolveError,
    grpc.StatusCode.NOT_FOUND: NotFoundError,
    grpc.StatusCode.RESOURCE_EXHAUSTED: LimitError,
    grpc.StatusCode.DEADLINE_EXCEEDED: DeadlineError,
    grpc.StatusCode.UNAUTHENTICATED: AuthenticationError,
    grpc.StatusCode.UNAVAILABLE: UnavailableError,
}


def typed_error(error: grpc.RpcError) -> Exception:
    kind = _BY_CODE.get(error.code(), ServiceError)
    if kind is UnavailableError and _UNTRUSTED.search(error.details() or ""):
        return CertificateError(f"the server's certificate is not trusted ({error.details()}). {_TRUST}")
    trailers = dict(iter(error.trailing_metadata() or ()))
    for detail in status_pb2.Status.FromString(trailers.get("grpc-status-details-bin", b"")).details:
        if detail.Unpack(diagnosis := Diagnosis()):
            return kind(diagnosis.cause, diagnosis.where, diagnosis.fix)
        if detail.Is(error_details_pb2.RetryInfo.DESCRIPTOR):
            kind = BusyError
    return kind(error.details())
