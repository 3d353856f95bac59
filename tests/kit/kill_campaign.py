"""`kill -9` at random moments, judged against the simulator's own ledger."""

import contextlib
import json
import random
import time
from collections import Counter

import h5py
import psutil

from tests.kit import ledger
from tests.kit.watched import ORCHESTRATE, Watched, wait_for

# By what their command lines begin with.
TARGETS = {
    "driver": "",
    "evaluator": "ray::Evaluator",
    "model": "ray::ModelActor",
    "raylet": "raylet/",
    "gcs": "gcs_server",
}


class Campaign:
    """One run, from its start through its kills to its budget."""

    def __init__(self, folder, seed, budget, mode, levels=False):
        self.folder, self.run, self.ledger = folder, folder / "run", folder / "ledger.jsonl"
        self.random, self.budget = random.Random(seed), budget
        keys = {"budget": budget, "seed": seed, "workers": 3, "mode": mode, "optimizer": "nsga2"}
        if levels:
            keys["fidelity"] = ledger.levels([0.02, 0.04], [0.1, 0.2])
            keys["optimizer"] = ("auto", "nsga2")[seed // 2 % 2]
        self.study = ledger.write_study(folder, ledger=self.ledger, sleep=[0.02, 0.2], **keys)
        self.journalled = {}
        self.kills = Counter()
        self.slowest_exit = 0.0

    def play(self, targets, early=0.15, finish=()):
        """`early` is the share of the driver's kills that fall into its start, before any simulation.

        `finish` has overrides for a resume after the last kill.
        """
        targets = list(targets)
        while True:
            began = len(ledger.read(self.ledger, "end"))
            command = ["resume", self.run] if (self.run / "journal.jsonl").exists() else ["run", self.study]
            command += () if targets else finish
            with Watched([*ORCHESTRATE, *command], self.folder, self.folder / "log") as driver:
                fatal = False
                while targets and not fatal and driver.poll() is None:
                    if targets[0] == "driver" and self.random.random() < early:
                        time.sleep(self.random.uniform(0, 6))
                    else:
                        wait_for(lambda: len(ledger.read(self.ledger, "end")) > began or driver.poll() is not None)  # noqa: B023
                        time.sleep(self.random.uniform(0, 1.2))
                    if self._kill(driver, targets[0]):
                        fatal = targets.pop(0) not in ("evaluator", "model")
                        began = len(ledger.read(self.ledger, "end"))
                        self._inspect()
                status, ended = driver.wait(600), time.monotonic()
                assert not driver.strays(), f"left behind: {driver.strays(0)}"
                self.slowest_exit = max(self.slowest_exit, time.monotonic() - ended)
            self._inspect()
            assert fatal or status == 0, driver.log.read_text()[-3000:]
            if not fatal:
                return self._judge()

    def _kill(self, driver, target):
        victims = [p for p in driver.processes(TARGETS[target]) if target != "driver" or p.pid == driver.pid]
        with contextlib.suppress(psutil.NoSuchProcess, IndexError):
            self.random.choice(victims).kill()
            self.kills[target] += 1
            return True
        return False

    def _inspect(self):
        """Notes what the journal holds now, and opens the archive as a user would."""
        journal = self.run / "journal.jsonl"
        for line in journal.read_text().split("\n")[:-1] if journal.exists() else ():
            if (record := json.loads(line))["type"] == "result":
                call = record["outputs"].get("call", "")
                assert self.journalled.setdefault(record["id"], call) == call, f"{record['id']} is journalled twice"
        if self.journalled or (self.run / "archive.h5").exists():
            with h5py.File(self.run / "archive.h5") as archive:
                assert len(archive["evaluations/id"]) == len(archive["evaluations/outputs/f2"][:])

    def _judge(self):
        with h5py.File(self.run / "archive.h5") as archive:
            rows = archive["evaluations"]
            ids, calls = rows["id"][:].tolist(), rows["outputs/call"].asstr()[:].tolist()
            points = list(zip(*(column[:].tolist() for column in rows["inputs"].values()), strict=True))
            statuses = Counter(rows["status"].asstr()[:].tolist())
            cheap = rows["fidelity"].asstr()[:].tolist().count("coarse") if "fidelity" in rows else 0
        assert len(ids) == len(set(ids)) == len(set(points)), "an id or a point came twice"
        assert 0 <= 5 * (self.budget - len(ids)) + 4 * cheap < 5, "the budget is passed, or could pay for one more"
        assert dict(zip(ids, calls, strict=True)) == self.journalled, "a journalled result was lost or replaced"
        assert statuses == {"ok": len(ids)}, statuses
        starts = ledger.read(self.ledger, "start")
        last_call = {tuple(entry["x"]): entry["call"] for entry in starts}
        assert last_call == dict(zip(points, calls, strict=True)), "a result was run again, or made off the record"
        return {
            "kills": dict(self.kills),
            "evaluations": len(ids),
            "interrupted": len(starts) - len(ids),
            "slowest_exit": round(self.slowest_exit, 1),
        }
