"""The report in headless Chromium, with no network."""

import csv

import numpy as np
import pytest

import orchestrator
from tests.kit import browser as driving
from tests.kit.browser import hover_over_front, open_report, wait_until_drawn
from tests.kit.invented import closing_in, invent, sphere
from tests.reporting.cases import VOCS, known_run, run_named


@pytest.fixture(scope="module")
def browser():
    if driving.CHROMIUM is None:
        pytest.skip("there is no chromium on the PATH")
    with driving.chromium() as browser:
        yield browser


@pytest.fixture
def opened(browser, tmp_path):
    """Opens the report on some runs. At the end, it must have had no console error and no call to a network."""
    pages = []

    def call(*runs):
        pages.append(open_report(browser, orchestrator.report(*runs, file=tmp_path / "report.html")))
        return pages[-1][0]

    yield call
    for page, faults in pages:
        page.close()
        assert faults == []


def test_hover_sort_mark_and_download(opened, tmp_path):
    page = opened(known_run(tmp_path / "run"))
    lines = ["evaluation 3", "size = 2 nm", "gain = 5", "heat = 5", "n = 3", "gap = 5 mm"]
    assert hover_over_front(page) == lines

    page.get_by_label("log y").check()
    assert page.locator("[data-name=front] .plot").evaluate("plot => plot.layout.yaxis.type") == "log"

    ids = page.locator(".designs td:first-child")
    assert ids.all_text_contents() == ["0", "3", "7"]
    for expected in (["7", "0", "3"], ["0", "3", "7"]):  # gaps of 2, 5 and 5 mm
        page.get_by_role("button", name="gap").click()
        assert ids.all_text_contents() == expected

    ids.last.click()
    assert page.locator(".design code").text_content() == f"orchestrate check --at {tmp_path}/run:7"

    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert [(row["id"], float(row["size"])) for row in rows] == [("0", 1e-9), ("3", 2e-9), ("7", 4e-9)]


def test_users_text_stays_text(opened, tmp_path):
    text = "</script><b>x%{y}&lt;"
    page = opened(run_named(tmp_path / "<b>run", text))
    assert {f"{text} = 0.5 {text}", f"pick = {text}", f"f{text} = 0.5"} <= set(hover_over_front(page))
    assert page.locator("[data-name=front] .xtitle").text_content() == f"f{text}, minimised"
    assert page.locator("h1").text_content().startswith("<b>run")
    for part in (".words", "[data-name=variables] .plot", ".design", ".failures pre", "thead", "tbody", ".study"):
        assert text in page.locator(part).text_content(), part
    assert page.locator("b", has_text="%{y}").count() == 0


def test_the_slices_follow_the_marked_design_and_names_stay_text(opened, tmp_path):
    name = "</script><b>x%{y}"
    vocs = {"variables": {name: [0, 1], "b": [0, 1]}, "objectives": {f"f{name}": "MINIMIZE", "g": "MINIMIZE"}}

    def evaluate(inputs):
        return {f"f{name}": inputs[name], "g": 1 - inputs[name] + inputs["b"]}

    page = opened(invent(tmp_path / "run", vocs, evaluate, np.random.default_rng(0).random((30, 2))))
    for part in (".verdicts", *(f"[data-name={plot}] .plot" for plot in ("ranking", "validation", "slices"))):
        assert name in page.locator(part).text_content(), part
    for row in (page.locator(".designs tbody tr").first, page.locator(".designs tbody tr").last):
        row.click()
        id, _, _, _, b = row.locator("td").all_text_contents()
        assert page.locator(".sliced").text_content() == f"evaluation {id}"
        lines = page.locator("[data-name=slices] .plot").evaluate("plot => plot.data.filter((t) => t.hovertemplate)")
        falling = next(line for line in lines if line["y"][0] - line["y"][-1] > 0.5)
        assert falling["y"] == pytest.approx(1 - np.array(falling["x"]) + float(b), abs=0.01)


def test_a_tab_for_each_of_several_runs_of_any_kind(opened, tmp_path):
    single = VOCS | {"objectives": {"gain": "MAXIMIZE"}}
    runs = {
        invent(tmp_path / "five", *sphere(5, 5), closing_in(12, 5, 5)): "front parallel convergence variables timeline",
        known_run(tmp_path / "one", vocs=single, reference_point=None): "front convergence variables timeline",
        known_run(tmp_path / "hot", vocs=VOCS | {"constraints": {"heat": ["LESS_THAN", -1]}}): (
            "front convergence timeline"
        ),
        known_run(tmp_path / "empty", count=0): "",
    }
    page = opened(*runs)
    for run, names in runs.items():
        page.get_by_role("button", name=run.name, exact=True).click()
        wait_until_drawn(page)
        drawn = page.locator("article:not([hidden]) figure:has(.trace)")
        assert [figure.get_attribute("data-name") for figure in drawn.all()] == names.split()
