"""`orchestrate` as a process with a Ray of its own: signals, kills, and what it leaves behind."""

import os
import pty
import re
import shutil
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

from tests.kit.kill_campaign import Campaign
from tests.kit.watched import ORCHESTRATE, Watched, wait_for
from tests.support import archived, by_id, calls, journalled, start, write_study

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="finding stray processes needs a subreaper"),
]

HANGS = """
    if call > 2 and not (HERE / "fixed").exists():
        import subprocess
        subprocess.run("setsid sleep 600 >/dev/null 2>&1 &", shell=True)
        (HERE / f"hangs {call}").touch()
        wait_for(f"go {call}")
    return {"f": a, "g": b}
"""


def both_hang(folder):
    wait_for(lambda: (folder / "hangs 3").exists() and (folder / "hangs 4").exists())


def test_ctrl_c_in_a_terminal_lets_simulations_finish_and_a_second_stops_at_once(cli, tmp_path):
    study, shown = write_study(tmp_path, HANGS, workers=2, grace=600), bytearray()
    screen, terminal = pty.openpty()

    def read_screen():
        with os.fdopen(screen, "rb", buffering=0) as file, pytest.raises(OSError, match="Input/output"):
            while True:
                shown.extend(file.read(4096))

    reader = threading.Thread(target=read_screen)
    with start(
        tmp_path, "run", study, "cluster=local", stderr=terminal, env=os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    ) as driver:
        os.close(terminal)
        reader.start()
        both_hang(tmp_path)
        wait_for(lambda: re.search(rb"2/6 evaluations, 0 failed, 2/2 workers busy, (2 overdue, )?hypervolume", shown))
        os.killpg(driver.pid, signal.SIGINT)
        wait_for(lambda: b"Stopping" in shown)
        (tmp_path / "go 3").touch()
        wait_for(lambda: b"3/6 evaluations" in shown)
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait() == 3
        assert driver.strays() == []
    reader.join()
    assert (b"orchestrate resume" in shown, b"Traceback" in shown) == (True, False)
    assert (archived(tmp_path / "run")["status"], len(calls(tmp_path))) == (["ok"] * 3, 4)
    (tmp_path / "fixed").touch()
    cli("resume", "run", "cluster=processes")
    assert calls(tmp_path)[3] in calls(tmp_path)[4:]
    assert sorted(archived(tmp_path / "run")["id"]) == list(range(6))


@pytest.mark.parametrize("cluster", ["local", "processes"])
def test_sigterm_to_every_process_as_from_scancel_fails_no_point(tmp_path, cluster):
    with start(tmp_path, "run", write_study(tmp_path, HANGS, workers=2, cluster=cluster)) as driver:
        both_hang(tmp_path)
        wait_for(lambda: len(journalled(tmp_path / "run")) == 2)
        driver.signal_all(signal.SIGTERM)
        assert driver.wait() == 3
        assert driver.strays() == []
    assert archived(tmp_path / "run")["status"] == ["ok"] * 2
    assert "orchestrate resume" in driver.log.read_text()


def test_a_killed_synchronous_run_resumes_to_the_points_of_one_never_interrupted(cli, tmp_path):
    body = """
        if call == 14:
            import subprocess
            subprocess.run("setsid sleep 600 >/dev/null 2>&1 &", shell=True)
            (HERE / "hangs").touch()
            time.sleep(600)
        return {"f": a, "g": 1 - a + b}
    """
    study = write_study(tmp_path, body, budget=20, mode="sync", workers=2, optimizer="crsea")
    quick = ["optimizer.n_initial=8", "optimizer.generations=4", "optimizer.initial_epochs=16", "optimizer.epochs=4"]
    with start(tmp_path, "run", study, *quick) as driver:
        wait_for((tmp_path / "hangs").exists)
        os.kill(driver.pid, signal.SIGKILL)
        assert driver.strays() == []
    assert cli("status", "run").out.startswith("stopped")
    assert "did not repeat" not in cli("resume", "run").err
    cli("run", study, *quick, "run_dir=whole", "workers=1")
    np.testing.assert_equal(by_id(tmp_path / "run"), by_id(tmp_path / "whole"))


def test_a_short_kill_campaign(tmp_path):
    """All four kills strike a run on Ray, the last one a resumed run. What is left after them needs no third Ray."""
    targets = ["evaluator", "model", "driver", "raylet"]
    result = Campaign(tmp_path, seed=0, budget=200, mode="async").play(targets, early=0, finish=["cluster=processes"])
    assert result["kills"] == dict.fromkeys(targets, 1)


@pytest.mark.parametrize("cluster", ["local", "processes"])
def test_a_local_run_stays_local_and_plain_processes_open_no_port(tmp_path, cluster):
    """The namespace has no way out, but an address and a route, so that any try to leave would show in the trace."""
    if not shutil.which("strace") or subprocess.run(["unshare", "--net", "ip", "link"], capture_output=True).returncode:
        assert not os.environ.get("CI")
        pytest.skip("needs root, strace and iproute2")
    network = (
        'ip link set lo up; ip address add 192.0.2.1/24 dev lo; ip route add default dev lo src 192.0.2.1; exec "$@"'
    )
    trace = ["strace", "-f", "--seccomp-bpf", "-qq", "-o", "trace", "-e", "trace=connect,bind,sendto,sendmsg,sendmmsg"]
    run = [*ORCHESTRATE, "run", "simulator=photoinjector", "optimizer=random", "budget=2", "workers=1"]
    run += ["simulator.particles=64", "simulator.mesh=8", f"cluster={cluster}"]
    env = {name: value for name, value in os.environ.items() if not name.startswith(("RF_TRACK", "RAY_"))}
    with Watched(
        ["unshare", "--net", "bash", "-ec", network, "-", *trace, *run], tmp_path, tmp_path / "log", env=env
    ) as driver:
        assert driver.wait(300) == 0, driver.log.read_text()
    found = re.findall(r'(\w+)\(.*(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', (tmp_path / "trace").read_text())
    assert {"bind", "connect"} <= {call for call, _ in found} if cluster == "local" else not found
    assert {pair for pair in found if pair[1] not in ("127.0.0.1", "::1", "::ffff:127.0.0.1")} == set()
