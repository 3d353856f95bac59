"""A real Grid Engine of one node with six slots."""

import contextlib
import re
from pathlib import Path

from tests.execution.machines import PATIENCE, Machine, require, wait_for

_SHARE, _TOOLS = Path("/usr/share/gridengine"), Path("/usr/lib/gridengine")
_ENV = {"SGE_ROOT": "/tmp/sge", "SGE_CELL": "default", "SGE_QMASTER_PORT": "6444", "SGE_EXECD_PORT": "6445"}


class GridEngine:
    hold, release = "-h", ("qrls",)

    def __init__(self, login, log):
        self.login, self.log, self.master = login, log, None

    def start_master(self):
        if self.master is not None:
            self.master.wait(PATIENCE)
        self.master = self.login.start("sge_qmaster", log=self.log, env={"SGE_ND": "1"})
        wait_for(lambda: not self.login.run("qconf", "-sh", code=None).returncode, "qmaster", self.log.read_text)

    def limit_jobs(self, count):
        self.configure("-Mconf", self.login.run("qconf", "-sconf").stdout, max_u_jobs=count)

    def hold_a_job(self):
        return self.login.run("qsub", "-terse", self.hold, "-b", "y", "true").stdout.strip()

    def configure(self, option, text, **changes):
        """Hands qconf a file that holds `text` with these values."""
        self.login.path("/tmp/sge/global").write_text(_changed(text, **changes))
        self.login.run("qconf", option, "/tmp/sge/global")

    def queued(self):
        return [line.split()[0] for line in self.login.run("qstat").stdout.splitlines()[2:]]

    def clear(self):
        self.login.run("qdel", "-u", "root", code=None)
        wait_for(lambda: not self.queued(), "an empty queue")


def _changed(text, **values):
    text = text.replace("\\\n", "").replace("/var/spool/gridengine", "/tmp/sge/spool")
    for key, value in values.items():
        text = re.sub(rf"(?m)^{key}\s.*$", f"{key} {value}", text)
    return text


@contextlib.contextmanager
def running_sge(shared):
    require("sge_qmaster", "sge_execd", "qsub")
    with Machine("login", [shared], _ENV) as login:
        root, log = login.path("/tmp/sge"), shared / "sge.log"
        for folder in ("default/common", "spool/spooldb", "spool/qmaster", "spool/execd"):
            (root / folder).mkdir(parents=True)
        common = root / "default/common"
        (common / "bootstrap").write_text(_changed((_SHARE / "default-bootstrap").read_text(), admin_user="none"))
        (common / "act_qmaster").write_text("localhost\n")
        (common / "host_aliases").write_text("localhost login\n")
        limits = {"min_uid": 0, "min_gid": 0, "login_shells": "none", "mailer": "/bin/true"}
        (root / "global").write_text(_changed((_SHARE / "default-configuration").read_text(), **limits))
        login.run(_TOOLS / "spoolinit", "berkeleydb", "libspoolb", "/tmp/sge/spool/spooldb", "init")
        resources = _SHARE / "util/resources"
        defaults = {"configuration": "/tmp/sge/global", "complexes": resources / "centry"}
        for kind, source in (defaults | {"usersets": resources / "usersets", "managers": "root"}).items():
            login.run(_TOOLS / "spooldefaults.bin", kind, source, env={"LD_LIBRARY_PATH": str(_TOOLS)})
        sge = GridEngine(login, log)
        sge.start_master()
        login.run("qconf", "-as", "localhost")
        sge.configure("-Msconf", login.run("qconf", "-ssconf").stdout, schedule_interval="0:0:1")
        sge.configure("-Ap", _PARALLEL)
        template = login.run("qconf", "-sq").stdout
        queue = {"qname": "usual", "hostlist": "localhost", "slots": 6, "pe_list": "smp", "load_thresholds": "NONE"}
        sge.configure("-Aq", template, **queue)
        login.start("sge_execd", log=log, env={"SGE_ND": "1"})
        wait_for(lambda: "-NA-" not in login.run("qstat", "-f").stdout, "the node", log.read_text)
        yield sge


_PARALLEL = """pe_name smp
slots 99
user_lists NONE
xuser_lists NONE
start_proc_args NONE
stop_proc_args NONE
allocation_rule $pe_slots
control_slaves FALSE
job_is_first_task TRUE
urgency_slots min
accounting_summary FALSE
qsort_args NONE
"""
