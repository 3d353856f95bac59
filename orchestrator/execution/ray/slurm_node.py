"""The task that srun starts on each node: one Ray node, for as long as standard input stays open."""

import json
import os
import select
import signal
import subprocess
import sys
from pathlib import Path

from orchestrator.execution.ray import privacy
from orchestrator.execution.ray.cleanup import cleaned_up
from orchestrator.execution.schedulers.slurm.allocation import gpus_of_step
from orchestrator.execution.schedulers.slurm.share import with_site_variables

_OBJECT_STORE = 2**29  # bytes; Ray's default is a third of the hardware's memory, whatever the job was given
_ANY_PORT = ("min-worker-port", "max-worker-port", "dashboard-agent-listen-port")  # Ray picks free ones for the rest


def main() -> int:
    """Run one Ray node, as the JSON line on standard input describes it. Returns the exit status."""
    order = json.loads(sys.stdin.readline())
    name = os.environ["SLURMD_NODENAME"]
    privacy.update_environment(with_site_variables(order["site"], os.environ))
    os.nice(max(order["niceness"] - os.nice(0), 0))
    stop, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1, signal.SIGCHLD):
        signal.signal(number, lambda *_: None)
    folder = privacy.make_private_folder()
    options = dict.fromkeys(_ANY_PORT, 0) | {
        "address": order["head"],
        "node-name": name,
        "num-cpus": order["cpus"][name],
        "num-gpus": gpus_of_step(os.environ),
        "object-store-memory": _OBJECT_STORE,
        "temp-dir": privacy.ray_folder(folder),
    }
    if order["memory"][name]:  # Ray would count the hardware's, unless Slurm enforces the limit
        options["memory"] = order["memory"][name]
    start = [sys.executable, "-P", "-m", "ray.scripts.scripts", "start", "--block"]
    with cleaned_up(folder):
        private = privacy.write_token(folder, order["token"]) | privacy.silent_start(folder)
        with privacy.environment(private), (folder / "start.log").open("wb") as log:
            arguments = [f"--{option}={value}" for option, value in options.items()]
            ray = subprocess.Popen([*start, *arguments], stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        while stop in select.select([sys.stdin, stop], [], [])[0] and set(os.read(stop, 64)) == {signal.SIGCHLD}:
            if ray.poll() is not None:  # and not merely suspended
                print(f"Ray ended on {name}:\n{_log_tail(folder)}", file=sys.stderr)
                return 1
    return 0


def _log_tail(folder: Path) -> str:
    logs = [folder / "start.log", *privacy.ray_folder(folder).glob("session_latest/logs/raylet.err")]
    return "\n".join(line for log in logs for line in log.read_text(errors="replace").splitlines()[-15:])


if __name__ == "__main__":
    sys.exit(main())
