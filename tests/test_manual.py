"""The examples of every page, run in order in an empty folder, as "The manual" in CONTRIBUTING.md describes."""

import os
import re
import runpy
import shlex
import shutil
import textwrap
from pathlib import Path

import numpy as np
import pytest
import typer

import orchestrator
from orchestrator.cli import COMMANDS, make_app
from orchestrator.config import cases, fidelity, vocs, yaml12
from orchestrator.config.compose import Source, merge
from orchestrator.config.settings import STUDY_KEYS, Settings, WorkSettings
from orchestrator.errors import StudyError
from orchestrator.lifecycle.plan import make_plan
from tests.simulators.codes import PATH
from tests.support import fabricate

ROOT = Path(__file__).parents[1]
PAGES = sorted(str(page.relative_to(ROOT)) for pattern in ("*.md", "docs/**/*.md") for page in ROOT.glob(pattern))
MOST_WORDS = 2500
OPTIONS = [
    *sorted(f"{file.parent.name}/{file.stem}" for file in ROOT.glob("conf/*/*.yaml") if file.parent.name != "bench"),
    "bench/default",
    "bench/simulators",
]
PAGE_OF = {
    "simulator/function": "simulators",
    "simulator/command": "simulators",
    "simulator/analytic": "test-problems",
    "simulator/photoinjector": "photoinjector",
    "cluster/jobs": "batch-jobs",
    "bench/default": "bench",
    "bench/simulators": "bench",
}
NEED_A_NETWORK = ("git", "pip", "ssh", "rsync", "ray")
WITHOUT_RAY = "cluster=processes"
TUBE = ROOT / "examples" / "function"
VOCS = "vocs: {variables: {angle: [0, 10]}, objectives: {drag: MINIMIZE}}"  # for a block that has none
XOPT = """
evaluator: {function: model.evaluate}
generator: {name: cnsga}
vocs:
  variables: {diameter: [0.03, 0.12], wall: [0.001, 0.01]}
  objectives: {mass: MINIMIZE, deflection: MINIMIZE}
  constants: {material: steel, length: 1.5, load: 1000}
"""


def give_study(path):
    shutil.copy(TUBE / "study.yaml", path)
    shutil.copy(TUBE / "model.py", path.parent)


def give_run(path):
    """A finished run of the `function` template."""
    evaluate, constants = runpy.run_path(TUBE / "model.py")["evaluate"], {"material": "steel", "length": 1, "load": 100}
    points = [[share, 0.5, 0.1] for share in (0.25, 0.5, 0.75, 1.0)]
    results = [(x, evaluate({"diameter": 0.03 + 0.09 * x[0], "wall": 0.003, **constants})) for x in points]
    fabricate(TUBE / "study.yaml", results, f"run_dir={path}", "budget=4", "optimizer=random", "cluster=slurm")


def give_xopt_file(path):
    path.write_text(XOPT)
    shutil.copy(TUBE / "model.py", path.parent)


def give_solver(path):
    path.touch()
    program = path.with_name("solver")
    program.write_text("#!/bin/sh\necho 0.02 > drag.txt\n")
    program.chmod(0o755)


def give_dump(path):
    """ASTRA's ten columns, for 100 electrons at 5 MeV/c."""
    rows = np.tile([0, 0, 3.3, 0, 0, 5e6, 0, -1e-3, 1, 5], (100, 1))
    rows[1:, :6] = np.random.default_rng(0).normal(size=(99, 6)) * [1e-3, 1e-3, 1e-3, 1e3, 1e3, 1e3]
    np.savetxt(path, rows, fmt=["%.4E"] * 8 + ["%d"] * 2)


GIVEN = {
    "study.yaml": give_study,
    "model.py": lambda path: shutil.copy(TUBE / "model.py", path),
    "sim.py": Path.touch,
    "case.in.j2": Path.touch,
    "prepare.sh": lambda path: path.touch(0o755),
    "meshes": Path.touch,
    "runs/first": give_run,
    "runs/second": give_run,
    "runs/sweep": lambda path: give_run(path / "0"),
    "examples": lambda path: path.symlink_to(ROOT / "examples"),
    "gun.in": lambda path: shutil.copytree(ROOT / "examples" / "astra", path.parent, dirs_exist_ok=True),
    "injector.0330.001": give_dump,
    "wing.msh": give_solver,
    "xopt.yaml": give_xopt_file,
}


class Reader:
    """Follows one page."""

    def __init__(self, orchestrate, folder):
        self.orchestrate, self.folder = orchestrate, folder
        self.namespace = {"__name__": "__main__"}
        self.study = {}

    def follow(self, language, text):
        if name := re.match(r"# (\S+\.\w+)\n", text):
            self.save(Path(name[1]), text)
        elif language == "python":
            self.provide(text)
            exec(text, self.namespace)
        elif language == "yaml":
            self.validate(text)
        elif language == "console":
            for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", text, re.MULTILINE):
                assert set(shown.splitlines()) - {"...", ""} <= set(self.call(line).splitlines()), line
        elif language == "sh":
            for line in text.replace("\\\n", "").splitlines():
                self.call(line, shorten=True)
        else:
            assert language == "text", f"A block of {language!r} would go untested."

    def provide(self, text):
        for name, give in GIVEN.items():
            if re.search(rf"(?<![\w=])(?<!\w/){re.escape(name)}\b", text) and not (self.folder / name).exists():
                give(self.folder / name)

    def save(self, path, text):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        if path.parts[0] == "conf":
            self.provide(text)
            Path("any.yaml").write_text(VOCS)
            make_plan(Source("any.yaml", [f"{path.parent.name}={path.stem}"]))
        elif path.suffix == ".yaml":
            self.validate(text)

    def validate(self, text):
        self.provide(text)
        tree = yaml12.parse(text, "The block")
        path = self.folder / "block.yaml"
        if "suite" in tree or "optimizers" in tree:
            path.write_text(text)
            self.orchestrate("bench", path, "--cfg")
        else:
            self.study = tree if "defaults" in tree else merge(self.study, tree)
            path.write_text(yaml12.dump(completed(self.study)))
            make_plan(Source(str(path), [])).check(here=False)

    def call(self, line, shorten=False):
        """Returns what the command printed."""
        program, *words = shlex.split(line, comments=True) or [""]
        if program == "make":
            assert re.search(rf"^{words[0]}:", (ROOT / "Makefile").read_text(), re.MULTILINE), line
        if program in ("", "make", *NEED_A_NETWORK):
            return ""
        assert program == "orchestrate", f"{line} would go untested."
        self.provide(shlex.join(words))
        if words[-2:-1] == [">"]:
            Path(words[-1]).write_text(self.orchestrate(*words[:-2]).out)
            return ""
        on_cluster = any(word.startswith("cluster=") for word in words)
        if words[0] == "submit":
            words = [word for word in words if not word.startswith("run_dir=")] + ["--dry-run"]
        elif words[0] == "run" and on_cluster:
            words += ["--cfg"]
        elif words[0] == "run":
            words += ["workers=1", WITHOUT_RAY]
            if shorten:
                words += ["budget=2"] if "optimizer" in line else ["budget=2", "optimizer=random"]
        elif words[0] == "resume" and shorten:
            words = [re.sub(r"^budget=.*", "budget=5", word) for word in words] + ["workers=1", WITHOUT_RAY]
        elif words[0] == "evaluate" and not on_cluster:
            words += [WITHOUT_RAY]
        elif words[0] == "bench":
            whole_preset = words[1:] and "problems=" not in line and "--no-run" not in words
            without_ray = [] if "simulators" in words else ["workers=1"]
            words += ["--cfg"] if on_cluster or whole_preset else [*without_ray, "seeds=1", "budget=6"]
        called = self.orchestrate(*words)
        return called.out + called.err


def completed(study):
    """A block may leave out its simulator, or the variables of a function or a program."""
    groups = study.get("defaults", [])
    simulator = next((group["simulator"] for group in groups if "simulator" in group), None)
    if simulator is None and "vocs" in study:
        function = {"simulator": {"function": f"{TUBE / 'model.py'}:evaluate"}}
        return merge(function, study) | {"defaults": [*groups, {"simulator": "function"}]}
    return yaml12.parse(VOCS, "") | study if simulator in ("function", "command") else study


def blocks(page):
    found = re.findall(r"^( *)```(\S*)\n(.*?)^\1```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    return [(language, textwrap.dedent(text)) for _, language, text in found]


def prose(path):
    return re.sub(r"```.*?```", "", path.read_text(), flags=re.DOTALL)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if any(kind != "text" for kind, _ in blocks(page))])
def test_the_examples_run(page, cli, tmp_path, monkeypatch, request, brief_models):
    if "$ orchestrate explain" not in (ROOT / page).read_text():  # whose figures stand on the page
        request.getfixturevalue("brief_fits")
    monkeypatch.setenv("PATH", os.pathsep.join([str(tmp_path), PATH, os.environ["PATH"]]))
    monkeypatch.setenv("GPTLICENSE", "918273645")
    run = orchestrator.run
    monkeypatch.setattr(orchestrator, "run", lambda study=None, *words, **keys: run(study, *words, WITHOUT_RAY, **keys))
    reader = Reader(cli, tmp_path)
    for language, text in blocks(page):
        reader.follow(language, text)
    for log in tmp_path.rglob("run.log"):
        assert "failed" not in log.read_text().replace(" 0 failed", "").replace("(0 of them failed)", "")


def test_the_pages_are_found():
    assert {"README.md", "docs/tutorial.md"} <= {page for page in PAGES if blocks(page)}


@pytest.mark.parametrize("page", PAGES)
def test_a_page_is_short(page):
    words = [word for word in (ROOT / page).read_text().split() if word != "|"]
    assert len(words) <= MOST_WORDS


def test_the_first_page_leads_to_every_other():
    linked = "".join((ROOT / "docs" / page).read_text() for page in ("index.md", "benchmarks/index.md"))
    pages = [Path(page).relative_to("docs") for page in PAGES if page.startswith("docs/") and page != "docs/index.md"]
    assert [page for page in pages if f"({page})" not in linked and f"({page.name})" not in linked] == []


def test_the_pages_that_the_code_cites_exist():
    folders = ("benchmarks", "cluster", "conf", "examples", "orchestrator", "simulators")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*") if file.suffix in (".py", ".yaml")]
    cited = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text())}
    assert cited
    assert cited - set(PAGES) == set()


def reference(*pages, heading=None):
    """The words that these pages of the reference set as code, in all or under one heading."""
    text = "".join(prose(ROOT / "docs" / "reference" / f"{page}.md") for page in pages)
    if heading:
        (text,) = [part for part in text.split("\n## ") if heading in re.findall(r"\w+", part.partition("\n")[0])]
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", text))))


def keys(tree):
    """Those of a configuration, at any depth."""
    own = {key for key in tree if key not in ("_target_", "defaults")}
    return own.union(*(keys(value) for value in tree.values() if isinstance(value, dict)))


def read(file):
    return yaml12.parse(file.read_text(), file.name)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_has_every_flag(name):
    command = typer.main.get_command(make_app()).commands[name]
    flags = {flag for parameter in command.params for flag in parameter.opts if flag.startswith("-")}
    assert {name, *flags} - reference("commands", heading=name) == set()


def test_the_reference_has_every_key_of_a_study():
    wanted = {*keys(read(ROOT / "conf" / "config.yaml")), *Settings.model_fields, *STUDY_KEYS}
    assert {*wanted, *vocs._VARIABLE_KEYS, *fidelity._KEYS} - reference("study") == set()
    assert set(cases._KEYS) - reference("cases") == set()
    assert set(WorkSettings.model_fields) - reference("simulators") == set()


@pytest.mark.parametrize("option", OPTIONS)
def test_the_reference_has_every_setting(option):
    group, name = option.split("/")
    if group == "optimizer":
        found = reference("optimizers", heading=name)
    elif option in PAGE_OF:
        found = reference(PAGE_OF[option])
    else:
        found = reference({"simulator": "beam-codes", "cluster": "clusters"}[group])
    settings = {key for key in read(ROOT / "conf" / f"{option}.yaml") if key not in ("_target_", "defaults")}
    assert settings - found == set()


def test_the_reference_has_every_template():
    assert {study.parent.name for study in ROOT.glob("examples/*/study.yaml")} <= reference("commands", heading="init")


@pytest.mark.parametrize("page", PAGES)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose(ROOT / page)):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("python", "import orchestrator.absent\n"),
        ("yaml", "defaults: [{optimizer: nsga2}]\noptimizer: {populaton: 8}\n"),
        ("console", "$ orchestrate init tube\nwhat it does not print\n"),
        ("sh", "orchestrate init tube --absent\n"),
        ("sh", "make absent\n"),
        ("bash", "orchestrate init tube\n"),
    ],
)
def test_a_wrong_example_fails(language, text, cli, tmp_path):
    with pytest.raises((AssertionError, ImportError, StudyError)):
        Reader(cli, tmp_path).follow(language, text)
