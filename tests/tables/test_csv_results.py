"""What a warm start makes of other programs' tables, and what it says. Nothing here starts Ray."""

import pytest

from orchestrator.errors import StudyError
from orchestrator.lifecycle.warm_start import Import

VOCS = {"variables": {"x": [0, 1]}, "objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}}


@pytest.fixture
def read(tmp_path):
    """The imported results, and the inputs of the designs."""

    def read(text, units=None, **sections):
        (tmp_path / "old.csv").write_text(text)
        config = {"vocs": VOCS | sections, "simulator": {"_target_": "simulators.any:Any"}, "timeout": None}
        header = {
            "run": "",
            "config": config,
            "units": units or {},
            "copies": {"root": "/", "folder": "/", "place": "study/0", "sha256": {}},
        }
        records = Import(header, []).read([tmp_path / "old.csv"])
        designs = [point["inputs"] for record in records for point in record.get("points", ())]
        return [record for record in records if record["type"] == "result"], designs

    return read


def summary(results):
    return [(*r["inputs"].values(), *r["outputs"].values()) if r["status"] == "ok" else r["status"] for r in results]


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        *[("status", "ok", word) for word in ("FAIL", "error", "Crashed", "failed: no mesh", "not converged")],
        *[("trial_status", "COMPLETED", word) for word in ("FAILED", "ABANDONED", "EARLY_STOPPED", "STALE")],
        ("state", "TrialState.COMPLETE", "TrialState.PRUNED"),
        ("Run Status", "", "aborted"),
        ("status", "TRUE", "FALSE"),
        ("status,xopt_error", "converged,False", "odd,True"),
        ("status,status", "ok,ok", "ok,failed"),
        ("xopt_error_str", "", "ZeroDivisionError"),
        ("success", "yes", "no"),
        ("converged", "1", "0"),
        ("failed", "", "x"),
        ("exitCode", "0", "-9"),
        ("error", "0", "137"),
        ("note", "fine mesh", "FAILED"),
    ],
)
def test_every_mark_of_failure(read, column, good, bad):
    results, _ = read(f"x,f,g,{column}\n0.5,1,2,{good}\n0.1,0,0,{bad}\n0.2,,,{bad}\n0.3,#DIV/0!,-,{bad}\n")
    assert summary(results) == [(0.5, 1, 2), "failed", "failed", "failed"]
    assert "line 3" in results[1]["error"]


def test_a_word_in_place_of_a_result_is_a_failure(read):
    assert summary(read("x,f,g\n0.1,FAIL,0\n0.2,1,Timed out\n0.5,1,2\n")[0]) == ["failed", "timeout", (0.5, 1, 2)]


@pytest.mark.parametrize("word", ["suspect", "ok?? no", "0", "1"])
def test_an_unknown_status_is_questioned(read, word):
    with pytest.raises(StudyError, match=r"line 3, column status: does .* mean"):
        read(f"x,f,g,status\n0.5,1,2,ok\n0.1,0,0,{word}\n")


def test_quantities_and_settings_are_no_marks(read):
    text = "x,state,f,g,error,timeout,log_level\n0.5,solid,1,2,0.01,60,error\n0.6,error,3,4,2,60,error\n"
    results, _ = read(text, variables={"x": [0, 1], "state": {"choices": ["solid", "error"]}})
    assert summary(results) == [(0.5, "solid", 1, 2), (0.6, "error", 3, 4)]


def test_in_our_own_export_only_the_status_counts(read, caplog):
    results, _ = read("id,status,x,z,f,g,converged,state\n0,ok,0.5,1,1,2,False,gas\n1,timeout,0.1,2,,,,\n")
    assert summary(results) == [(0.5, 1, 2, False, "gas"), "timeout"]
    assert "not in the study: z." in caplog.text


@pytest.mark.parametrize("values", ["values_0,values_1", "values_f,values_g", "user_attrs_f,user_attrs_g"])
def test_optunas_trials(read, caplog, values):
    results, designs = read(
        f",number,{values},duration,params_state,params_x,params_z,state\n"
        "0,0,1.5,2.5,0 days 00:00:01,3,0.5,1,COMPLETE\n1,1,,,0 days 00:00:01,3,0.1,2,FAIL\n"
        "2,2,,,0 days 00:00:01,,,,FAIL\n3,3,0,0,,4,0.3,2,RUNNING\n",
        variables={"x": [0, 1], "state": [0, 9]},
    )
    assert (summary(results), designs) == ([(0.5, 3, 1.5, 2.5), "failed"], [{"x": 0.3, "state": 4}])
    assert "no value of 'x', and are left out: line 4" in caplog.text
    assert "not in the study: params_z." in caplog.text
    assert ("values_0 as f, values_1 as g" in caplog.text) == ("0" in values)


def test_optunas_single_value(read):
    text = "number,value,duration,params_x,state\n0,7,0 days,0.5,COMPLETE\n1,0,0 days,0.1,PRUNED\n"
    assert summary(read(text, objectives={"duration": "MAXIMIZE"})[0]) == [(0.5, 7), "failed"]


@pytest.mark.parametrize("columns", ["value,a,b", "values_0,values_1,values_2", "values_0,values_1,user_attrs_f"])
def test_optunas_values_are_refused_where_they_do_not_fit(read, columns):
    with pytest.raises(StudyError, match="cannot be matched with the objectives f, g"):
        read(f"params_x,{columns}\n0.5,1,2,2\n")


def test_dakotas_tabular_file(read, caplog):
    results, _ = read(
        "%eval_id interface             x      f      g \n1        NO_ID      0.3333333333  1e-12      2 \n"
        "2        NO_ID                 1    nan    nan \n1 APPROX_INTERFACE_1           0     -9     -9 \n",
        variables={"x": {"choices": [0, 1 / 3, 1]}},
    )
    assert summary(results) == [(1 / 3, 1e-12, 2), "failed"]
    assert "line 4: marked as predicted" in caplog.text


@pytest.mark.parametrize("units", ["µm,kg,1/s", "[um],[kg],[-]", "(μm),,1", ",kg,%", "-,,-"])
def test_a_row_of_units(read, caplog, units):
    text = f"x,f,g,status\n{units},text\n0.5,1,2,ok\n"
    assert (
        summary(read(text * 2, {"f": "kg"}, variables={"x": {"range": [0, 1], "unit": "um"}})[0]) == [(0.5, 1, 2)] * 2
    )
    assert "line 2: left out as a row of units" in caplog.text


@pytest.mark.parametrize(
    ("theirs", "ours"), [("°C", "degC"), ("℃", "Celsius"), ("kΩ", "kOhm"), ("m²", "m^2"), ("°", "degrees")]
)
def test_two_spellings_of_one_unit(read, theirs, ours):
    assert summary(read(f"x,f,g\nm,{theirs},s\n0.5,1,2\n", {"f": ours})[0]) == [(0.5, 1, 2)]


def test_all_other_units_are_named_at_once(read):
    with pytest.raises(StudyError, match=r"(?s)\(f\): the unit is '°F'.*\(g\): the unit is 'MΩ'.*spell them alike"):
        read("x,f,g\nm,°F,MΩ\n0.5,1,2\n", {"f": "degC", "g": "mohm"})


def test_a_missed_range_and_an_assumed_constant_are_named(read, caplog):
    caplog.set_level("INFO", "orchestrator")
    read("x,f,g,speed\n20,1,2,3\n0.5,1,2,3\n", constants={"speed": 3})
    assert "every row" not in caplog.text and "no column" not in caplog.text
    read("x,f,g,speed\n20,1,2,3\n120,1,2,3\n", constants={"load": 7, "speed": 3})
    assert "'x': the file has 20 to 120, and the study has 0 to 1." in caplog.text
    assert "the study's values: load = 7." in caplog.text


def test_other_units_and_numbers_with_units_are_refused(read):
    with pytest.raises(StudyError, match=r"line 2, column 1 \(x\): the unit is 'mm', and the study's is 'm'"):
        read("x,f,g\nmm,kg,s\n0.5,1,2\n", variables={"x": {"range": [0, 1], "unit": "m"}})
    with pytest.raises(StudyError, match="the unit is 'Mm', and the study's is 'mm'"):
        read("x,f,g\nmm,Mm,s\n0.5,1,2\n", {"f": "mm"})
    with pytest.raises(StudyError, match=r"line 2.*not a number"):
        read("x,f,g\n0.5 mm,1 kg,2 s\n0.5,1,2\n")


def test_a_left_out_row_is_named_by_its_line_and_reason(read, caplog):
    results, _ = read(
        "x,n,c,f,g\nn/a,1,a,1,2\n7,1,a,1,2\n0,1.5,a,1,2\n0,1,b,1,2\ninf,1,a,1,2\n0,1,N/A,1,2\n0,1,a,1,2\n0,1,a,,\n",
        variables={"x": [0, 1], "n": {"range": [1, 3], "type": "int"}, "c": {"choices": ["a"]}},
    )
    assert [result["origin"].rpartition(":")[2] for result in results] == ["3", "4", "5", "8"]
    reasons = {2: "no value of 'x'", 6: "not a finite", 7: "no value of 'c'", 9: "repeat"}
    for (line, reason), message in zip(reasons.items(), caplog.messages[-4:], strict=True):
        assert reason in message and f"line {line}" in message


@pytest.mark.parametrize(
    ("own", "same", "other", "kept"),
    [
        ("brass", " brass", "Copper", "Copper"),
        (True, "WAHR", "False", False),
        (False, "0", "yes", True),
        (1 / 3, "0.3333333333", "0.3", 0.3),
        (10**10, "1e10", "10000000001", 10**10 + 1),
        ([1, "a"], "\"[1, 'a']\"", '"[2, ""a""]"', [2, "a"]),
        (None, "None", "map.dat", "map.dat"),
    ],
)
@pytest.mark.parametrize("heading", ["k", "inputs.k"])
def test_another_value_of_a_constant_is_kept_aloud(read, caplog, heading, own, same, other, kept):
    text = f"x,{heading},f,g\n0.1,{same},1,2\n0.2,{other},1,2\n0.3,,1,2\n0.4,{other},,\n"
    results, designs = read(text, constants={"k": own})
    assert ([result["inputs"]["k"] for result in results], designs) == ([own, kept, own], [{"x": 0.4, "k": own}])
    assert all(f"1 {kind} have another value of the constant 'k'" in caplog.text for kind in ("results", "designs"))


def test_zeros_in_a_column_of_fixed_decimals_are_questioned(read, caplog):
    read("x,f,g\n0.1,0.0010,0.0\n0.2,0.0000,0.25\n")
    assert "line 3: f is 0.0000" in caplog.text and "g is" not in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "x,f,f.low,f.high,g,g.low,g.high\n0.1,1,,,2,,\n0.2,0,-1,1,0,0,0\n",
        "G.High; X ;F;G\n;0,1;1;2\n0,5;0,2;0;0\n",
        "id,status,x,f,g,f.low,f.high\n0,ok,0.1,1,2,,\n,,0.2,0,0,-1,1\n",
    ],
)
def test_a_row_with_the_interval_of_a_prediction_is_a_design(read, caplog, text):
    results, designs = read(text)
    assert (summary(results), designs) == ([(0.1, 1, 2)], [{"x": 0.2}])
    assert "line 3: predictions" in caplog.text and "not in the study" not in caplog.text


def test_an_accent_that_is_saved_as_a_character_of_its_own_is_the_same_text(read):
    sections = {"variables": {"x": {"choices": ["W\u00fcrfel", "Kugel"]}}, "constants": {"c": "caf\u00e9"}}
    results, _ = read("x,c,f,g\nWu\u0308rfel,cafe\u0301,1,2\n", **sections)
    assert summary(results) == [("W\u00fcrfel", "caf\u00e9", 1, 2)]
