"""Why a request failed, in a form that passes from a worker to the server and on to the client."""

import errno

import grpc
from google.protobuf.duration_pb2 import Duration
from google.protobuf.message import Message
from google.rpc import error_details_pb2, status_pb2
from grpc import StatusCode
from grpc_status import rpc_status

import ctsolver_client
from ctsolver.errors import InputError, SolveError
from ctsolver_client.v1.solution_pb2 import Diagnosis

# A status travels in a header. Past 8 KiB the client sees RESOURCE_EXHAUSTED instead, so each part is cut.
_CAUSE_BYTES, _WHERE_BYTES, _FIX_BYTES = 480, 120, 280


class Failure(Exception):
    """`busy` says that the same request may succeed a little later."""

    def __init__(self, code: StatusCode, cause: str, where: str = "", fix: str = "", busy: bool = False) -> None:
        super().__init__(code, cause, where, fix, busy)
        self.code, self.cause, self.where, self.fix, self.busy = code, cause, where, fix, busy

    def diagnosis(self) -> Diagnosis:
        where = _cut(self.where, _WHERE_BYTES)
        return Diagnosis(cause=_cut(self.cause, _CAUSE_BYTES), where=where, fix=_cut(self.fix, _FIX_BYTES))

    def status(self) -> grpc.Status:
        diagnosis = self.diagnosis()
        description = ". ".join(filter(None, (diagnosis.cause, diagnosis.fix)))
        details: list[Message] = []
        if self.code in (StatusCode.INVALID_ARGUMENT, StatusCode.FAILED_PRECONDITION):
            details.append(diagnosis)
        if self.code == StatusCode.INVALID_ARGUMENT:
            violation = error_details_pb2.BadRequest.FieldViolation(field=diagnosis.where, description=description)
            details.append(error_details_pb2.BadRequest(field_violations=[violation]))
        if self.busy:
            details.append(error_details_pb2.RetryInfo(retry_delay=Duration(seconds=1)))
        message = f"{diagnosis.where}: {description}" if diagnosis.where else description
        status = status_pb2.Status(code=self.code.value[0], message=message)
        for detail in details:
            status.details.add().Pack(detail)
        return rpc_status.to_status(status)


class WorkerDied(Failure):
    """The same request may well succeed on another worker."""


def explain(error: Exception) -> Failure | None:
    """The failure that an exception stands for, or None if it is a fault of the program."""
    if isinstance(error, Failure):
        return error
    if isinstance(error, InputError | ctsolver_client.InputError):
        return Failure(StatusCode.INVALID_ARGUMENT, error.cause, error.key, error.fix)
    if isinstance(error, SolveError):
        return Failure(StatusCode.FAILED_PRECONDITION, error.cause, error.where, error.fix)
    if isinstance(error, MemoryError):
        return too_large("the server is out of memory")
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return cannot_store()
    return None


def fault(error: Exception) -> Failure:
    cause = f"the solver has a fault ({type(error).__name__})"
    return Failure(StatusCode.INTERNAL, cause, fix="The server's log has the details.")


def worker_died() -> Failure:
    return WorkerDied(StatusCode.INTERNAL, "the worker died", fix="Try again.")


def busy() -> Failure:
    return Failure(StatusCode.RESOURCE_EXHAUSTED, "the server's queue is full", fix="Try again later.", busy=True)


def too_large(cause: str) -> Failure:
    fix = "Ask for less: a coarser grid, a looser tolerance, fewer paths, or to keep only the initial date."
    return Failure(StatusCode.RESOURCE_EXHAUSTED, cause, fix=fix)


def cannot_store() -> Failure:
    return Failure(StatusCode.RESOURCE_EXHAUSTED, "the server cannot write to its store", fix="Free some of its disk.")


def not_found() -> Failure:
    return Failure(StatusCode.NOT_FOUND, "no solution is stored under this id", fix="Solve the economy again.")


def _cut(text: str, size: int) -> str:
    data = text.encode(errors="backslashreplace")
    return data.decode() if len(data) <= size else data[: size - 3].decode(errors="ignore") + "..."
