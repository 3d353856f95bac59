"""Real solvers through a campaign's changes. After each, the front is simulated again, and nothing may be lost."""

import csv
import io
import shutil
from pathlib import Path

import pytest

from orchestrator.archive.copies import Copies
from orchestrator.archive.front import Front
from orchestrator.archive.hdf5 import arrays_file, read_all_arrays
from orchestrator.archive.state import RunState
from orchestrator.execution.protocol import Task
from orchestrator.execution.worker import Worker
from orchestrator.lifecycle.plan import assignments

DECK = """*NODE,NSET=NALL
{% for i in range(17) %}{{ i + 1 }},{{ 12.5 * i }},0,0
{% endfor %}*ELEMENT,TYPE=B32R,ELSET=EALL
{% for i in range(8) %}{{ i + 1 }},{{ 2 * i + 1 }},{{ 2 * i + 2 }},{{ 2 * i + 3 }}
{% endfor %}*MATERIAL,NAME=STEEL
*ELASTIC
{{ modulus }},0.3
*BEAM SECTION,ELSET=EALL,MATERIAL=STEEL,SECTION=RECT
{{ "%.9f"|format(width) }},{{ "%.9f"|format(height) }}
0,0,1
*BOUNDARY
1,1,6
*STEP
*STATIC
*CLOAD
17,2,120
*NODE PRINT,NSET=NALL
U
*END STEP
"""
CANTILEVER = """
defaults: [{simulator: command}, {optimizer: nsga2}, {cluster: processes}]
vocs:
  variables: {width: [4, 12], height: [6, 16]}
  objectives: {mass: MINIMIZE, miss: MINIMIZE}
  constants: {modulus: 210000, target: 0}
formulas:
  mass: width * height * 200 * 7.85e-3
  miss: abs(tip - target)
simulator:
  command: ccx beam
  templates: [beam.inp.j2]
  keep: all
  outputs:
    tip: {file: beam.dat, column: 3, row: last}
    shape: {file: beam.dat, column: 3, row: all}
"""
COMPRESSOR = """
defaults: [{simulator: elegant}, {optimizer: nsga2}, {cluster: processes}]
vocs:
  variables: {"LINAC:PHASE": [60, 90], angle: [0.08, 0.14]}
  objectives: {peak_current: MAXIMIZE, miss: MINIMIZE}
  constants: {target: 0}
formulas:
  miss: abs(sigma_energy - target)
  narrowest: min(`envelope/sigma_x`)
simulator:
  deck: compressor.ele
  keep: all
  beam: {charge: 100e-12, n_particle: 400, mean_kinetic_energy: 50e6, sigma_energy: 20e3, sigma_x: 3e-4,
         norm_emit_x: 5e-7, sigma_t: 2e-12}
"""


class Campaign:
    def __init__(self, cli, folder, study, program):
        if not shutil.which(program):
            pytest.skip(f"needs {program}")
        self.cli, self.folder, self.run, self.had, self.simulated = cli, folder, folder / "run", {}, {}
        self.study = folder / "study.yaml"
        self.study.write_text(study + "seed: 3\nworkers: 1\nbudget: 5\nrun_dir: run\n")

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def step(self, *arguments):
        """Returns how many results have each standing."""
        self.cli(*arguments)
        state = RunState.read(self.run)
        for id in state.evaluations:
            fact, arrays = state.fact(id), read_all_arrays(self.run / arrays_file(id))
            now = {*fact.inputs.items(), *fact.outputs.items(), *((k, v.tobytes()) for k, v in arrays.items())}
            now = {pair for pair in now if pair[1] == pair[1]}
            assert fact.status == "ok" and arrays and now >= self.had.get(id, set())
            self.had[id] = now
        assert state.evaluations.keys() == self.had.keys()
        front = Front(state.study, state.evaluations.values()).members
        assert front or not state.standings["counts", ""]
        for row in front:
            again = self.simulate(state, row)
            for name in state.study.scored_names:
                assert (row.inputs | row.outputs)[name] == pytest.approx(again[name], rel=1e-9), (row.id, name)
        rows = csv.DictReader(io.StringIO(self.cli("export", self.run).out))
        found = [row.get("standing", "counts") for row in rows]
        return {standing: found.count(standing) for standing in found}

    def simulate(self, state, row):
        """Under today's study, from the files that the run has now."""
        study, header = state.study, state.header
        inputs = study.with_formulas({v.name: row.inputs[v.name] for v in study.variables} | dict(study.constants))
        key = repr(
            (inputs, header["config"]["simulator"], header["copies"]["sha256"], study.formulas, study.scored_names)
        )
        if key not in self.simulated:
            (assignment,) = assignments(
                "again", header["config"], study, Copies(**header["copies"]).context(self.run, 1)
            )
            worker = Worker(0, assignment, self.folder / "again")
            try:
                self.simulated[key] = inputs | worker.evaluate(Task(row.id, inputs)).outputs
            finally:
                worker.close(journalled=True)
        return self.simulated[key]

    def resume(self, *arguments):
        return self.step("resume", self.run, *arguments)

    def warm_start(self, name, *arguments):
        source, self.run = self.run, self.folder / name
        return self.step("run", self.study, f"warm_start={source}", f"run_dir={name}", "budget=1", *arguments)

    def best(self):
        state = RunState.read(self.run)
        return Front(state.study, state.evaluations.values()).members[0]


@pytest.mark.slow
def test_a_cantilever_in_calculix(cli, tmp_path):
    (tmp_path / "beam.inp.j2").write_text(DECK)
    walk = Campaign(cli, tmp_path, CANTILEVER, "ccx")
    assert walk.step("run", walk.study) == {"counts": 5}
    best = walk.best()
    depth, breadth = best.inputs["height"], best.inputs["width"]
    assert best.outputs["tip"] == pytest.approx(4 * 120 * 200**3 / (210000 * breadth * depth**3), rel=0.03)

    walk.edit("beam.inp.j2", "17,2,120", "17,2,380")
    assert walk.resume("--study", walk.study, "budget=9") == {"prior": 5, "counts": 4}
    walk.edit("beam.inp.j2", "*STEP", "** One load case.\n*STEP")
    assert walk.resume("--study", walk.study) == {"prior": 5, "counts": 4}
    assert walk.resume("vocs.constants.target=2") == {"prior": 5, "counts": 4}
    assert walk.resume("vocs.constants.modulus=70000", "budget=10") == {"prior": 9, "counts": 1}
    assert walk.resume("vocs.constants.modulus=210000") == {"prior": 6, "counts": 4}
    width = walk.best().inputs["width"]
    assert walk.resume(f"vocs.constants.width={width!r}") == {"prior": 9, "counts": 1}
    assert walk.resume(f"vocs.variables.width=[{width - 1e-3},{width + 1e-3}]") == {
        "prior": 6,
        "counts": 1,
        "outside": 3,
    }
    walk.resume("vocs.variables.width=[4,12]")
    assert walk.step("exclude", walk.run, walk.best().id) == {"prior": 6, "counts": 3, "excluded": 1}

    walk.edit("study.yaml", "    shape:", "    bow: {file: beam.dat, column: 3, row: mean}\n    shape:")
    walk.edit("study.yaml", "miss: MINIMIZE", "bow: MINIMIZE")
    walk.edit("study.yaml", "target: 0", "target: 2")
    launches = len(list(walk.run.glob("work/*")))
    assert walk.resume("--study", walk.study, "--reparse") == {"prior": 6, "counts": 3, "excluded": 1}
    assert len(list(walk.run.glob("work/*"))) == launches

    assert walk.warm_start("second") == {"prior": 6, "counts": 4, "excluded": 1}
    walk.had = {id: {pair for pair in had if pair[0] != "miss"} for id, had in walk.had.items()}
    peak = ["formulas.peak=max(shape)", "vocs.objectives={mass: MINIMIZE, peak: MINIMIZE}"]
    assert walk.warm_start("third", *peak) == {"prior": 6, "counts": 5, "excluded": 1}


@pytest.mark.slow
def test_a_bunch_compressor_in_elegant(cli, tmp_path):
    for name in ("compressor.ele", "compressor.lte"):
        shutil.copy(Path(__file__).parents[2] / "examples/elegant" / name, tmp_path)
    walk = Campaign(cli, tmp_path, COMPRESSOR, "elegant")
    assert walk.step("run", walk.study) == {"counts": 5}
    assert walk.resume("simulator.beam.charge=20e-12", "budget=9") == {"prior": 5, "counts": 4}
    assert walk.resume("vocs.constants.target=1e5") == {"prior": 5, "counts": 4}

    walk.edit("study.yaml", "{target: 0}", '{target: 1e5, "beam:charge": 20e-12}')
    assert walk.resume("--study", walk.study) == {"prior": 5, "counts": 4}
    charges = [row["beam:charge"] for row in csv.DictReader(io.StringIO(cli("export", walk.run).out))]
    assert charges == [""] * 5 + ["2e-11"] * 4, "100 pC must not be relabelled"

    angle = walk.best().inputs["angle"]
    assert walk.resume(f"vocs.constants.angle={angle!r}") == {"prior": 8, "counts": 1}
    assert walk.resume(f"vocs.variables.angle=[{angle - 1e-6},{angle + 1e-6}]") == {
        "prior": 5,
        "counts": 1,
        "outside": 3,
    }
    walk.resume("vocs.variables.angle=[0.08,0.14]")
    assert walk.step("exclude", walk.run, walk.best().id) == {"prior": 5, "counts": 3, "excluded": 1}
    assert walk.resume("vocs.objectives.norm_emit_x=MINIMIZE") == {"prior": 5, "counts": 3, "excluded": 1}

    assert walk.warm_start("second") == {"prior": 5, "counts": 4, "excluded": 1}
    widest = ["formulas.widest=max(`envelope/sigma_x`)", "vocs.objectives.widest=MINIMIZE"]
    assert walk.warm_start("third", *widest) == {"prior": 5, "counts": 5, "excluded": 1}
