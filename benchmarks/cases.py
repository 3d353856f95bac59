"""What cases and abort rules save.

    python -m benchmarks.cases side_by_side OUT
    python -m benchmarks.cases abort OUT [BUDGET]

The first times three equal cases on three workers. The second needs CalculiX, and runs the same designs of a
cantilever of perfectly plastic steel with and without a rule. The solver diverges for a beam that collapses.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np

import orchestrator
from orchestrator.resources import data_folder
from tests.kit.job_kills import records

SECONDS, DESIGNS = 5, 8
DECK = """*INCLUDE, INPUT=mesh.inp
*MATERIAL, NAME=STEEL
*ELASTIC
210000, 0.3
*PLASTIC
235, 0
*SOLID SECTION, ELSET=BEAM, MATERIAL=STEEL
*BOUNDARY
ROOT, 1, 3
*STEP
*STATIC
0.25, 1
*CLOAD
TIP, 3, 95.238
*NODE PRINT, NSET=TIP
U
*END STEP
"""


def run(folder, name, study):
    shutil.rmtree(folder / name, ignore_errors=True)
    (folder / f"{name}.yaml").write_text(json.dumps(study | {"run_dir": name, "seed": 0}))
    return orchestrator.run(folder / f"{name}.yaml", "optimizer=random", "cluster=processes")


def side_by_side(out):
    out.mkdir(parents=True, exist_ok=True)
    (out / "model.py").write_text(f"import time\ndef wait(inputs):\n    time.sleep({SECONDS})\n    return {{'f': 1}}\n")
    for name, cases in (("one", "a"), ("three", "abc")):
        study = {
            "defaults": [{"simulator": "function"}],
            "simulator": {"function": "model.py:wait"},
            "vocs": {"variables": {"x": [0, 1]}, "objectives": {"a.f": "MINIMIZE"}},
            **{"cases": {case: {} for case in cases}, "workers": len(cases), "budget": DESIGNS},
        }
        run(out, name, study)
        started, finished = np.array([(row["started"], row["finished"]) for row in records(out / name, "result")]).T
        print(
            f"{len(cases)} cases and workers: the median design takes {np.median(finished - started):.2f} s, "
            f"and the run {(finished.max() - started.min()) / DESIGNS:.2f} s for each."
        )


def abort(out, budget=30):
    out.mkdir(parents=True, exist_ok=True)
    shutil.copy(data_folder("examples") / "calculix" / "mesh.py", out)
    (out / "load.inp").write_text(DECK)
    outputs = {
        "residual": r"largest residual force= (\S+)",
        "deflection": {"regex": r"^ +\d+ +\S+ +\S+ +(\S+)$", "file": "load.dat"},
    }
    study = {
        "defaults": [{"simulator": "command"}],
        "simulator": {"steps": ["python mesh.py", "ccx load"], "files": "load.inp", "outputs": outputs},
        "vocs": {
            "variables": {"width": [10, 30], "root_height": [20, 50], "tip_height": [10, 40]},
            "constants": {"length": 500},
            "objectives": {"mass": "MINIMIZE", "deflection": "MINIMIZE"},
            "constraints": {"deflection": ["LESS_THAN", 10]},
        },
        **{"workers": 1, "budget": int(budget), "mode": "sync"},
    }
    for name, keys in (("without", {}), ("with", {"abort": {"diverged": "residual > 1e4"}})):
        done = run(out, name, study | keys)
        status = done.status()
        print(f"{name} the rule: {done.evaluations()['status'].value_counts().to_dict()}, {dict(status.aborted)}")
        print(f"  {status.core_hours:.4f} core-hours, the front is {done.front()['id'].tolist()}")


if __name__ == "__main__":
    {"side_by_side": side_by_side, "abort": abort}[sys.argv[1]](Path(sys.argv[2]).absolute(), *sys.argv[3:])
