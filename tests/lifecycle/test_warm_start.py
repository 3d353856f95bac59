import json

import pandas as pd
import pytest

from tests.support import archived, calls, fabricate, journalled, write_study

VOCS = """
vocs:
  variables: {a: [0, 1], n: {range: [1, 5], type: int}, metal: {choices: [Cu, "=Ag", 7]}, charge: [0, 8]}
  objectives: {f: MINIMIZE, charge: MAXIMIZE}
"""


def imported(folder, text, encoding="utf-8"):
    (folder / "old.csv").write_text(text, encoding)
    return fabricate(write_study(folder, warm_start="old.csv"), [])


def test_results_cost_no_budget_and_designs_are_simulated_first(cli, tmp_path):
    (tmp_path / "scan (1).csv").write_text("a,b,f,g\n0.1,0.2,-1,-1\n0.3,0.4,,\n1.5,0.4,-9,-9\n0.3,0.4,,\n0.5,0.6,1,\n")
    study = write_study(tmp_path, budget=3, mode="sync", optimizer="nsga2")
    error = cli("run", study, "warm_start=scan (1).csv").err
    assert all(words in error for words in ("3 results imported (1 of", "outside the range of 'a'", "1 rows repeat"))
    columns = archived(tmp_path / "run")
    assert columns["source"] == ["imported"] * 3 + ["simulated"] * 3
    assert (calls(tmp_path)[0], len(calls(tmp_path))) == ({"a": 0.3, "b": 0.4}, 3)
    assert journalled(tmp_path / "run", "ask")[1]["told"] == 4
    assert [row["id"] for row in json.loads(cli("front", "run", "--format", "json").out)] == [0]
    assert json.loads(cli("status", "run", "--json").out)["finished"] == 3


@pytest.mark.parametrize("source", ["run", "export.csv"])
def test_our_own_run_and_its_export_come_back_exactly(cli, tmp_path, source):
    study = write_study(tmp_path, vocs=VOCS)
    results = [
        ([1 / 3, 0.1, 0.5, 0.5], {"f": -1e-15 / 3, "charge": 3.0}),
        ([0.7, 0.9, 5 / 6, 1], {"f": 2.0, "charge": 1.0}),
    ]
    old = fabricate(study, [*results, ([0.2, 0.5, 1 / 6, 0], {"charge": None})])
    (tmp_path / "export.csv").write_text(cli("export", old).out)
    new = fabricate(study, [], f"warm_start={source}", "run_dir=new")
    lines = [line.rpartition(",") for line in cli("export", new).out.splitlines()]
    assert [line[0] for line in lines] == cli("export", old).out.splitlines()
    assert [line[2] for line in lines[:2]] == ["origin", f"{tmp_path / source}:{0 if source == 'run' else 2}"]
    assert set(archived(new)["source"]) == {"imported"}


def test_a_table_as_xopt_writes_it(tmp_path):
    frame = pd.DataFrame(
        {"b": [0.2, 0.4], "a": [0.1, 0.3], "g": [2, None], "f": [1, None], "xopt_error": [False, True]}
    )
    columns = archived(imported(tmp_path, frame.assign(xopt_runtime=0.1).to_csv(index_label="xopt_index")))
    assert (columns["status"], columns["inputs/a"], columns["outputs/g"][0]) == (["ok", "failed"], [0.1, 0.3], 2)


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    columns = archived(
        imported(tmp_path, "Scan vom März;;;;\r\n\r\n G ;Notiz;B;A;F\r\n2,5;schön;0,2;0,1;1\r\n;;;;\r\n", "cp1252")
    )
    assert [columns[name] for name in ("inputs/a", "inputs/b", "outputs/f", "outputs/g")] == [[0.1], [0.2], [1], [2.5]]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("a,f,g\n0.1,1,2\n", ["'b'"]),
        ("a,b,f\n0.1,0.2,1\n", ["'g'"]),
        ("a,b,f,g\n0.1,0.2,1,2\n0.1,,1,2\n", ["line 3", "b"]),
        ("a,b,f,g\n0.1,0.2,1,two\n", ["line 2", "two"]),
    ],
)
def test_a_bad_table_is_named_and_no_run_is_made(cli, tmp_path, text, named):
    (tmp_path / "old.csv").write_text(text)
    error = cli("run", write_study(tmp_path), "warm_start=old.csv", code=2).err
    assert all(word in error for word in ["old.csv", *named]), error
    assert not (tmp_path / "run").exists()


def test_what_the_earlier_run_had_and_this_study_has_not_is_named(tmp_path, caplog):
    vocs = "vocs: {objectives: {f: MINIMIZE}, variables: {a: {range: [0, 1], unit: %s}%s}, constants: {%s: 1}}"
    old = fabricate(write_study(tmp_path, vocs=vocs % ("mm", ", b: [0, 1]", "old")), [([0.5, 0.5], {"f": 1.0})])
    new = fabricate(write_study(tmp_path, vocs=vocs % ("m", "", "new")), [], f"warm_start={old}", f"run_dir={old}2")
    assert [archived(new)[name] for name in ("source", "standing", "inputs/b")] == [["imported"], ["prior"], [0.5]]
    assert all(words in caplog.text for words in ("depends on 'b'", "'a' in mm"))


def test_formulas_are_computed_for_every_row_of_a_long_table(tmp_path):
    vocs = "vocs: {variables: {a: [0, 3000]}, objectives: {y: MINIMIZE}}\nformulas: {k: 2 * a, y: k + f}"
    (tmp_path / "old.csv").write_text("a,f,y\n" + "".join(f"{i},{i % 2 or ''},-5\n" for i in range(2100)))
    columns = archived(fabricate(write_study(tmp_path, vocs=vocs, warm_start="old.csv"), []))
    assert columns["outputs/y"] == [2 * i + 1 if i % 2 else -5 for i in range(2100)]


def test_an_array_of_one_number_fails_in_a_run_and_in_a_warm_start_from_it(cli, tmp_path):
    vocs = "vocs: {variables: {a: [0, 1]}, objectives: {y: MINIMIZE}}\nformulas: {y: '%s'}"
    body, miss = 'return {"modes": [1.0, 2.0, 5.0] if call > 1 else [1.0]}', "sum(abs(modes - [1, 2, 3]))"
    cli("run", write_study(tmp_path, body, vocs % miss, budget=2, retries=0))
    next = fabricate(write_study(tmp_path, body, vocs % f"1 + {miss}"), [], "warm_start=run", "run_dir=next")
    first, second = journalled("run")
    assert (first["status"], first["outputs"]["modes"], second["outputs"]["y"]) == ("failed", 1.0, 2)
    assert "different lengths, 1 and 3" in first["error"]
    assert repr(archived(next)["outputs/y"]) == "[nan, 3.0]"
