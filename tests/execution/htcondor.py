"""A real HTCondor of one node with six CPUs, which holds a job that takes more memory than it asked for."""

import contextlib

from tests.execution.machines import SEARCH_PATH, Machine, require, wait_for
from tests.execution.test_launchers import PROGRAMS

_HOME = PROGRAMS / "htcondor"
_CONFIG = f"""
RELEASE_DIR = {_HOME}
SBIN = $(BIN)
LOCAL_DIR = /tmp/condor
LOCK = $(LOG)
RUN = $(LOG)
DAEMON_LIST = MASTER COLLECTOR NEGOTIATOR SCHEDD STARTD
CONDOR_HOST = 127.0.0.1
NETWORK_INTERFACE = 127.0.0.1
USE_SHARED_PORT = False
SEC_DEFAULT_AUTHENTICATION = REQUIRED
SEC_DEFAULT_AUTHENTICATION_METHODS = FS
ALLOW_READ = *
ALLOW_WRITE = *
ALLOW_DAEMON = *
ALLOW_NEGOTIATOR = *
NUM_CPUS = 6
MEMORY = 16000
BASE_CGROUP =
MOUNT_UNDER_SCRATCH =
RUNBENCHMARKS = False
ENABLE_URL_TRANSFERS = False
STARTD_DETECT_GPUS =
NEGOTIATOR_INTERVAL = 1
NEGOTIATOR_CYCLE_DELAY = 1
NEGOTIATOR_MIN_INTERVAL = 1
SCHEDD_MIN_INTERVAL = 1
UPDATE_INTERVAL = 2
POLLING_INTERVAL = 1
PID_SNAPSHOT_INTERVAL = 1
STARTER_INITIAL_UPDATE_INTERVAL = 1
STARTER_UPDATE_INTERVAL = 1
SHADOW_QUEUE_UPDATE_INTERVAL = 1
use POLICY : Hold_If_Memory_Exceeded
"""


class _WithoutRoot(Machine):
    """HTCondor takes no job from root. So its commands run as `nobody`, who owns what root owns outside."""

    def _inside(self, command, cwd):
        return super()._inside(["unshare", "--map-user=65534", "--map-group=65534", *command], cwd)


class HtCondor:
    def __init__(self, login):
        self.login = login

    def attribute(self, name):
        """Of each job."""
        return self.login.run("condor_q", "-af", name).stdout.split()

    def queued(self):
        return self.attribute("ClusterId")

    def clear(self):
        self.login.run("condor_rm", "-all", code=None)
        wait_for(lambda: not self.queued(), "an empty queue")


@contextlib.contextmanager
def running_htcondor(shared):
    require(str(_HOME / "bin/condor_master"))
    env = {"CONDOR_CONFIG": "/tmp/condor/config", "PATH": f"{_HOME / 'bin'}:{SEARCH_PATH}"}
    with _WithoutRoot("login", [shared, _HOME], env) as login:
        folder = login.path("/tmp/condor")
        for name in ("log", "spool", "execute"):
            (folder / name).mkdir(parents=True)
        (folder / "config").write_text(_CONFIG)
        login.start("condor_master", "-f", log=folder / "log/outputLog")

        def logs():
            return "".join(f"{log.name}\n{log.read_text()[-2000:]}" for log in folder.glob("log/*Log"))

        wait_for(lambda: not login.run("condor_q", code=None).returncode, "the schedd", logs)
        wait_for(lambda: login.run("condor_status", "-af", "Name", code=None).stdout, "the node", logs)
        yield HtCondor(login)
