"""Machines made of namespaces: each has its own network, processes, host name and /tmp, and no route out.

None has a name, and each ends with all its processes when the test process closes a pipe or dies.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

PATIENCE = 150  # seconds; enough for a machine that is busy with other things
ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
SEARCH_PATH = f"{BIN}:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

_INIT = """
import os, signal, socket, subprocess, sys
name, temporary, *shown = sys.argv[1:]
kept = {path: os.open(path, os.O_PATH) for path in shown}
for path in {"/tmp", "/dev/shm", temporary}:
    os.makedirs(path, exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", path], check=True)
for path, descriptor in kept.items():
    if not os.path.exists(path):
        os.makedirs(path)
        subprocess.run(["mount", "--no-canonicalize", "--bind", f"/proc/1/fd/{descriptor}", path], check=True)
os.makedirs("/tmp/home", exist_ok=True)
with open("/tmp/hosts", "w") as hosts:
    hosts.write(f"127.0.0.1 localhost {name}\\n")
subprocess.run(["mount", "--bind", "/tmp/hosts", "/etc/hosts"], check=True)
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
socket.sethostname(name)
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
print("up", flush=True)
sys.stdin.read()
"""


def require(*programs):
    """Skips where the machines cannot be made."""
    missing = [name for name in ("unshare", "nsenter", "ip", *programs) if not shutil.which(name, path=SEARCH_PATH)]
    if missing:
        lack = f"needs {', '.join(missing)}"
    elif os.geteuid() != 0 or subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode:
        lack = "needs root, with the right to make namespaces"
    else:
        return
    pytest.skip(lack)


def wait_for(condition, what, explain=str):
    give_up = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < give_up, f"gave up waiting for {what}\n{explain()}"
        time.sleep(0.5)
    return value


class Machine(contextlib.AbstractContextManager):
    def __init__(self, name, shared=(), env=None):
        """Of the temporary folders, it sees only those in `shared`."""
        self.name = name
        self.env = {"PATH": SEARCH_PATH, "HOME": "/tmp/home", "LANG": "C.UTF-8", "OMP_NUM_THREADS": "1"}
        self.env |= {"PYTHONPATH": str(ROOT)} | (env or {})  # this checkout, whichever one is installed
        installed = {ROOT, Path(sys.prefix), Path(sys.base_prefix)}
        namespaces = ["--net", "--mount", "--uts", "--ipc", "--pid", "--fork", "--mount-proc", "--kill-child"]
        init = [sys.executable, "-c", _INIT, name, tempfile.gettempdir(), *sorted([*installed, *shared])]
        self._outer = subprocess.Popen(
            ["unshare", *namespaces, *init], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=self.env
        )
        assert self._outer.stdout.readline() == b"up\n"
        self.pid = psutil.Process(self._outer.pid).children()[0].pid
        self._started = []

    def __exit__(self, *exception):
        self.power_off()

    def power_off(self):
        """The kernel kills every process at once."""
        self._outer.stdin.close()
        for process in (*self._started, self._outer):
            process.wait(PATIENCE)
        self._outer.stdout.close()

    def path(self, inside):
        """Where the test process finds a file of this machine."""
        return Path(f"/proc/{self.pid}/root{inside}")

    def processes(self, part):
        """The `cmdline` or `environ` of each living process, by its id."""
        found = {}
        for file in self.path("/proc").glob(f"[0-9]*/{part}"):
            with contextlib.suppress(OSError):
                if text := file.read_text(errors="replace").replace("\0", " "):
                    found[int(file.parent.name)] = text
        return found

    def run(self, *command, code=0, env=None, cwd="/tmp", patience=PATIENCE):
        done = subprocess.run(
            self._inside(command, cwd),
            env=self.env | (env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=patience,
        )
        assert code in (None, done.returncode), f"{command} on {self.name}:\n{done.stdout}\n{done.stderr}"
        return done

    def start(self, *command, log, env=None, cwd="/tmp"):
        with log.open("ab") as output:
            inside, env = self._inside(command, cwd), self.env | (env or {})
            process = subprocess.Popen(inside, env=env, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        self._started.append(process)
        return process

    def make_switch(self, address):
        self.run("ip", "link", "add", "switch", "type", "bridge")
        self._take_address("switch", address)

    def plug_into(self, other, address):
        port = f"to-{self.name}"
        cable = ["ip", "link", "add", port, "type", "veth", "peer", "name", "eth0", "netns", str(self.pid)]
        subprocess.run(["nsenter", f"--target={other.pid}", "--net", *cable], check=True, env=self.env)
        other.run("ip", "link", "set", port, "master", "switch", "up")
        self._take_address("eth0", address)

    def _take_address(self, device, address):
        self.run("ip", "address", "add", f"{address}/24", "dev", device)
        self.run("ip", "link", "set", device, "up")

    def _inside(self, command, cwd):
        enter = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--uts", "--ipc", "--pid"]
        return [*enter, "env", f"--chdir={cwd}", *map(str, command)]
