"""The settings of `cluster=jobs`, and finding this machine's scheduler."""

import contextlib
import os
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from orchestrator.archive.directory import RunDirectory
from orchestrator.config.suggest import refuse_unknown
from orchestrator.errors import StudyError
from orchestrator.execution.clusters import Backend
from orchestrator.execution.events import Events
from orchestrator.execution.jobs.executor import JobExecutor
from orchestrator.execution.jobs.site import PLACEHOLDER, Site
from orchestrator.execution.model_process import ModelProcess
from orchestrator.execution.schedulers.base import Request, seconds
from orchestrator.execution.schedulers.catalogue import SCHEDULERS
from orchestrator.execution.schedulers.commands import Commands, SchedulerError
from orchestrator.execution.worker import Assignment

_FIELDS = [*Request.__dataclass_fields__, "time"]


@dataclass(frozen=True, kw_only=True)
class JobsCluster:
    """The option `cluster=jobs`. conf/cluster/jobs.yaml explains the settings."""

    local: ClassVar[bool] = False
    scheduler: Literal["slurm", "pbs", "lsf", "sge", "htcondor"] | None = None
    time: str | None = None
    partition: str | None = None
    account: str | None = None
    setup: list[str] | str | None = None
    options: list[str] | str | None = None
    header: list[str] | str | None = None
    commands: dict[str, list[str] | str] | None = None
    poll: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None

    def __post_init__(self) -> None:
        if self.time is not None and not seconds(self.time):
            raise StudyError(f"cluster.time is '{self.time}'. Give it as 04:00:00, as 2-12:00:00, or in minutes.")
        for key, value in {"partition": self.partition, "account": self.account}.items():
            if value is not None and not re.fullmatch(r"[\w@%:,./+*=-]+", value):
                raise StudyError(f"cluster.{key} is {value!r}. Give a name without spaces or quotes.")
        for name in PLACEHOLDER.findall(" ".join(_lines(self.header))):
            if name not in _FIELDS:
                raise StudyError(f"cluster.header uses the unknown name {{{name}}}. It may use: {', '.join(_FIELDS)}.")
        refuse_unknown(self.commands or (), ["submit", "status", "cancel"], "cluster.commands.")
        self._overridden()

    @contextlib.contextmanager
    def start(self, run: RunDirectory, levels: Sequence[Assignment], events: Events) -> Iterator[Backend]:
        """The model runs on this machine without Ray, whose dozen processes are too much for a login node."""
        site = self.site(next((job["scheduler"] for job in run.state.jobs.values()), None))
        if site.name == "lsf" and re.fullmatch(r"\d+:\d+", self.time or ""):
            raise StudyError(
                f"cluster.time is '{self.time}', which is hours and minutes to LSF, and minutes and seconds to the "
                "other schedulers. Give all three, as in 04:00:00."
            )
        yield Backend(JobExecutor(site, run, levels, events), ModelProcess)

    def site(self, known: str | None = None) -> Site:
        """Find this machine's scheduler. `known` is the name of one that the run has used before."""
        names = [name] if (name := self.scheduler or known) else []
        names = names or [name for name, scheduler in SCHEDULERS.items() if shutil.which(scheduler.unique_program)]
        for site in map(self._site, names):
            with contextlib.suppress(SchedulerError):  # a scheduler may be installed but not running
                if len(names) > 1:
                    site.scheduler.listing(site.call, ())
                return site
        found = f"the commands of {' and '.join(names)}, and none answers" if names else "no scheduler's commands"
        raise StudyError(f"cluster=jobs finds {found}. Use a login node of the cluster, or set cluster.scheduler.")

    def _site(self, name: str) -> Site:
        call = Commands({**SCHEDULERS[name].commands().programs, **self._overridden()})
        wishes = seconds(self.time or ""), self.partition or "", self.account or ""
        header = None if self.header is None else _lines(self.header)
        return Site(name, call, *wishes, _lines(self.setup, whole=True), _lines(self.options), header, self.poll)

    def _overridden(self) -> dict[str, list[str]]:
        programs = {}
        for role, command in (self.commands or {}).items():
            try:
                program, *arguments = shlex.split(command) if isinstance(command, str) else command
            except ValueError:
                raise StudyError(f"cluster.commands.{role} is {command!r}. Give a program and its options.") from None
            programs[role] = [str(Path(program).expanduser().absolute()) if os.sep in program else program, *arguments]
        return programs


def _lines(setting: list[str] | str | None, *, whole: bool = False) -> list[str]:
    entries = [setting] if isinstance(setting, str) else setting or []
    return entries if whole else [line.strip() for entry in entries for line in entry.splitlines() if line.strip()]
