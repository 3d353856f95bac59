"""Optuna and Xopt on the ledger's simulator, each with its own way of saving. A second call resumes.

    python -m benchmarks.peers optuna|xopt FOLDER BUDGET WORKERS SLEEP_LOW SLEEP_HIGH

Without sleeps both draw points at random; with them, Optuna uses TPE and Xopt CNSGA.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.kit import ledger

NAMES = [f"x{i + 1}" for i in range(5)]


def _optuna_study(folder, sampler=None):
    import optuna
    from optuna.storages.journal import JournalFileBackend, JournalStorage

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage = JournalStorage(JournalFileBackend(str(folder / "optuna.log")))
    return optuna.create_study(
        study_name="peer", storage=storage, sampler=sampler, directions=["minimize"] * 2, load_if_exists=True
    )


def run_optuna(folder, budget, workers, sleep):
    from optuna.samplers import RandomSampler, TPESampler

    def objective(trial):
        outputs = ledger.evaluate(
            {name: trial.suggest_float(name, 0, 1) for name in NAMES}, folder / "ledger.jsonl", sleep
        )
        return outputs["f1"], outputs["f2"]

    study = _optuna_study(folder, TPESampler(constant_liar=True) if sleep[1] else RandomSampler())
    study.optimize(objective, n_trials=budget - kept_by_optuna(folder), n_jobs=workers)


def kept_by_optuna(folder):
    return sum(trial.values is not None for trial in _optuna_study(folder).trials)


def run_xopt(folder, budget, workers, sleep):
    """The asynchronous runner saves nothing by itself, so its data is dumped after each step."""
    import pandas as pd
    from xopt import VOCS, AsynchronousXopt, Evaluator
    from xopt.generators.ga.cnsga import CNSGAGenerator
    from xopt.generators.random import RandomGenerator

    vocs = VOCS(variables={name: [0, 1] for name in NAMES}, objectives={"f1": "MINIMIZE", "f2": "MINIMIZE"})
    arguments = {"ledger": str(folder / "ledger.jsonl"), "sleep": sleep}
    with ProcessPoolExecutor(workers) as executor:
        runner = AsynchronousXopt(
            generator=(CNSGAGenerator if sleep[1] else RandomGenerator)(vocs=vocs),
            evaluator=Evaluator(
                function=ledger.evaluate, function_kwargs=arguments, executor=executor, max_workers=workers
            ),
            data_dump_file=str(folder / "xopt.csv"),
        )
        if kept_by_xopt(folder):
            runner.add_data(pd.read_csv(folder / "xopt.csv", index_col=0))
            runner._global_index_counter = len(runner.data)
        while runner.data is None or len(runner.data) < budget:
            runner.step()
            runner.dump_data()


def kept_by_xopt(folder):
    path = folder / "xopt.csv"
    return max(path.read_text().count("\n") - 1, 0) if path.exists() else 0


if __name__ == "__main__":
    tool, folder, budget, workers, *sleep = sys.argv[1:]
    {"optuna": run_optuna, "xopt": run_xopt}[tool](Path(folder), int(budget), int(workers), [float(s) for s in sleep])
