"""Robust fronts and conditional variables, through runs, their changes and their tables."""

import csv
import io
import json

import h5py
import numpy as np
import pytest
from scipy.stats import norm

import orchestrator
from tests.support import calls, write_study

LIMITED = """
vocs:
  variables: {a: {range: [0, 1], tolerance: 0.05}, b: [0, 1]}
  objectives: {f: MINIMIZE, b: MAXIMIZE}
  constraints: {g: [GREATER_THAN, 0.4]}
  constants: {load: LOAD}
"""
BODY = 'return {"f": a + b + 4 * a * a, "g": a + 0.1 * b - inputs["load"] / 10}'
CONDITIONAL = """
vocs:
  variables:
    a: [0, 1]
    cutout: {choices: [none, slot]}
    b: {range: [2, 3], when: cutout == "slot", default: 0}
  objectives: {f: MINIMIZE}
"""


def table(cli, command, *arguments):
    return list(csv.DictReader(io.StringIO(cli(command, *arguments, "--format", "csv").out)))


def true_yields(rows, load_tolerance=0):
    a, b = (np.array([float(row[name]) for row in rows]) for name in "ab")
    return norm.cdf((a + 0.1 * b - 0.5) / np.hypot(0.05, load_tolerance / 10))


def test_robust_is_switched_on_and_off_and_its_yields_are_checked_by_simulation(cli, tmp_path):
    cli("run", write_study(tmp_path, BODY, LIMITED.replace("LOAD", "1"), budget=40))
    nominal = table(cli, "front", "run")
    assert true_yields(nominal).min() < 0.9 and "yield" not in nominal[0]

    assert "predictions" in cli("resume", "run", "robust=0.95").err
    front = table(cli, "front", "run")
    assert [float(row["yield"]) for row in front] == pytest.approx(true_yields(front), abs=0.01)
    for row in front:
        a, b = float(row["a"]), float(row["b"])
        assert float(row["f"]) == a + b + 4 * a * a
        assert float(row["f.mean"]) - float(row["f"]) == pytest.approx(4 * 0.05**2, abs=0.004)
    rows = table(cli, "export", "run")
    safe = [row for row, share in zip(rows, true_yields(rows), strict=True) if share > 0.96]
    best = [r for r in safe if not any(float(o["f"]) < float(r["f"]) and o["b"] > r["b"] for o in safe)]
    assert len({row["id"] for row in best} & {row["id"] for row in front}) >= len(best) - 2 > 0
    assert len(calls(tmp_path)) == 40 and "standing" not in rows[0]

    said = cli("evaluate", "run", "--at", worst := nominal[true_yields(nominal).argmin()]["id"], "--samples", "12").out
    good = sum(call["a"] + 0.1 * call["b"] >= 0.5 for call in calls(tmp_path)[40:])
    last = said.strip().splitlines()[-1].split()
    assert f"({good} of 12)" in said and worst in last
    assert float(last[-1]) == pytest.approx(true_yields(nominal).min(), abs=0.02)

    cli("resume", "run", "robust=null")
    assert table(cli, "front", "run") == nominal


def test_the_tolerance_of_a_constant_is_learnt_from_probes_which_are_on_no_front(cli, tmp_path):
    vocs = LIMITED.replace("LOAD", "{value: 1, tolerance: 1}")
    cli("run", write_study(tmp_path, BODY, vocs, budget=10, robust=0.9, mode="sync"))
    assert "cannot be judged yet" in cli("front", "run").err
    cli("resume", "run", "budget=48", "vocs.variables.b=[0,1.1]")
    rows = table(cli, "export", "run")
    probes = [row for row in rows if row["standing"] != "counts"]
    assert {row["load"] for row in probes} == {"3.0", "-1.0"} and {int(row["id"]) % 6 for row in probes} == {5}
    front = orchestrator.Run(tmp_path / "run").front()
    assert set(front["load"]) == {1}
    assert front["yield"].tolist() == pytest.approx(true_yields(front.to_dict("records"), 1), abs=0.025)


@pytest.mark.usefixtures("brief_models")
def test_auto_runs_robustly_with_levels_cases_and_an_uncertain_constant(cli, tmp_path):
    vocs = LIMITED.replace("LOAD", "{value: 1, tolerance: 0.1}").replace("{f:", "{one.f:").replace("{g:", "{worst:")
    keys = {"cases": {"one": {}, "two": {}}, "formulas": {"worst": "min(cases.g)"}, "robust": 0.9}
    levels = {"coarse": {"cost": 0.2}, "fine": {"cost": 1}}
    said = cli("run", write_study(tmp_path, BODY, vocs, optimizer="auto", budget=10, fidelity=levels, **keys)).err
    assert "The model failed" not in said
    front = table(cli, "front", "run")
    assert front and true_yields(front, 0.1).min() > 0.85


def test_a_bare_range_and_a_bare_constant_take_a_tolerance_on_the_command_line(cli, tmp_path):
    study = write_study(tmp_path, BODY, LIMITED.replace("LOAD", "1"))
    cli("evaluate", study, "vocs.variables.b.tolerance=0.1", "vocs.constants.load.tolerance=0.1", "--samples", "3")
    assert [len({call[name] for call in calls(tmp_path)}) for name in ("b", "load")] == [3, 3]


def test_a_poor_model_says_so_and_claims_no_yield(cli, tmp_path):
    body = 'import random; return {"f": a + b, "g": random.Random(call).gauss(0.5, 0.2)}'
    cli("run", write_study(tmp_path, body, LIMITED.replace("LOAD", "1"), budget=24, robust=0.95))
    found = cli("front", "run", "--format", "json")
    assert "too poor to judge" in found.err and json.loads(found.out) == []


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("robust=95", "from 0.5 to below 1"),
        ("stop.stalled=5", "follows the nominal front"),
        ("vocs.variables.a.tolerance=0", "needs a `tolerance`"),
    ],
)
def test_bad_settings_are_refused(cli, tmp_path, override, message):
    study = write_study(tmp_path, BODY, LIMITED.replace("LOAD", "1"), robust=0.95)
    assert message in cli("run", study, override, code=2).err


@pytest.mark.usefixtures("brief_models")
def test_an_inactive_variable_is_empty_in_tables_and_its_default_for_the_simulator(cli, tmp_path):
    study = write_study(tmp_path, 'return {"f": a + b}', CONDITIONAL, budget=18)
    assert "no effect" not in cli("check", study, "--vary").out
    start = len(calls(tmp_path))
    cli("run", study)
    assert {call["b"] for call in calls(tmp_path)[start:] if call["cutout"] == "none"} == {0}
    rows = table(cli, "export", "run")
    assert {(row["cutout"], row["b"] == "") for row in rows} == {("none", True), ("slot", False)}
    with h5py.File(tmp_path / "run/archive.h5") as archive:
        assert np.isnan(archive["evaluations/inputs/b"][()]).sum() == sum(row["b"] == "" for row in rows)

    (tmp_path / "old.csv").write_text(cli("export", "run").out)
    cli("run", study, "warm_start=old.csv", "run_dir=warm", "budget=1")
    assert [row["b"] for row in table(cli, "export", "warm") if row["origin"]] == [row["b"] for row in rows]
    assert "standing" not in table(cli, "export", "warm")[0]

    (tmp_path / "new.csv").write_text("a,cutout,b\n0.5,none,\n0.5,none,99\n0.5,slot,2.5\n")
    predicted = list(csv.DictReader(io.StringIO(cli("predict", "run", "new.csv").out)))
    assert [row["b"] for row in predicted] == ["", "", "2.5"]
    assert float(predicted[0]["f"]) == pytest.approx(float(predicted[1]["f"]), abs=1e-12)  # BLAS may round rows apart
    assert [float(row["f"]) for row in predicted] == pytest.approx([0.5, 0.5, 3], abs=0.1)
    cli("add", "run", "new.csv")
    cli("resume", "run", "budget=21")
    assert sum(call["a"] == 0.5 for call in calls(tmp_path)[start:]) == 2
    (tmp_path / "new.csv").write_text("a,cutout,b\n0.5,slot,\n")
    assert "the value is missing" in cli("add", "run", "new.csv", code=2).err
    cli("report", "run")


def test_a_condition_can_be_added_and_taken_away(cli, tmp_path):
    vocs = CONDITIONAL.replace(', when: cutout == "slot", default: 0', "")
    cli("run", write_study(tmp_path, 'return {"f": a + b * (inputs["cutout"] == "slot")}', vocs))
    cli("resume", "run", "vocs.variables.b.when=cutout == 'slot'", "vocs.variables.b.default=0", "budget=12")
    rows = table(cli, "export", "run")
    assert "standing" not in rows[0] and all((row["b"] == "") == (row["cutout"] == "none") for row in rows)
    cli("resume", "run", "~vocs.variables.b.when", "~vocs.variables.b.default")
    outside = [int(row["id"]) for row in table(cli, "export", "run") if row["standing"] == "outside"]
    assert outside == [int(row["id"]) for row in rows[6:] if row["cutout"] == "none"] != []
