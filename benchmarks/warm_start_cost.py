"""CPU time of a warm start with many rows and formulas: `python benchmarks/warm_start_cost.py [ROWS [FORMULAS]]`."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from orchestrator.api.reader import all_columns
from orchestrator.config import yaml12
from orchestrator.config.compose import Source
from orchestrator.lifecycle.create import new_run
from orchestrator.lifecycle.plan import make_plan
from orchestrator.lifecycle.warm_start import read_warm_start
from orchestrator.tables.csv_out import csv_text


def main(rows: int = 5000, formulas: int = 500) -> None:
    """Half of the formulas use an output. The second table is the export of the first's run, with their columns."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        study = {
            "defaults": [{"simulator": "function"}, {"optimizer": "random"}],
            "simulator": {"function": "model.py:evaluate"},
            "vocs": {"variables": {"a": [0, 1], "b": [0, 1]}, "objectives": {"f": "MINIMIZE", "y1": "MINIMIZE"}},
            "formulas": {f"y{k}": f"{k} * a + sin({'g' if k % 2 else 'b'}) / 3" for k in range(formulas)},
        }
        (folder / "study.yaml").write_text(yaml12.dump(study))
        (folder / "model.py").write_text("def evaluate(inputs): ...\n")
        (folder / "table.csv").write_text(csv_text(list("abfg"), np.random.default_rng(0).random((rows, 4)).tolist()))
        for table in ("table", "export"):
            overrides = (f"warm_start={folder / table}.csv", f"run_dir={folder / table}")
            plan = make_plan(Source(str(folder / "study.yaml"), overrides))
            began = time.process_time()
            read_warm_start(folder / f"{table}.csv", plan.study)
            read = time.process_time()
            with new_run(plan) as run:
                whole = time.process_time() - read
                print(f"{table}: {read - began:.1f} s to read, {whole:.1f} s with the run directory", flush=True)
                columns = all_columns(run.state)
            (folder / "export.csv").write_text(csv_text(list(columns), zip(*columns.values(), strict=True)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
