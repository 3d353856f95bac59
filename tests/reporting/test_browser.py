"""The report in headless Chromium, with no network, on a wide screen and on a phone's."""

import csv
import io
import re
import shlex

import numpy as np
import pytest
import yaml
from pymoo.indicators.hv import HV
from scipy.spatial.distance import cdist

import orchestrator
from orchestrator.archive.state import RunState
from orchestrator.config import yaml12
from orchestrator.tables.results import read_rows
from tests.kit import browser as driving
from tests.kit.browser import add_limit, downloaded, formula, open_report, place_of, wait_until_drawn
from tests.kit.invented import invent
from tests.reporting.cases import VOCS, known_run
from tests.support import write_study

pytestmark = pytest.mark.slow

TEXT = "</script><b>$x$ '%{y}&lt;"
REAL_VOCS = {
    "variables": {
        "a": {"range": [0.001, 0.005], "unit": "m"},
        TEXT: {"choices": ["none", f"={TEXT}"]},
        "b": {"range": [0, 1], "when": f'`{TEXT}` != "none"'},
    },
    "objectives": {"misfit": "MINIMIZE", "gain": "MAXIMIZE"},
    "constraints": {"heat": ["LESS_THAN", 0.9]},
    "constants": {"on": 1e-9, "measured": [1, 2, 4]},
}
REAL_MODEL = """
    import numpy as np
    if call == 5:
        raise RuntimeError("<i>`it` broke</i>")
    z = np.array([0.0, 0.5, 2.0])
    return {"z": z, "sigma": 400 * a * (1 + z) + b, "gain": 1e3 * a + b, "heat": (7 * b) % 1}
"""


@pytest.fixture(scope="module")
def opened():
    """Opens a report. At the end, no page must have had a console error or a call to a network."""
    if driving.CHROMIUM is None:
        pytest.skip("there is no chromium on the PATH")
    faults = []

    def call(file, width=1280):
        page, own = open_report(browser, file, width)
        faults.append(own)
        return page

    with driving.chromium() as browser:
        yield call
    assert not any(faults), faults


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    """A run with a formula, a target curve, a failure, a conditional variable and names that are hard to quote."""
    folder = tmp_path_factory.mktemp("it's <b>")
    formulas = {"misfit": "sum((sigma - measured) ** 2)"}
    study = write_study(
        folder,
        REAL_MODEL,
        yaml12.dump({"vocs": REAL_VOCS}),
        formulas=formulas,
        budget=24,
        run_dir=str(folder / "a $run's"),
    )
    run = orchestrator.run(study)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("orchestrator.explanation.fit._ITERATIONS", 5)
        patch.setattr("orchestrator.reporting.report.model._OUTPUTS", 2)
        patch.setattr("orchestrator.reporting.report.model._SLICES", 1)
        orchestrator.report(run, file=folder / "report.html")
    return run


@pytest.fixture(scope="module", params=[1280, 390])
def shared_page(opened, real, request):
    page = opened(real.path.parent / "report.html", request.param)
    yield page
    page.close()


@pytest.fixture
def page(shared_page):
    shared_page.locator(".clear").dispatch_event("click")
    wait_until_drawn(shared_page)
    return shared_page


def listed(page):
    return list(map(int, page.locator("article:not([hidden]) .designs td:first-child").all_text_contents()))


def chosen(page):
    return int(re.search(r"\d+", page.locator("article:not([hidden]) .design h3").text_content())[0])


def traces(page, figure):
    wait_until_drawn(page)
    return page.locator(f"article:not([hidden]) [data-name={figure}] .plot").first.evaluate("plot => plot.data")


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end)
    page.mouse.up()


def front_panel(page):
    return page.locator("article:not([hidden]) [data-name=front] .panel").first


def test_typed_limits_hold_everywhere_and_give_the_front_of_where(page, real):
    assert listed(page) == real.front().id.tolist()
    add_limit(page, "a")
    page.keyboard.press("Tab")
    page.keyboard.type("3.3")  # in mm
    add_limit(page, TEXT)
    page.get_by_label("none", exact=True).uncheck()
    assert formula(page) == f'a <= 0.0033 and (`{TEXT}` == "={TEXT}")'
    front, passing = real.front(formula(page)), real.evaluations(f'{formula(page)} and status == "ok"')
    assert listed(page) == front.id.tolist() != real.front().id.tolist() and chosen(page) in listed(page)
    assert f"{len(passing)} of 23 results pass" in page.locator(".limits output").text_content()
    assert f"front ({len(front)})" in page.locator("[data-name=variables] .legend").text_content()

    header, units, *rows = csv.reader(io.StringIO(downloaded(page)))
    assert header == list(front) and units[header.index("a")] == "[m]"
    assert [float(row[header.index("misfit")]) for row in rows] == front.misfit.tolist()
    assert {row[header.index(TEXT)] for row in rows} == {f"'={TEXT}"}

    point = real.status().reference_point
    volume = HV(ref_point=np.array([point["misfit"], -point["gain"]]))(np.column_stack([front.misfit, -front.gain]))
    assert traces(page, "convergence")[-1]["y"][-1] == pytest.approx(volume, rel=0.01)
    tested = traces(page, "validation")[-1]
    assert {id for id, y in zip(tested["customdata"], tested["y"], strict=True) if y is not None} <= set(passing.id)

    page.get_by_label("a at least").fill("1,5")
    assert "not a number" in page.locator(".limits output").text_content()
    page.get_by_label("a at least").fill("9")
    assert listed(page) == [] and page.locator(".design h3").text_content() == "No result passes the limits"
    wait_until_drawn(page)


def test_brushed_limits_hold_together(page, real):
    panel = front_panel(page)
    drag(page, place_of(panel, 5, 1.5), place_of(panel, 5, 4))
    assert [float(page.get_by_label(f"gain at {end}").input_value()) for end in ("least", "most")] == pytest.approx(
        [1.5, 4], abs=0.05
    )
    canvas = page.locator("[data-name=parallel] canvas")
    canvas.evaluate("canvas => canvas.scrollIntoView({block: 'center'})")
    box = canvas.bounding_box()
    for axis in (3, 5):  # a and b, below the objectives and the constraint
        y = box["y"] + 26 + 46 * axis
        drag(page, (box["x"] + 3, y), (box["x"] + 0.8 * box["width"], y))
    assert re.fullmatch(r"\S+ <= gain <= \S+ and \S+ <= a <= \S+ and \S+ <= b <= \S+", formula(page))
    page.locator(".designs select").select_option("passing")
    assert listed(page) == real.evaluations(formula(page)).id.tolist() != []
    page.locator(".designs select").select_option("front")
    assert listed(page) == real.front(formula(page)).id.tolist()


def test_a_dominated_design_is_clicked_and_copied(page, real):
    every = real.evaluations(f'heat <= 0.9 and `{TEXT}` == "none"')
    dominated, places = every[~every.id.isin(real.front().id)], real.evaluations('status == "ok"')[["misfit", "gain"]]
    gaps = cdist(dominated[places.columns] / np.ptp(places, axis=0), places / np.ptp(places, axis=0))
    row = dominated.iloc[np.sort(gaps, axis=1)[:, 1].argmax()]  # on a phone, others lie within a pixel of a neighbour
    page.mouse.move(*(spot := place_of(front_panel(page), row.misfit, row.gain)))
    assert f"{TEXT} = none" in page.locator(".tip span").all_text_contents()
    page.mouse.click(*spot)
    assert page.locator(".design h3").text_content() == f"Evaluation {row.id}, dominated"

    def copied(button):
        page.get_by_role("button", name=button).click()
        page.get_by_text("Copied.").wait_for()
        return page.evaluate("navigator.clipboard.readText()")

    expected = {"a": row.a, TEXT: "none", "b": None, "on": 1e-9, "measured": [1, 2, 4]}
    assert yaml.safe_load(text := copied("YAML")) == yaml12.parse(text, "") == expected
    assert shlex.split(copied("the command")) == ["orchestrate", "evaluate", str(real.path), "--at", str(row.id)]
    _, design = csv.DictReader(io.StringIO(copied("Copy as CSV")))
    assert (float(design["a"]), design["b"], design[TEXT]) == (row.a, "", "none")

    simulated, target = traces(page, "curves")
    assert (target["x"], target["y"]) == ([0, 0.5, 2], [1, 2, 4])
    assert simulated["y"] == pytest.approx(400 * row.a * np.array([1, 1.5, 3]) + 0.5, rel=1e-4)


def test_a_zoom_outlasts_a_change_of_scale(page):
    panel = front_panel(page)
    page.get_by_label("zooms").check()
    drag(page, place_of(panel, 2, 2), place_of(panel, 6, 4))
    page.get_by_label("log gain").check()
    wait_until_drawn(page)
    axis = panel.locator(".plot").evaluate("plot => plot.layout.yaxis")
    assert axis["type"] == "log" and 10 ** np.array(axis["range"]) == pytest.approx([2, 4], abs=0.05)
    assert formula(page) is None
    page.get_by_label("log gain").uncheck()
    page.get_by_label("sets limits").check()
    page.get_by_text("Reset zoom").click()
    wait_until_drawn(page)
    assert panel.locator(".plot").evaluate("plot => plot.layout.yaxis.range[0]") < 2


def test_the_keyboard_chooses_and_sorts(page, real):
    front = real.front()
    page.get_by_label(f"Choose evaluation {front.id[0]}", exact=True).press("Enter")
    front_panel(page).locator("canvas").press("ArrowRight")
    assert chosen(page) == front.id[1] == int(page.locator(".designs .marked button").text_content())
    wait_until_drawn(page)
    assert page.locator(".model .owner").text_content() == f"evaluation {front.id[1]}"
    page.locator(".designs th button", has_text="gain").press("Enter")
    assert listed(page) == front.id.tolist()[::-1]
    page.locator(".designs th button", has_text="misfit").press("Enter")
    assert listed(page) == front.id.tolist()


def test_text_stays_text_and_nothing_is_cut_off(page):
    for part in ("[data-name=variables]", ".design", "thead", ".study"):
        assert TEXT in page.locator(part).inner_text(), part
    assert "</script…'%{y}&lt;" in page.locator("[data-name=ranking]").inner_text()  # cut in the middle
    assert "<i>`it` broke</i>" in page.locator(".words").text_content()
    assert page.locator("b", has_text="%{y}").count() == page.locator("i").count() == 0
    overflow = """() => [...document.querySelectorAll(".panel")].filter((panel) =>
      panel.clientWidth < 200
      || Math.abs(panel.firstChild.querySelector("svg")?.width.baseVal.value - panel.clientWidth) > 1
      || panel.getBoundingClientRect().right > document.body.getBoundingClientRect().right).length"""
    assert page.evaluate(overflow) == 0
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
    if page.viewport_size["width"] == 390:
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.evaluate(overflow) == 0 and page.evaluate("document.body.clientWidth") == 690
        page.evaluate("dispatchEvent(new Event('afterprint'))")


def test_the_download_is_read_back(page, real, tmp_path):
    (tmp_path / "front.csv").write_text(downloaded(page))
    rows = list(read_rows(tmp_path / "front.csv", RunState.read(real.path).study, {}))
    assert [[row.inputs["a"], row.inputs[TEXT]] for row in rows] == real.front()[["a", TEXT]].to_numpy().tolist()


def test_a_figure_and_a_filter_use_the_arrays(real):
    axes = orchestrator.plot(real, kind="curve", at=0).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.lines[1].get_ydata().tolist()) == ("z", "sigma", [1, 2, 4])
    every = real.evaluations()
    above = every.id[1200 * every.a + every.b.fillna(0.5) > 4][every.status == "ok"]
    assert real.evaluations("max(sigma) > measured[2]").id.tolist() == above.tolist()


LEVELS = {"coarse": {"constants": {"mesh": 1}, "cost": 0.1}, "fine": {"constants": {"mesh": 2}, "cost": 1}}
CASES = """
    yield {"residual": 2e3 if a > 0.8 else 1}
    return {"f": a + inputs["load"], "g": 1 - a + b}
"""
CASES_VOCS = """
vocs:
  variables: {a: [0, 1], b: [0, 1]}
  objectives: {one.f: MINIMIZE, two.g: MINIMIZE}
  constraints: {one.g: [LESS_THAN, 1]}
cases:
  one: {constants: {load: 1}}
  two: {constants: {load: 2}, when: one.g <= 1}
abort: {diverged: residual > 1e3}
"""


def test_a_tab_for_each_of_several_runs_of_any_kind(opened, tmp_path):
    def coarse(inputs):
        """Three objectives, with many ties and with values that differ by round-off alone."""
        f, g, h = (round(4 * inputs[name]) for name in "abc")
        return {"f": f * 0.1 if inputs["c"] > 0.5 else f / 10, "g": g, "h": 8 - f - g + h // 2}

    ties = {"variables": {name: [0, 1] for name in "abc"}, "objectives": dict.fromkeys("fgh", "MINIMIZE")}
    robust = {
        "variables": {"a": {"range": [0, 1], "tolerance": 0.05}, "b": [0, 1]},
        "objectives": {"f": "MINIMIZE", "g": "MINIMIZE"},
        "constraints": {"heat": ["LESS_THAN", 0.7]},
    }
    points = np.random.default_rng(0).random((300, 3))
    runs = [
        invent(tmp_path / "ties", ties, coarse, points),
        invent(
            tmp_path / "robust",
            robust,
            lambda x: {"f": x["a"], "g": 1 - x["a"] + x["b"] / 9, "heat": x["a"]},
            points[:24, :2],
            robust=0.9,
            optimizer="auto",
        ),
        orchestrator.run(write_study(tmp_path, CASES, CASES_VOCS, budget=10, run_dir=str(tmp_path / "cases"))).path,
        known_run(
            tmp_path / "hot",
            vocs=VOCS | {"objectives": {"gain": "MAXIMIZE"}, "constraints": {"heat": ["LESS_THAN", -1]}},
            reference_point=None,
        ),
        known_run(tmp_path / "empty", count=0),
        known_run(tmp_path / "cheap", count=2, fidelity=LEVELS, levels=[0, 0]),
    ]
    page = opened(orchestrator.report(*runs, file=tmp_path / "report.html"))

    def tab(name):
        page.get_by_role("button", name=name, exact=True).click()
        wait_until_drawn(page)
        return page.locator("article:not([hidden])")

    assert "None is feasible" in tab("hot").locator(".designs output").text_content()
    assert tab("empty").locator("figure").count() == 0
    assert "simulated at the cheap level coarse" in tab("cheap").locator(".design h3").text_content()
    text = tab("cases").inner_text()
    assert "The rule diverged ended" in text and "skipped" in text and "aborted (" in text

    text, front = tab("robust").inner_text(), orchestrator.Run(runs[1]).front()
    assert "robust front, predicted mean" in text and "nominal front (" in text and "yield, predicted" in text
    assert listed(page) == front.id.tolist() and f"Evaluation {chosen(page)}, simulated with" in text
    assert front.a.max() < 0.7 - 0.05 and chosen(page) in listed(page)

    tab("ties")
    for name, low in (("a", ""), ("c", "0.4"), ("g", "2"), ("c", "0.8")):
        add_limit(page, name)
        page.get_by_label(f"{name} at least").fill(low)
        ids = [int(row["id"]) for row in csv.DictReader(io.StringIO(downloaded(page)))]
        assert ids == orchestrator.Run(runs[0]).front(formula(page)).id.tolist()


def test_the_comparison_obeys_the_limits(opened, tmp_path):
    runs = known_run(tmp_path / "long"), known_run(tmp_path / "short", count=2)
    page = opened(orchestrator.report(*runs, file=tmp_path / "report.html"), 390)
    add_limit(page, "gap")
    page.get_by_label("gap at most").fill("4")
    assert page.locator("[data-name=front] .legend").first.locator("li").all_text_contents() == [
        "long (2)",
        "short (1)",
    ]
    # The front of `long` is then (3, 1) and (4, 6), and the reference point is (5, 0).
    assert [trace["y"][-1] for trace in traces(page, "convergence")] == pytest.approx([18, 8, 7, 2], rel=0.01)
    page.mouse.click(*place_of(front_panel(page), 4, 6))
    assert page.locator("article:not([hidden]) h1").text_content().startswith("long") and chosen(page) == 7
