"""The real elegant, from the settings to the outputs."""

import math
from dataclasses import replace

import numpy as np
import pytest

from simulators import Context, SettingsError, SimulationError
from simulators.accelerator.handover import save_bunch
from simulators.base import Role
from simulators.beam import SPEED_OF_LIGHT, UNITS
from simulators.bunch import Bunch, sample
from simulators.elegant.output import read_sdds
from simulators.errors import BeamLostError, OutputError, ProgramError
from simulators.figures import FIGURES
from simulators.inspection import inspect_file
from tests.simulators.codes import Example, near
from tests.simulators.harness import write

FILES = {
    "line.ele": """
        &run_setup lattice = "line.lte", use_beamline = main, p_central_mev = 50, ! in MeV/c
           final = %s.fin, sigma = %s.sig, output = "%s.out"
        &end
        &run_control n_steps = 1 &end
        &bunched_beam n_particles_per_bunch = 200, emit_nx = 1e-6, emit_ny = 2e-6, beta_x = 10, beta_y = 10,
           sigma_s = 1e-3, sigma_dp = 1e-3 &end
        &track &end
    """,
    "line.lte": """
        % 0.1 sto short
        #include: "parts/magnets.lte"
        q: charge, total=5e-11
        D: DRIF, L=0.2  ! L=9
        "A.1": RCOL, X_MAX=1, Y_MAX=1
        RF: RFCA, L=0.1, VOLT=1e6, &
        ! a comment between two lines
           PHASE=90, FREQ=1.3e9, CHANGE_P0=1
        SPARE: QUAD, L=1, K1=1
        CELL: LINE=(D, Q1, 2*D)
        MAIN: LINE=(Q, CELL, Q2, -CELL, "A.1", RF, D)
        OTHER: LINE=(SPARE)
    """,
    "parts/magnets.lte": 'Q1: KQUAD, L="short", K1=2\nQ2: QUAD, L=0.1, K1=-4\n',
}
BEAM = {"charge": 2e-11, "sigma_x": 1e-3, "sigma_t": 1e-12, "norm_emit_x": 1e-6, "mean_kinetic_energy": 49.5e6}


@pytest.fixture
def line(tmp_path):
    write(tmp_path / "given", FILES)
    return Example("elegant", tmp_path, tmp_path / "given", deck="line.ele")


@pytest.mark.parametrize("angle", [0.001, 0.3])
def test_a_bunch_that_another_code_hands_over_behind_a_bend_is_refused(line, angle):
    beam = sample(Bunch(**BEAM))
    (workdir := line.root / "second").mkdir()
    save_bunch(workdir / "gun.bunch.npz", replace(beam, px=beam.px + angle * beam.pz))
    simulator = line.build(context=Context(line.folder, case=Role("line", ("gun",), bunch_from="gun")))
    if angle < 0.01:
        assert simulator.evaluate({}, workdir)["transmission"] == 1
    else:
        with pytest.raises(SimulationError, match="moves at an angle to z"):
            simulator.evaluate({}, workdir)


def test_the_outputs_are_elegants_own_final_moments_and_inspect_finds_them(line):
    outputs = line.evaluate({"Q1:K1": 3, "q2.k1": -5, "short": 0.2, "bunched_beam:n_particles_per_bunch": 300.0})
    assert set(outputs) - set(FIGURES) == set(UNITS)
    assert (line.workdir / "parts/magnets.lte").read_text() == 'Q1: KQUAD, L="short", K1=3\nQ2: QUAD, L=0.1, K1=-5\n'
    final = read_sdds(line.workdir / "line.fin").parameters
    names = {"sigma_x": "Sx", "sigma_y": "Sy", "sigma_t": "St", "norm_emit_x": "enx", "norm_emit_y": "eny"}
    wanted = {ours: final[theirs] for ours, theirs in names.items()}
    assert {name: outputs[name] for name in wanted} == near(wanted, 2e-4)
    assert [outputs[name] for name in ("n_particle", "charge", "mean_z")] == near([300, 5e-11, 2.0], 1e-9)
    assert outputs["mean_kinetic_energy"] == near(final["KAverage"] * 1e6, 1e-6)
    for file in ("line.out", "line.fin", "line.sig"):
        found = inspect_file(line.workdir / file).values
        assert set(found) >= set(names)
        assert found == near({name: outputs[name] for name in found}, 2e-4)


def test_a_beam_that_is_wholly_lost_fails_and_a_screen_before_still_counts(line):
    assert 0.2 < line.evaluate({"A.1:X_MAX": 2e-4})["transmission"] < 0.8
    with pytest.raises(BeamLostError, match=r"^the beam did not reach s = 1\.8 m: .* lost in A\.1, at s = 1\.5 m"):
        line.evaluate({"A.1:X_MAX": 1e-12})
    for file in ("line.out", "line.fin", "line.sig"):
        with pytest.raises(BeamLostError):
            inspect_file(line.workdir / file)
    line.edit("X_MAX=1,", "X_MAX=1e-12,", "line.lte")
    assert line.evaluate(screen="Q2")["transmission"] == 1


def test_screens_and_the_envelope_agree_with_elegants_sigma_file(line):
    outputs = line.evaluate(screens={"a": "Q1#2", "b": 0.5, "c": "q2"}, wanted=["envelope/sigma_y"])
    sigma = read_sdds(line.workdir / "line.sig").columns
    envelope = outputs["envelope"].arrays
    for name, s in (("a", 1.3), ("b", 0.5), ("c", 0.8)):
        assert outputs[f"{name}.mean_z"] == pytest.approx(s)
        assert outputs[f"{name}.sigma_y"] == near(sigma["Sy"][np.abs(sigma["s"] - s).argmin()], 1e-9)
        row = np.abs(envelope["mean_z"] - s).argmin()
        assert {key: envelope[key][row] for key in envelope} == near(
            {key: outputs[f"{name}.{key}"] for key in envelope}, 2e-4
        )


@pytest.mark.parametrize(
    ("settings", "inputs", "reason"),
    [
        ({}, {"Q1:K2": 1}, "Did you mean Q1:K1"),
        ({}, {"SPARE:K1": 1}, "not in the beamline"),
        ({"screen": "Q2"}, {"RF:VOLT": 1}, "stands behind Q2#1"),
        ({"screen": 0.8}, {"RF:VOLT": 1}, "stands behind Q2#1"),
        ({"screen": "Q1"}, {}, "Q1 2 times. Write Q1#1"),
        ({"screens": {"a": 0.45}}, {}, r"screens\.a: no element is known to end .* D#2 at 0\.5 m"),
        ({"autophase": ["Q1"]}, {}, "no RF cavity 'Q1'. It has RF"),
        ({"beam": BEAM}, {"bunched_beam:emit_nx": 1}, "simulator.beam gives the bunch"),
        ({}, {"run_control:n_steps": 2}, "several steps"),
        ({}, {"Q1:K1": "1 2 +"}, "takes a finite number"),
        ({}, {"Q1:L": "other"}, "takes a finite number"),
        ({}, {"run_setup:final": 'a" &end &subprocess command="b'}, "plain text"),
        ({"deck": "line.lte"}, {}, "0 &track commands"),
    ],
)
def test_a_mistake_is_refused(line, settings, inputs, reason):
    with pytest.raises(SettingsError, match=reason):
        line.build(**settings).check(inputs)


@pytest.mark.parametrize(
    ("old", "new", "reason"), [("K1=-4", "K9=-4", "K9"), ("K1=-4", 'K1="nonsense"', "nonsense"), ("QUAD", "QAD", "QAD")]
)
def test_a_lattice_that_elegant_cannot_read_fails_with_its_words(line, old, new, reason):
    line.edit(old, new, "parts/magnets.lte")
    with pytest.raises(ProgramError, match=f"^elegant did not finish: .*{reason}"):
        line.evaluate()


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [("n_steps = 1", "n_passes = 2", "several passes"), ("final =", "element_divisions = 2, final =", "divides")],
)
def test_a_run_in_which_a_screen_would_be_elsewhere_is_refused(line, old, new, reason):
    line.edit(old, new)
    with pytest.raises(SettingsError, match=reason):
        line.build(screen="Q2").check({})


def test_outputs_may_go_into_a_folder_but_not_out_of_the_working_directory(line):
    line.edit('"%s.out"', '"./results/%s.out"')
    assert line.evaluate()["n_particle"] == 200
    line.edit("./results", "../results")
    with pytest.raises(SettingsError, match=r"would share the output \.\./results/line\.out"):
        line.build().check({})


def test_a_key_that_elegant_would_not_read_is_set_where_it_does(line):
    line.edit("! a comment between", "  ! a comment that ends the statement, for it is indented", "line.lte")
    assert line.evaluate()["mean_kinetic_energy"] == near(math.hypot(50e6, 510999) - 510999, 1e-3)
    assert line.evaluate({"RF:PHASE": 90})["mean_kinetic_energy"] == near(math.hypot(50e6, 510999) + 489001, 1e-3)


def test_a_value_that_a_command_overrules_fails(line):
    line.edit("&run_control", "&alter_elements name = Q2, item = K1, value = -1 &end\n&run_control")
    line.evaluate({"Q1:K1": 3})
    with pytest.raises(SettingsError, match="&alter_elements sets Q2:K1 afterwards"):
        line.evaluate({"Q2:K1": -4})
    table = "SDDS1\n" + "".join(
        f"&column name={name}, type={kind} &end\n"
        for name, kind in (("ElementName", "string"), ("ElementParameter", "string"), ("ParameterValue", "double"))
    )
    write(line.folder, {"saved.par": f"{table}&data mode=ascii &end\n1\nQ1 K1 7\n"})
    line.edit("&run_control", "&load_parameters filename = saved.par &end\n&run_control")
    with pytest.raises(OutputError, match=r"Q1:K1 was set to 3, .* changed it to 7"):
        line.evaluate({"Q1:K1": 3})


@pytest.mark.parametrize("volts", [1e6, -1e6])
def test_phases_count_from_the_crest_and_a_negative_one_speeds_up_the_tail(line, volts):
    outputs = line.evaluate({"RF:PHASE": -60, "RF:VOLT": volts}, beam=BEAM, autophase=True, save_particles=True)
    assert outputs["mean_kinetic_energy"] == near(49.5e6 + 1e6 * math.cos(math.radians(60)), 1e-5)
    particles = outputs["particles"].arrays
    chirp = np.polyfit(particles["time"] - particles["time"].mean(), particles["momentum/z"], 1)[0]
    assert chirp == near(1e6 * math.sin(math.radians(60)) * 2 * math.pi * 1.3e9, 1e-2)


def test_a_beam_brings_its_charge_with_or_without_a_charge_element(line):
    for _ in range(2):
        outputs = line.evaluate(beam=BEAM, screens={"start": "D#1"})
        assert [outputs["charge"], outputs["start.norm_emit_x"], outputs["start.sigma_t"]] == near(
            [2e-11, 1e-6, 1e-12], 1e-4
        )
        assert outputs["mean_t"] == near(1.8 / SPEED_OF_LIGHT, 1e-4)
        (line.folder / "line.lte").write_text((line.folder / "line.lte").read_text().replace("(Q, CELL", "(CELL"))
    with pytest.raises(SimulationError, match="cannot emit"):
        line.evaluate(beam={**BEAM, "mean_kinetic_energy": None, "norm_emit_x": 0})


def test_a_wake_file_is_staged(line):
    table = "SDDS1\n&column name=t, units=s, type=double &end\n&column name=W, units=V/C, type=double &end\n"
    rows = "".join(f"{n * 1e-12} 1e15\n" for n in range(100))
    write(line.folder, {"parts/wake.sdds": f"{table}&data mode=ascii &end\n100\n{rows}"})
    plain = line.evaluate()["mean_kinetic_energy"]
    wake = 'WK: WAKE, INPUTFILE="parts/wake.sdds", TCOLUMN="t", WCOLUMN="W"\nMAIN: LINE=(Q, WK,'
    line.edit("MAIN: LINE=(Q,", wake, "line.lte")
    assert plain - line.evaluate()["mean_kinetic_energy"] == near(5e-11 * 1e15 / 2, 0.15)  # half the charge is ahead


def test_an_sdds_file_that_is_cut_anywhere_gives_no_numbers(line):
    line.evaluate()
    data = (line.workdir / "line.out").read_bytes()
    for cut in (3, 200, data.index(b"&data"), *range(len(data) - 1, 1000, -997), len(data) - 56):
        (line.workdir / "cut").write_bytes(data[:cut])
        with pytest.raises(OutputError):
            inspect_file(line.workdir / "cut")
