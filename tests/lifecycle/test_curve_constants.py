"""Constants that are a column of a table, through a run, its changes and its imports."""

import csv
import io
import shutil

import numpy as np
import pytest

from orchestrator.config.compose import Source
from orchestrator.lifecycle.plan import make_plan
from tests.support import calls, write_study

VOCS = """
vocs:
  variables: {a: [0, 1], b: [0, 1]}
  objectives: {misfit: MINIMIZE}
  constants:
    measured: {file: data/profile.csv, column: size}
formulas:
  misfit: sum((wave - measured) ** 2)
"""
BODY = 'return {"wave": [a, b, a * b]}'
FIRST, SECOND, OTHER = [0.123456, 0.5, 0.25], [0.9, 0.1, 0.2], [7, 8, 9]


def write_table(folder, sizes):
    (folder / "data").mkdir(exist_ok=True)
    lines = [f"{other};{size}".replace(".", ",") for other, size in zip(OTHER, sizes, strict=True)]
    (folder / "data/profile.csv").write_text("\n".join(["other;size", *lines, ""]))


def rows(cli, run="run"):
    return list(csv.DictReader(io.StringIO(cli("export", run, "--format", "csv").out)))


def assert_scored_with(found, target, count):
    assert [row.get("standing", "counts") for row in found] == ["counts"] * count
    for row in found:
        a, b = float(row["a"]), float(row["b"])
        assert float(row["misfit"]) == pytest.approx(np.sum((np.array([a, b, a * b]) - target) ** 2))


def test_a_target_is_kept_once_and_a_new_one_needs_no_simulation(cli, tmp_path):
    write_table(tmp_path, FIRST)
    study = write_study(tmp_path, BODY, VOCS, budget=3)
    cli("run", study)
    assert_scored_with(rows(cli), FIRST, 3)
    assert (tmp_path / "run/journal.jsonl").read_text().count("0.123456") == 1
    assert "0.123456" not in str(rows(cli))
    assert (tmp_path / "run/study/0/data/profile.csv").read_text() == (tmp_path / "data/profile.csv").read_text()

    write_table(tmp_path, SECOND)
    assert "profile.csv was edited" in cli("resume", "run", code=2).err
    cli("resume", "run", "--as-recorded", "budget=4")
    assert_scored_with(rows(cli), FIRST, 4)
    cli("run", study, "warm_start=run", "run_dir=warm", "budget=1")
    assert_scored_with(rows(cli, "warm"), SECOND, 5)
    cli("resume", "run", "--study", study)
    assert_scored_with(rows(cli), SECOND, 4)

    shutil.rmtree(tmp_path / "data")
    cli("resume", "run", "vocs.constants.measured.column=other")
    assert_scored_with(rows(cli), OTHER, 4)
    assert len(calls(tmp_path)) == 5
    cli("evaluate", "run", "--front", "run_dir=again")
    assert_scored_with(rows(cli, "again"), OTHER, 1)
    cli("report", "run")


def test_a_new_curve_that_the_simulator_reads_makes_priors(cli, tmp_path):
    write_table(tmp_path, FIRST)
    vocs = VOCS.partition("formulas:")[0]
    study = write_study(tmp_path, 'return {"misfit": a + b + sum(inputs["measured"])}', vocs, budget=2)
    cli("run", study)
    assert [call["measured"] for call in calls(tmp_path)] == [FIRST] * 2
    write_table(tmp_path, SECOND)
    cli("resume", "run", "--study", study, "budget=3")
    assert [row["standing"] for row in rows(cli)] == ["prior", "prior", "counts"]
    assert calls(tmp_path)[-1]["measured"] == SECOND


def test_add_does_not_take_the_heading_of_a_table_for_a_use_by_the_simulator(cli, tmp_path):
    (tmp_path / "data").mkdir()
    study = write_study(tmp_path, BODY, VOCS.replace("column: size", "column: measured"), budget=1)
    for seed, target in enumerate([FIRST, SECOND]):
        (tmp_path / "data/profile.csv").write_text("\n".join(map(str, ["measured", *target, ""])))
        cli("run", study, f"run_dir=run{seed}", f"seed={seed}")
    cli("add", "run1", "run0")
    assert_scored_with(rows(cli, "run1"), SECOND, 2)


def test_a_file_on_the_command_line_is_relative_to_the_current_folder(cli, tmp_path):
    write_table(tmp_path, SECOND)
    (tmp_path / "study").mkdir()
    write_table(tmp_path / "study", FIRST)
    study = write_study(tmp_path / "study", BODY, VOCS, budget=1)
    cli("run", study, "vocs.constants.measured.file=data/profile.csv", "run_dir=run")
    assert_scored_with(rows(cli), SECOND, 1)


@pytest.mark.parametrize(
    ("table", "change", "words"),
    [
        ("s,size\n1,2\n2,\n3,4\n", "", "line 3, column 2 (size): a finite number"),
        ("s,size\n1,2\n2,wide\n", "", "line 3, column 2 (size)"),
        ("size\n2\n\n4\n", "", "line 3: a number is missing"),
        ("size\nabout 2\n4\n", "", "line 2, column 1 (size)"),
        ("s,size\n1,\n", "", "has 0 numbers"),
        ("s,width\n1,2\n", "", "'size'"),
        ("s,size\n1,2\n", "vocs.constants.measured.file=none.csv", "none.csv"),
        ("s,size\n1,2\n", "vocs.constants.measured={file: a.csv, col: size}", "For an array from a file, write"),
    ],
)
def test_a_bad_table_is_refused_before_the_run(cli, tmp_path, table, change, words):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/profile.csv").write_text(table)
    assert words in cli("run", write_study(tmp_path, BODY, VOCS), *filter(None, [change]), code=2).err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("table", ["s,size\nm,[1/s]\n0,1\n2,4\n", "size\n-\n1\n4\n\n", "size\n\n1\n\n4\n\n"])
def test_a_row_of_units_and_double_spacing_are_no_part_of_a_curve(tmp_path, table):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/profile.csv").write_text(table)
    study = make_plan(Source(str(write_study(tmp_path, BODY, VOCS)))).study
    assert study.constants["measured"].numbers.tolist() == [1, 4]


def test_each_fidelity_level_may_have_its_own_curve(tmp_path):
    write_table(tmp_path, FIRST)
    coarse = {"constants": {"measured": {"file": "data/profile.csv", "column": "other"}}}
    study = make_plan(Source(str(write_study(tmp_path, BODY, VOCS, fidelity={"coarse": coarse, "fine": {}})))).study
    for level, target in enumerate([OTHER, FIRST]):
        inputs = study.at(level).decode([0, 0])
        assert study.at(level).for_simulator(inputs)["measured"] == target
        found = study.at(level).parsed.with_outputs(inputs, {"wave": np.zeros(3)})
        assert found["misfit"] == pytest.approx(np.sum(np.square(target)))
