"""`cluster=ray`: a cluster that somebody else started, joined from one of its nodes."""

import contextlib
import os
import re
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from orchestrator.errors import StudyError, brief
from orchestrator.execution.pool import Session
from orchestrator.execution.ray import privacy
from orchestrator.execution.ray.local import connect
from orchestrator.execution.ray.session import OnRay

NO_TOKEN = (
    "The Ray cluster refused this client: its token is wrong or missing. Put the cluster's token in ~/.ray/auth_token "
    "or the file that RAY_AUTH_TOKEN_PATH names. For a cluster without a token, set RAY_AUTH_MODE=disabled."
)
_HOST_AND_PORT = re.compile(r"\[?([\w.:-]+)\]?:(\d{1,5})")
_URL = re.compile(r"https?://[\w.:\[\]-]+(/[\w./-]*)?")  # it does not match a URL with a password
_USUAL_URL = "http://127.0.0.1:8265"
_PATIENCE = 20.0


@dataclass(frozen=True, kw_only=True)
class RayCluster(OnRay):
    """The option `cluster=ray`. conf/cluster/ray.yaml explains the settings."""

    address: str | None = None
    folder: str = "~/orchestrator-runs"
    local: ClassVar[bool] = False

    def __post_init__(self) -> None:
        address = self.address or "auto"
        if address != "auto" and not _HOST_AND_PORT.fullmatch(address) and not _URL.fullmatch(address):
            raise StudyError(
                "cluster.address must be HOST:PORT of the head for `run`, or http://HOST:8265 for `submit`, "
                "with no password in it. Ray Client (ray://) is not supported."
            )

    def jobs_url(self) -> str:
        """The URL of Ray's Jobs API."""
        if self.address and (head := _HOST_AND_PORT.fullmatch(self.address)):
            raise StudyError(f"cluster.address: `submit` needs the head's dashboard, as in http://{head[1]}:8265.")
        named = (self.address, os.environ.get("RAY_API_SERVER_ADDRESS"), os.environ.get("RAY_ADDRESS"))
        return next((url for url in named if url and _URL.fullmatch(url)), _USUAL_URL).rstrip("/")

    @contextlib.contextmanager
    def session(self, cpus: int) -> Iterator[Session]:
        """Join the running cluster, for the length of the block."""
        named = (self.address, os.environ.get("RAY_ADDRESS"))
        head = next((found for address in named if (found := _HOST_AND_PORT.fullmatch(address or ""))), None)
        if head:
            _check_port(head[1], int(head[2]))
        import ray

        try:
            with privacy.environment({"RAY_ADDRESS": None}):
                _join(head[0] if head else "auto")
            yield Session(elastic=True)
        finally:
            ray.shutdown()


def _check_port(host: str, port: int) -> None:
    """Fail quickly if nothing listens at this address. Ray itself would keep trying for minutes."""
    try:
        socket.create_connection((host, port), _PATIENCE).close()
    except (OSError, OverflowError) as error:
        raise StudyError(f"cluster.address: no Ray head answers at {host}:{port}: {error}") from None


def _join(address: str) -> None:
    from ray.exceptions import AuthenticationError

    try:
        connect(address=address, runtime_env={"env_vars": privacy.WORKER_SETTINGS})
    except AuthenticationError:
        raise StudyError(NO_TOKEN) from None
    except (ConnectionError, RuntimeError) as error:
        raise StudyError(
            f"Cannot join the Ray cluster: {brief(error.__cause__ or error)}\n"
            "With cluster=ray, `run` and `resume` work on a node of the cluster. From elsewhere, use `submit`."
        ) from None
