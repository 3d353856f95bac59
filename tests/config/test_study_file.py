"""What a study file and a command line mean, and what is said about a bad one. Nothing here starts Ray."""

import codecs
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.config import yaml12
from orchestrator.config.compose import Source
from orchestrator.config.overrides import sweep
from orchestrator.errors import StudyError
from orchestrator.lifecycle.plan import assignments, make_plan
from tests.support import fabricate, write_study


def plan(study, *overrides):
    return make_plan(Source(study and str(study), overrides))


def variables(text):
    return f"vocs:\n  objectives: {{f: MINIMIZE}}\n  variables:\n    {text}\n"


def test_bounds_are_numbers_however_typed(tmp_path):
    study = write_study(tmp_path, vocs=variables('{a: [1e-9, 100.0E6], b: ["2.5", 1d1], c: [-.5, +5.]}'))
    assert [(v.low, v.high) for v in plan(study).study.variables] == [(1e-9, 1e8), (2.5, 10), (-0.5, 5)]


@pytest.mark.parametrize(
    ("vocs", "named"),
    [
        (variables("gap: [2, 1]"), ["vocs.variables.gap", "lower bound"]),
        (variables("gap: [1, 1]"), ["gap", "constants"]),
        (variables("gap: [0, wide]"), ["gap", "wide"]),
        (variables("gap: [0, .inf]"), ["gap", "finite"]),
        (variables("gap: [0, true]"), ["gap", "True"]),
        (variables("gap: [0, 1, 2]"), ["gap", "[low, high]"]),
        (variables("gap: {range: [0, 1], scale: log}"), ["gap", "above 0"]),
        (variables("gap: {range: [0.5, 3], type: int}"), ["gap", "whole"]),
        (variables("gap: {rnage: [0, 1]}"), ["gap.rnage", "'range'"]),
        (variables("gap: {choices: [a, a]}"), ["gap", "twice"]),
        (variables("gap: {choices: []}"), ["gap"]),
        (variables("gap: [0, 1]\n    gap: [0, 2]"), ["gap", "twice", "line"]),
        (variables("gap: [0, 1]\n  constants: {mesh:16}"), ["mesh:16", "space"]),
        (variables("gap: [0, 1]\n  constants: {gap: 1}"), ["gap", "both"]),
        (variables("gap: [0, 1]\n  constraints: {c: [LESS_THEN, 1]}"), ["constraints.c", "LESS_THAN"]),
        (variables("gap: [0, 1]\n  constraints: {c: [BOUNDS, 2, 1]}"), ["constraints.c", "is above the upper"]),
        (variables("gap: [0, 1]\n  constraints: {c: [LESS_THAN]}"), ["constraints.c"]),
        (variables("gap: [0, 1]\n  constriants: {}"), ["vocs.constriants", "'constraints'"]),
        (variables("gap: [0, 1]").replace("MINIMIZE", "MINIMZE"), ["objectives.f", "MINIMIZE"]),
        (variables("gap: [0, 1]") + "budgte: 3", ["budgte", "'budget'"]),
        (variables("gap: [0, 1"), ["study.yaml", "line"]),
        ("vocs:\n\tvariables: {}", ["tabs"]),
        ("vocs: {variables: {gap: [0, 1]}}", ["objectives"]),
        ("", ["vocs"]),
    ],
)
def test_a_bad_study_is_named_before_anything_starts(cli, tmp_path, vocs, named):
    error = cli("run", write_study(tmp_path, vocs=vocs), code=2).err
    assert all(word in error for word in named), error
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("budget=0", "budget"),
        ("budget=2.5", "budget"),
        ("budget=true", "budget"),
        ("workers=many", "workers"),
        ("mode=fast", "'async' or 'sync'"),
        ("timeout=-1", "timeout"),
        ("model.devcie=cpu", "'device'"),
        ("model.device=gpu", "model.device"),
        ("optimizer=nsag2", "'nsga2'"),
        ("optimizer.size=3", "optimizer.size"),
        ("simulator.fucntion=x", "'function'"),
        ("simulator.function=model.py:evalute", "evalute"),
        ("simulator.keep=some", "simulator.keep"),
        ("cluster.nodes=2", "`cluster=`, picks another"),
        ("reference_point.h=1", "reference_point.h"),
        ("warm_start=nowhere.csv", "nowhere.csv"),
        ("budget.x=1", "budget"),
        ("run_dir=model.py", "model.py"),
        ("other.yaml", "KEY=VALUE"),
    ],
)
def test_a_bad_override_is_named(cli, tmp_path, override, named):
    assert named in cli("run", write_study(tmp_path), override, code=2).err
    assert not (tmp_path / "run").exists()


def test_text_stays_as_typed_in_a_study_and_in_a_group_file(tmp_path):
    (tmp_path / "conf/simulator").mkdir(parents=True)
    (tmp_path / "conf/simulator/mine.yaml").write_text(
        "defaults: [function]\nfunction: model.py:evaluate\n"
        "kwargs:\n  time: 12:00:00\n  line: echo ${SLURM_JOB_ID} ${#x} ${a:-b} ???\n  switch: on\n  tiny: 1e-9\n"
    )
    vocs = variables("a: {choices: [on, off, no]}\n  constants:\n    time: 12:00:00\n    job: ${SLURM_JOB_ID}")
    planned = plan(write_study(tmp_path, vocs=vocs), "simulator=mine")
    assert planned.study.variables[0].choices == ("on", "off", "no")
    assert planned.study.constants == {"time": "12:00:00", "job": "${SLURM_JOB_ID}"}
    line = "echo ${SLURM_JOB_ID} ${#x} ${a:-b} ???"
    (sent,) = assignments("", planned.config, planned.study, planned.context)
    assert sent.simulator.settings["kwargs"] == {"time": "12:00:00", "line": line, "switch": "on", "tiny": 1e-9}


@pytest.mark.parametrize("name", ["2026_01", "März", "scan (1).csv", "1.10", "007", "a,b", "[x]", "a=b", "true"])
def test_paths_stay_as_typed(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).mkdir()  # or [x] would be a list of sources
    settings = plan(None, f"run_dir={name}", f"warm_start={name}").settings
    assert settings.run_dir == settings.warm_start == str(tmp_path / name)


def test_paths_are_relative_to_where_they_were_typed(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    study = write_study(tmp_path / "study", warm_start="old.csv")
    (tmp_path / "other.py").write_text("def f(inputs): return {}")
    monkeypatch.chdir(tmp_path)
    planned = plan(study, "run_dir=here", "simulator.function=other.py:f")
    assert (planned.settings.run_dir, planned.settings.warm_start) == (f"{tmp_path}/here", f"{tmp_path}/study/old.csv")
    assert planned.files() == [tmp_path / "other.py"]


def test_the_command_line_beats_the_study_which_beats_the_group(cli, tmp_path):
    study = write_study(tmp_path, optimizer="nsga2", budget=7, retries=2)
    printed = cli("run", study, "--cfg", "budget=1e3", "+optimizer.population=12", "vocs.variables.a=[2,3]").out
    config = yaml12.parse(printed, "")
    assert (config["budget"], config["retries"], config["grace"]) == (1000, 2, 30)
    assert config["optimizer"]["population"] == 12
    assert config["vocs"]["variables"] == {"a": [2, 3], "b": [0, 1]}
    assert not (tmp_path / "run").exists()


def test_a_block_is_set_aside_when_another_option_is_picked(cli, tmp_path):
    called = cli("run", write_study(tmp_path), "simulator=analytic", "simulator.problem=tnk", "--cfg")
    assert "set aside" in called.err
    config = yaml12.parse(called.out, "")
    assert "function" not in config["simulator"]
    assert list(config["vocs"]["constraints"]) == ["g1", "g2"]


def test_a_study_adds_to_the_simulators_own_vocs():
    study = plan(None, "vocs.constraints.f1=[LESS_THAN,0.5]", "vocs.constants.x2=0", "~vocs.objectives.f2").study
    assert [v.name for v in study.variables] == ["x1", "x3", "x4", "x5"]
    assert ([o.name for o in study.objectives], study.constraints[0].high) == (["f1"], 0.5)


def test_xopts_long_spelling(tmp_path):
    vocs = """
    vocs:
      variables:
        a: {type: ContinuousVariable, domain: [0, 2], dtype: null, default_value: null}
        b: {type: DiscreteVariable, values: [1, 2]}
      objectives: {f: {type: MaximizeObjective}}
      constraints: {c: {type: GreaterThanConstraint, value: 3}}
      constants: {k: {type: Constant, value: 4}}
      observables: []
    """
    study = plan(write_study(tmp_path, vocs=vocs)).study
    assert (study.variables[0].high, study.variables[1].choices) == (2, (1, 2))
    assert (study.objectives[0].maximize, study.constraints[0].low, study.constants) == (True, 3, {"k": 4})


def test_sweeps():
    assert sweep(["seed=range(2)", "x=[1,2],'a,b'", "run_dir=a,b"]) == [
        [f"seed={seed}", f"x={x}", "run_dir=a,b"] for seed in (0, 1) for x in ("[1,2]", "'a,b'")
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    study = write_study(tmp_path, vocs=variables("σ x: {range: [0, 1], unit: µm}"))
    study.write_bytes(codecs.encode(study.read_text().replace("\n", "\r\n"), encoding))
    assert [(v.name, v.unit) for v in plan(study).study.variables] == [("σ x", "µm")]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("#" * 1_000_001, "limit of 1,000,000 bytes"),
        ("a0: &a0 [x, x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(30)), "limit"),
        ("a: &a [*a]", "refers to itself"),
        ("a: !!python/object/apply:os.getpid []", "not supported"),
    ],
    ids=["size", "aliases", "cycle", "tag"],
)
def test_limits_of_a_study_file(tmp_path, text, named):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(StudyError, match=named):
        plan(tmp_path / "study.yaml")


def test_limit_on_variables(tmp_path):
    with pytest.raises(StudyError, match="the limit is 1,000"):
        plan(write_study(tmp_path, vocs=variables("\n    ".join(f"x{i}: [0, 1]" for i in range(1001)))))


texts = st.text() | st.sampled_from(["on", "1e3", "12:00:00", "007", "2026_01", "null", "1.", ".5", "+1", "<<", "~"])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | texts,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
)


@given(values)
def test_a_saved_config_reads_back_the_same(value):
    assert yaml12.parse(yaml12.dump({"key": value}), "") == {"key": value}


def test_help_and_status_import_neither_ray_nor_torch(tmp_path):
    run = fabricate(write_study(tmp_path), [([0.5, 0.5], {"f": 1, "g": 2})])
    (run / "status.json").unlink()
    for arguments in (["--help"], ["status", run]):
        command = [sys.executable, "-X", "importtime", "-m", "orchestrator", *arguments]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        imported = {line.rpartition("|")[2].strip() for line in report.splitlines()}
        assert "typer" in imported
        assert not imported & {"ray", "torch"}
