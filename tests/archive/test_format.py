"""Run directories of each released format, which every later release must open and resume. Never regenerate them."""

import csv
import inspect
import io
import json
import shutil
from pathlib import Path

import h5py
import pytest

from orchestrator.archive.evaluation import Standing
from orchestrator.config import yaml12
from orchestrator.config.settings import WorkSettings
from simulators import Context
from simulators.loading import load_object
from tests.support import archived, by_id, journalled

FORMATS = sorted((Path(__file__).parents[1] / "runs").glob("format-*"))
# For each: the evaluations that are finished, failed and imported; a larger budget, and the evaluations that it gives.
EXPECTED = {
    "format-1": ([13, 4, 1], 24, range(25, 26)),
    "format-2": ([15, 1, 1], 12, range(19, 29)),
    "format-3": ([12, 1, 2], 14, range(16, 17)),
}


@pytest.mark.parametrize("fixture", FORMATS, ids=lambda path: path.name)
def test_a_released_format_opens_whole_and_resumes(orchestrate, tmp_path, fixture):
    run = Path(shutil.copytree(fixture / "run", tmp_path / "run"))
    rows = list(csv.DictReader(io.StringIO(orchestrate("export", run).out)))
    for row, expected in zip(rows, csv.DictReader((fixture / "export.csv").read_text().splitlines()), strict=True):
        assert row.items() >= expected.items()
    status = json.loads(orchestrate("status", run, "--json").out)
    counts, budget, extended = EXPECTED[fixture.name]
    assert [status[key] for key in ("state", "finished", "failed", "imported")] == ["finished", *counts]
    before = repr(by_id(run))

    assert "checkpoint" not in orchestrate("resume", run, f"budget={budget}").err
    ids = archived(run)["id"]
    assert len(set(ids)) == len(ids) and len(ids) in extended
    assert fixture.name != "format-1" or sorted(ids) == list(range(25))
    assert repr(by_id(run)).startswith(before[:-1])
    with h5py.File(run / "archive.h5") as archive:
        first, second = archive["arrays/1/profile"][:].tolist()
        assert second == 2 * first and (fixture.name != "format-1" or first == 1)


@pytest.mark.parametrize("fixture", FORMATS, ids=lambda path: path.name)
def test_every_class_and_setting_that_a_released_run_may_name_is_still_there(fixture):
    for target, settings in yaml12.read(fixture / "targets.yaml").items():
        parameters = inspect.signature(load_object(target, Context(fixture))).parameters
        assert set(settings) - set(WorkSettings.model_fields) <= set(parameters), target


def test_a_run_with_levels_formulas_and_added_rows_that_still_wait_opens_whole_and_resumes(cli, tmp_path):
    """Two added results and two designs are in its journal. One more of each is still in its inbox."""
    fixture = Path(__file__).parents[1] / "runs/format-2"
    run = Path(shutil.copytree(fixture / "added-rows", tmp_path / "run"))
    export = (fixture / "added-rows.csv").read_text()
    assert cli("export", run).out == export
    assert "0 results imported" in cli("add", run, fixture / "added-rows.csv").err

    assert "did not repeat" not in cli("resume", run, "budget=6", "cluster=processes").err
    after = cli("export", run).out
    assert after.startswith(export)
    rows = [row for row in csv.DictReader(io.StringIO(after)) if row["status"] == "ok"]
    found = [(row["fidelity"], *(float(row[name]) for name in ("gap", "cost", "gain"))) for row in rows]
    # cost = 2 gap + cells + 8 / mesh, and gain = 2 gap.
    added = [("fine", 0.7, 2.525, 1.4), ("coarse", 1.5, 7, 3), ("fine", 2.5, 8.125, 5), ("fine", 3.5, 11.125, 7)]
    assert [found.count(row) for row in added] == [1] * 4
    assert archived(run)["source"].count("imported") == 3 and not list((run / "inbox").iterdir())


def test_a_changed_run_with_a_curve_and_an_abort_rule_can_be_changed_back(cli, tmp_path):
    """Its simulator was edited and checked. Then `load`, the target curve and a range changed, and 5 was excluded."""
    run = Path(shutil.copytree(Path(__file__).parents[1] / "runs/format-3/run", tmp_path / "run"))
    status = json.loads(cli("status", run, "--json").out)
    assert (status["aborted"]["diverged"]["count"], set(status["left_off"])) == (1, set(Standing) - {"counts"})

    back = ["vocs.constants.load=2", "vocs.constants.measured.column=first", "vocs.variables.gap.range=[0.5,4]"]
    cli("resume", run, *back, "earlier_results=keep")
    rows = list(csv.DictReader(io.StringIO(cli("export", run).out)))
    assert [row["standing"] for row in rows] == ["counts"] * 4 + ["prior", "excluded"] + ["prior"] * 8
    for row in rows[:4]:
        gap = float(row["gap"])
        assert float(row["misfit"]) == pytest.approx((gap - 1) ** 2 + (2 * gap - 2) ** 2)
        assert float(row["cost"]) == pytest.approx(2 / gap + float(row["depth"] or 0))


def test_a_run_that_stopped_between_two_cases_opens_whole_and_resumes(cli, tmp_path):
    """The case `mesh` of design 3 has finished. Its file waits in work/cases for the two cases after it."""
    fixture = Path(__file__).parents[1] / "runs/format-3"
    run = Path(shutil.copytree(fixture / "cases", tmp_path / "run"))
    export = (fixture / "cases.csv").read_text()
    assert cli("export", run).out == export

    assert "checkpoint" not in cli("resume", run).err
    after = cli("export", run).out
    assert after.startswith(export)
    last = list(csv.DictReader(io.StringIO(after)))[-1]
    assert (last["id"], last["status"]) == ("3", "ok")
    assert float(last["worst"]) == pytest.approx(120 / float(last["height"]))
    assert [record["case"] for record in journalled(run, "case") if record["id"] == 3] == ["mesh", "down", "side"]


def test_auto_with_levels_priors_and_a_curve_resumes_from_its_saved_state(cli, tmp_path, brief_models):
    """`load` was 2 for the first 14 results, which are priors now."""
    fixture = Path(__file__).parents[1] / "runs/format-3"
    run = Path(shutil.copytree(fixture / "auto", tmp_path / "run"))
    export = (fixture / "auto.csv").read_text()
    assert cli("export", run).out == export

    said = cli("resume", run, "budget=26").err
    assert "checkpoint" not in said and "at random" not in said
    after = cli("export", run).out
    assert after.startswith(export)
    last = list(csv.DictReader(io.StringIO(after)))[-1]
    assert int(last["id"]) >= export.count("\n") - 1 and last["standing"] == "counts"
    assert float(last["cost"]) == pytest.approx(
        2.2 / float(last["gap"]) + float(last["depth"]) + 1 / int(last["cells"])
    )


def test_a_run_with_unsorted_choices_and_an_ignored_dtype_keeps_the_meaning_of_its_points(cli, tmp_path):
    run = Path(shutil.copytree(Path(__file__).parents[1] / "runs/format-1/unsorted-choices", tmp_path / "run"))
    before = by_id(run)
    study = shutil.copytree(run / "study/0", tmp_path / "study") / "study.yaml"
    study.write_text((run / "config.yaml").read_text())
    said = cli("resume", run, "budget=20", "cluster=processes", "--study", study).err
    assert "goes on that way" in said
    assert "checkpoint" not in said and "did not repeat" not in said
    assert by_id(run).items() > before.items()
    for result in journalled(run):
        u, v, w = result["x"]
        expected = {"down": [40, 30, 20, 10][int(4 * u)], "mixed": [2, 0.5, 1][int(3 * v)], "n": 1 + 8 * w}
        assert result["inputs"] == expected
