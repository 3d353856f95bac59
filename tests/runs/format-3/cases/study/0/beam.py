import os
import time
from pathlib import Path


def mesh(inputs):
    Path("mesh.txt").write_text(str(inputs["height"]))
    return {"mass": 2 * inputs["height"]}


def solve(inputs):
    height = float(Path("mesh.txt").read_text())
    if "HANG" in os.environ:
        Path(os.environ["HANG"]).touch()
        time.sleep(600)
    return {"stress": inputs["load"] / height}
