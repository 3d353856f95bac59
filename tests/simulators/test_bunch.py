"""`simulator.beam`: the sampled bunch, and its way into each code."""

import math

import numpy as np
import pytest
from beamphysics import ParticleGroup
from beamphysics.interfaces.astra import parse_astra_phase_file
from scipy import stats

from simulators import SettingsError, SimulationError
from simulators.beam import ELECTRON_MASS, SPEED_OF_LIGHT, statistics
from simulators.bunch import Bunch, halton, sample
from simulators.inspection import inspect_file
from tests.simulators.codes import Example, buncher, near
from tests.simulators.harness import write

LASER = {"charge": 1e-12, "sigma_x": 4e-4, "sigma_t": 5e-12, "mean_transverse_energy": 0.2, "n_particle": 400}
THERMAL = 4e-4 * math.sqrt(0.2 / ELECTRON_MASS)


@pytest.mark.parametrize("count", [16, 17, 402, 1000])
def test_the_moments_are_exact_for_any_count(count):
    bunch = Bunch(1e-10, 1e-3, 2e-12, 3e-3, count, norm_emit_x=1e-6, mean_kinetic_energy=5e6, sigma_energy=1e4)
    wanted = {"n_particle": count, "charge": 1e-10, "sigma_x": 1e-3, "sigma_y": 3e-3, "sigma_t": 2e-12}
    wanted |= {"norm_emit_x": 1e-6, "norm_emit_y": 3e-6, "mean_kinetic_energy": 5e6, "sigma_energy": 1e4}
    found = statistics(sample(bunch))
    assert {name: found[name] for name in wanted} == near(wanted, 1e-9)


@pytest.mark.parametrize(
    ("keys", "shape"),
    [
        ({}, stats.norm()),
        ({"pulse_cut": 1.5}, stats.truncnorm(-1.5, 1.5)),
        ({"pulse": "flat"}, stats.uniform(-1, 2)),
        ({"pulse": "super_gaussian", "pulse_power": 3}, stats.gennorm(6)),
        ({"pulse": "super_gaussian", "pulse_power": 1, "pulse_cut": 1.5}, stats.truncnorm(-1.5, 1.5)),
    ],
)
def test_the_pulse_has_its_shape_more_closely_than_random_points_would(keys, shape):
    t = sample(Bunch(0, 1e-3, shape.std(), n_particle=8000, **keys)).t
    assert stats.kstest(t, shape.cdf).statistic < 0.003  # about 0.01 for random points


def test_a_flat_spot_fills_a_disc_of_twice_its_rms_size():
    beam = sample(Bunch(0, 1e-3, 1e-12, n_particle=8000, spot="flat"))
    assert stats.kstest((beam.x**2 + beam.y**2) / 2e-3**2, "uniform").statistic < 0.003


def test_impact_t_reports_the_asked_moments_and_the_thermal_emittance(tmp_path):
    gun = Example("impact_t", tmp_path, deck="ImpactT.in")
    # A static field that is even near the cathode, where the bunch is measured just after its last particle left
    static = {"GUN:rf_frequency": 0, "GUN:rf_field_scale": -1e6, "STOP:s": 1e-3, "dt": 1e-12, "nx": 4, "ny": 4, "nz": 4}
    outputs = gun.evaluate({**static, "beam:charge": 1e-16}, beam={**LASER, "spot_cut": 2, "pulse": "flat"})
    start = {name: np.loadtxt(gun.workdir / f"fort.{unit}")[0] for name, unit in (("x", 24), ("y", 25), ("z", 26))}
    for axis in "xy":
        assert start[axis][[3, 7]] == near([4e-4, THERMAL], 1e-6)
    assert start["z"][2] / (SPEED_OF_LIGHT * math.sqrt(2 / ELECTRON_MASS)) == near(5e-12, 1e-5)  # they wait at 1 eV
    assert [outputs["n_particle"], outputs["charge"]] == near([400, 1e-16], 1e-9)
    assert [outputs["norm_emit_x"], outputs["norm_emit_y"]] == near([THERMAL, THERMAL], 1e-3)
    head_start = math.sqrt(0.2 * ELECTRON_MASS * (1 - 2 / math.pi)) / (1e6 * SPEED_OF_LIGHT)  # by the thermal pz, rms
    assert outputs["sigma_t"] == near(math.hypot(5e-12, head_start), 0.01)


def test_a_moving_bunch_feels_the_space_charge_of_impact_ts_own(tmp_path):
    impact = buncher(tmp_path)
    drift = {"BUNCHER:rf_field_scale": 0, "SOL:solenoid_field_scale": 0, "STOP:s": 0.5, "nx": 8, "ny": 8, "nz": 8}
    own = impact.evaluate({**drift, "np": 2000, "bcurr": 0.13, "zmu1": 0.004})
    beam = {"charge": 1e-10, "sigma_x": 1e-3, "sigma_t": 3.65e-12, "norm_emit_x": 1e-6, "mean_kinetic_energy": 7.5e5}
    made = impact.evaluate(drift, beam={**beam, "n_particle": 2000})
    assert own["sigma_x"] > 2e-3
    assert [made["sigma_x"], made["sigma_z"]] == near([own["sigma_x"], own["sigma_z"]], 0.08)


@pytest.mark.parametrize("code", ["astra", "gpt"])
def test_astra_and_gpt_get_a_file_with_the_asked_moments(code, tmp_path):
    example = Example(code, tmp_path, deck="gun.in", beam=LASER)
    if code == "gpt":
        with pytest.raises(SettingsError, match=r"setparticles in line 13 .* would change it"):
            example.build().check({})
        lines = (example.folder / "gun.in").read_text().splitlines()
        kept = [line for line in lines if not line.startswith("set")]
        (example.folder / "gun.in").write_text("\n".join(['setfile("beam", "absent.gdf");', *kept]))
    else:
        with pytest.raises(SettingsError, match="both make the bunch"):
            example.build(generator="generator.in").check({})
    assert example.evaluate({"beam:charge": 2e-12})["charge"] == near(2e-12, 1e-9)
    (file,) = example.workdir.glob("orchestrate-bunch.*")
    found = inspect_file(file).values
    assert [found[name] for name in ("sigma_x", "sigma_t", "norm_emit_y")] == near([4e-4, 5e-12, THERMAL], 1e-9)
    if code == "astra":
        theirs = parse_astra_phase_file(file)
        assert [theirs["t_clock"].std(), theirs["x"].std(), theirs["weight"].sum()] == near([5e-12, 4e-4, 2e-12], 1e-6)
        example.edit("RUN = 1", "XYrms = 0.2")
        with pytest.raises(SettingsError, match="xyrms would rescale"):
            example.build().check({})


@pytest.mark.parametrize(
    ("beam", "inputs", "reason"),
    [
        ({**LASER, "sigma": 1}, {}, "no key 'sigma'. Did you mean sigma_"),
        (LASER, {"beam:sigmax": 1}, "Did you mean sigma_x"),
        (None, {"beam:sigma_x": 1e-3}, "needs charge and sigma_t"),
        (LASER, {"beam:sigma_t": -1e-12}, "above 0"),
        (LASER, {"beam:n_particle": 100.5}, "whole number"),
        ({**LASER, "spot": "square"}, {}, "one of gaussian, flat"),
        ({**LASER, "spot": "flat"}, {"beam:spot_cut": 1}, "no effect: the spot is flat"),
        (LASER, {"beam:pulse_power": 3}, "no effect: the pulse is not super_gaussian"),
        (LASER, {"bcurr": 0.1}, "no effect: simulator.beam gives the bunch"),
        ({"file": "absent.h5"}, {}, "no file"),
        ({"command": "true"}, {}, "reads no particle file"),
        ({"command": "true", "file": "a.h5"}, {"beam:sigma_x": 1}, "comes from a file"),
        ({"command": "echo {{ width }}", "file": "a.h5"}, {}, "'width' is undefined"),
    ],
)
def test_a_senseless_beam_is_refused(beam, inputs, reason, tmp_path):
    with pytest.raises(SettingsError, match=reason):
        buncher(tmp_path).build(beam=beam).check(inputs)


def test_a_step_may_write_the_file_that_the_deck_reads(tmp_path):
    impact = buncher(tmp_path)
    script = """
        import sys
        count = int(sys.argv[1])
        rows = [f"{(-1) ** n * 1e-3} 0 {n * 1e-5} 0 {n * 1e-5} 0\\n" for n in range(count)]
        open("partcl.data", "w").write(f"{count}\\n" + "".join(rows))
    """
    write(impact.folder, {"make.py": script, "partcl.data": "old"})
    beam = {"command": "python make.py {{ count }}"}
    assert impact.evaluate({"count": 30, "flagdist": 16, "bcurr": 0}, beam=beam)["n_particle"] == 30
    assert (impact.folder / "partcl.data").read_text() == "old"
    assert impact.folder / "make.py" in impact.build(beam=beam).files()
    with pytest.raises(SimulationError, match=r"wrote no partcl\.data"):
        impact.evaluate({"flagdist": 16}, beam={"command": "true"}, files=["partcl.data"])


@pytest.mark.filterwarnings("ignore:.*openPMD")
@pytest.mark.parametrize(
    ("code", "writer"),
    [("impact_t", "write"), ("impact_t", "write_elegant"), ("elegant", "write"), ("elegant", "write_astra")],
)
def test_a_file_of_another_program_is_converted(code, writer, tmp_path):
    swap, rng = Example(code, tmp_path, "swap"), np.random.default_rng(0)
    x, y, px, py, pz, z = rng.normal([0, 0, 0, 0, 5.48e6, 0], [1e-3, 1e-3, 500, 500, 1e3, 1e-3], (100, 6)).T
    weight = rng.uniform(1, 2, 100) * 1e-20 if (code, writer) == ("impact_t", "write") else np.full(100, 1e-20)
    data = {"x": x, "y": y, "z": z, "px": px, "py": py, "pz": pz, "t": 0 * z, "weight": weight}
    theirs = ParticleGroup(data={**data, "status": np.ones(100, int), "species": "electron"})
    getattr(theirs, writer)(str(swap.folder / "theirs"))
    inputs = {"first_gradient": 0, "second_gradient": 0}
    inputs |= {"nx": 4, "ny": 4, "nz": 4, "dt": 2e-11} if code == "impact_t" else {}
    outputs = swap.evaluate(inputs, beam={"command": ["cp", str(swap.folder / "theirs"), "made"], "file": "made"})
    theirs.drift_to_z(outputs["mean_z"])
    for name in ("charge", "sigma_x", "sigma_t", "mean_kinetic_energy"):
        assert outputs[name] == near(theirs[name], 2e-3), name
    assert swap.evaluate(inputs, beam={"file": "theirs", "charge": 3e-18})["charge"] == near(3e-18, 1e-9)


def test_the_halton_points_are_scipys():
    np.testing.assert_array_equal(halton(3000), stats.qmc.Halton(6, scramble=False).random(3001)[1:].T)
