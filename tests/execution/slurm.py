"""A real Slurm of two nodes, n1 and n2, on one machine. Each declares six CPUs and two GPUs, whatever it has."""

import contextlib
import os
import re
import secrets
import shlex

from tests.execution.machines import Machine, require, wait_for

_CONF = """
ClusterName=test
SlurmctldHost=login(127.0.0.1)
SlurmUser=root
AuthInfo=socket=/tmp/slurm/munge.socket
StateSaveLocation=/tmp/slurm/state
SlurmdSpoolDir=/tmp/slurm/%n
TmpFS=/tmp/slurm/%n
SlurmctldPidFile=/tmp/slurm/slurmctld.pid
SlurmdPidFile=/tmp/slurm/%n.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
MessageTimeout=60
MinJobAge=3600
GresTypes=gpu
NodeName=n1 NodeHostname=login NodeAddr=127.0.0.1 Port=7001 CPUs=6 RealMemory=8000 Gres=gpu:2
NodeName=n2 NodeHostname=login NodeAddr=10.77.0.1 Port=7002 CPUs=6 RealMemory=8000 Gres=gpu:2
PartitionName=usual Nodes=n1,n2 Default=YES PriorityTier=1
PartitionName=graceful Nodes=n1,n2 PriorityTier=1 GraceTime=600
PartitionName=brief Nodes=n1,n2 PriorityTier=1 MaxTime=1
PartitionName=urgent Nodes=n1,n2 PriorityTier=2 PreemptMode=OFF
"""
_ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "SIGNALING", "COMPLETING", "REQUEUED")


def squeue_script(**fields):
    """Shell lines that print one job as `squeue --Format` does: each field cut or padded to its width in bytes."""
    usual = {"JobID": 41, "State": "RUNNING", "Name": "run", "RestartCnt": 0, "TimeLimit": "4:00", "EndTime": "N/A"}
    usual |= {"PreemptTime": "N/A", "Partition": "usual", "Reason": "None", "Command": "/job.sh"}
    cases = "".join(f"{name}) v={shlex.quote(str(value))};; " for name, value in (usual | fields).items())
    return f"""for a; do case $a in --Format=*) columns=${{a#*=}};; esac; done; IFS=,
for c in $columns; do case ${{c%:*}} in {cases}esac; w=${{c#*:}}
if [ $w = 0 ]; then printf %s "$v"; else printf "%-$w.${{w}}s" "$v"; fi; done; echo"""


class Slurm:
    hold, release = "--hold", ("scontrol", "release")

    def __init__(self, login):
        self.login = login

    def job(self, id):
        return dict(re.findall(r"(\w+)=(\S*)", self.login.run("scontrol", "show", "job", id).stdout))

    def wait_for_requeue(self, id, count, explain):
        def waits():
            job = self.job(id)
            assert job["JobState"] in _ALIVE, f"{job['JobState']}\n{explain()}"
            return (job["JobState"], job["Restarts"]) == ("PENDING", str(count))

        wait_for(waits, f"requeue {count} of job {id}", explain)

    def start_again(self, id):
        """Slurm would keep a requeued job waiting for two minutes, and kills one that starts in the very second."""
        self.login.run("scontrol", "update", f"jobid={id}", "starttime=now+3")

    def wait_for_end(self, id, explain):
        wait_for(lambda: self.job(id)["JobState"] not in _ALIVE, "the end", explain)
        return self.job(id)

    def queued(self):
        return self.login.run("squeue", "--noheader", "--format=%A").stdout.split()

    def hold_a_job(self):
        return self.login.run("sbatch", "--parsable", self.hold, "--wrap=true").stdout.strip()

    def clear(self):
        self.login.run("scancel", "--user=root")
        wait_for(lambda: not self.queued(), "an empty queue")


@contextlib.contextmanager
def running_slurm(shared):
    require("munged", "slurmctld", "slurmd", "sbatch")
    with Machine("login", [shared], {"SLURM_CONF": "/tmp/slurm/slurm.conf"}) as login:
        login.make_switch("10.77.0.1")
        folder = login.path("/tmp/slurm")
        (folder / "state").mkdir(parents=True)
        (folder / "slurm.conf").write_text(_CONF)
        (folder / "gres.conf").write_text("Name=gpu File=/dev/null,/dev/zero Flags=nvidia_gpu_env\n")
        with os.fdopen(os.open(folder / "munge.key", os.O_WRONLY | os.O_CREAT, 0o600), "wb") as key:
            key.write(secrets.token_bytes(128))
        files = [f"--{name}=/tmp/slurm/munge.{name.removesuffix('-file')}" for name in _MUNGE_FILES]
        log = shared / "daemons.log"
        login.start("munged", "--foreground", "--force", *files, log=log)
        wait_for((folder / "munge.socket").exists, "munged", log.read_text)
        login.start("slurmctld", "-D", log=log)
        for node in ("n1", "n2"):
            login.start("slurmd", "-D", "-N", node, log=log)
        states = ["sinfo", "--noheader", "--Node", "--partition=usual", "--format=%t"]
        wait_for(lambda: login.run(*states, code=None).stdout.split() == ["idle"] * 2, "idle nodes", log.read_text)
        yield Slurm(login)


_MUNGE_FILES = ("socket", "key-file", "pid-file", "seed-file")
