"""A client for the ctsolver service. It imports neither the solver nor numba.

with Client("localhost:50051") as client:
    solution = client.solve("model.toml")
    solution.at(share={"first": 0.3}).interest_rate
"""

from ctsolver_client.aio import AsyncClient, AsyncSolution
from ctsolver_client.client import Client, Solution
from ctsolver_client.errors import (
    AuthenticationError,
    BusyError,
    CertificateError,
    DeadlineError,
    InputError,
    LimitError,
    NotFoundError,
    ServiceError,
    SolveError,
    UnavailableError,
)

__all__ = [
    "AsyncClient",
    "AsyncSolution",
    "AuthenticationError",
    "BusyError",
    "CertificateError",
    "Client",
    "DeadlineError",
    "InputError",
    "LimitError",
    "NotFoundError",
    "ServiceError",
    "Solution",
    "SolveError",
    "UnavailableError",
]
