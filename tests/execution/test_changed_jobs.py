"""A change of the study while batch jobs are in flight."""

import contextlib

import pytest

import orchestrator
from tests.support import archived, calls, write_study

VOCS = """
vocs:
  variables: {a: [0, 1], b: [0, 1]}
  objectives: {f: MINIMIZE, miss: MINIMIZE}
  constants: {load: 2, target: 0}
formulas:
  miss: abs(max(wave) - target)
"""
BODY = 'wait_for("go")\nreturn {"f": inputs["load"] * a, "wave": [b, 5.0]}'


class DeathError(Exception):
    """Ends a driver on the spot."""


@pytest.mark.parametrize(("change", "load", "miss", "launches"), [("target=1", 2, 4, 1), ("load=3", 3, 5, 2)])
def test_a_job_goes_on_only_if_it_simulates_what_the_new_study_would(stand_in, tmp_path, change, load, miss, launches):
    def die(status):
        if calls(tmp_path):
            raise DeathError

    stand_in("pbs")
    with contextlib.suppress(DeathError):
        orchestrator.run(write_study(tmp_path, BODY, VOCS, budget=1), "cluster=jobs", "cluster.poll=0.1", progress=die)
    orchestrator.resume(tmp_path / "run", f"vocs.constants.{change}", progress=lambda _: (tmp_path / "go").touch())
    row = {name: values[0] for name, values in archived(tmp_path / "run").items()}
    assert (row["outputs/f"], row["outputs/miss"], len(calls(tmp_path))) == (load * row["inputs/a"], miss, launches)


def test_a_scan_runs_as_jobs_and_a_warm_start_judges_its_rows(stand_in, cli, tmp_path):
    stand_in("pbs")
    study = write_study(tmp_path, BODY, VOCS, budget=1)
    (tmp_path / "go").touch()
    cli("evaluate", study, "--scan", "load=2:3:2", "cluster=jobs", "cluster.poll=0.1", "workers=2", "run_dir=scan")
    assert orchestrator.Run("scan").evaluations()["f"].tolist() == [2 * 0.5, 3 * 0.5]
    cli("run", study, "warm_start=scan")
    rows = orchestrator.Run("run").evaluations()  # imported in the order in which the jobs ended
    assert sorted(zip(rows["load"], rows["standing"], strict=True)) == [(2, "counts"), (2, "counts"), (3, "prior")]
