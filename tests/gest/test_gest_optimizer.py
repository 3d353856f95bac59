"""`optimizer=gest`: generators from elsewhere, the real Xopt's among them, as the optimizer of a study."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from orchestrator.config.vocs import read_vocs
from orchestrator.engine.model import Model, OptimizerLog, OptimizerSpec
from orchestrator.engine.results import Results
from orchestrator.optimizers.base import Setup
from simulators import Context
from tests.support import archived, calls, write_study

CNSGA = {"generator": "xopt.generators.ga:CNSGAGenerator", "settings": {"population_size": 8}, "n_initial": 8}
NSGA2 = CNSGA | {"generator": "xopt.generators.ga:NSGA2Generator"}
SIMPLEX = {"generator": "xopt.generators.sequential:NelderMeadGenerator", "n_initial": 4}
VOCS = {
    "variables": {"a": [-4, 4], "b": [10, 20]},
    "objectives": {"height": "MAXIMIZE"},
    "constraints": {"reach": ["GREATER_THAN", 1]},
}

COUNTER = """
import json

class Counter:
    returns_id = True

    def __init__(self, vocs, log):
        self.log, self.count = log, 0

    def suggest(self, num_points):
        self.count += 1
        return [{"a": self.count / 10, "b": 2.0, "_id": self.count}]

    def ingest(self, results):
        with open(self.log, "a") as log:
            log.writelines(json.dumps(row) + "\\n" for row in results)
"""
BLIND = """
import random

class Blind:
    def __init__(self, vocs):
        self.names = vocs.variable_names

    def suggest(self, num_points):
        return [{name: random.random() for name in self.names} for _ in range(num_points or 1)]

    def ingest(self, results):
        pass
"""


class Session:
    """A model with the part of a journal that it is rebuilt from."""

    def __init__(self, settings, vocs=VOCS, folder=Path()):
        self.study, self.context = read_vocs(vocs), Context(folder)
        self.spec = OptimizerSpec("orchestrator.gest.optimizer:Gest", settings, self.study)
        self.x, self.steps, self.told = np.empty((0, 2)), [], 0
        self.resume(exact=True)

    def resume(self, exact):
        past = OptimizerLog("run", self.results(0), self.x, self.steps, None, exact)
        self.model, self.told = Model(self.spec, Setup(self.study.space, 3, 100), self.context, past), len(self.x)

    def results(self, start):
        """The best feasible design is a = 1, b = 12. Those with b above 19 fail."""
        inputs = [self.study.decode(x) for x in self.x[start:]]
        f, g = self.study.score([(i, {"height": -(i["a"] ** 2) - (i["b"] - 12) ** 2, "reach": i["a"]}) for i in inputs])
        sources = np.array([-int(i["b"] > 19) for i in inputs], dtype=int)
        f[sources < 0] = g[sources < 0] = np.nan
        return Results(np.arange(start, len(self.x)), self.x[start:], f, g, sources, np.full(len(f), None), f[:, :0])

    def step(self, times=1, n=None):
        for _ in range(times):
            proposal = self.model.step(self.results(self.told), n)
            assert (proposal.warnings, proposal.checkpoint) == ([], None)
            self.steps.append((proposal.told, n, len(proposal.points), {}))
            self.told, self.x = len(self.x), np.vstack([self.x, proposal.points])
        return self

    def latest(self, count):
        return np.median([list(self.study.decode(x).values()) for x in self.x[-count:]], axis=0)


@pytest.mark.parametrize("settings", [CNSGA, NSGA2])
def test_a_synchronous_resume_replays_to_the_same_points(settings):
    interrupted = Session(settings).step(5)
    interrupted.resume(exact=True)
    np.testing.assert_array_equal(interrupted.step(4).x, Session(settings).step(9).x)


def test_after_an_asynchronous_resume_the_generator_knows_every_result():
    session = Session(CNSGA).step(50)
    session.resume(exact=False)
    assert session.step(2).latest(8) == pytest.approx([1, 12], abs=0.5)
    assert len(np.unique(session.x, axis=0)) == len(session.x)


def test_a_sequential_generator_is_asked_for_one_point_at_a_time():
    session = Session(SIMPLEX, VOCS | {"constraints": {}}).step(60)
    assert session.latest(3) == pytest.approx([0, 12], abs=0.05)
    assert "Set mode=sync" in session.model.step(session.results(session.told), 2).warnings[0]


def test_a_generator_gets_its_ids_back_with_the_users_units_and_signs(tmp_path):
    (tmp_path / "counter.py").write_text(COUNTER)
    settings = {"generator": "counter.py:Counter", "settings": {"log": str(tmp_path / "log")}, "n_initial": 10}
    Session(settings, folder=tmp_path).step().step(3, n=1)
    rows = pd.read_json(tmp_path / "log", lines=True)
    assert rows["height"].isna().tolist() == (rows["b"] > 19).tolist() and rows["height"].isna().sum() == 1
    own = rows.dropna(subset="_id")[["_id", "a", "b", "height", "reach"]]
    np.testing.assert_allclose(own, [[1, 0.1, 10, -4.01, 0.1], [2, 0.2, 10, -4.04, 0.2]])  # b is held to its range


def test_a_run_with_xopts_generator_resumes_from_the_journal(cli, tmp_path):
    study = write_study(tmp_path, optimizer=CNSGA, mode="sync", budget=14)
    cli("run", study, "optimizer=gest")
    cli("resume", "run", "budget=22")
    columns, log = archived(tmp_path / "run"), (tmp_path / "run/run.log").read_text()
    assert len(set(zip(columns["inputs/a"], columns["inputs/b"], strict=True))) == columns["status"].count("ok") == 22
    assert "at random" not in log and "did not repeat" not in log
    assert not (tmp_path / "run/checkpoints").exists()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, "generator is required"),
        ({"generator": "nowhere:Generator"}, "cannot import nowhere"),
        (CNSGA | {"settings": {"populaton_size": 1}}, "population_size"),
        ({"generator": "copy:copy"}, "no gest-api generator"),
    ],
)
def test_a_bad_generator_is_refused_before_the_run(cli, tmp_path, settings, expected):
    assert expected in cli("run", write_study(tmp_path, optimizer=settings), "optimizer=gest", code=2).err
    assert not (tmp_path / "run").exists()


def test_a_foreign_generator_keeps_eight_positions_in_order_at_every_level(cli, tmp_path):
    names = [f"z{i}" for i in range(8)]
    gaps = {f"gap{i}": f"z{i + 1} - z{i}" for i in range(7)}
    vocs = {"variables": {name: [0, 1] for name in names}, "objectives": {"f": "MINIMIZE", "g": "MAXIMIZE"}}
    vocs["constraints"] = {gap: ["GREATER_THAN", 0.01] for gap in gaps}
    levels = {"coarse": {"cost": 0.25}, "fine": {"cost": 1}}
    keys = {"optimizer": "gest", "budget": 20, "formulas": gaps, "fidelity": levels}
    study = write_study(tmp_path, 'return {"f": inputs["z3"], "g": inputs["z2"]}', f"vocs: {json.dumps(vocs)}", **keys)
    (tmp_path / "blind.py").write_text(BLIND)
    said = cli("run", study, 'optimizer={generator: "blind.py:Blind", n_initial: 8}').err
    assert "model failed" not in said
    assert Counter(archived("run")["fidelity"]) == {"coarse": 24, "fine": 14}
    assert np.diff([[call[name] for name in names] for call in calls(tmp_path)]).min() >= 0.01 - 1e-12
