"""The CPU time of `resume` with a change of the study, beside that of a plain one.

    python -m benchmarks.change_cost OUT [RESULTS]

The run has 10 variables and has spent its budget, so each figure is that of opening, changing and saving it.
"""

import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from orchestrator.archive.evaluation import Evaluation
from orchestrator.config.compose import Source
from orchestrator.lifecycle.create import new_run
from orchestrator.lifecycle.plan import make_plan
from tests.kit.watched import ORCHESTRATE

_STUDY = """
defaults: [{simulator: function}, {cluster: processes}, {optimizer: nsga2}]
simulator: {function: model.py:evaluate}
vocs:
  variables: {%s}
  objectives: {f: MINIMIZE, miss: MINIMIZE}
  constants: {load: 1, target: 0}
formulas:
  miss: abs(g - target)
"""
_MODEL = "def evaluate(inputs):\n    return {'f': inputs['load'] * inputs['x0'], 'g': sum(inputs[n] for n in %s)}\n"
CHANGES = {"none": [], "a range": ["vocs.variables.x0=[0,0.5]"], "a target": ["vocs.constants.target=1"]}
CHANGES["a constant"] = ["vocs.constants.load=2"]


def make(out: Path, count: int) -> Path:
    names = [f"x{i}" for i in range(10)]
    (out / "study.yaml").write_text(_STUDY % ", ".join(f"{name}: [0, 1]" for name in names))
    (out / "model.py").write_text(_MODEL % names)
    plan = make_plan(Source(str(out / "study.yaml"), [f"budget={count}", f"run_dir={out / 'first'}"]))
    with new_run(plan) as run:
        for id, x in enumerate(np.random.default_rng(0).random((count, 10)).tolist()):
            inputs = dict(zip(names, x, strict=True)) | {"load": 1, "target": 0}
            run.add({"type": "ask", "told": id, "asked": 1, "points": [{"id": id, "x": x, "inputs": inputs}]})
            run.add(Evaluation(id, x, inputs, {"f": x[0], "g": sum(x), "miss": sum(x)}, "ok", "", id, id + 1).record())
        run.commit()
    return run.path


def main(out: str, count: str = "100000") -> None:
    shutil.rmtree(folder := Path(out).absolute(), ignore_errors=True)
    folder.mkdir(parents=True)
    first = make(folder, int(count))
    for name, overrides in CHANGES.items():
        shutil.rmtree(folder / "run", ignore_errors=True)
        shutil.copytree(first, folder / "run")
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([*ORCHESTRATE, "resume", folder / "run", *overrides], check=True, capture_output=True)
        print(f"{name}: {sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before:.1f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
