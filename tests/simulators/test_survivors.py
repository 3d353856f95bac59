"""Pools, servers and threads that outlive an evaluation never answer from another evaluation's files."""

import shutil
import textwrap

import pytest

from simulators import Context
from simulators.errors import ProgramError
from simulators.process import Sandbox
from simulators.spec import Spec
from tests.simulators.harness import alive, write

pytestmark = pytest.mark.fresh_interpreters

MODEL = """
import concurrent.futures, functools, multiprocessing, os, subprocess, threading, time
from pathlib import Path

def read(path="input"):
    return Path(path).read_text()

def shell(script):
    return subprocess.Popen(["sh", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)

def ask(server):
    print(file=server.stdin)
    return server.stdout.readline()

def evaluate(inputs):
    Path("input").write_text(f"{inputs['x']}\\n")
    return {"echo": int(answer()), "host": os.getpid(), "file": os.path.abspath("input")}

once = functools.cache
"""
WARM = {
    "pool": "pool = once(lambda: multiprocessing.Pool(1))\nanswer = lambda: pool().apply(read)",
    "pool made on import": "pool = multiprocessing.Pool(2)\nanswer = lambda: pool.apply(read)",
    "spawned executor": """
        pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        answer = lambda: pool.submit(read).result()""",
    "joblib": """
        from joblib import Parallel, delayed
        answer = lambda: Parallel(n_jobs=2)([delayed(read)()])[0]""",
    "server that remembers the path": """
        server = once(lambda: shell(f"while read _; do cat {os.getcwd()}/input; done"))
        answer = lambda: ask(server())""",
    "thread that remembers the path": """
        pool, path = concurrent.futures.ThreadPoolExecutor(1), once(lambda: os.path.abspath("input"))
        answer = lambda: pool.submit(read, path()).result()""",
}
RESTARTED = {
    "server in a subfolder": """
        server = once(lambda: shell("mkdir case; cd case; while read _; do cat ../input; done"))
        answer = lambda: ask(server())""",
    "server with an open file": """
        server = once(lambda: shell("exec 3<input; while read _; do cat /dev/fd/3; done"))
        answer = lambda: ask(server())""",
    "forgotten program": """
        def answer():
            time.sleep(0.1)
            value = read()
            os.system("while :; do echo 99 > input; sleep 0.02; done &")
            return value""",
    "forgotten thread": """
        def scribble():
            while True:
                time.sleep(0.02)
                if os.getcwd() != "/":
                    Path("input").write_text("99")
        def answer():
            time.sleep(0.1)
            value = read()
            threading.Thread(target=scribble, daemon=True).start()
            return value""",
}


def sandbox_of(folder, code):
    write(folder, {"model.py": MODEL + textwrap.dedent(code)})
    return Sandbox(Spec("simulators.function:Function", {"function": "model.py:evaluate"}, Context(folder)))


def evaluations(sandbox, work, count, keep=True):
    for x in range(count):
        (workdir := work / str(x)).mkdir(parents=True)
        yield sandbox.evaluate({"x": x}, workdir, 60)
        if not keep:
            shutil.rmtree(workdir)


@pytest.mark.parametrize(("kind", "keep"), [*((kind, True) for kind in WARM), ("pool", False)])
def test_a_pool_stays_warm_and_reads_the_present_files(kind, keep, tmp_path):
    (tmp_path / "input").write_text("99")
    with sandbox_of(tmp_path, WARM[kind]) as sandbox:
        results = list(evaluations(sandbox, tmp_path / "work", 4, keep))
    assert [result["echo"] for result in results] == [0, 1, 2, 3]
    assert results[2]["host"] == results[3]["host"] and not alive(results[3]["host"])
    files = {str(path): int(path.read_text()) for path in tmp_path.glob("work/*/input")}
    assert files == {result["file"]: result["echo"] for result in results if keep}
    assert len(list((tmp_path / "work").iterdir())) == len(files)


@pytest.mark.parametrize("kind", RESTARTED)
def test_what_is_tied_to_one_evaluation_ends_with_it(kind, tmp_path):
    with sandbox_of(tmp_path, RESTARTED[kind]) as sandbox:
        assert [result["echo"] for result in evaluations(sandbox, tmp_path / "work", 3)] == [0, 1, 2]


def test_a_server_started_on_import_cannot_answer_from_the_studys_folder(tmp_path):
    (tmp_path / "input").write_text("99\n")
    code = "server = shell('while read _; do cat input; done')\nanswer = lambda: ask(server)"
    with sandbox_of(tmp_path, code) as sandbox, pytest.raises(ProgramError, match=r"on import.*another input"):
        list(evaluations(sandbox, tmp_path / "work", 1))


def test_a_failure_in_the_fixed_folder_keeps_its_files(tmp_path):
    code = "pool = once(lambda: multiprocessing.Pool(1))\nanswer = lambda: 1 / (int(pool().apply(read)) - 1)"
    with sandbox_of(tmp_path, code) as sandbox, pytest.raises(ProgramError, match="ZeroDivision"):
        list(evaluations(sandbox, tmp_path / "work", 2))
    assert {path.name for path in (tmp_path / "work/1").iterdir()} == {"input", "simulator.log"}


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_pool_can_run_what_a_script_defines(method, tmp_path):
    script = f"""
        import dataclasses, multiprocessing
        scale = 1

        @dataclasses.dataclass
        class Part:
            size: float

        def prepare(value):
            global scale
            scale = value

        def grow(part):
            return Part(part.size * scale)

        def evaluate(inputs):
            with multiprocessing.get_context({method!r}).Pool(1, prepare, [3]) as pool:
                return {{"size": pool.apply(grow, [Part(inputs["x"])]).size}}
    """
    namespace = {"__name__": "__main__"}
    exec(textwrap.dedent(script), namespace)
    with Sandbox(Spec("simulators.function:Function", {"function": namespace["evaluate"]}, Context(tmp_path))) as box:
        assert box.evaluate({"x": 2}, tmp_path, 60) == {"size": 6}
