"""The papers' algorithms against their published figures: `python -m benchmarks.papers --help`."""

import sys
from pathlib import Path

from orchestrator.bench.papers import main

if __name__ == "__main__":
    sys.exit(main(Path(__file__).parents[1] / "docs" / "benchmarks" / "papers.csv"))
