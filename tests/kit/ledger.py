"""A simulator that keeps its own record of every call, against which a run's claims can be judged."""

import json
import os
import random
import time
import uuid
from pathlib import Path


def evaluate(inputs, ledger=None, sleep=(0, 0)):
    """ZDT1, with the constant `bias` if there is one. The sleep depends on the point alone.

    `call` tells one call at a point from another.
    """
    x, n_var = list(inputs.values()), len(inputs) - ("bias" in inputs)
    call, started = uuid.uuid4().hex, time.time()
    _note(ledger, {"event": "start", "x": x, "call": call, "time": started})
    if sleep[1]:
        time.sleep(random.Random(repr(x)).uniform(*sleep))
    g = 1 + 9 * sum(x[1:n_var]) / (n_var - 1) + inputs.get("bias", 0) * (1 + x[0])
    _note(ledger, {"event": "end", "x": x, "call": call, "time": time.time(), "started": started})
    return {"f1": x[0], "f2": g - (x[0] * g) ** 0.5} | ({"call": call} if ledger else {})


def read(ledger, event):
    text = Path(ledger).read_text() if Path(ledger).exists() else ""
    return [entry for entry in map(json.loads, text.split("\n")[:-1]) if entry["event"] == event]


def levels(cheap, true):
    """A study's `fidelity`, with these ranges of sleep, and costs in the ratio of their upper ends."""
    return {
        name: {"constants": {"bias": bias}, "simulator": {"kwargs": {"sleep": sleep}}, "cost": sleep[1]}
        for name, bias, sleep in (("coarse", 0.3, cheap), ("fine", 0.0, true))
    }


def write_study(folder, *, n_var=5, ledger=None, sleep=(0, 0), **keys):
    """Returns the study file, whose run directory is `run` beside it."""
    study = {
        "defaults": [{"simulator": "function"}],
        "simulator": {"function": f"{__file__}:evaluate", "kwargs": {"ledger": ledger and str(ledger), "sleep": sleep}},
        "vocs": {
            "variables": {f"x{i + 1}": [0, 1] for i in range(n_var)},
            "objectives": {"f1": "MINIMIZE", "f2": "MINIMIZE"},
        },
        "run_dir": "run",
    }
    Path(folder).mkdir(parents=True, exist_ok=True)
    path = Path(folder, "study.yaml")
    path.write_text(json.dumps(study | keys))
    return path


def _note(ledger, entry):
    if ledger:
        descriptor = os.open(ledger, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        os.write(descriptor, json.dumps(entry).encode() + b"\n")
        os.close(descriptor)
