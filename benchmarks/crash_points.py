"""A failure at every write, rename and fsync of a run's records, and the journal cut at every byte of its end.

    python -m benchmarks.crash_points [EVALUATIONS]

The archive's own code runs, with a loop that stands in for Ray, since each of the points needs a run of its own.
"""

import logging
import sys
import tempfile
from pathlib import Path

from tests.kit.crash_points import FAULTS, cut_everywhere, inject_everywhere


def main(budget=8):
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        points = cut_everywhere(Path(folder, "cuts"), int(budget))
        print(f"The last record cut at each of its {points} bytes: all resumed.")
        for fault in FAULTS:
            points = inject_everywhere(Path(folder, fault.replace("/", "")), int(budget), fault)
            print(f"{fault} at each of {points} writes, renames and fsyncs: all resumed, nothing lost.")


if __name__ == "__main__":
    main(*sys.argv[1:])
