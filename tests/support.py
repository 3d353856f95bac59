"""Studies for tests to run, and ways to look at a run that do not go through the product's own readers."""

import json
import textwrap
from pathlib import Path

import h5py

from orchestrator.archive.outcome import Outcome
from orchestrator.config.compose import Source
from orchestrator.execution.protocol import Ended
from orchestrator.execution.recorder import Recorder
from orchestrator.lifecycle.create import new_run
from orchestrator.lifecycle.plan import make_plan
from tests.kit.watched import ORCHESTRATE, Watched

VOCS = """
vocs:
  variables: {a: [0, 1], b: [0, 1]}
  objectives: {f: MINIMIZE, g: MINIMIZE}
"""
PLAIN = 'return {"f": a, "g": 1 - a + b}'


def write_study(folder, body=PLAIN, vocs=VOCS, **keys):
    """`body` is that of the simulator, where `a` and `b` are inputs, and `call` counts the calls from 1."""
    model = """
        import fcntl, json, os, signal, time
        from pathlib import Path

        HERE = Path({folder!r})

        def wait_for(name):
            while not (HERE / name).exists():
                time.sleep(0.02)

        def evaluate(inputs):
            a, b = inputs.get("a"), inputs.get("b")
            with open(HERE / "calls", "a+") as calls:
                fcntl.flock(calls, fcntl.LOCK_EX)
                print(json.dumps(inputs), file=calls)
                calls.seek(0)
                call = len(calls.readlines())
    """
    body = textwrap.indent(textwrap.dedent(body).strip(), "    ")
    Path(folder, "model.py").write_text(f"{textwrap.dedent(model).format(folder=str(folder))}{body}\n")
    keys = {"budget": 6, "seed": 1, "workers": 1, "run_dir": "run", "optimizer": "random"} | keys
    keys.setdefault("cluster", "processes")
    keys["simulator"] = {"function": "model.py:evaluate"} | keys.get("simulator", {})
    lines = [f"{key}: {json.dumps(value)}" for key, value in keys.items()]
    study = Path(folder, "study.yaml")
    study.write_text("\n".join(["defaults: [{simulator: function}]", *lines, textwrap.dedent(vocs)]))
    return study


def calls(folder):
    path = Path(folder, "calls")
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def archived(run_dir):
    """The columns of archive.h5 by their paths below /evaluations, read with plain h5py."""
    columns = {}

    def visit(name, node):
        if isinstance(node, h5py.Dataset):
            columns[name] = (node.asstr() if node.dtype == object else node)[:].tolist()

    with h5py.File(Path(run_dir, "archive.h5")) as archive:
        archive["evaluations"].visititems(visit)
    return columns


def by_id(run_dir):
    columns = archived(run_dir)
    values = [column for name, column in columns.items() if "/" in name]
    return {id: tuple(row) for id, *row in zip(columns["id"], *values, strict=True)}


def journalled(run_dir, kind="result"):
    path = Path(run_dir, "journal.jsonl")
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [record for record in map(json.loads, lines) if record["type"] == kind]


def start(folder, *arguments, **options):
    """`orchestrate` as a process of its own."""
    return Watched([*ORCHESTRATE, *arguments], folder, Path(folder, "log"), **options)


def fabricate(study, results, *overrides):
    """A run directory that holds these (x, outputs) as its results, made without Ray. None leaves a point waiting."""
    plan = make_plan(Source(str(study), overrides))
    with new_run(plan) as run:
        recorder = Recorder(run)
        for id, (x, outputs) in enumerate(results, run.state.next_id):
            inputs = plan.study.decode(x)
            run.add({"type": "ask", "told": id, "asked": 1, "points": [{"id": id, "x": x, "inputs": inputs}]})
            if outputs is not None:
                fault = plan.study.fault(inputs, outputs)
                recorder.record(
                    Ended(id, Outcome.FAILED if fault else Outcome.OK, fault, outputs, started=id, finished=id + 1)
                )
        run.save_archive()
        run.save_status(run.summary.status())
    return run.path
