"""Multi-objective optimisation of expensive simulations.

The names below are the public interface. They are imported on first use, which keeps the command line quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orchestrator.api.plot import plot
    from orchestrator.api.reader import Run, report
    from orchestrator.api.running import resume, run
    from orchestrator.archive.status import Status
    from orchestrator.errors import RunError, StudyError

__all__ = ["Run", "RunError", "Status", "StudyError", "plot", "report", "resume", "run"]

_HOMES = {"run": "api.running", "resume": "api.running", "Run": "api.reader", "report": "api.reader"}
_HOMES |= {"Status": "archive.status", "plot": "api.plot"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'orchestrator' has no attribute '{name}'")
    return getattr(importlib.import_module(f"orchestrator.{_HOMES.get(name, 'errors')}"), name)
