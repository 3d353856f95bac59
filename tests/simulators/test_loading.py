import json
import pickle
import shutil
import sys

import pytest

from simulators import Context, SettingsError
from simulators.loading import load_object, source_files
from tests.simulators.harness import with_copies, write

pytestmark = pytest.mark.fresh_interpreters


@pytest.mark.parametrize("reference", ["lib/tools.py:f", "lib.tools:f", "lib.tools.f", "./lib/tools.py:Box.f"])
def test_each_spelling_of_a_reference(tmp_path, reference):
    write(tmp_path, {"lib/tools.py": "def f(): return 7\nclass Box: f = f"})
    assert load_object(reference, Context(tmp_path))() == 7
    assert source_files(reference, Context(tmp_path)) == [tmp_path / "lib/tools.py"]


def test_an_installed_package_is_not_hidden_by_a_folder_or_copied(tmp_path):
    write(tmp_path, {"psutil/notes.txt": "", "json.py": "dumps = 1"})
    for reference in ("psutil:Process", "json:dumps"):
        assert source_files(reference, Context(tmp_path)) == []
    assert load_object("json:dumps", Context(tmp_path)) is json.dumps
    assert load_object("json.py:dumps", Context(tmp_path)) == 1
    assert sys.modules["json"] is json


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("model.py", "such as model.py:evaluate"),
        ("absent.py:f", "there is no file .*absent.py"),
        ("model.py:evalute", "has no 'evalute'. It defines: evaluate$"),
        ("broken.py:f", r"SyntaxError.*broken.py, line 2"),
        ("needy.py:f", r"No module named 'not_there'.*needy.py, line 2.*install it"),
        ("quits.py:f", "SystemExit"),
        ("not_there.sub:f", "No module named 'not_there'"),
    ],
)
def test_a_bad_reference_names_its_cause(tmp_path, reference, message):
    files = {"broken.py": "x = 1\ndef (", "needy.py": "x = 1\nimport not_there", "quits.py": "raise SystemExit(1)"}
    write(tmp_path, {**files, "model.py": "from os import getcwd\ndef evaluate(): ..."})
    with pytest.raises(SettingsError, match=message):
        load_object(reference, Context(tmp_path))


STUDY = {
    "model.py": """
        import json, helper
        def f():
            from pkg.inner import g
            return helper.VALUE + g()
    """,
    "helper.py": "VALUE = 1",
    "pkg/__init__.py": "",
    "pkg/inner.py": "from . import deep\ndef g(): return deep.VALUE",
    "pkg/deep.py": "VALUE = 10",
}


@pytest.mark.parametrize("fate", ["edited", "gone"])
def test_code_runs_from_the_copies_of_all_it_imports(tmp_path, fate):
    study = tmp_path / "study"
    write(study, {**STUDY, "unused.py": "", "pkg/unused.py": ""})
    files = source_files("model.py:f", Context(study))
    assert sorted(files) == sorted(study / name for name in STUDY)
    context = with_copies(Context(study), files, tmp_path / "copies")
    if fate == "gone":
        shutil.rmtree(study)
    else:
        write(study, dict.fromkeys(STUDY, "raise RuntimeError"))
    assert load_object("model.py:f", context)() == 11
    assert source_files("model.py:f", context) == files
    assert not list(tmp_path.rglob("__pycache__"))


def test_a_file_with_relative_imports(tmp_path):
    write(tmp_path, STUDY)
    assert load_object("pkg/inner.py:g", Context(tmp_path))() == 10
    assert tmp_path / "pkg/deep.py" in source_files("pkg/inner.py:g", Context(tmp_path))


def test_data_beside_the_original_is_found_on_import_and_prints_stay_off_stdout(tmp_path, capsys):
    code = """
        from pathlib import Path
        print("loading")
        DATA = Path(__file__).with_name("data.txt").read_text() + Path("data.txt").read_text()
    """
    study = tmp_path / "study"
    write(study, {"model.py": code, "data.txt": "ab"})
    context = with_copies(Context(study), [study / "model.py"], tmp_path / "copies")
    assert load_object("model.py:DATA", context) == "abab"
    assert capsys.readouterr() == ("", "loading\n")


def test_same_named_files_and_edits_between_studies_do_not_mix(tmp_path):
    for folder, value in [("a", 1), ("b", 2), ("a", 3)]:
        write(tmp_path / folder, {"model.py": "from helper import VALUE", "helper.py": f"VALUE = {value}"})
        assert load_object("model.py:VALUE", Context(tmp_path / folder)) == value


def test_same_named_files_in_one_study(tmp_path):
    write(tmp_path, {"a/model.py": "VALUE = 1", "b/model.py": "VALUE = 2"})
    assert [load_object(f"{name}/model.py:VALUE", Context(tmp_path)) for name in "aba"] == [1, 2, 1]


@pytest.mark.parametrize("name", ["model.py", "my model.v2.py", "random.py"])
def test_dataclasses_pickle(tmp_path, name):
    code = "from __future__ import annotations\nimport dataclasses\n@dataclasses.dataclass\nclass P: x: int"
    write(tmp_path, {name: code})
    point = load_object(f"{name}:P", Context(tmp_path))(3)
    assert pickle.loads(pickle.dumps(point)) == point
