"""The wheel, outside the checkout."""

import graphlib
import re
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import grimp
import pytest

from tests.support import archived

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_runs_a_study_outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)

    def call(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    venv.create(tmp_path / "env")
    python, command = tmp_path / "env/bin/python", tmp_path / "env/bin/orchestrate"
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl"))
    # The dependencies are borrowed, since tests have no network. The editable install among them stays out of sight.
    packages = next((tmp_path / "env/lib").glob("python*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert call(python, "-c", "import simulators; print(simulators.__file__)").startswith(str(packages))

    assert (
        call(command, "--version").strip() == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    )
    call(command, "init", "study")
    call(command, "run", "study/study.yaml", "budget=4", "optimizer=random", "run_dir=run")
    assert archived(tmp_path / "run")["status"] == ["ok"] * 4
    call(command, "report", "run", "-o", "report.html")
    assert "#SBATCH" in call(command, "submit", "study/study.yaml", "cluster=slurm", "optimizer=random", "--dry-run")


def test_no_files_import_each_other_in_a_circle():
    graph = grimp.build_graph("orchestrator", "simulators", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 300


def test_only_the_recorder_writes_the_journal():
    source = Path(__file__).parents[1] / "orchestrator"
    writers = [path.name for path in source.rglob("*.py") if re.search(r"\b_?run\.add\(", path.read_text())]
    assert writers == ["recorder.py"]
