import signal
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators import Context, SettingsError
from simulators.errors import ProgramError, SimulationKilledError
from simulators.process import expand_files, find_executable, logs, run_program, split_command, split_launcher
from tests.simulators.harness import alive, recorded_pids, with_copies, write

pytestmark = pytest.mark.fresh_interpreters


def shell(line, workdir, **options):
    return run_program(["sh", "-c", line], workdir, log="out.log", **options)


def test_arguments_environment_input_and_exit_status(tmp_path):
    write(tmp_path, {"in.txt": "typed\n"})
    args = ["-c", 'echo "$1|$A|$B"; cat; echo oops >&2; exit 3', "sh", "$(echo x); *"]
    options = {"env": {"A": "a"}, "launcher": ["env", "B=b"], "stdin": Path("in.txt")}
    finished = run_program(["sh", *args], tmp_path, log="out.log", **options)
    assert finished.returncode == 3
    assert finished.tail() == "$(echo x); *|a|b\ntyped\noops"


def test_the_log_can_be_read_while_the_program_runs(tmp_path):
    finished = shell("echo ready; for n in $(seq 600); do [ -s out.log ] && exit; sleep 0.1; done; exit 1", tmp_path)
    assert finished.returncode == 0


def test_a_long_log_keeps_both_ends(tmp_path):
    text = shell("echo first; yes 0123456789 | head -c 40000000; echo; echo last", tmp_path).log.read_text()
    assert len(text) <= logs.LIMIT
    assert text.startswith("first\n") and text.endswith("\nlast\n")
    assert text.count(logs.CUT) == 1 and "\0" not in text


@given(chunks=st.lists(st.text("abc", max_size=5), max_size=8), secret=st.text("ab", min_size=1, max_size=4))
def test_a_secret_is_hidden_wherever_the_chunks_end(tmp_path_factory, chunks, secret):
    path = tmp_path_factory.mktemp("log") / "out.log"
    log = logs.Log(path, [secret, ""])
    for chunk in ["c", *chunks]:
        log.write(chunk.encode())
    log.close()
    assert path.read_text() == "c" + "".join(chunks).replace(secret, "***")


def test_a_program_cannot_print_a_secret(tmp_path):
    assert shell('echo "key $KEY"', tmp_path, env={"KEY": "12345"}, secrets=["12345"]).tail() == "key ***"


def test_a_daemon_that_holds_the_pipe_is_ended(tmp_path):
    assert shell("(setsid sleep 600 & echo $! > pids)", tmp_path).returncode == 0
    [pid] = recorded_pids(tmp_path / "pids")
    assert not alive(pid)


def test_a_kill_is_told_from_a_crash(tmp_path):
    assert shell("kill -SEGV $$", tmp_path).returncode == -signal.SIGSEGV
    for name in ("TERM", "INT", "HUP", "KILL"):
        with pytest.raises(SimulationKilledError, match=f"SIG{name}"):
            shell(f"kill -{name} $$", tmp_path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "not on PATH"), ("./dos", "Windows line ends"), ("./bare", "first line"), ("./plain", "chmod")],
)
def test_why_a_program_cannot_start(tmp_path, name, message):
    write(tmp_path, {"dos": b"#!/bin/sh\r\ntrue\r\n", "bare": "true", "plain": "true"})
    (tmp_path / "bare").chmod(0o755)
    with pytest.raises(ProgramError, match=message):
        run_program([name], tmp_path, log="out.log")


def test_commands_and_launchers_are_split_but_not_expanded(tmp_path):
    assert split_command("a 'b c' ${D} #e", "command") == ["a", "b c", "${D}", "#e"]
    assert split_command(["a b", 4, 0.5], "command") == ["a b", "4", "0.5"]
    for launcher in ("mpirun -np {cpus}", ["mpirun", "-np", "{cpus}"], ["mpirun", "-np", {"cpus": None}]):
        assert split_launcher(launcher, Context(tmp_path, cpus=4)) == ["mpirun", "-np", "4"]
    with pytest.raises(SettingsError, match=r"simulator\.command: No closing quotation"):
        split_command("a 'b", "command")


def test_finding_an_executable(tmp_path):
    write(tmp_path, {"bin/tool": "#!/bin/sh", "data": ""})
    context = Context(tmp_path)
    assert find_executable("bin/tool", context, "command") == tmp_path / "bin/tool"
    assert find_executable("tool", context, "command", {"PATH": str(tmp_path / "bin")}) == tmp_path / "bin/tool"
    for name, message in [("tool", "not on PATH"), ("./data", "chmod")]:
        with pytest.raises(SettingsError, match=message):
            find_executable(name, context, "command")


def test_folders_and_patterns_mean_what_they_did_when_the_run_began(tmp_path):
    study = tmp_path / "scan [1]"
    write(study, dict.fromkeys(["a.dat", "b[0].txt", "maps/x", "maps/3d/y", "../far/z", "../far.dat", "other"], ""))
    (study / "maps/loop").symlink_to(study / "maps")
    names = ["*.dat", "b[0].txt", "maps", "../far", "../*.dat"]
    files = expand_files(names, Context(study), "files")
    assert sorted(map(str, files)) == ["a.dat", "b[0].txt", "far.dat", "far/z", "maps/3d/y", "maps/x"]
    context = with_copies(Context(study), files.values(), tmp_path / "copies")
    write(study, {"late.dat": "", "maps/late": ""})
    assert expand_files(names, context, "files") == files
    with pytest.raises(SettingsError, match=r"simulator\.files: there is no file at .*\*\.csv"):
        expand_files(["*.csv"], Context(study), "files")
