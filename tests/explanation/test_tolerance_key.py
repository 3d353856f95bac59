"""`tolerance` in a study, and on a resume. The runs here have spent their budget, so nothing starts Ray."""

import pytest

from orchestrator.config.vocs import read_vocs
from orchestrator.errors import StudyError
from tests.support import fabricate, journalled, write_study


@pytest.fixture
def run(tmp_path):
    return fabricate(write_study(tmp_path, budget=2), [([a, 0], {"f": a, "g": -a}) for a in (0.25, 0.5)])


@pytest.mark.parametrize("way", ["study", "config", "override", "--study"])
def test_a_resume_takes_a_new_tolerance(cli, run, way):
    study = run.parent / "study.yaml"
    if way != "override":
        file = run / "config.yaml" if way == "config" else study
        file.write_text(file.read_text().replace("a: [0, 1]", "a: {range: [0, 1], tolerance: 0.02}"))
    cli("resume", run, *{"override": ["vocs.variables.a.tolerance=0.02"], "--study": ["--study", study]}.get(way, []))
    cli("resume", run)
    headers = journalled(run, "study")
    assert len(headers) == 2
    assert headers[-1]["config"]["vocs"]["variables"] == {"a": {"range": [0, 1], "tolerance": 0.02}, "b": [0, 1]}


@pytest.mark.parametrize("override", ["a.tolerance=-1", "a.tolerance=wide"])
def test_a_resume_refuses_a_bad_tolerance(cli, run, override):
    assert "vocs.variables.a" in cli("resume", run, f"vocs.variables.{override}", code=2).err
    assert len(journalled(run, "study")) == 1


def test_choices_take_no_tolerance():
    with pytest.raises(StudyError, match="takes no `tolerance`"):
        read_vocs({"variables": {"a": {"choices": [1, 2], "tolerance": 1}}, "objectives": {"f": "MINIMIZE"}})


@pytest.mark.parametrize("given", ["2%", "±0.1"])
def test_a_percentage_or_a_limit_is_refused_with_the_way_to_convert_it(given):
    with pytest.raises(StudyError, match="multiply by the design's value"):
        read_vocs({"variables": {"a": {"range": [1, 2], "tolerance": given}}, "objectives": {"f": "MINIMIZE"}})
