"""The real IMPACT-T: where it leaves the beam, what it ignores, and why it fails."""

import contextlib
import math
import shutil
import subprocess

import numpy as np
import pytest
from ruamel.yaml import YAML

from simulators import Context, SettingsError, SimulationError
from simulators.beam import ELECTRON_MASS, SPEED_OF_LIGHT, UNITS
from simulators.errors import BeamLostError, OutputError, ProgramError
from simulators.figures import FIGURES
from simulators.impact_t.launch import write_particles
from tests.simulators.codes import Example, buncher, near
from tests.simulators.harness import write

STEP = 2e-11 * 0.92 * SPEED_OF_LIGHT  # m, of the buncher deck
STOP = "0 0 0 -99 1.5 0.0 1.5 /"
SMALL = {"np": 100, "nx": 4, "ny": 4, "nz": 4}


@pytest.fixture
def impact(tmp_path):
    return buncher(tmp_path)


def sample(shared, tmp_path, name):
    return Example("impact_t", tmp_path, shared / "simulators/samples/impact-t" / name, deck="ImpactT.in")


def fault(shared, tmp_path, name):
    """The example, and its study's constants."""
    example = Example("impact_t", tmp_path, shared / f"faults/impact-{name}")
    return example, YAML(typ="safe", pure=True).load(example.folder / "study.yaml")["vocs"]["constants"]


def by_hand(example, values):
    """The final particles of the program alone, with these values in its deck."""
    folder = example.root / "by hand"
    shutil.copytree(example.folder, folder, dirs_exist_ok=True)
    (folder / "ImpactT.in").write_text(example.build().deck.with_named(values).texts["ImpactT.in"])
    (folder / "fort.50").unlink(missing_ok=True)
    subprocess.run(["ImpactTexe"], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return np.loadtxt(folder / "fort.50", ndmin=2) if (folder / "fort.50").stat().st_size else np.empty((0, 9))


def after(example, script):
    """Settings with which `script` runs behind the program."""
    write(example.folder, {"wrapped": f"#!/bin/sh\nImpactTexe\n{script}\n"})
    return {"command": "./wrapped"}


def test_a_slow_beam_that_runs_out_of_steps_fails(shared, tmp_path):
    example, constants = fault(shared, tmp_path, "slow-beam")
    with pytest.raises(BeamLostError, match=r"stopped at z = 0\.16.*Ntstep"):
        example.evaluate(constants)
    assert example.evaluate()["sigma_x"] == near(14.98e-3, 1e-3)


def test_a_dump_that_would_be_overwritten_is_refused(shared, tmp_path):
    example, constants = fault(shared, tmp_path, "past-the-screen")
    with pytest.raises(SettingsError, match=r"fort\.101 .* would be overwritten by LATE at 1\.4 m"):
        example.evaluate(constants)
    assert example.evaluate({**constants, "LATE:bmpstp": 102})["sigma_x"] == near(0.445e-3, 2e-3)


def test_bunches_that_were_merged_are_measured(shared, tmp_path):
    example, constants = fault(shared, tmp_path, "merged-bunches")
    outputs = example.evaluate(constants, screens={"apart": 0.4, "joined": "SCREEN"})
    assert outputs["mean_z"] == pytest.approx(1.5025, abs=1e-4)
    for prefix in ("", "apart.", "joined."):
        assert [outputs[prefix + name] for name in ("n_particle", "charge", "transmission")] == near(
            [400, 2e-11, 1], 1e-9
        )


def test_a_thinned_dump_has_the_charge_that_is_alive(shared, tmp_path):
    example, constants = fault(shared, tmp_path, "sampled-charge")
    assert example.evaluate(constants)["charge"] == near(10e-12, 1e-9)
    scraped = {**constants, "BUNCHER:radius": 1e-3}
    whole, thinned = (example.evaluate({**scraped, "SCREEN:bnseg": period}) for period in (1, 7))
    assert whole["transmission"] < 0.9
    assert [thinned["charge"], thinned["transmission"]] == near([whole["charge"], whole["transmission"]], 1e-9)


@pytest.mark.parametrize(("name", "z"), [("STOP:s", 0.8), ("STOP:s", 2.3), ("STOP:v1", 0.8)])
def test_a_stop_moves_with_either_of_its_positions(impact, name, z):
    assert z < impact.evaluate({name: z})["mean_z"] < z + STEP


@pytest.mark.parametrize(
    ("line", "end"),
    [
        ("0 0 0 -99 0 0.0 1 /", 1),
        ("0 0 0 -99 0 0.0 2 /", 2),
        ("0 0 0 -8 0 -1 0.7 /", 1.5),
    ],
)
def test_the_line_ends_where_its_last_marker_says(impact, line, end):
    impact.edit(STOP, line)
    assert end < impact.evaluate()["mean_z"] < end + STEP


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (STOP, "0 0 0 -99 1.5 /", "ends at z = 0 m"),
        (STOP, "0 0 0 -99 1.2 0 2 /", "asks for 2 m in V3, but IMPACT-T would end at its V1"),
        ("0 1 101 -2 1.0", "0 1 102 -2 1.2 0 1.2 /\n0 1 101 -2 1.0", "SCREEN at 1 m is listed after .* in order of z"),
        ("0 1 101", "0 1 50", "IMPACT-T's own files"),
        (STOP, f"0 9 101 -9 1.2 0 1.2 /\n{STOP}", "would be overwritten"),
        ("6 200 1 0 1", "6 200 1 0 0", "Flagdiag 0"),
        ("0.001 0.001 0.0 1.0", "0.001 0.001 0.0 0.0", "leaves out space charge"),
    ],
)
def test_a_deck_that_would_not_give_the_screen_is_refused_with_the_cause(impact, old, new, reason):
    impact.edit(old, new)
    with pytest.raises(SettingsError, match=reason):
        impact.build(screen="SCREEN").check({})


def test_a_stop_inside_a_dipole_is_refused_as_the_program_would_pass_it(shared, tmp_path):
    chicane = sample(shared, tmp_path, "chicane-incomplete")
    chicane.edit("0.1   1    1       0    4.142    0.1  /", "0 0 0 -99 0.08 0 0.08 /!name:STOP")
    assert by_hand(chicane, {"np": 50})[:, 4].mean() > 0.14
    with pytest.raises(SettingsError, match=r"ends at 0\.08 m, inside the dipole element2"):
        chicane.evaluate({"np": 50})
    assert chicane.evaluate({"np": 50, "STOP:s": 0.2})["mean_z"] == pytest.approx(0.2, abs=3e-4)
    with pytest.raises(SettingsError, match=r"screen at 0\.1 m is inside the dipole"):
        chicane.evaluate({"np": 50, "STOP:s": 0.2}, screens={"bend": 0.1})


def test_a_beam_beyond_its_place_fails(impact):
    with pytest.raises(OutputError, match=r"fort\.101 holds the beam at z = 1\.50\d* m, beyond the 1 m"):
        impact.evaluate(screen="SCREEN", **after(impact, "cp fort.50 fort.101"))
    with pytest.raises(OutputError, match=r"beyond the 0\.001 m"):
        impact.evaluate({"STOP:s": 0.001})  # which lies behind the start


@pytest.mark.parametrize(
    ("fixed", "name", "value", "reason"),
    [
        ({"flagdist": 16}, "sigx", 0.002, "Flagdist 16 takes the particles from a file"),
        ({"flagdist": 16}, "pxscale", 2, "Flagdist 16 takes the particles from a file"),
        ({"flagdist": 166}, "bcurr", 0.1, "Flagdist 166 takes each particle's charge"),
        ({}, "SOL:x_offset", 0.001, "Flagerr is not 1"),
        ({"DRIFT:zedge": 1.6}, "DRIFT:radius", 1e-4, r"begins at 1\.6 m"),
        ({}, "bkenergy", 1e6, "zmu2"),
        ({}, "temission", 1e-11, "no cathode"),
        ({}, "SOL:theta0_deg", 30, "rf_field_scale of SOL is 0"),
        ({}, "SOL:bnseg", 30, "negative type"),
        ({}, "STOP:v1", 2, "Set STOP:s"),
        ({}, "SCREEN:v1", 0.7, "Set SCREEN:s"),
    ],
)
def test_a_variable_that_the_program_ignores_is_refused(impact, fixed, name, value, reason):
    rows = np.random.default_rng(0).normal(0, 1e-3, (200, 6))
    write_particles(impact.folder / "partcl.data", np.c_[rows, np.tile([-1 / ELECTRON_MASS, -5e-14, 1], (200, 1))])
    (impact.folder / "ImpactT.in").write_text(impact.build().deck.with_named(fixed).texts["ImpactT.in"])
    np.testing.assert_array_equal(by_hand(impact, {name: value}), by_hand(impact, {}))
    with pytest.raises(SettingsError, match=f"would have no effect: .*{reason}"):
        impact.build().check({name: value})


@pytest.mark.parametrize(
    ("lines", "name", "value", "reason"),
    [
        ("0 0 0 -11 2.0 2.0 -1 1 -1 1 /!name:A", "A:v4", 1e-4, r"A acts at 2 m, .* last measured at 1\.5 m"),
        ("0 0 0 -11 0.7 2.0 -1 1 -1 1 /!name:A", "A:v4", 1e-4, "A acts at 2 m"),
        ("0 0 0 -11 0.7 0.7 -1 1e-4 -1 1 /!name:A", "A:v1", 0.2, "Set A:v2"),
        ("0 0 0 -11 0.9 0.9 -1 1 -1 1 /\n0 0 0 -11 0.7 0.7 -1 1 -1 1 /!name:A", "A:v4", 1e-4, "listed after"),
        ("0 0 0 -1 2.0 2.0 0 0 0 0 0 0 /!name:A", "A:v4", 0.01, "A acts at 2 m"),
        ("0 0 0 -4 2.0 0 2.0 1e-11 /!name:A", "A:dt", 4e-11, "A acts at 2 m"),
        ("0 0 0 -11 2.0 0.7 -1 1 -1 1 /!name:A", "A:v4", 1e-4, None),
        ("0 0 0 -1 2.0 0.7 0 0 0 0 0 0 /!name:A", "A:v4", 0.01, None),
        ("0 0 0 -11 2.0 2.0 -1 1e-4 -1 1 /!name:A", "A:v2", 0.7, None),
    ],
)
def test_a_collimator_or_kick_is_refused_just_if_the_program_ignores_it(impact, lines, name, value, reason):
    impact.edit(STOP, f"{lines}\n{STOP}")
    assert np.array_equal(by_hand(impact, {name: value}), by_hand(impact, {})) == bool(reason)
    with pytest.raises(SettingsError, match=f"no effect: .*{reason}") if reason else contextlib.nullcontext():
        impact.build().check({name: value})


def test_the_figures_of_a_beam_that_is_kicked_aside_are_along_its_direction(tmp_path):
    # A cold, uniform box of 1 fC. The kick turns its momentum by 20°, and leaves the box as it stands.
    size, length, (cos, sin) = 1e-4, 1e-3, (math.cos(math.radians(20)), math.sin(math.radians(20)))
    lines = ["1 1", "2e-12 100000 1", "6 4000 1 0 1 0 0.02", "4 4 4 1 0.5 0.5 10", "1 0 0 -1 1e-12"]
    lines += [f"{size} 0 0 1 1 0 0"] * 2 + [f"{length} 0 0 1 1 0.01 20", "1e-6 1e7 510998.95 -1 1e9 0"]
    lines += [f"0 0 0 -1 0.02 0.02 0 {20 * sin} 0 0 0 {20 * (cos - 1)} /", "0 0 0 -99 0.05 0 0.05 /\n"]
    write(tmp_path / "given", {"ImpactT.in": "\n".join(lines)})
    impact = Example("impact_t", tmp_path, tmp_path / "given", deck="ImpactT.in")
    outputs = impact.evaluate(wanted=["peak_current", "envelope/sigma_y"])
    assert outputs["sigma_z"] == near(math.hypot(length * cos, size * sin), 0.02)
    assert outputs["sigma_x"] == near(math.hypot(length * sin, size * cos), 0.02)
    assert outputs["peak_current"] == near(1e-15 * SPEED_OF_LIGHT / (12**0.5 * length * cos), 0.2)
    assert np.isnan(outputs["envelope"].arrays["sigma_x"][-2])
    with pytest.raises(OutputError, match=r"envelope/sigma_x is not known at z = 0\.02\d* m"):
        impact.evaluate(wanted=["envelope/sigma_x"])


def test_a_misalignment_counts_with_flagerr_and_a_skew_quadrupole_without(impact):
    impact.edit("1.0 0 0 0 0.5 0.03 /!name:DRIFT", "0.1 0 0 1 0.6 0.1 0 0.03 0 0 0 0 0.0 /!name:QUAD")
    plain = impact.evaluate()["sigma_x"]
    assert impact.evaluate({"flagerr": 1, "SOL:x_offset": 1e-3})["sigma_x"] != near(plain, 1e-9)
    assert impact.evaluate({"QUAD:z_rotation": math.pi / 4})["sigma_x"] != near(plain, 1e-2)
    with pytest.raises(SettingsError, match=r"last measured at 0\.55 m"):
        impact.edit("101 -2 1.0 0.0 1.0", "101 -2 0.55 0.0 0.55")
        impact.build(screen="SCREEN").check({"QUAD:b1_gradient": 1})


def test_a_bunch_from_a_file_feels_space_charge_though_the_deck_gives_it_no_size(impact):
    own = impact.evaluate({"bcurr": 0.3})["sigma_z"]
    write_particles(impact.folder / "partcl.data", np.loadtxt(impact.workdir / "fort.40")[:, :6])
    impact.edit("0.001 0.001 0.0", "0.0 0.0 0.0")
    impact.edit("0.01 2.256", "0.0 0.0")
    assert by_hand(impact, {"flagdist": 16, "bcurr": 0.3})[:, 4].std() != near(own, 0.1)
    assert impact.evaluate({"flagdist": 16, "bcurr": 0.3})["sigma_z"] == near(own, 1e-6)


def test_a_particle_that_leaves_a_2d_map_is_named(shared, tmp_path):
    wide = {"xrad": 0.1, "element1:radius": 0.1, "element2:radius": 0.1, "sigx": 0.008}
    with pytest.raises(ProgramError, match=r"^IMPACT-T did not finish: a particle left a 2D field map"):
        sample(shared, tmp_path, "maps-2d").evaluate(SMALL | wide)


@pytest.mark.parametrize("phase", [90, 176, 240, 260])
def test_a_gun_phase_that_turns_the_beam_back_is_named(shared, tmp_path, phase):
    with pytest.raises(BeamLostError, match=r"^.*turned it back.*phase"):
        sample(shared, tmp_path, "vhf-injector").evaluate({**SMALL, "element2:theta0_deg": phase})


@pytest.mark.parametrize(
    ("inputs", "reason"),
    [
        ({"perdlen": 0.9}, "beyond Perdlen"),
        ({"xrad": 1e-6}, "lost on the aperture"),
        ({"BUNCHER:radius": 1.5e-4, "bcurr": 0}, "all but [1-4] particles were lost"),
        ({"ntstep": 50}, "Ntstep"),
        ({"SCREEN:s": 0.001}, "passed the dump at 0.001 m without writing it"),
    ],
)
def test_a_beam_that_misses_the_screen_fails_with_the_cause(impact, inputs, reason):
    with pytest.raises(SimulationError, match=f"^.*{reason}"):
        impact.evaluate(inputs, screen="SCREEN")


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("rm fort.50", "did not finish"),
        (": > fort.50", "empty"),
        ("sed -i '101,$d' fort.50", "truncated"),
        ("truncate -s -30 fort.50", "truncated"),
        ("sed -i '$d' fort.18; sed -i '$s/E/*/g' fort.18", "fort.18"),
    ],
)
def test_a_damaged_output_fails(impact, script, reason):
    with pytest.raises(SimulationError, match=f"^.*{reason}"):
        impact.evaluate(**after(impact, script))


def test_the_six_columns_of_older_versions_give_the_same_whatever_the_exit_status(impact):
    scraped = {"BUNCHER:radius": 1e-3}
    outputs = impact.evaluate(scraped)
    assert set(outputs) - set(FIGURES) == set(UNITS)
    assert outputs["transmission"] == near(outputs["n_particle"] / 200, 1e-9) != 1
    older = after(impact, "cut -d' ' -f1-6 fort.50 > six; mv six fort.50; exit 3")
    assert impact.evaluate(scraped, **older) == near(outputs, 1e-9)


def test_a_launcher_must_start_as_many_ranks_as_the_deck_has_and_phasing_takes_one(impact):
    serial = "sed -i 's/^2 1$/1 1/' ImpactT.in"
    write(
        impact.folder, {"launch": f'#!/bin/sh\necho "ranks $2" >&2; echo $2 >> ranks; {serial}; shift 2; exec "$@"\n'}
    )
    options = {"launcher": "./launch -n {cpus}", "context": Context(impact.folder, cpus=2)}
    with pytest.raises(SettingsError, match="starts 2 processes"):
        impact.evaluate(**options)
    impact.evaluate({"npcol": 2}, autophase=True, **options)
    assert (impact.workdir / "ranks").read_text() == "2\n"
    assert set((impact.workdir / "autophase/ranks").read_text().split()) == {"1"}
    assert impact.folder / "launch" in impact.build(**options).files()


def test_a_case_finds_its_crests_although_the_case_before_has_left_its_own_search(impact):
    first = impact.evaluate({"bcurr": 0}, autophase=True)
    (second := impact.root / "second").mkdir()
    shutil.copytree(impact.workdir / "autophase", second / "autophase", symlinks=True)
    assert impact.build(autophase=True).evaluate({"bcurr": 0}, second)["crest.BUNCHER"] == first["crest.BUNCHER"]


def test_every_bunch_counts(impact):
    impact.edit("100000 1", "100000 2")
    shutil.copy(impact.folder / "ImpactT.in", impact.folder / "ImpactT2.in")
    impact.edit("0 1 101", "0 4 101")
    (impact.folder / "ImpactT.in").rename(impact.folder / "two.txt")
    outputs = impact.evaluate({"bunch2:bcurr": 0.026}, deck="two.txt", screen="SCREEN")
    assert [outputs[name] for name in ("n_particle", "charge", "transmission")] == near([100, 3e-11, 1], 1e-9)
    for inputs, reason in (({"ntstep": 9}, "Set bunch2:ntstep"), ({"dt": 1e-11}, "differ in Dt")):
        with pytest.raises(SettingsError, match=reason):
            impact.build(deck="two.txt").check(inputs)
    impact.edit("1.0 0 0 0 0.5 0.03 /", "!", "ImpactT2.in")
    with pytest.raises(SettingsError, match=r"has 4 where two\.txt has 5"):
        impact.build(deck="two.txt").check({})


def test_screens_and_the_envelope_follow_a_drifting_beam(impact):
    drift = {"bcurr": 0, "BUNCHER:rf_field_scale": 0, "SOL:solenoid_field_scale": 0}
    screens = {"late": 1.2, "dump": "element4", "early": 0.4}
    outputs = impact.evaluate(drift, screens=screens, wanted=["envelope/sigma_x"])
    x, ux, _, _, z, uz = np.loadtxt(impact.workdir / "fort.40").T[:6]

    def size(at):
        return np.std(x + ux / uz * (at - z.mean()))

    for name, place in (("early", 0.4), ("dump", 1.0), ("late", 1.2)):
        assert outputs[f"{name}.mean_z"] == pytest.approx(place, abs=STEP)
        assert outputs[f"{name}.sigma_x"] == near(size(outputs[f"{name}.mean_z"]), 1e-4)
    envelope = outputs["envelope"].arrays
    assert len(envelope["mean_z"]) > 50
    assert envelope["sigma_x"] == near(list(map(size, envelope["mean_z"])), 1e-4)
    assert envelope["mean_kinetic_energy"] == near(outputs["mean_kinetic_energy"], 1e-6)
    shorter = impact.evaluate(drift, screen="SCREEN", wanted=["envelope/sigma_x"])
    assert shorter["envelope"].arrays["mean_z"].max() == shorter["mean_z"] == outputs["dump.mean_z"]
    with pytest.raises(SettingsError, match="The envelope has mean_z"):
        impact.build(wanted=["envelope/z"])


def test_a_parser_gets_the_particles(impact):
    source = """
        def more(particles, screens, workdir):
            return {"halo": abs(particles.x).max(), "seen": len(screens["dump"]), "log": (workdir / "fort.18").exists()}

        def clash(particles):
            return {"sigma_x": 0}
    """
    write(impact.folder, {"mine.py": source})
    outputs = impact.evaluate(parser="mine.py:more", screens={"dump": "SCREEN"})
    halo = np.abs(np.loadtxt(impact.workdir / "fort.50")[:, 0]).max()
    assert [outputs[name] for name in ("halo", "seen", "log")] == [halo, 200, True]
    assert impact.folder / "mine.py" in impact.build(parser="mine.py:more").files()
    with pytest.raises(OutputError, match="returned sigma_x, which is an output already"):
        impact.evaluate(parser="mine.py:clash")


def test_a_relative_change_starts_from_each_elements_own_value(impact):
    impact.edit("name:SOL", "name:BUNCHER")
    parameters = {
        "shift": {"name": "BUNCHER:zedge", "relative": "add", "scale": 1e-3},
        "factor": {"name": "bcurr", "relative": "multiply"},
    }
    assert impact.evaluate({"shift": 10, "factor": 0.5}, parameters=parameters)["charge"] == near(5e-12, 1e-9)
    lines = [line.split() for line in (impact.workdir / "ImpactT.in").read_text().splitlines() if "BUNCHER" in line]
    assert [float(line[4]) for line in lines] == pytest.approx([0.06, 0.31])
    for entry, reason in (
        ({"name": "xmu1", "relative": "multiply"}, "is 0"),
        ({"name": "dt", "relative": True}, "add or"),
    ):
        with pytest.raises(SettingsError, match=reason):
            impact.build(parameters={"a": entry})


def test_the_crests_of_a_real_injector_are_the_maxima_of_scans_with_its_whole_bunch(shared, tmp_path):
    vhf = sample(shared, tmp_path, "vhf-injector")
    phases = {"element2": -7, "element3": -90, "element8": 0}
    fixed = {"np": 16, "bcurr": 0, "dt": 8e-12, "sigx": 1e-6, "sigy": 1e-6, "sigpx": 0, "sigpy": 0}
    outputs = vhf.evaluate(fixed | {f"{name}:v4": phase for name, phase in phases.items()}, autophase=True)
    with (vhf.folder / "ImpactT.in").open("a") as deck:
        deck.write("\n0 0 0 -99 4 0 4 /!name:STOP\n")
    offsets = np.arange(-1.5, 1.6, 0.25)
    for name, end in (("element2", 0.25), ("element3", 1.05), ("element8", 3.55)):
        crest = outputs[f"crest.{name}"]
        scans = (by_hand(vhf, {**fixed, "STOP:s": end, f"{name}:v4": crest + offset}) for offset in offsets)
        energies = [np.hypot(1, rows[:, 5]).mean() for rows in scans]
        assert abs(offsets[np.argmax(energies)]) < 0.5, name
        fixed[f"{name}:v4"] = crest + phases[name]
    assert outputs["mean_kinetic_energy"] == near((energies[len(offsets) // 2] - 1) * 511005, 1e-5)


def test_the_parts_of_a_structure_are_phased_together_and_the_unlisted_stay(impact):
    part = "0.12 0 0 105 {} 2.0e6 1.3e9 {} 1 0.03 0 0 0 0 0 0 /!name:{}\n"
    impact.edit("1.0 0 0 0 0.5", part.format(0.6, 0, "A") + part.format(0.65, 40, "B") + "1.0 0 0 0 0.5")
    with pytest.raises(SettingsError, match=r"A and B overlap.*\[\[A, B\]"):
        impact.build(autophase=True).check({})
    with pytest.raises(SettingsError, match=r"no RF cavity 'SOL'\. It has BUNCHER, A, B"):
        impact.build(autophase=["SOL"]).check({})
    outputs = impact.evaluate({"bcurr": 0}, autophase=[["A", "B"]])
    assert [name for name in outputs if name.startswith("crest")] == ["crest.A"]
    energies = [
        np.hypot(1, by_hand(impact, {"bcurr": 0, "A:v4": phase, "B:v4": phase + 40})[:, 5]).mean()
        for phase in outputs["crest.A"] + np.array([-1, 0, 1])
    ]
    assert np.argmax(energies) == 1
    assert outputs["mean_kinetic_energy"] == near((energies[1] - 1) * ELECTRON_MASS, 1e-5)
