"""What a run says, and to whom."""

import logging
from dataclasses import replace

import pytest

import orchestrator
from orchestrator.archive.status import Status
from orchestrator.engine.progress import ProgressLog
from tests.support import write_study


@pytest.fixture
def heard(caplog):
    """`caplog`, for a caller who has asked for warnings only."""
    caplog.set_level(logging.WARNING, "orchestrator")
    caplog.handler.setLevel(logging.NOTSET)
    return caplog


def test_the_log_file_has_every_line_and_the_callers_logger_keeps_its_level(tmp_path, heard, monkeypatch):
    monkeypatch.setattr("orchestrator.execution.pool._PATIENCE", 0.0)
    levels = set()
    study = write_study(tmp_path, budget=12)
    run = orchestrator.run(study, progress=lambda _: levels.add(logging.getLogger("orchestrator").level))
    log = (run.path / "run.log").read_text()
    assert levels == {logging.WARNING}
    assert all(record.levelno >= logging.WARNING for record in heard.records)
    assert ("12/12 evaluations" in log, "0 of 1 workers have started" in log, "free CPUs" in log) == (True, True, False)


def test_progress_is_logged_once_workers_are_busy_and_again_when_more_are(caplog, monkeypatch):
    monkeypatch.setattr("orchestrator.engine.progress._PAUSE", 0.0)
    caplog.set_level(logging.INFO, "orchestrator")
    progress, status = ProgressLog(), Status("running", 9, 0, 0, 0, 0, None, 0, 0, None, workers=2)
    for running in (0, 0, 1, 2, 2):
        progress.update(replace(status, running=running))
    assert [message.rpartition(", ")[2] for message in caplog.messages] == ["1/2 workers busy", "2/2 workers busy"]
