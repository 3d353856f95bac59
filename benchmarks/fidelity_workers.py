"""How busy 16 workers are under `auto` with levels of 1 s and 20 s, by the simulator's own ledger.

python -m benchmarks.fidelity_workers OUT [BUDGET]
"""

import shutil
import subprocess
import sys
from pathlib import Path

from tests.kit import ledger
from tests.kit.watched import ORCHESTRATE

WORKERS = 16


def main(out, budget=200):
    out = Path(out).absolute()
    shutil.rmtree(out, ignore_errors=True)
    keys = {"budget": int(budget), "workers": WORKERS, "seed": 100, "fidelity": ledger.levels([1, 1], [20, 20])}
    subprocess.run([*ORCHESTRATE, "run", ledger.write_study(out, ledger=out / "ledger", **keys)], check=True)
    calls = ledger.read(out / "ledger", "end")
    first = min(call["started"] for call in calls)
    for name, key in (("the last dispatch", "started"), ("the last result", "time")):
        last = max(call[key] for call in calls)
        busy = sum(min(call["time"], last) - call["started"] for call in calls) / (WORKERS * (last - first))
        print(f"From the first dispatch to {name}, {last - first:.0f} s and {len(calls)} evaluations: {busy:.1%} busy")


if __name__ == "__main__":
    main(*sys.argv[1:])
