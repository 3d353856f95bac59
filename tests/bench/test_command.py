import csv
import html
import json
import re

import moocore
import pytest

from simulators.analytic import make_problem

MOODY = """
import os
from orchestrator.optimizers.random import RandomSearch

class Moody(RandomSearch):
    def __init__(self, setup, *, mood: str):
        super().__init__(setup)
        self.mood = mood if setup.seed == 1 else "fine"

    def tell(self, results):
        print("chatter")
        if self.mood == "raises":
            raise ArithmeticError("no luck")
        if self.mood == "interrupted":
            raise KeyboardInterrupt
        if self.mood == "dies":
            os._exit(1)
        super().tell(results)
"""


@pytest.fixture
def run(cli, tmp_path):
    (tmp_path / "conf" / "optimizer").mkdir(parents=True)
    (tmp_path / "conf" / "optimizer" / "moody.yaml").write_text("_target_: moody.py:Moody\nmood: raises\n")
    (tmp_path / "moody.py").write_text(MOODY)
    usual = ["problems=zdt1", "optimizers=nsga2", "seeds=2", "budget=30", "workers=1", "out=out"]
    return lambda *words, code=0: cli("bench", *usual, *words, code=code)


def table(folder):
    with (folder / "table.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_second_call_runs_only_what_is_missing(run, tmp_path):
    first = run()
    assert first.out == (tmp_path / "out" / "table.md").read_text()
    assert "0 to run, 2 already" in (again := run()).err
    assert again.out == first.out
    next((tmp_path / "out" / "cells").glob("*seed0*.json")).write_text('{"cell"')
    assert "2 to run, 1 already" in run("seeds=3").err
    assert "2 to run, 0 already" in run("settings.nsga2.population=6").err


def test_no_run_tabulates_what_is_there(run, tmp_path):
    assert "holds none of these cells" in run("--no-run", code=2).err
    run("problems=tnk", "budget=1")  # infeasible, so that the IGD is infinite
    run("problems=tnk,zdt1", "budget=1", "seeds=9", "--no-run")
    assert [(row["problem"], row["seeds"], row["igd_max"]) for row in table(tmp_path / "out")] == [("tnk", "2", "inf")]


def test_a_cell_that_raises_is_reported_and_the_others_go_on(run, tmp_path):
    result = run("optimizers=moody", "seeds=3", code=1)
    assert "moody seed 1: failed with ArithmeticError: no luck" in result.err
    assert "chatter" not in result.out
    assert "in tell" in next((tmp_path / "out" / "cells").glob("*.error")).read_text()
    assert table(tmp_path / "out")[0]["seeds"] == "2"


def test_ctrl_c_keeps_and_shows_the_finished_cells(run, tmp_path):
    run("optimizers=moody", "settings.moody.mood=interrupted", "seeds=3", code=3)
    assert table(tmp_path / "out")[0]["seeds"] == "1"


def test_an_unwritable_folder_is_refused_at_once(run):
    assert "Choose another out=" in run("out=moody.py", code=2).err


def test_the_page_stands_alone_and_a_name_stays_text(run, tmp_path):
    run("settings={'=<b>|': {optimizer: nsga2}}", "optimizers=['=<b>|']")
    page = (tmp_path / "out" / "convergence.html").read_text()
    body = page[page.index("<body>") :]
    (figure,) = re.findall(r'data-figure="([^"]*)"', body)
    line = json.loads(html.unescape(figure))["data"][1]
    (row,) = table(tmp_path / "out")
    assert (line["x"][-1], line["y"][-1]) == (30, pytest.approx(float(row["igd_mean"])))
    assert "<b>" not in body and "<b>" not in line["name"] and "<script src" not in page
    assert row["optimizer"] == "'=<b>|"
    assert r"=\<b>\|" in (tmp_path / "out" / "table.md").read_text()


def test_ray_gives_the_same_figures_and_outlives_a_worker(run, shared_ray, tmp_path):
    run()
    result = run("workers=2", "out=ray", "optimizers=nsga2,moody", "settings.moody.mood=dies", code=1)
    assert "moody seed 1: failed with WorkerCrashedError" in result.err
    parallel, moody = table(tmp_path / "ray")
    assert parallel["igd_mean"] == table(tmp_path / "out")[0]["igd_mean"]
    assert moody["seeds"] == "1"


def test_a_cell_is_the_synchronous_run_of_its_seed(run, cli, tmp_path):
    run("problems=wfg4", "n_var=6", "seeds=[5]", "budget=21", "settings.nsga2.population=6")
    study = ["simulator.problem=wfg4", "simulator.n_var=6", "optimizer=nsga2", "optimizer.population=6"]
    cli("run", *study, "mode=sync", "seed=5", "budget=21", "workers=1", "cluster=processes", "run_dir=study")
    rows = csv.DictReader(cli("front", "study", "--format", "csv").out.splitlines())
    igd = moocore.igd([[float(row["f1"]), float(row["f2"])] for row in rows], make_problem("wfg4", 6).front())
    assert float(table(tmp_path / "out")[0]["igd_mean"]) == pytest.approx(igd)
