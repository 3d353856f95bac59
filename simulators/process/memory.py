"""Ends the one evaluation that takes too much memory, before the kernel or Ray kills its neighbours.

Each sandbox watches its own evaluation. When a node runs short, they all see the same figures, so only the largest
evaluation is ended. The figures come from /proc. On a system without it, nothing is done.
"""

import contextlib
import os
import re
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from simulators.process import guardian

HOST_MARK = "from simulators.process.host import serve"
"""This text is on the command line of every sandbox's host process, which is how they find each other."""

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
_RESERVE = 0.07  # the share of a node's memory to keep free; Ray's own monitor, if it is on, acts at 0.05
_FASTEST = 4 * 2**30  # bytes a second that a program can fill
_PAUSES = 0.1, 1.0  # the least and the most seconds between two looks
_TIME_SHARE = 0.05  # of one CPU that the looks may take


class TooMuchMemoryError(Exception):
    """An evaluation was killed for its memory. The message has the figures."""


class MemoryWatch:
    """Watches one evaluation, whose sandbox has the process `host`. `limit` is `simulator.memory`, in bytes."""

    def __init__(self, host: int, limit: int | None) -> None:
        self._host, self._limit = host, limit
        self.due = time.monotonic() + _PAUSES[0]
        """When `look` should next be called. An evaluation that is over by then costs nothing."""
        self.last = 0
        """The bytes that it held at the last look."""

    def look(self) -> None:
        """If the evaluation must end, kill it and raise `TooMuchMemoryError`."""
        began, margin = time.thread_time(), float("inf")
        with contextlib.suppress(OSError, KeyError):
            processes = _family(self._host)
            self.last = _held(processes, exact=False)
            margin = self._margin_of_node() if self._limit is None else self._margin_of_limit(self._limit, processes)
        pause = min(max(margin / _FASTEST, _PAUSES[0]), _PAUSES[1])
        self.due = time.monotonic() + max(pause, (time.thread_time() - began) / _TIME_SHARE)

    def _end(self, reason: str) -> NoReturn:
        """Kill the evaluation at once. During the usual grace after TERM, it could take the remaining memory."""
        guardian.send_signal(_family(self._host), signal.SIGKILL)
        raise TooMuchMemoryError(reason)

    def _margin_of_limit(self, limit: int, processes: list[int]) -> float:
        if self.last > limit and (held := _held(processes, exact=True)) > limit:
            self._end(f"the simulation took {as_size(held)} of memory, more than simulator.memory={as_size(limit)}")
        return limit - self.last

    def _margin_of_node(self) -> float:
        free, total = headroom()
        # Ending a small evaluation would not help: something else has taken the memory.
        if free < _RESERVE * total < self.last:
            held = {host: _held(_family(host), exact=True) for host in {self._host, *_hosts()}}
            largest, (free, total) = max(held, key=lambda host: (held[host], host)), headroom()
            if largest == self._host and free < _RESERVE * total < held[largest]:
                self._end(
                    f"the simulation took {as_size(held[largest])} of memory, the most on its node, which had "
                    f"{as_size(free)} of {as_size(total)} left. Set simulator.memory, so that fewer share a node"
                )
        return free - _RESERVE * total


def as_size(size: float) -> str:
    """Bytes as a user would write them, such as `1.5G`."""
    return f"{size / 2**30:.4g}G" if size >= 2**30 else f"{size / 2**20:.4g}M"


def headroom() -> tuple[int, int]:
    """The free and the total bytes of the machine, or of the job or container if that has less left."""
    machine = _numbers(_PROC / "meminfo")
    total = machine["MemTotal"] * 1024
    limits = [(machine["MemAvailable"] * 1024, total)]
    for folder, limit_file, usage_file, prefix in _control_groups():
        with contextlib.suppress(OSError, ValueError, KeyError):  # no limit reads as `max`
            if (limit := int((folder / limit_file).read_text())) < total:
                kinds = _numbers(folder / "memory.stat")
                cache = kinds[f"{prefix}inactive_file"] + kinds[f"{prefix}active_file"]
                limits.append((max(limit - int((folder / usage_file).read_text()) + cache, 0), limit))
    return min(limits, key=lambda pair: pair[0] - _RESERVE * pair[1])


def _control_groups() -> Iterator[tuple[Path, str, str, str]]:
    """This process's cgroup and its parents, each with the names that cgroups 1 or 2 use for the memory figures."""
    for controllers, path in re.findall(r"^\d+:([^:]*):/(.*)$", _text(_PROC / "self/cgroup"), re.MULTILINE):
        for group in (Path(path), *Path(path).parents):
            if not controllers:
                yield _CGROUPS / group, "memory.max", "memory.current", ""
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / group, "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"


def _hosts() -> Iterator[int]:
    """The host processes of all sandboxes in this process's cgroup."""
    group = _text(_PROC / "self/cgroup")
    for folder in _PROC.glob("[0-9]*"):
        if HOST_MARK in _text(folder / "cmdline") and _text(folder / "cgroup") == group:
            parent = _numbers(folder / "status").get("PPid")
            if "guardian.py" in _text(_PROC / f"{parent}/cmdline"):  # and not a fork of a host
                yield int(folder.name)


def _family(host: int) -> list[int]:
    """The ids of all processes below the host's guardian, which also adopts their orphans."""
    parent = _numbers(_PROC / f"{host}/status").get("PPid")
    root = parent if parent and "guardian.py" in _text(_PROC / f"{parent}/cmdline") else host
    if not (_PROC / f"self/task/{os.getpid()}/children").exists():
        return guardian.descendants(root)
    found = [root]
    for pid in found:
        with contextlib.suppress(OSError):
            for thread in (_PROC / f"{pid}/task").iterdir():
                found.extend(map(int, _text(thread / "children").split()))
    return found[1:]


def _held(processes: list[int], *, exact: bool) -> int:
    """The memory of these processes in bytes, without file caches. Only `exact` counts shared pages once, slowly."""
    total = 0
    for pid in processes:
        shares = _numbers(_PROC / f"{pid}/smaps_rollup") if exact else {}
        if "Pss" in shares:
            total += shares["Pss"] - shares.get("Pss_File", 0)
        else:
            status = _numbers(_PROC / f"{pid}/status")
            total += status.get("RssAnon", 0) + status.get("RssShmem", 0)
    return total * 1024


def _numbers(file: Path) -> dict[str, int]:
    return {name: int(number) for name, number in re.findall(r"^(\w+):?\s+(\d+)", _text(file), re.MULTILINE)}


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:  # the process has ended
        return ""
