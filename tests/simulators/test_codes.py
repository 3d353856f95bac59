"""ASTRA, GPT and IMPACT-T from the settings to the outputs. See `test_impact_t.py` for the faults of the last."""

import json
import math
import shutil

import f90nml
import numpy as np
import pytest
from scipy.linalg import expm

from simulators import Context, SettingsError, SimulationError
from simulators.beam import UNITS
from simulators.errors import BeamLostError, OutputError, ProgramError
from simulators.figures import FIGURES
from tests.simulators.codes import BACKENDS, Example, buncher
from tests.simulators.harness import with_copies, write

LICENCE = "918273645"


@pytest.fixture(autouse=True)
def licence(monkeypatch):
    monkeypatch.setenv("GPTLICENSE", LICENCE)


def small(code, tmp_path):
    example = Example(code, tmp_path)
    example.edit("2000", "200", example.settings.get("generator"))
    return example


@pytest.fixture(params=["astra", "gpt"])
def example(request, tmp_path):
    return small(request.param, tmp_path)


@pytest.fixture(params=["astra", "gpt", "impact_t"])
def any_code(request, tmp_path):
    return buncher(tmp_path) if request.param == "impact_t" else small(request.param, tmp_path)


@pytest.fixture
def astra(tmp_path):
    return small("astra", tmp_path)


@pytest.fixture
def gpt(tmp_path):
    return small("gpt", tmp_path)


@pytest.mark.parametrize("code", BACKENDS)
def test_each_backend_of_the_swap_example_agrees_with_matrix_optics(code, tmp_path):
    inputs = {
        "first_gradient": 0.5,
        "second_gradient": -0.3,
        "bunch_charge": 0.0 if code == "impact_t" else 20.0,
    }  # it has space charge
    outputs = Example(code, tmp_path, "swap").evaluate(inputs)
    gamma_beta, rigidity = 10.7383, 5.48726e6 / 299792458
    wanted = {
        "n_particle": 2000,
        "charge": inputs["bunch_charge"] * 1e-12,
        "transmission": 1,
        "mean_z": 1.5,
        "mean_kinetic_energy": 5e6,
    }
    wanted |= {"sigma_z": 1e-3, "sigma_t": 1e-3 / 2.985e8, "mean_t": 1.49 / 2.985e8, "sigma_energy": 5088}
    for axis, sign in (("x", 1), ("y", -1)):
        strengths = [sign * gradient / rigidity for gradient in (0.5, -0.3)]
        if code in ("astra", "gpt"):  # the stand-ins' lenses are thin
            lenses = [np.array([[1, 0], [-strength * 0.1, 1]]) for strength in strengths]
            drifts = [np.array([[1, length], [0, 1]]) for length in (0.24, 0.3, 0.95)]
        else:  # and these two count gradients with the other sign
            lenses = [expm(0.1 * np.array([[0, 1], [strength, 0]])) for strength in strengths]
            drifts = [np.array([[1, length], [0, 1]]) for length in (0.2, 0.2, 0.9)]
        (a, b), _ = drifts[2] @ lenses[1] @ drifts[1] @ lenses[0] @ drifts[0]
        wanted |= {f"sigma_{axis}": math.hypot(a * 1e-3, b * 1e-3 / gamma_beta), f"norm_emit_{axis}": 1e-6}
    assert {name: outputs[name] for name in UNITS} == pytest.approx(wanted, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("fault", "error", "reason"),
    [
        ("bad deck", ProgramError, "Error"),
        ("unfinished", SimulationError, "did not finish"),
        ("empty", OutputError, "empty"),
        ("cut at a line", OutputError, "truncated"),
        ("cut in a line", OutputError, "truncated"),
        ("stop early", BeamLostError, "did not reach"),
        ("lose all", BeamLostError, "did not reach"),
    ],
)
def test_a_bad_run_that_exits_with_0_fails_with_its_reason(example, fault, error, reason):
    with pytest.raises(error, match=f"^.*{reason}"):
        example.evaluate(fault=fault)


def test_a_good_run_counts_whatever_its_exit_status(example):
    assert set(example.evaluate(fault="odd status")) - set(FIGURES) == {*UNITS, "particles"}


def test_lost_particles_do_not_count(example):
    outputs = example.evaluate(fault="lose some")
    charge = 0.75e-12
    assert [outputs[name] for name in ("n_particle", "transmission", "charge")] == pytest.approx(
        [150, 0.75, charge], rel=1e-9, abs=0
    )
    assert len(outputs["particles"].arrays["position/x"]) == 150


def test_a_named_screen_counts_though_the_beam_stops_after_it(example):
    if example.code == "gpt":
        example.edit("0.5);", "z_end/2); half = 0.5;")
    name, z = {"astra": ("Screen(1)", 0.5), "gpt": ("half", 0.5)}[example.code]
    for screen in (name, z):
        assert example.evaluate(fault="stop early", screen=screen)["mean_z"] == pytest.approx(z, abs=1e-4)


@pytest.mark.parametrize("screen", [0.7, "nowhere"])
def test_a_screen_that_the_deck_lacks_is_refused(any_code, screen):
    with pytest.raises(SettingsError, match=r"simulator\.screen"):
        any_code.build(screen=screen).check({})


def test_an_unknown_name_is_refused_with_a_suggestion(any_code):
    right = {"astra": "solenoid:maxb(1)", "gpt": "solenoid_field", "impact_t": "SOL:solenoid_field_scale"}[
        any_code.code
    ]
    wrong = right.replace("oid", "od")
    for attempt in (lambda: any_code.build().check({wrong: 1}), lambda: any_code.build(parameters={"b": wrong})):
        with pytest.raises(SettingsError) as error:
            attempt()
        assert f"no parameter {wrong!r}. Did you mean {right}" in str(error.value)
    any_code.build(parameters={wrong: None}).check({wrong: 1})
    with pytest.raises(SettingsError, match="both set"):
        any_code.build(parameters={"b": right}).check({"b": 1, right: 2})


def test_a_missing_deck_map_or_program_is_refused(any_code):
    with pytest.raises(SettingsError, match=r"simulator\.deck is required"):
        any_code.build(deck=None)
    with pytest.raises(SettingsError, match=r"cannot read the deck .*absent\.in"):
        any_code.build(deck="absent.in")
    with pytest.raises(SettingsError, match=r"simulator\.command"):
        any_code.build(command="absent-program").check_installed()
    (field_map,) = [*any_code.folder.glob("fields/solenoid.*"), *any_code.folder.glob("rfdata2")]
    field_map.unlink()
    with pytest.raises(SettingsError, match=f"needs .*{field_map.name}"):
        any_code.build().check({})


def test_a_variable_sets_several_parameters_in_their_units(astra):
    astra.evaluate({"spot_size": 0.5, "pulse_length": 4.0})
    text = (astra.folder / "generator.in").read_text().replace("= 0.3", "= 0.5").replace("0.008", "0.004")
    assert (astra.workdir / "generator.in").read_text() == text
    assert (astra.workdir / "gun.in").read_bytes() == (astra.folder / "gun.in").read_bytes()


def test_a_parameter_whose_master_switch_is_off_is_refused(astra):
    astra.edit("LBField = T", "LBField = F")
    with pytest.raises(SettingsError, match=r"maxb\(1\) would have no effect: LBField"):
        astra.build().check({"maxb(1)": 0.1})
    astra.build().check({"maxb(1)": 0.1, "lbfield": False})


@pytest.mark.parametrize(
    ("old", "new", "name", "reason"),
    [
        ("RUN = 1", "XYrms = 0.2", "spot_size", "xyrms in &NEWRUN"),
        ("RUN = 1", "Qbunch = 0.1", "generator:q_total", "qbunch in &NEWRUN"),
        ("RUN = 1", "Trms = 0.01", "pulse_length", "trms in &NEWRUN"),
        ("LBField = T", "LBField = T, S_noscale(1) = T", "maxb(1)", "map's own values"),
        ("S_pos(1) = 0.2", "S_pos(1) = 1.5", "maxb(1)", "ZSTOP is 1 m"),
    ],
)
def test_an_astra_parameter_that_is_overruled_or_out_of_reach_is_refused(astra, old, new, name, reason):
    astra.build().check({name: 0.1})
    astra.edit(old, new)
    with pytest.raises(SettingsError, match=f"would have no effect: .*{reason}"):
        astra.build().check({name: 0.1})


def test_astra_names_what_became_of_a_lost_beam(astra):
    with pytest.raises(BeamLostError, match="lost on an aperture"):
        astra.evaluate(fault="lose all")


def test_astra_is_told_to_find_the_crests_itself(astra):
    astra.evaluate(autophase=True)
    assert f90nml.read(astra.workdir / "gun.in")["newrun"]["auto_phase"] is True
    with pytest.raises(SettingsError, match="all its cavities or none"):
        astra.build(autophase=["1"]).check({})


def test_a_gpt_variable_that_reaches_no_element_is_refused(shared):
    folder = shared / "simulators/samples/gpt/rf-gun"
    simulator = BACKENDS["gpt"](Context(folder), deck="gpt.in")
    with pytest.raises(SettingsError, match="gun_voltage would have no effect"):
        simulator.check({"gun_voltage": 300})
    for inputs in ({"gun_voltage": 300, "use_gun_peak_field": 0}, {"BSOL": 0.05, "dtmax": 1e-11}):
        with pytest.raises(SettingsError, match=r"needs .*apex_gun\.gdf"):  # which the sample lacks
            simulator.check(inputs)


def test_gpt_particles_that_cross_a_screen_twice_fail(gpt):
    with pytest.raises(BeamLostError, match="turned back"):
        gpt.evaluate(fault="cross twice")


def test_screens_are_added_to_the_deck_and_the_envelope_passes_through_them(example):
    outputs = example.evaluate(screens={"early": 0.3, "half": 0.5}, wanted=["envelope/sigma_x", "half.core_emit_x"])
    assert [outputs[name] for name in ("early.mean_z", "half.mean_z", "mean_z")] == pytest.approx(
        [0.3, 0.5, 1], abs=1e-4
    )
    assert 0 < outputs["half.core_emit_x"] < outputs["half.norm_emit_x"]
    assert 0 < outputs["core_emit_x"] < outputs["norm_emit_x"]
    sizes = [outputs[f"{screen}sigma_x"] for screen in ("early.", "half.", "")]
    assert outputs["envelope"].arrays["sigma_x"] == pytest.approx(sizes, rel=1e-4)
    with pytest.raises(SettingsError, match=r"simulator\.screens\.far"):
        example.build(screens={"far": 2.0}).check({})


def test_the_generator_must_make_what_astra_reads(astra):
    with pytest.raises(OutputError, match=r"generator failed: it wrote no cathode\.ini(?s:.*)Error reading"):
        astra.evaluate(fault="no distribution")
    with pytest.raises(SettingsError, match=r"simulator\.generator"):
        astra.build(generator=None)
    astra.edit("cathode.ini", "other.ini")
    with pytest.raises(SettingsError, match="Make them equal"):
        astra.build().check({})


def test_astras_binary_dumps_and_tables_give_what_its_text_dumps_give(astra):
    astra.settings["save_particles"] = False
    wanted = pytest.approx({k: v for k, v in astra.evaluate(fault="lose some").items() if k in UNITS}, rel=2e-4, abs=0)
    astra.edit("High_res = T", "Binary = T")
    assert {k: v for k, v in astra.evaluate(fault="lose some").items() if k in UNITS} == wanted
    astra.edit("PhaseS = T", "PhaseS = F")
    with pytest.raises(SettingsError, match=r"canonical momenta\. Set PhaseS=T"):
        astra.build().check({})
    astra.edit("Binary = T", "Lmagnetized = T")
    assert astra.evaluate(fault="lose some") == wanted
    with pytest.raises(BeamLostError, match=r"ends at z = 0\.5 m"):
        astra.evaluate(fault="stop early")


def test_astras_tables_give_no_size_where_the_centroid_moves_at_an_angle(astra):
    script = """#!/bin/sh\nAstra "$1"\nawk '{$3 = $1 * 300; print}' gun.Xemit.001 > bent && mv bent gun.Xemit.001\n"""
    write(astra.folder, {"bending": script})
    (astra.folder / "bending").chmod(0o755)
    screens = {f"s{count}": count / 10 for count in (1, 2, 3)}
    with pytest.raises(OutputError, match="envelope/sigma_z is not known"):
        astra.evaluate(command="./bending", screens=screens, wanted=["envelope/sigma_z"])
    astra.edit("PhaseS = T", "PhaseS = F, Lmagnetized = T, Screen(2) = 0.1, Screen(3) = 0.2")
    with pytest.raises(OutputError, match=r"ends at an angle to z.* Set PhaseS=T"):
        astra.evaluate(command="./bending", save_particles=False)


def test_an_old_result_among_the_staged_files_does_not_pass_for_a_new_one(astra):
    astra.evaluate()
    shutil.copy(astra.workdir / "gun.0100.001", astra.folder)
    with pytest.raises(BeamLostError):
        astra.evaluate(fault="stop early", files=["*.001"])


def test_maps_above_the_deck_are_staged_from_the_copies_within_the_working_directory(astra, tmp_path):
    astra.edit("'fields/", "'../fields/")
    (astra.folder / "decks").mkdir()
    (astra.folder / "gun.in").rename(astra.folder / "decks/gun.in")
    astra.settings["deck"] = "decks/gun.in"
    context = with_copies(Context(astra.folder), astra.build().files(), tmp_path / "copies")
    shutil.rmtree(astra.folder)
    assert astra.evaluate(context=context)["mean_kinetic_energy"] == pytest.approx(225e3, rel=1e-3)
    assert {path.name for path in tmp_path.iterdir()} == {"copies", "work0"}


def test_a_map_at_an_absolute_path_may_not_change_during_a_run(astra, tmp_path):
    astra.edit("'fields/", f"'{astra.folder}/fields/")
    context = with_copies(Context(astra.folder), astra.build().files(), tmp_path / "copies")
    astra.edit("0.0500", "0.05001", "fields/gun.dat")
    with pytest.raises(SimulationError, match=r"gun\.dat .* was changed during the run"):
        astra.evaluate(context=context)


def test_a_dump_just_before_the_end_of_a_short_line_is_not_its_end(astra):
    astra.edit("ZSTOP = 1.0", "ZSTOP = 0.0155")
    astra.edit("Screen(1) = 0.5", "Screen(1) = 0.0147")
    with pytest.raises(BeamLostError):
        astra.evaluate({"pulse_length": 0.1}, fault="stop early")


def test_gpt_sets_a_parameter_in_an_included_file(gpt):
    gpt.edit("bunch_charge = 1e-12;", 'include("parts/charge.in");')
    write(gpt.folder, {"parts/charge.in": "bunch_charge = 1e-12;\n"})
    assert gpt.folder / "parts/charge.in" in gpt.build().files()
    assert gpt.evaluate({"bunch_charge": 3e-12})["charge"] == pytest.approx(3e-12, rel=1e-9, abs=0)


def test_gpt_without_screens_is_measured_at_its_last_snapshot(gpt):
    gpt.edit('screen("wcs", "I", 0.5);\nscreen("wcs", "I", z_end);', "tout(2e-9); tout(1e-9);")
    assert gpt.evaluate(fault="lose some")["transmission"] == pytest.approx(0.75)
    assert gpt.evaluate()["mean_t"] == 2e-9
    with pytest.raises(BeamLostError, match="last snapshot"):
        gpt.evaluate(fault="lose all")


def test_gpt_asks_for_a_screen_where_it_cannot_tell_the_end(gpt):
    gpt.edit("z_end = 1.0", "z_end = bessel(1)")
    with pytest.raises(SettingsError, match=r"screen in line \d+ of gun\.in\. Set simulator\.screen"):
        gpt.build().check({})
    gpt.build(screen=0.765).check({})


def test_the_licence_reaches_gpt_and_no_file_or_message(gpt, monkeypatch):
    with pytest.raises(ProgramError, match=r"1 threads, licence \*\*\*") as error:
        gpt.evaluate(fault="bad deck")
    assert LICENCE not in str(error.value)
    assert not any(LICENCE.encode() in path.read_bytes() for path in gpt.workdir.rglob("*.*"))
    monkeypatch.delenv("GPTLICENSE")
    with pytest.raises(ProgramError, match="No valid GPT license"):
        gpt.evaluate(fault="wants licence")


@pytest.mark.parametrize(
    "settings",
    [
        {"env": {"GPTLICENSE": 5550123}},
        {"command": "gpt 'GPTLICENSE=5550123"},
        {"launcher": ["wrap", int(LICENCE)]},
        {},
    ],
)
def test_a_licence_in_the_settings_or_the_deck_is_refused_unspoken(gpt, settings):
    gpt.edit("accuracy(6);", "accuracy(6);" if settings else "GPTLICENSE = 5550123;")
    with pytest.raises(SettingsError, match="holds the GPT licence") as error:
        gpt.build(**settings)
    assert "5550123" not in str(error.value)
    assert LICENCE not in str(error.value)


def replay(shared, tmp_path, case, deck, script, **settings):
    """Evaluate a sample deck with a program that leaves the outputs of the real run."""
    code, sample = case.partition("/")[0].replace("-", "_"), shared / "simulators/samples" / case
    write(tmp_path, {"replay": f'#!/bin/sh\nS="{sample}"\n{script}\n', "work/.keep": ""})
    shutil.copytree(sample, tmp_path / "study", copy_function=shutil.copyfile)
    for folder in (tmp_path / "study", *tmp_path.glob("study/fields")):
        folder.chmod(0o755)
    left_out = ("partcl.data", "fields/apex_gun.gdf", "fields/gun_0mm.gdf", "gpt.particles.gdf")
    write(
        tmp_path / "study",
        {
            name: (sample.parents[1] / "gpt/quadrupole-touts/gpt.particles.gdf").read_bytes()
            for name in left_out
            if not (sample / name).exists()
        },
    )
    simulator = BACKENDS[code](Context(tmp_path), deck=f"study/{deck}", command="./replay", **settings)
    return simulator.evaluate({}, tmp_path / "work")


@pytest.mark.parametrize(
    ("case", "deck", "script", "result", "transmission"),
    [
        ("astra/fodo", "FODO.in", 'cp "$S"/*.001 .; cat "$S"/*.log', "FODO.0040.001", 1),
        ("astra/rf-injector", "injector400.in", 'cp "$S"/*.001 .; cat "$S"/*.log', "injector400.0330.001", 1),
        ("astra/aperture", "astra.in", 'cp "$S"/*.001 .; echo finished simulation', "astra.0017.001", 0.994),
        ("astra/bend-3d-map", "Section1.in", 'cp "$S"/*.001 .; echo finished simulation', "Section1.0100.001", 1),
        ("gpt/rf-gun", "gpt.in", 'cp "$S"/gpt.out.gdf "$4"', "gpt.out.gdf", 1),
        ("gpt/quadrupole-touts", "gpt.temp.in", 'cp "$S"/gpt.temp.out.gdf "$4"', "gpt.temp.out.gdf", 1),
        ("impact-t/rf-injector", "ImpactT.in", 'cp "$S"/fort.* .', "fort.50", 0.2673),
    ],
)
def test_a_real_run_gives_the_expected_values(case, deck, script, result, transmission, shared, tmp_path):
    outputs = replay(shared, tmp_path, case, deck, script)
    expected = json.loads((shared / "simulators/samples/expected.json").read_text())["files"][f"{case}/{result}"]
    wanted = {name: entry["value"] for name, entry in expected["values"].items() if name in UNITS and entry["value"]}
    wanted["transmission"] = transmission
    if case == "astra/bend-3d-map":  # the file's moments are along the laboratory's axes, 62° from the beam's
        rows = np.loadtxt(shared / "simulators/samples" / case / result)
        rows[1:, [2, 5]] += rows[0, [2, 5]]
        x, z, px, pz = rows[:, [0, 2, 3, 5]].T
        place, momentum = z + 1j * x, (pz + 1j * px) / 510998.95
        place, momentum = (values * abs(momentum.mean()) / momentum.mean() for values in (place, momentum))
        emittance = np.linalg.det(np.cov(place.imag, momentum.imag, bias=True)) ** 0.5
        wanted |= {"sigma_x": place.imag.std(), "sigma_z": place.real.std(), "norm_emit_x": emittance}
    assert {name: outputs[name] for name in wanted} == pytest.approx(wanted, rel=5e-5, abs=0)


@pytest.mark.parametrize(
    ("case", "deck", "script", "reason"),
    [
        ("gpt/unordered-screens", "gpt.temp.in", 'cp "$S"/*.out.gdf "$4"', r"at 8\.45 m: it was last seen at 2\.1 m"),
        ("gpt/rf-gun", "gpt.in", 'cp "$S"/../edge-cases/no-particle-output.gdf "$4"', "no screen has particles"),
        ("gpt/rf-gun", "gpt.in", 'cp "$S"/../edge-cases/mr-incomplete.gdf "$4"', "did not finish"),
        ("gpt/rf-gun", "gpt.in", 'cat "$S"/../logs/missing-file.log >&2', r"^GPT failed: gpt: gpt\.in\(15\)"),
        ("impact-t/chicane-incomplete", "ImpactT.in", 'cp "$S"/fort.* .', "did not finish"),
    ],
)
def test_a_real_run_that_went_wrong_fails(case, deck, script, reason, shared, tmp_path):
    with pytest.raises(SimulationError, match=reason):
        replay(shared, tmp_path, case, deck, script)
