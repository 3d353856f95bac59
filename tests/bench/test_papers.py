import csv
from collections import Counter
from pathlib import Path

import pytest

from orchestrator.bench import papers, runner
from orchestrator.bench.cell import Crash, Outcome
from orchestrator.bench.indicators import Curve

CSV = Path(__file__).parents[2] / "docs" / "benchmarks" / "papers.csv"


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the command on two figures of θ-DEA and four of MG-GPO. Returns its status, the cells run and the rows."""
    experiments = {"theta_dea": ("theta_dea_dp", "problems=zdt1,zdt2"), "mg_gpo": ("mg_gpo", "n_var=100")}
    monkeypatch.setattr(papers, "EXPERIMENTS", experiments)

    def call(*words, out="here", value=lambda cell: 0.3 + cell.seed**2):
        ran = []

        def pretend(cell, folder):
            ran.append((cell.case.n_var, cell.case.problem, cell.seed))
            if (found := value(cell)) is None:
                return Crash("broken", "")
            return Outcome(Curve([250], [found], [found], [found]), [], 0.0)

        monkeypatch.setattr(runner, "try_cell", pretend)
        status = papers.main(tmp_path / "papers.csv", [*words, "--workers=1", f"--out={tmp_path / out}"])
        with (tmp_path / "papers.csv").open() as file:
            return status, ran, list(csv.DictReader(file))

    return call


def test_another_machine_carries_on_from_the_csv_alone(command):
    command("theta_dea", "--seeds=1")
    status, ran, rows = command("--seeds=2", out="elsewhere")
    assert status == 0
    assert ran == [(n, name, seed) for n, seed in [(100, 0), (10, 1), (100, 1)] for name in ("zdt1", "zdt2")]
    assert [(row["seed_0"], row["seed_1"]) for row in rows] == [("0.3", "1.3")] * 6
    assert command("--seeds=1", out="third")[1:] == ([], rows)


def test_each_figure_is_judged_by_its_papers_statistic_and_direction(command):
    rows = command()[2]
    # The median of 0.3, 1.3 and 4.3 against IGD in [0.346, 0.974] and [0.725, 2.04]; their mean against hypervolumes.
    expected = [("1.3", "worse"), ("1.3", "within"), *[("1.9667", "better")] * 4]
    assert [(row["ours"], row["ours_is"]) for row in rows] == expected


def test_again_replaces_the_values_of_the_named_optimizer_only(command):
    command("--seeds=1")
    rows = command("theta_dea", "--again", "--seeds=1", value=lambda cell: 0.7)[2]
    assert [row["seed_0"] for row in rows] == ["0.7"] * 2 + ["0.3"] * 4


def test_a_cell_that_fails_leaves_no_value_and_is_tried_again(command):
    status, _, rows = command("theta_dea", "--seeds=1", value=lambda cell: 0.5 if cell.case.problem == "zdt2" else None)
    assert (status, rows[0]["ours_is"], rows[1]["ours"]) == (1, "", "0.5")
    assert command("theta_dea", "--seeds=1")[:2] == (0, [(10, "zdt1", 0)])


def test_the_manual_agrees_with_the_csv(tmp_path, capsys):
    copy = tmp_path / "papers.csv"
    copy.write_bytes(CSV.read_bytes())
    papers.main(CSV, ["--no-run", f"--out={tmp_path}", f"--csv={copy}"])
    assert copy.read_text() == CSV.read_text()
    assert capsys.readouterr().out in CSV.with_suffix(".md").read_text()
    counts = Counter(key[0] for key in papers.read_values(copy))
    assert counts == {"crsea": 62, "saea_me": 36, "theta_dea_dp": 16, "theta_dea": 16, "mg_gpo": 15}
