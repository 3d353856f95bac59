"""Run directories whose journals are written directly, with no Ray and no search: material for reports."""

import math
from pathlib import Path

import numpy as np

from orchestrator.archive.outcome import Outcome
from orchestrator.config.compose import Source
from orchestrator.execution.protocol import Ended
from orchestrator.execution.recorder import Recorder
from orchestrator.lifecycle.create import new_run
from orchestrator.lifecycle.plan import make_plan


def invent(run_dir, vocs, evaluate, points, *, workers=4, levels=None, **keys):
    """Journals `evaluate(inputs)` at each of `points` in the unit cube. `keys` are further keys of the study.

    An exception fails the point and leaves a log. Each evaluation is said to have taken about a minute.
    `levels` has the index of each point's fidelity level.
    """
    keys = {"budget": len(points), "seed": 0, "optimizer": "nsga2", "vocs": vocs, "run_dir": str(run_dir)} | keys
    plan, levels = make_plan(Source(), keys, evaluate), list(levels or ())
    seconds, free = np.random.default_rng(0).lognormal(4, 0.4, len(points)).tolist(), [1.8e9] * workers
    with new_run(plan) as run:
        recorder = Recorder(run)
        run.add({"type": "begin", "host": "node0", "time": free[0]})
        for id, (x, took) in enumerate(zip(np.asarray(points).tolist(), seconds, strict=True), run.state.next_id):
            level = {"level": levels.pop(0)} if levels else {}
            inputs, worker = plan.study.at(level.get("level", -1)).decode(x), free.index(min(free))
            run.add({"type": "ask", "told": id, "asked": 1, "points": [{"id": id, "x": x, "inputs": inputs} | level]})
            where = {"started": free[worker], "finished": free[worker] + took, "worker": worker}
            recorder.record(Ended(id, **_result(evaluate, inputs), **where, host=f"node{worker // 2}"))
            free[worker] += took + 2
        if run.state.finished == run.state.budget:
            recorder.end("finished")
        run.save_status(run.summary.status())
    return Path(run.path)


def _result(evaluate, inputs):
    try:
        return {"status": Outcome.OK, "outputs": evaluate(inputs)}
    except Exception as error:
        status = Outcome.TIMEOUT if isinstance(error, TimeoutError) else Outcome.FAILED
        return {"status": status, "error": str(error), "kept": True, "logs": {"simulator.log": str(error).encode()}}


def closing_in(count, n_var, n_obj, seed=0):
    """Points that draw nearer and nearer to the front of `sphere`, as those of a search do."""
    x = np.random.default_rng(seed).random((count, n_var))
    x[:, n_obj - 1 :] = 0.5 + (x[:, n_obj - 1 :] - 0.5) * np.geomspace(1, 0.05, count)[:, None]
    return x


def sphere(n_var, n_obj):
    """The VOCS and the function of DTLZ2."""
    variables, objectives = [f"x{i + 1}" for i in range(n_var)], [f"f{j + 1}" for j in range(n_obj)]

    def evaluate(inputs):
        x = [inputs[name] for name in variables]
        radius, f = 1 + sum((value - 0.5) ** 2 for value in x[n_obj - 1 :]), []
        for value in x[: n_obj - 1]:
            f.insert(0, radius * math.sin(value * math.pi / 2))
            radius *= math.cos(value * math.pi / 2)
        return dict(zip(objectives, [radius, *f], strict=True))

    vocs = {"variables": {name: [0, 1] for name in variables}, "objectives": dict.fromkeys(objectives, "MINIMIZE")}
    return vocs, evaluate


def ishigami(a=7.0, b=0.1):
    """The VOCS, the function and its total indices in closed form (Ishigami and Homma, 1990)."""

    def evaluate(inputs):
        return {"y": math.sin(inputs["x1"]) * (1 + b * inputs["x3"] ** 4) + a * math.sin(inputs["x2"]) ** 2}

    first, second, mixed = (1 + b * math.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * math.pi**8 / 225
    vocs = {"variables": {f"x{i}": [-math.pi, math.pi] for i in (1, 2, 3)}, "objectives": {"y": "MINIMIZE"}}
    return vocs, evaluate, np.array([first + mixed, second, mixed]) / (first + second + mixed)
