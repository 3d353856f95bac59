"""The report, the live view and the surrogate on runs with results that do not count."""

import html
import json
import re

import pytest

import orchestrator
from orchestrator.lifecycle.reopen import reopened_run
from tests.support import fabricate, write_study

VOCS = """
vocs:
  variables: {a: {range: [0, 1], tolerance: 0.01}, kind: {choices: [x, y, z]}}
  objectives: {f: MINIMIZE, g: MINIMIZE}
  constants: {load: 2}
"""
REASON = "<img src=x onerror=alert(1)> [red]"


def change(run, *overrides):
    with reopened_run(run, overrides) as opened:
        opened.save_all()


def report(cli, *runs):
    """The page without its scripts, and its figures by name."""
    cli("report", *runs, "-o", runs[0] / "page.html")
    page = (runs[0] / "page.html").read_text()
    figures = re.findall(r'<figure data-name="(\w+)" data.*?json">(.*?)</script>', page, re.DOTALL)
    return page.partition("<script>")[0], {name: json.loads(text) for name, text in figures}


@pytest.fixture
def run(tmp_path):
    results = [([i / 8, (i % 3) / 2], {"f": i, "g": 8 - i} if i < 7 else {"f": i}) for i in range(8)]
    return fabricate(write_study(tmp_path, vocs=VOCS, budget=8), results)


def test_what_does_not_count_is_listed_with_its_reason_and_is_in_no_plot(cli, run):
    change(run, "vocs.variables.kind.choices=[x,y]")
    cli("exclude", run, 0, 7, "--reason", REASON)
    page, figures = report(cli, run)
    assert f"<td>excluded</td><td>{html.escape(REASON)}</td>" in page and "<img" not in page
    assert "lies outside the choices of &#39;kind&#39;" in page and "(excluded) The simulator returned no" in page
    assert {id for trace in orchestrator.Run(run).figures()["front"].data for id in trace.customdata} == {1, 3, 4, 6}
    mark = figures["convergence"]["panels"][0]["layout"]["annotations"][-1]
    assert (mark["x"], mark["text"]) == (8, "change 1") and "vocs.variables.kind.choices" in page
    assert REASON in cli("status", run, "--watch").out
    assert "no value of 'kind'" in cli("explain", run, "--at", 2, code=2).err
    assert "does not count" in json.loads(cli("explain", run, "--at", 0, "--json").out)["verdict"]


@pytest.mark.parametrize("override", ["vocs.constants.load=3", "vocs.objectives.h=MINIMIZE"])
def test_a_run_in_which_nothing_counts_says_so(cli, run, override):
    change(run, override)
    page, figures = report(cli, run)
    for text in (page, cli("status", run, "--watch").out):
        assert "No successful evaluation counts" in text and "has succeeded yet" not in text
    assert list(figures) == ["timeline"] and "results that count: 0" in cli("explain", run).out


def test_a_level_that_is_gone_keeps_its_cost_on_the_axis_of_evaluations(cli, tmp_path):
    levels = {"coarse": {"constants": {"load": 1}, "cost": 1}, "fine": {"constants": {"load": 2}, "cost": 4}}
    run = fabricate(write_study(tmp_path, vocs=VOCS, fidelity=levels), [])
    with reopened_run(run) as opened:
        for id, level in enumerate([0, 0, 0, 0, 1]):
            x = [id / 8, 0.5]
            point = {"id": id, "x": x, "inputs": opened.state.study.at(level).decode(x), "level": level}
            result = point | {"outputs": {"f": 1, "g": 1}, "status": "ok", "started": id, "finished": id + 1}
            opened.add({"type": "ask", "told": 0, "asked": 1, "points": [point]})
            opened.add(result | {"type": "try", "status": "failed"})
            opened.add(result | {"type": "result"})
        opened.save_all()
    change(run, "fidelity=null")
    page, figures = report(cli, run)
    curve = figures["convergence"]["panels"][0]["traces"][0]
    assert curve["x"] == [0, 1, 2] and curve["y"][1] == 0 < curve["y"][2]
    assert "Levels since removed from the study took 50%" in page and "fidelity" not in figures
