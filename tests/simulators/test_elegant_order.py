"""What the real elegant does with its commands in order. The expected sizes come from 2 x 2 matrices."""

import math
import shutil
import subprocess

import numpy as np
import pytest

from simulators import SettingsError
from simulators.elegant import rpn
from simulators.errors import OutputError, ProgramError
from tests.simulators.codes import Example, near, require
from tests.simulators.harness import write

LATTICE = "Q1: QUAD, L=0.2, K1=1\nD: DRIF, L=1\nBL: LINE=(D,Q1,D)\n"
STORED = "% 1 sto k\n" + LATTICE.replace("K1=1", 'K1="k"')
PAIR = "Q1: QUAD, L=0.2, K1=1\nQ2: QUAD, L=0.2, K1=0.5\nD: DRIF, L=1\nBL: LINE=(D,Q1,D,Q2,D)\n"
TABLE = (
    "SDDS1\n&column name=ElementName, type=string &end\n&column name=ElementParameter, type=string &end\n"
    "&column name=ParameterValue, type=double &end\n&data mode=ascii &end\n1\nQ1 K1 7\n"
)
TWISS = "&twiss_output matched = 0, beta_x = 5, beta_y = 5 &end\n"


def setup(lattice="line.lte", more=""):
    named = f"lattice = {lattice}," if lattice else ""
    return f"&run_setup {named} use_beamline = BL, p_central_mev = 100, default_order = 1, {more} &end\n"


def track(more=""):
    return (
        "&run_control &end\n&bunched_beam n_particles_per_bunch = 400, emit_x = 5e-9, emit_y = 5e-9, beta_x = 5,\n"
        f"  beta_y = 5, symmetrize = 1, enforce_rms_values[0] = 1, 1, 1, {more} ! last\n&end\n&track &end\n"
    )


def alter(name, item, value, more=""):
    return f"&alter_elements name = {name}, item = {item}, value = {value}, {more} &end\n"


def matching(element):
    """Sets the element's K1 to 2."""
    return (
        f"&run_control &end\n{TWISS.replace('&end', 'output_at_each_step = 1 &end')}"
        "&optimization_setup tolerance = 1e-20, n_evaluations = 300, n_restarts = 1 &end\n"
        f"&optimization_variable name = {element}, item = K1, lower_limit = 0, upper_limit = 9, step_size = 0.1 &end\n"
        f'&optimization_term term = "{element}.K1 2 - sqr" &end\n&bunched_beam &end\n&optimize &end\n'
    )


def size(*elements, beta=5):
    """The rms size behind drifts (a length) and quadrupoles (a length and a strength)."""
    total = np.eye(2)
    for element in elements:
        length, k = element if isinstance(element, tuple) else (element, 1e-20)
        phase = k**0.5 * length
        total = [[math.cos(phase), math.sin(phase) / k**0.5], [-(k**0.5) * math.sin(phase), math.cos(phase)]] @ total
    return (5e-9 * (beta * total[0, 0] ** 2 + total[0, 1] ** 2 / beta)) ** 0.5


def one(k, drift=1, beta=5):
    return size(drift, (0.2, k), drift, beta=beta)


def two(first, second):
    return size(1, (0.2, first), 1, (0.2, second), 1)


@pytest.fixture
def deck(tmp_path, monkeypatch):
    monkeypatch.delenv("RPN_DEFNS", raising=False)

    def make(commands, lattice=LATTICE):
        files = {"run.ele": commands, "line.lte": lattice, "old.lte": LATTICE, "saved.par": TABLE}
        files |= {"more.ele": alter("Q1", "K1", 2), "outer.lte": '#include: "run.new"\nLONG: LINE=(BL,D)\n'}
        write(tmp_path / "given", files)
        return Example("elegant", tmp_path, tmp_path / "given", deck="run.ele")

    return make


TWO_ALTERS = setup() + alter("Q1", "K1", 1) + alter("D", "L", 1.5) + track()
SAVE = "&save_lattice filename = old.lte &end\n"
SAVE_NEW = "&save_lattice filename = %s.new &end\n"
CASES = "% 1 sto k\n% 0.5 sto K\n" + PAIR.replace("K1=1", 'K1="k"').replace("K1=0.5", "K1=k")
TWICE = PAIR.replace("Q1: ", "% 1 sto k\nQ1: ").replace("Q2: ", "% 0.5 sto k\nQ2: ")
TWICE = TWICE.replace("K1=1", 'K1="k"').replace("K1=0.5", 'K1="k"')
RIGHT = {
    "default key": (setup() + track(), LATTICE.replace(", K1=1", " ! off"), {"q1.k1": 3}, one(3)),
    "default keys": (
        setup() + track(),
        LATTICE.replace("QUAD, L=0.2, K1=1", "QUADRUPOLE"),
        {"Q1:K1": 3, "Q1:L": 0.2},
        one(3),
    ),
    "key of a copy": (
        setup() + track(),
        PAIR.replace("QUAD, L=0.2, K1=0.5", "Q1"),
        {"Q1:K1": 3, "Q2:K1": 2},
        two(3, 2),
    ),
    "default of a command": (
        setup() + track().replace("beta_x = 5,", ""),
        LATTICE,
        {"bunched_beam:beta_x": 9},
        one(1, beta=9),
    ),
    "first command": (TWO_ALTERS, LATTICE, {"alter_elements#1:value": 3}, one(3, 1.5)),
    "second command": (TWO_ALTERS, LATTICE, {"alter_elements#2:value": 3}, one(1, 3)),
    "multiplied": (setup() + alter("Q*", "K1", 1.5, "multiplicative = 1") + track(), LATTICE, {"Q1:K1": 2}, one(3)),
    "added to": (setup() + alter("Q1", "K1", 1, "differential = 1") + track(), STORED, {"k": 2}, one(3)),
    "one occurrence": (
        setup() + alter("Q1", "K1", 2, "start_occurence = 2, end_occurence = 2") + track(),
        PAIR.replace("D,Q2", "D,Q1"),
        {"Q1:K1": 3},
        two(3, 2),
    ),
    "stored in a command": (setup() + alter("Q1", "K1", '"(k 2 *)"') + track(), STORED, {"k": 1.5}, one(3)),
    "stored by a command": (
        '&rpn_expression expression = "1 sto k" &end\n' + setup() + track(),
        STORED[10:],
        {"k": 3},
        one(3),
    ),
    "small letter": (setup() + track(), CASES, {"k": 3}, two(3, 0.5)),
    "capital": (setup() + track(), CASES, {"K": 3}, two(1, 3)),
    "stored twice": (setup() + track(), TWICE, {"k#2": 3}, two(1, 3)),
    "function": (setup() + track(), STORED.replace('"k"', '"k chs abs 30 dsin /"'), {"k": 1.5}, one(3)),
    "saved over an old file": (setup() + SAVE + setup("old.lte") + track(), LATTICE, {"Q1:K1": 3}, one(3)),
    "saved over itself": (setup("old.lte") + SAVE + setup("old.lte") + track(), LATTICE, {"Q1:K1": 3}, one(3)),
    "saved and included": (
        setup() + SAVE_NEW + setup("outer.lte").replace("BL", "LONG") + track(),
        STORED,
        {"k": 3},
        size(1, (0.2, 3), 2),
    ),
    "matched and saved": (
        setup() + matching("Q2") + SAVE_NEW + setup("run.new") + track(),
        PAIR,
        {"Q1:K1": 3},
        two(3, 2),
    ),
    "matched and loaded": (
        setup(more="parameters = %s.par")
        + matching("Q2")
        + setup()
        + "&load_parameters filename = run.par &end\n"
        + track(),
        PAIR,
        {"Q1:K1": 3},
        two(3, 2),
    ),
    "lattice kept": (
        setup() + alter("Q1", "K1", 2) + setup("") + track(),
        LATTICE,
        {"alter_elements:value": 3},
        one(3),
    ),
    "lattice read anew": (
        setup() + alter("Q1", "K1", 2) + setup() + track(),
        LATTICE,
        {"Q1:K1": 3, "run_setup:p_central_mev": 50},
        one(3),
    ),
    "included commands": (
        setup() + "&include_commands filename = more.ele &end\n" + track(),
        LATTICE,
        {"alter_elements:value": 3},
        one(3),
    ),
    "optics of the beam": (
        setup() + TWISS + track("use_twiss_command_values = 1"),
        LATTICE,
        {"twiss_output:beta_x": 9},
        one(1, beta=9),
    ),
}


@pytest.mark.parametrize("case", RIGHT)
def test_a_variable_does_just_what_its_name_says(deck, case):
    commands, lattice, inputs, sigma_x = RIGHT[case]
    assert deck(commands, lattice).evaluate(inputs)["sigma_x"] == near(sigma_x, 1e-5)


REFUSED = [
    (setup() + alter("Q*", "K1", 2) + track(), STORED, "k", "&alter_elements sets Q1:K1 afterwards"),
    (setup() + "&include_commands filename = more.ele &end\n" + track(), LATTICE, "Q1:K1", "Set alter_elements:value"),
    (
        setup() + alter("*", "K1", 2, "type = QUAD") + track(),
        LATTICE.replace("QUAD", "QUADRUPOLE"),
        "Q1:K1",
        "afterwards",
    ),
    (setup() + alter("Q1", "K1", 2) + SAVE + setup("old.lte") + track(), LATTICE, "Q1:K1", "afterwards"),
    (setup() + alter("Q1", "K1", 2) * 2 + track(), LATTICE, "alter_elements#1:value", "Set alter_elements#2:value"),
    (setup() + alter("Q1", "K1", 2) + setup() + track(), LATTICE, "alter_elements:value", "changes no element"),
    (
        setup() + matching("Q1") + SAVE + setup("old.lte") + track(),
        LATTICE,
        "Q1:K1",
        "&optimize choose Q1:K1, and &save_lattice",
    ),
    (setup() + track(), "% 1 sto k\n" + LATTICE, "k", "no expression uses it"),
    (setup() + track(), "% 1 sto k\n% k 2 * sto other\n" + LATTICE, "k", "no expression uses it"),
    (setup() + track(), "% 1 sto k\n% 1 2 + sto k\n" + STORED[10:], "k", "stored again"),
    (setup() + track(), '% 1 sto k\nQ9: QUAD, K1="k"\n' + LATTICE, "k", "Q9 is not in the beamline"),
    (setup() + track(), TWICE, "k", r"k#1 \(line.lte, line 1\), k#2 \(line.lte, line 3\)"),
    (TWO_ALTERS, LATTICE, "alter_elements:value", r"alter_elements#2:value \(line 3, name = D, item = L\)"),
    (TWO_ALTERS.replace("1.5", "1"), LATTICE, "alter_elements:value", "unrelated values"),
    (TWO_ALTERS, LATTICE, "alter_elements:verbose", "Name one: alter_elements#1:verbose"),
    (TWO_ALTERS, LATTICE, "alter_elements#3:value", "has 2 &alter_elements"),
    (
        setup() + TWISS + track("use_twiss_command_values = 1"),
        LATTICE,
        "bunched_beam:beta_x",
        "Set twiss_output:beta_x",
    ),
    (setup() + TWISS + track(), LATTICE, "twiss_output:beta_x", "only writes a report"),
    (setup() + track(), LATTICE, "bunched_beam:emit_nx", "has emit_x = 5e-9"),
    (setup() * 2 + track(), LATTICE, "run_setup#1:p_central_mev", "&run_setup#2 replaces"),
    (setup() + track() + alter("Q1", "K1", 2), LATTICE, "alter_elements:value", "stands after &track"),
    ("&change_end element_name = Q1 &end\n" + setup() + track(), PAIR, "Q2:K1", "not in the beamline"),
    (setup() + track(), LATTICE, "D:K1", "The DRIF D has no key K1.* Its keys are L, ORDER"),
    (setup() + track(), LATTICE, "bunched_beam:alfa_x", "Did you mean bunched_beam:alpha_x"),
    (setup() + track(), LATTICE, "Q1:ORDER", "takes a whole number"),
    (setup() + track(), LATTICE, "run_setup:random_number_seed", "takes a whole number"),
]


@pytest.mark.parametrize(("commands", "lattice", "name", "reason"), REFUSED, ids=[case[-1] for case in REFUSED])
def test_a_variable_that_would_do_nothing_or_too_much_is_refused(deck, commands, lattice, name, reason):
    with pytest.raises(SettingsError, match=reason):
        deck(commands, lattice).build().check({name: 2.5})


@pytest.mark.parametrize(
    ("commands", "lattice", "name", "reason"),
    [
        (setup() + "&load_parameters filename = saved.par &end\n", STORED, "k", "k has no effect: Q1:K1 was set to 3"),
        (
            setup() + alter("Q1", "K1", 2) + "&load_parameters filename = saved.par &end\n",
            LATTICE,
            "alter_elements:value",
            "changed it to 7",
        ),
        (
            setup()
            + "&load_parameters filename = saved.par, change_defined_values = 1 &end\n"
            + SAVE
            + setup("old.lte"),
            LATTICE,
            "Q1:K1",
            "changed it to 7",
        ),
        (setup() + alter("Q1", "K1", 2, "s_start = 0.5, s_end = 2"), LATTICE, "Q1:K1", "changed it to 2"),
        (
            setup() + '&replace_elements name = Q1, element_def = "X: DRIF, L=0.2" &end\n',
            LATTICE,
            "Q1:K1",
            "removed Q1",
        ),
    ],
    ids=["stored", "altered", "earlier stage", "by place", "replaced"],
)
def test_a_value_that_only_the_run_shows_to_be_overruled_fails(deck, commands, lattice, name, reason):
    with pytest.raises(OutputError, match=reason):
        deck(commands + track(), lattice).evaluate({name: 3})


def test_a_default_can_be_changed_relative_to_itself_and_an_array_by_its_index(deck):
    example = deck(setup() + track().replace("beta_x = 5,", ""))
    parameters = {"b": {"name": "bunched_beam:beta_x", "relative": "multiply"}, "x": "bunched_beam:centroid[0]"}
    outputs = example.evaluate({"b": 9, "x": 1e-3}, parameters=parameters, save_particles=True)
    assert outputs["sigma_x"] == near(one(1, beta=9), 1e-5)
    assert outputs["particles"].arrays["position/x"].mean() == near(1e-3 * (math.cos(0.2) - math.sin(0.2)), 1e-5)


def test_without_the_program_a_key_is_left_for_it_to_judge(deck):
    example = deck(setup() + track())
    example.build(command="absent").check({"D:K1": 1})
    write(example.folder, {"shy": '#!/bin/sh\n[ "$1" = run.ele ] && exec elegant "$1"\n'})
    (example.folder / "shy").chmod(0o755)
    with pytest.raises(ProgramError, match="unknown parameter K1"):
        example.evaluate({"D:K1": 1}, command="./shy")


@pytest.mark.parametrize(
    ("commands", "screen", "s", "sigma_x"),
    [
        (setup(more="back_tracking = 1"), "Q2", 2.2, size(1, (0.2, 0.5))),
        (setup(more="back_tracking = 1"), 1.0, 1.0, size(1, (0.2, 0.5), 1, (0.2, 3))),
        (setup() + alter("D", "L", 1.5), "Q1", 1.7, size(1.5, (0.2, 3))),
        ("&change_start element_name = Q1 &end\n" + setup(), "Q2", 1.4, size((0.2, 3), 1, (0.2, 0.5))),
    ],
    ids=["backwards", "backwards by s", "altered lengths", "later start"],
)
def test_a_screen_stands_in_the_line_as_it_is_tracked(deck, commands, screen, s, sigma_x):
    outputs = deck(commands + track(), PAIR).evaluate({"Q1:K1": 3}, screens={"a": screen})
    assert [outputs["a.mean_z"], outputs["a.sigma_x"]] == near([s, sigma_x], 1e-5)


def test_what_cannot_be_measured_backwards_is_refused(deck):
    example = deck(setup(more="back_tracking = 1") + track(), PAIR)
    for settings in ({"screen": "D#2"}, {"wanted": ["envelope/sigma_x"]}):
        with pytest.raises(SettingsError, match="back_tracking"):
            example.build(**settings).check({})
    with pytest.raises(SettingsError, match="Q1 stands behind Q2#1"):
        example.build(screen="Q2").check({"Q1:K1": 3})


def test_a_file_that_the_beam_replaces_is_still_there_for_another_key(deck):
    commands = setup(more="expand_for = in.sdds").replace("p_central_mev = 100,", "")
    example = deck(f"{commands}&run_control &end\n&sdds_beam input = in.sdds &end\n&track &end\n")
    beam = {"charge": 1e-10, "mean_kinetic_energy": 50.59e6, "sigma_x": 3e-4, "sigma_t": 1e-12}
    with pytest.raises(SettingsError, match=r"in\.sdds for expand_for"):
        example.build(beam=beam).check({})
    columns = "".join(f"&column name={name}, type=double &end\n" for name in ("x", "xp", "y", "yp", "t"))
    text = (
        f'SDDS1\n{columns}&column name=p, units="m$be$nc", type=double &end\n&data mode=ascii &end\n1\n0 0 0 0 0 100\n'
    )
    write(example.folder, {"in.sdds": text})
    assert example.evaluate({"Q1:K1": 3}, beam=beam)["sigma_x"] == near(0.00010576, 1e-4)
    write(example.folder, {"in.sdds": "no table\n"})
    with pytest.raises(ProgramError, match=r"^elegant did not finish: Error:? \w+.*SDDS"):
        example.evaluate(beam=beam)


def test_the_usual_constants_are_defined_and_an_unknown_word_names_the_remedy(deck):
    example = deck(
        setup() + track('sigma_s = "(1e-12 c_mks *)", sigma_dp = 1e-9'),
        "% 1 sto rec\n" + STORED.replace('"k"', '"rec"'),
    )
    outputs = example.evaluate({"rec": 3})
    assert [outputs["sigma_t"], outputs["sigma_x"]] == near([1e-12, one(3)], 1e-4)
    example.edit("c_mks", "c_own")
    with pytest.raises(ProgramError, match=r"unknown token: c_own\. .*set RPN_DEFNS"):
        example.evaluate()


def test_the_functions_give_their_values_in_elegant(tmp_path):
    require("elegant")
    wanted = {f"0.3 {name}": getattr(math, name)(0.3) for name in ("tan", "sinh", "cosh", "tanh")}
    wanted |= {"-2 abs": 2, "2 chs": -2, "4 rec": 0.25, "100 log": 2, "3 4 hypot": 5, "0.75 beta.p": 0.6}
    wanted |= {"1 2 max2": 2, "2 1 max2": 2, "1 2 min2": 1, "2 1 min2": 1, "0.75 gamma.p": 1.25, "1.25 p.gamma": 0.75}
    wanted |= {"30 dsin": 0.5, "60 dcos": 0.5, "45 dtan": 1, "0.5 dasin": 30, "0.5 dacos": 60, "1 datan": 45}
    wanted |= {"5 1 2 segt": 4, "1 5 2 segt": 0, "1 5 2 selt": 4, "5 1 2 selt": 0, "1 7 2 sene": 4, "1 2 2 sene": 0}
    wanted |= {
        "pi rtod": 180,
        "180 dtor": math.pi,
        "mu_o eps_o * c_mks sqr *": 1,
        "me_mks c_mks sqr * e_mks / mev /": 1e6,
    }
    lattice = "".join(f'M{index}: MALIGN, DX="{text} 1 +"\n' for index, text in enumerate(wanted))
    files = {"defns": rpn.definitions([]), "line.lte": lattice + "BL: LINE=(M0)\n", "run.ele": setup() + SAVE}
    write(tmp_path, files)
    subprocess.run(
        [shutil.which("elegant"), "run.ele"], cwd=tmp_path, env={"RPN_DEFNS": "defns"}, capture_output=True, check=True
    )
    lines = (tmp_path / "old.lte").read_text().splitlines()[: len(wanted)]
    assert dict(zip(wanted, (float(line.partition("DX=")[2]) - 1 for line in lines), strict=True)) == pytest.approx(
        wanted, rel=1e-8
    )
