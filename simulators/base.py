"""The `Simulator` base class, and the `Context` that a simulator is built with."""

import math
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from simulators.errors import SettingsError, SimulationError

if TYPE_CHECKING:
    import numpy as np

Inputs = Mapping[str, Any]
Outputs = Mapping[str, Any]


@dataclass(frozen=True)
class Group:
    """An output made of several arrays, such as a particle distribution. The archive stores it as an HDF5 group.

    Both mappings are keyed by a path inside the group, such as `position/x`; `attrs[""]` is the group's own.
    """

    arrays: Mapping[str, "np.ndarray"]
    attrs: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Role:
    """What a simulator knows of its case, in a study that has cases."""

    name: str
    earlier: tuple[str, ...] = ()
    """The cases whose outputs are among its inputs, as `CASE.NAME`."""
    followed: bool = False
    """Whether another case gets its files. It then needs no outputs of its own."""
    bunch_from: str = ""
    """The name of the case from whose final bunch it starts, if any."""
    leaves_bunch: bool = False


@dataclass(frozen=True)
class Context:
    """Where a simulator finds the study's files, and what resources one evaluation has.

    A run keeps copies of the files under `copies`, laid out as the originals were under `root`. The originals may
    since have been edited, or be invisible from this node.
    """

    folder: Path
    cpus: int = 1
    root: Path | None = None
    copies: Path | None = None
    wanted: frozenset[str] = frozenset()
    """The outputs that objectives, constraints and formulas use. A simulator may skip costly ones that are not."""
    optional: frozenset[str] = frozenset()
    """The inputs that a formula, objective or constraint uses. The simulator is allowed to ignore these."""
    nodes: int = 1
    """The number of nodes. `cpus` is the sum over all nodes, while `gpus` and `memory` are for each node."""
    gpus: float | None = None
    memory: int | None = None
    """In bytes."""
    hosts: tuple[str, ...] = ()
    """The names of the nodes, this one first. Only a worker knows them."""
    case: Role | None = None
    watched: frozenset[str] = frozenset()
    """The outputs that abort rules use. Files are followed during a simulation only if there are any."""

    @property
    def earlier(self) -> tuple[str, ...]:
        """The cases whose outputs are among the inputs."""
        return self.case.earlier if self.case else ()

    def is_earlier_output(self, name: str) -> bool:
        """Whether this input is an output of an earlier case."""
        return "." in name and name.partition(".")[0] in self.earlier

    def original(self, name: str | Path) -> Path:
        """Where the file that the study calls `name` was when the run began."""
        return Path(os.path.normpath(self.folder / Path(name).expanduser()))

    def path(self, name: str | Path) -> Path:
        """The file or folder to read for `name`: the run's copy if there is one, else the original."""
        original = self.original(name)
        if self.root is not None and self.copies is not None and original.is_relative_to(self.root):
            copy = self.copies / original.relative_to(self.root)
            if copy.exists():
                return copy
        return original


class Simulator(ABC):
    """A backend, built as `Backend(context, **settings)` in the driver and again for each worker.

    The constructor is quick and raises `SettingsError` for a bad setting. Only `evaluate` must be written.
    """

    path_settings: ClassVar[Sequence[str]] = ()
    """Dotted names of the settings that hold a path, a `file.py:name`, or a list of them."""
    seed: int | None = None
    """A random seed. A run sets it before each `evaluate`. It follows from the run's seed, and differs for each try."""
    progress: Callable[[Sequence[Outputs]], None] = staticmethod(lambda rows: None)
    """Call it in `evaluate` with the outputs so far, one dict for each new step. It never returns after an abort."""

    def __init__(self, context: Context) -> None:
        self.context = context

    @abstractmethod
    def evaluate(self, inputs: Inputs, workdir: Path) -> Outputs:
        """Simulate one design in the new directory `workdir`. Raise `SimulationError` if that fails.

        Returns the outputs by name: numbers, text, arrays or `Group`s.
        """

    def reread(self, inputs: Inputs, workdir: Path) -> Outputs:
        """Read the outputs again from the files of a finished evaluation, without running or writing anything.

        An output whose file was not kept is left out, or else raises `SimulationError`.
        """
        raise SettingsError(
            f"The simulator {type(self).__name__} cannot read its outputs again from a working directory. "
            "That needs simulator=command, one of the beam codes, or a class with a `reread` method"
        )

    def vocs(self) -> dict[str, Any] | None:
        """The simulator's own variables, objectives and constraints, spelled as in a study file."""
        return None

    def units(self) -> Mapping[str, str]:
        """The unit of each output that has one."""
        return {}

    def outputs_so_far(self) -> Collection[str] | None:
        """The names of the outputs that it passes to `progress`, or None if they are not known beforehand."""
        return None

    def unused(self, inputs: Inputs) -> Collection[str]:
        """The names of the `inputs` that it certainly ignores. A case may get inputs that only other cases use."""
        return ()

    def files(self) -> Sequence[Path]:
        """Every deck, script and field map that evaluations read, for the run to copy, hash and ship."""
        return ()

    def check(self, inputs: Inputs) -> None:  # noqa: B027
        """Raise `SettingsError` if no design could be evaluated with inputs named like those of this example."""

    def check_installed(self) -> None:  # noqa: B027
        """Raise `SettingsError` if this machine lacks a program or package. It is called only where simulations run."""


def is_undefined(value: Any) -> bool:
    """Whether an input is NaN, as a formula is at a point where it has no value."""
    numpy = sys.modules.get("numpy")  # importing it would double the time that a sandbox takes to start
    return isinstance(value, (float, numpy.floating) if numpy else float) and math.isnan(value)


def require_defined(inputs: Inputs, names: Iterable[str]) -> None:
    """Fail the evaluation if any of the inputs `names` is NaN. A program must never be given NaN."""
    for name in names:
        if is_undefined(inputs.get(name)):
            raise SimulationError(f"the input {name} is not a number (NaN) at this point, so nothing was simulated")
