import csv
import itertools
import json
import math
import shutil

import pytest
from ruamel.yaml import YAML

from orchestrator.cli.init import init
from orchestrator.errors import StudyError
from simulators import Context
from simulators.command import Command
from simulators.function import Function

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")


def evaluate_template(template, backend, folder, inputs):
    init(folder / "study", template)
    study = YAML(typ="safe").load(folder / "study/study.yaml")
    simulator = backend(Context(folder / "study"), **study["simulator"])
    return simulator.evaluate({**study["vocs"]["constants"], **inputs}, folder)


def test_init_overwrites_nothing_and_then_writes_nothing(tmp_path):
    (tmp_path / "study.yaml").write_text("mine")
    with pytest.raises(StudyError, match=r"would overwrite .*study\.yaml"):
        init(tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("study.yaml", "mine")]


def test_init_names_the_templates_and_a_bad_folder(tmp_path):
    with pytest.raises(StudyError, match=r"no template '\.\./conf'.*function.*ngspice"):
        init(tmp_path, "../conf")
    (tmp_path / "file").touch()
    with pytest.raises(StudyError, match="Cannot write to"):
        init(tmp_path / "file")


def test_the_tube_agrees_with_thin_wall_theory(tmp_path):
    outputs = evaluate_template("function", Function, tmp_path, {"diameter": 0.101, "wall": 0.001, "material": "steel"})
    radius, wall = 0.05, 0.001
    assert outputs["mass"] == pytest.approx(7850 * 2 * math.pi * radius * wall * 1.5)
    assert outputs["deflection"] == pytest.approx(1000 * 1.5**3 / (3 * 210e9 * math.pi * radius**3 * wall), rel=1e-3)


@needs_ngspice
def test_the_amplifier_agrees_with_small_signal_theory(tmp_path):
    inputs = {"r_collector": 3000.0, "r_emitter": 100.0, "bias_current": 1e-3}
    outputs = evaluate_template("ngspice", Command, tmp_path, inputs)
    gain = 3000 / (100 + 25.9 + 610 / 200)  # over the emitter's resistor, kT/qI and the source as the emitter sees it
    assert 10 ** (outputs["gain"] / 20) == pytest.approx(gain, rel=0.03)
    assert outputs["power"] == pytest.approx(9 * 1e-3, rel=0.01)
    junction = 4e-12 / (1 + 4 / 0.75) ** 0.33  # F, base to collector at 4 V
    time_constant = 610 * junction * (1 + gain) + 3000 * (junction + 10e-12)  # Miller's
    assert outputs["bandwidth"] == pytest.approx(1 / (2 * math.pi * time_constant), rel=0.15)


def test_the_default_template_passes_check_as_it_is(cli):
    assert "orchestrate check 'my study/study.yaml'" in cli("init", "my study").err
    assert "safety_factor = " in cli("check", "my study/study.yaml").out


@needs_ngspice
def test_the_amplifier_study_runs_against_ngspice(cli):
    cli("init", "amplifier", "--template", "ngspice")
    options = ["optimizer=random", "budget=12", "workers=1", "seed=1", "cluster=processes"]
    cli("run", "amplifier/study.yaml", *options, "run_dir=run")
    rows = list(csv.DictReader(cli("export", "run").out.splitlines()))
    assert [row["status"] for row in rows] == ["ok"] * 12
    front = json.loads(cli("front", "run", "--format", "json").out)
    front.sort(key=lambda row: row["gain"])
    assert len(front) >= 2
    assert all(low["bandwidth"] > high["bandwidth"] for low, high in itertools.pairwise(front))
    assert [row["power"] for row in front] == pytest.approx([9 * row["bias_current"] for row in front], rel=0.01)
