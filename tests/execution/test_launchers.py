"""Real MPI launchers, as typed, inside a real Slurm job of two nodes."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.execution.machines import ROOT, wait_for
from tests.execution.studies import VOCS, results

pytestmark = pytest.mark.cluster

PROGRAMS = Path(os.environ.get("TEST_PROGRAMS", "/opt/pareto-orchestrator"))
OPEN_MPI_5, MPICH = PROGRAMS / "openmpi", PROGRAMS / "mpich"
LAUNCHERS = {
    "ompi4": ("/usr/bin/mpirun -np {cpus}", "libmpi.so.40"),
    "ompi5": (f"{OPEN_MPI_5}/bin/mpirun -np {{cpus}}", f"{OPEN_MPI_5}/lib/libmpi.so.40"),
    "mpich": (f"{MPICH}/bin/mpirun -np {{cpus}}", f"{MPICH}/lib/libmpi.so.12"),
    "srun": ("srun -n {cpus}", "libmpi.so.40"),
}
SITE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "SLURM_MPI_TYPE": "pmix",
    "SLURM_TMPDIR": "/tmp/site",
    # Both nodes are one machine, which shared memory and the search for a fast network must not find out.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,tcp",
    "OMPI_MCA_mtl": "^ofi,psm,psm2",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "FI_PROVIDER": "tcp",
    "UCX_TLS": "tcp,self",
}
_MEET = """#!/bin/sh
touch "$1/here.$$"
until [ "$(ls "$1" | grep -c here)" -ge "$2" ]; do sleep 0.1; done
echo "{\\"f\\": 1, \\"g\\": 1, \\"from\\": \\"$SLURM_SUBMIT_DIR\\", \\"hosts\\": \\"$3\\"}" > outputs.json
"""
_STUBBORN = """#!/bin/sh
trap '' TERM HUP INT
setsid sleep 7777 &
touch "$1/started.$SLURMD_NODENAME.$$"
exec sleep 7777
"""


@pytest.fixture(autouse=True)
def programs():
    if not all(Path(launcher.split()[0]).exists() for launcher, _ in list(LAUNCHERS.values())[:3]):
        pytest.skip("needs the three MPIs that .ci/run installs")


def write_study(folder, simulator, **keys):
    folder.mkdir()
    study = {"defaults": [{"simulator": "command"}, {"optimizer": "random"}], "vocs": VOCS, "run_dir": "run"}
    simulator = {"keep": "all"} | simulator
    (folder / "study.yaml").write_text(json.dumps(study | {"simulator": simulator} | keys))
    return folder / "study.yaml"


def submit(slurm, study, *more):
    command = ["orchestrate", "submit", study, "cluster=slurm", "cluster.nodes=2", *more]
    id = slurm.login.run(*command, env=SITE, cwd=study.parent).stdout.strip()
    logs = ["slurm.log", "work/*/*.log"]
    return id, lambda: "".join(
        f"\n{log}:\n{log.read_text()}" for name in logs for log in study.parent.glob(f"run/{name}")
    )


@pytest.mark.parametrize(("nodes", "workers"), [(1, 3), (2, 2)])
def test_each_launcher_keeps_to_the_nodes_and_gpus_of_its_evaluation(slurm, shared_folder, nodes, workers):
    folder, cpus = shared_folder / f"launchers{nodes}", 2 * nodes
    rank = f"{sys.executable} -S {Path(__file__).with_name('rank.py')}"
    steps = [{"command": f"./meet.sh {folder} {workers} {{hosts}}"}]
    steps += [{"launcher": line, "command": f"{rank} {library} {name}"} for name, (line, library) in LAUNCHERS.items()]
    steps += [{"command": "./own.sh {cpus}"}]
    resources = {"cpus": cpus, "nodes": nodes, "gpus": 1, "memory": "1G"}
    study = write_study(folder, {"steps": steps} | resources, budget=workers, workers=workers, timeout=140)
    (folder / "meet.sh").write_text(_MEET)
    own = [f"{line.format(cpus='$1')} {rank} {library} own-{name}\n" for name, (line, library) in LAUNCHERS.items()]
    (folder / "own.sh").write_text("".join(["#!/bin/sh -e\n", *own]))

    id, logs = submit(slurm, study)
    slurm.wait_for_end(id, logs)
    rows, gpus = results(folder / "run"), []
    assert [row["status"] for row in rows] == ["ok"] * workers, logs()
    for row in rows:
        hosts = row["outputs"]["hosts"].split(",")
        assert (hosts[0], len(set(hosts)), row["outputs"]["from"]) == (row["host"], nodes, str(folder))
        seen = {}
        for name in (*LAUNCHERS, *(f"own-{name}" for name in LAUNCHERS)):
            ranks = [
                json.loads(line) for line in (folder / "run/work" / row["workdir"] / name).read_text().splitlines()
            ]
            assert sorted(rank[1] for rank in ranks) == sorted(hosts * 2), name
            usual = (cpus, "1", "/tmp/site", len(os.sched_getaffinity(0)), os.nice(0))
            assert {(rank[0], *rank[3:]) for rank in ranks} == {usual}, name
            seen[name] = {(rank[1], rank[2]) for rank in ranks}
        assert all(places == seen["srun"] for places in seen.values()), seen
        gpus += seen["srun"]
    assert len(set(gpus)) == len(gpus) == workers * nodes
    assert {gpu for _, gpu in gpus} == {"0", "1"}
    assert "on the CPU\n" in logs() or "on the CPU." in logs()  # the model took none


def test_no_rank_outlives_a_timeout_or_the_loss_of_a_node(slurm, shared_folder):
    folder = shared_folder / "survivors"
    simulator = {"command": f"./stubborn.sh {folder}", "launcher": LAUNCHERS["ompi5"][0], "cpus": 2, "nodes": 2}
    study = write_study(folder, simulator, budget=3, workers=1, timeout=12)
    (folder / "stubborn.sh").write_text(_STUBBORN)
    id, logs = submit(slurm, study)

    def ranks():
        return {pid for pid, line in slurm.login.processes("cmdline").items() if line.startswith("sleep 7777")}

    first = wait_for(lambda: len(found := ranks()) == 4 and found, "the ranks of the first evaluation", logs)
    (row,) = wait_for(lambda: results(folder / "run"), "the timeout", logs)
    assert row["status"] == "timeout"
    assert not first & ranks()

    wait_for(lambda: len(ranks()) == 4, "the ranks of the second evaluation", logs)
    processes = slurm.login.processes("cmdline").items()
    (raylet,) = (pid for pid, line in processes if "/raylet " in line and f"--node-name={row['host']} " in line)
    slurm.login.run("sh", "-c", f"kill -9 {raylet}")  # the node with mpirun on it, which then cannot end its ranks
    wait_for(lambda: "Evaluation 1 lost its worker" in logs(), "the loss", logs)
    wait_for(lambda: not ranks(), "the ranks to end", logs)
    assert slurm.job(id)["JobState"] == "RUNNING"
    assert len(results(folder / "run")) == 1


def test_the_real_impact_t_runs_on_two_nodes(slurm, shared_folder):
    folder = shutil.copytree(ROOT / "tests/simulators/decks/buncher", shared_folder / "impact")
    (folder / "record.sh").write_text(f'#!/bin/sh\necho "$SLURMD_NODENAME" >> {folder}/nodes\nexec "$@"\n')
    (folder / "record.sh").chmod(0o755)
    launcher = f"simulator.launcher={LAUNCHERS['ompi5'][0]} {folder}/record.sh"
    code = [f"simulator.command={OPEN_MPI_5}/bin/ImpactTexe-mpi", "vocs.constants.npcol=2", "vocs.constants.nprow=1"]
    code += ["vocs.constants.dt=1e-10", "vocs.constants.np=200"]  # few steps, since ranks that wait keep a CPU busy
    sizes = ["simulator.cpus=2", "simulator.nodes=2", "budget=1", "workers=1", "optimizer=random", "run_dir=run"]
    id, logs = submit(slurm, folder / "study.yaml", launcher, *code, *sizes)
    slurm.wait_for_end(id, logs)
    assert [row["status"] for row in results(folder / "run")] == ["ok"], logs()
    assert sorted((folder / "nodes").read_text().split()) == ["n1", "n2"]
