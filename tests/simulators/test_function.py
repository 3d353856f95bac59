import os
import threading

import pytest

from simulators import Context, SettingsError
from simulators.function import Function
from simulators.process import Sandbox
from simulators.spec import Spec
from tests.simulators.harness import with_copies, write

pytestmark = pytest.mark.fresh_interpreters

TARGET = "simulators.function:Function"


def test_kwargs_files_and_env(tmp_path):
    model = """
        import os
        ON_IMPORT = os.environ["MODEL_MODE"]
        def f(inputs, *, scale):
            return {"y": scale * inputs.pop("x"), "seen": ON_IMPORT + os.environ["MODEL_MODE"] + open("t/a").read()}
    """
    write(tmp_path, {"model.py": model, "t/a": "!", "work/.keep": ""})
    settings = {"function": "model.py:f", "kwargs": {"scale": 3}, "files": ["t"], "env": {"MODEL_MODE": 7}}
    simulator = Function(Context(tmp_path), **settings)
    inputs = {"x": 2}
    assert simulator.evaluate(inputs, tmp_path / "work") == {"y": 6, "seen": "77!"}
    assert inputs == {"x": 2} and "MODEL_MODE" not in os.environ
    assert simulator.files() == [tmp_path / "model.py", tmp_path / "t/a"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "simulator.function is required"),
        ({"function": "model.py:LIMIT"}, "is a float, not a function"),
        ({"function": "model.py:f"}, r"takes \(x, y\).*one dict"),
        ({"function": "model.py:f", "kwargs": {"y": 1, "z": 2}}, "unexpected keyword argument 'z'"),
    ],
)
def test_bad_settings(tmp_path, settings, message):
    write(tmp_path, {"model.py": "LIMIT = 1.0\ndef f(x, y): ..."})
    with pytest.raises(SettingsError, match=message):
        Function(Context(tmp_path), **settings).check_installed()


def test_unlisted_data_comes_with_a_hint(tmp_path):
    write(tmp_path, {"model.py": "def f(inputs): open('data.csv')", "data.csv": "", "work/.keep": ""})
    with pytest.raises(FileNotFoundError, match=r"simulator\.files: 'data\.csv'"):
        Function(Context(tmp_path), function="model.py:f").evaluate({}, tmp_path / "work")


def test_a_login_node_need_not_have_the_imports(tmp_path):
    write(tmp_path, {"model.py": "import only_on_compute_nodes"})
    assert Function(Context(tmp_path), function="model.py:f").files() == [tmp_path / "model.py"]


def test_a_closure_reaches_the_sandbox(tmp_path):
    offset = 5
    with Sandbox(Spec(TARGET, {"function": lambda inputs: {"y": inputs["x"] + offset}}, Context(tmp_path))) as sandbox:
        assert sandbox.evaluate({"x": 1}, tmp_path, None) == {"y": 6}
    lock = threading.Lock()
    with pytest.raises(SettingsError, match="cannot be sent"):
        Sandbox(Spec(TARGET, {"function": lambda inputs: lock}, Context(tmp_path))).start()


def test_multiprocessing_uses_the_copies_too(tmp_path):
    model = """
        import multiprocessing
        def square(x): return x * x
        def f(inputs):
            with multiprocessing.get_context(inputs["method"]).Pool(1) as pool:
                return {"y": sum(pool.map(square, [1, 2, 3]))}
    """
    write(tmp_path, {"earlier/model.py": "def f(inputs): ..."})
    Function(Context(tmp_path / "earlier"), function="model.py:f").check_installed()  # must not reach the next study
    study = tmp_path / "study"
    write(study, {"model.py": model})
    context = with_copies(Context(study), [study / "model.py"], tmp_path / "copies")
    write(study, {"model.py": "def square(x): return 0"})
    with Sandbox(Spec(TARGET, {"function": "model.py:f"}, context)) as sandbox:
        for method in ("fork", "spawn"):
            assert sandbox.evaluate({"method": method}, tmp_path, 60) == {"y": 14}
    assert not list(tmp_path.rglob("__pycache__"))
