"""`kill -9` at random moments, judged against the simulator's own ledger.

    python -m benchmarks.kill_campaign OUT [KILLS] [levels]

Runs follow one another until there have been KILLS (default 200). A rerun carries on from OUT/runs.jsonl.
With `levels`, the runs have two fidelity levels, and every second pair of them uses `auto`.
"""

import itertools
import json
import random
import shutil
import sys
from collections import Counter
from pathlib import Path

from tests.kit.kill_campaign import Campaign

WEIGHTS = {"driver": 5, "evaluator": 6, "model": 5, "raylet": 2, "gcs": 2}


def main(out, wanted=200, levels=False):
    results = Path(out).absolute() / "runs.jsonl"
    results.parent.mkdir(parents=True, exist_ok=True)
    results.touch()
    done = [json.loads(line) for line in results.read_text().splitlines()]
    for seed in itertools.count(len(done)):
        kills = sum((Counter(run["kills"]) for run in done), Counter())
        if kills.total() >= int(wanted):
            break
        folder = results.parent / str(seed)
        shutil.rmtree(folder, ignore_errors=True)
        targets = list(Counter(WEIGHTS).elements())
        random.Random(seed).shuffle(targets)
        done.append(Campaign(folder, seed, 200 if levels else 500, ("async", "sync")[seed % 2], levels).play(targets))
        with results.open("a") as file:
            print(json.dumps(done[-1]), file=file)
    print(f"{kills.total()} kills in {len(done)} runs: {dict(kills)}")
    print({key: sum(run[key] for run in done) for key in ("evaluations", "interrupted")})
    print(f"The last process was gone {max(run['slowest_exit'] for run in done)} s after its driver, at the latest.")


if __name__ == "__main__":
    main(*sys.argv[1:])
