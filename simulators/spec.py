"""A description of a simulator that can be sent to another process and built there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simulators.base import Context, Simulator
from simulators.loading import load_object


@dataclass(frozen=True)
class Spec:
    """A simulator's class, settings and context."""

    target: str
    """The class, as `package.module:Name` or `file.py:Name`."""
    settings: Mapping[str, Any]
    context: Context

    def build(self) -> Simulator:
        """Import the class and construct the simulator."""
        simulator: Simulator = load_object(self.target, self.context)(self.context, **self.settings)
        return simulator
