import importlib.util
import inspect
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy import constants
from scipy.integrate import solve_ivp

from simulators import Context, SettingsError, SimulationError
from simulators.base import Role
from simulators.errors import BeamLostError
from simulators.photoinjector import Photoinjector
from simulators.photoinjector.cathode import emit
from simulators.photoinjector.design import Design

ROOT = Path(__file__).parents[2]
REST_ENERGY = constants.m_e * constants.c**2 / constants.e
GAMMA = 1 + 225e3 / REST_ENERGY
BETA = math.sqrt(1 - GAMMA**-2)
DRIFT = {"solenoid1_field": 0, "solenoid2_field": 0, "buncher_voltage": 0}

tracks = pytest.mark.skipif(importlib.util.find_spec("RF_Track") is None, reason="the photoinjector extra is absent")


def build(**settings):
    return Photoinjector(Context(ROOT), **settings)


def evaluate(inputs, **settings):
    return build(**{"particles": 64, "space_charge": False} | settings).evaluate(inputs, ROOT)


@tracks
@pytest.mark.parametrize(("energy", "spot"), [(0.1, 10e-6), (0.025, 30e-6)])
def test_the_thermal_emittance_is_kept_without_space_charge(energy, spot):
    outputs = evaluate({"laser_spot_size": spot, "buncher_voltage": 0}, mean_transverse_energy=energy)
    thermal = spot * math.sqrt(energy / REST_ENERGY)
    assert outputs["norm_emit_x"] == pytest.approx(thermal, rel=5e-3, abs=0)
    assert outputs["norm_emit_y"] == pytest.approx(thermal, rel=5e-3, abs=0)


@tracks
def test_energy_and_time_of_flight_after_the_gun():
    near, far = (evaluate(DRIFT, screen=z) for z in (0.05, 0.35))
    assert near["mean_kinetic_energy"] == pytest.approx(225e3, rel=2e-4)
    assert near["mean_z"] == 0.05
    assert far["mean_t"] - near["mean_t"] == pytest.approx(0.3 / (BETA * constants.c), rel=2e-4, abs=0)
    assert far["sigma_t"] == pytest.approx(8e-12, rel=1e-2, abs=0)


@tracks
@pytest.mark.parametrize("phase", [0, -60, -90, 180])
def test_the_buncher_gives_its_voltage_times_the_cosine_of_its_phase(phase):
    outputs = evaluate({"buncher_voltage": 2e3, "buncher_phase": phase, "laser_length": 1e-13}, screen=0.5)
    assert outputs["mean_kinetic_energy"] - 225e3 == pytest.approx(2e3 * math.cos(math.radians(phase)), abs=40)


@tracks
def test_the_buncher_compresses_as_a_thin_gap_would():
    outputs = evaluate({"buncher_voltage": 1e4, "laser_length": 2e-12})
    focal_length = REST_ENERGY * (BETA * GAMMA) ** 3 * constants.c / (1e4 * 2 * math.pi * 3e9)
    assert outputs["sigma_t"] == pytest.approx(2e-12 * (1 - 0.55 / focal_length), rel=0.02, abs=0)


@tracks
def test_a_solenoid_focuses_as_the_paraxial_equation_says():
    def ray(z, state):
        larmor = 0.04 * math.exp(-(((z - 0.2) / 0.025) ** 2) / 2) * constants.c / (2 * BETA * GAMMA * REST_ENERGY)
        return state[1], -(larmor**2) * state[0]

    inputs = DRIFT | {"solenoid1_field": 0.04, "solenoid1_position": 0.2}
    sizes = [evaluate(inputs, screen=z, mean_transverse_energy=0)["sigma_x"] for z in (0.05, 0.07, 0.9)]
    start = sizes[1], (sizes[1] - sizes[0]) / 0.02
    expected = solve_ivp(ray, (0.07, 0.9), start, max_step=0.005, rtol=1e-8, atol=1e-12).y[0, -1]
    assert sizes[2] == pytest.approx(abs(expected), rel=0.02)


@tracks
def test_space_charge_widens_a_long_bunch_as_the_envelope_equation_says():
    charge, length = 2e-13, 25e-12
    inputs = DRIFT | {"emitted_charge": charge, "laser_length": length, "laser_spot_size": 1e-4}
    inputs |= {"laser_spot_cut": 0.01, "laser_length_cut": 0.01}  # a uniform cylinder
    settings = {"particles": 400, "space_charge": True, "mean_transverse_energy": 0}
    a, b, c = (evaluate(inputs, screen=z, **settings)["sigma_x"] for z in (0.1, 0.25, 0.4))
    alfven = 4 * math.pi * constants.epsilon_0 * REST_ENERGY * constants.c
    perveance = 2 * charge / (math.sqrt(12) * length) / (alfven * (BETA * GAMMA) ** 3)
    # The mesh smooths the charge, which weakens the force.
    assert (a - 2 * b + c) / 0.15**2 == pytest.approx(perveance / (4 * b), rel=0.2)


@tracks
def test_the_cathode_gives_no_more_than_its_field_can_pull():
    inputs = {"laser_spot_size": 30e-6, "laser_spot_cut": 0.01, "laser_length": 1e-13}
    limit = constants.epsilon_0 * 225e3 / 0.02 * math.pi * (2 * 30e-6) ** 2
    settings = {"particles": 400, "space_charge": True, "screen": 0.05}
    # Two of these particles once got a force of NaN from the solver, and were lost for it.
    assert evaluate(inputs | {"emitted_charge": 0.3 * limit}, **settings)["transmission"] == 1
    outputs = evaluate(inputs | {"emitted_charge": 4 * limit}, mesh=28, **settings)
    assert outputs["charge"] == pytest.approx(limit, rel=0.2, abs=0)


@tracks
def test_the_buncher_scrapes_a_wide_beam():
    inputs = DRIFT | {"laser_spot_size": 3e-4, "laser_spot_cut": 0.01}
    settings = {"particles": 400, "mean_transverse_energy": 0}
    radius = 2 * evaluate(inputs | {"buncher_position": 1}, screen=0.475, **settings)["sigma_x"]
    outputs = evaluate(inputs, screen=0.5, **settings)
    assert outputs["transmission"] == pytest.approx((2e-3 / radius) ** 2, abs=0.03)
    assert outputs["charge"] == pytest.approx(2e-14 * outputs["transmission"], rel=1e-9, abs=0)


@tracks
@pytest.mark.parametrize(("spot", "message"), [(1e-2, "whole beam was lost"), (5e-4, "too few")])
def test_a_beam_that_does_not_arrive_is_a_failure(spot, message):
    with pytest.raises(BeamLostError, match=message):
        evaluate(DRIFT | {"laser_spot_size": spot})


@tracks
def test_outputs_repeat_exactly_and_match_the_saved_particles():
    first = evaluate({}, space_charge=True, save_particles=True)
    evaluate({"emitted_charge": 0}, space_charge=True)
    arrays = first.pop("particles").arrays
    assert evaluate({}, space_charge=True) == first
    assert arrays["position/x"].std() == pytest.approx(first["sigma_x"], rel=1e-9, abs=0)
    assert {name for name in set(first) - set(build().units()) if "twiss" not in name} == {"n_particle", "transmission"}


@tracks
def test_rf_track_is_imported_late_and_with_its_update_check_off():
    # The import is intercepted, so that nothing could call home even if the switch were missing.
    script = """
import os, pathlib, sys
from simulators import Context
from simulators.photoinjector import Photoinjector
def watch(event, arguments):
    if event == "import" and "RF_Track" in arguments[0]:
        print(stage, os.environ.get("RF_TRACK_NO_UPDATE_CHECK"), flush=True)
        os._exit(0)
assert "RF_Track" not in sys.modules
stage = "driver"
sys.addaudithook(watch)
simulator = Photoinjector(Context(pathlib.Path()))
simulator.vocs(), simulator.check({}), simulator.check_installed()
stage = "worker"
simulator.evaluate({}, pathlib.Path())
"""
    env = {name: value for name, value in os.environ.items() if not name.startswith("RF_TRACK")}
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True, check=True)
    assert done.stdout == "worker 1\n"


def test_a_missing_rf_track_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "RF_Track", None)
    with pytest.raises(SettingsError, match=r"extra \[photoinjector\]: pip install rf-track"):
        build().check_installed()


@pytest.mark.parametrize(("cut", "kurtosis"), [(0.01, 1.8), (10, 3)])
def test_the_laser_goes_from_flat_to_gaussian_at_the_same_rms(cut, kurtosis):
    emission = emit(Design(laser_spot_cut=cut, laser_length_cut=cut), 40_000, 0.1)
    assert (emission.x.std(), emission.t.std()) == pytest.approx((12e-6, 8e-12), rel=1e-9, abs=0)
    assert np.mean(emission.t**4) / emission.t.var() ** 2 == pytest.approx(kurtosis, rel=0.02)
    assert np.mean(emission.x**4) / emission.x.var() ** 2 == pytest.approx(max(kurtosis, 2), rel=0.02)  # a disc has 2


def test_the_variables_hold_the_nominal_design_and_pass_the_check():
    variables = build().vocs()["variables"]
    assert len(variables) == 13
    assert variables["emitted_charge"] == {"range": [1e-15, 1e-13], "scale": "log", "unit": "C"}
    for name, variable in variables.items():
        low, high = variable["range"]
        assert low < getattr(Design(), name) < high
        build().check({name: low})
        build().check({name: high})


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"solenoid": 0.04}, "no input 'solenoid'.*solenoid1_field"),
        ({"emitted_charge": 20}, "emitted_charge must be a number from 0 to 1e-09 C"),
        ({"buncher_phase": "crest"}, "buncher_phase"),
    ],
)
def test_bad_inputs_are_named(inputs, message):
    with pytest.raises(SettingsError, match=message):
        build().check(inputs)


def test_as_a_case_it_ignores_the_inputs_and_outputs_of_the_other_cases(tmp_path):
    simulator = Photoinjector(Context(tmp_path, case=Role("gun", earlier=("laser",))))
    inputs = {"laser_length": 4e-12, "crystal": 2.0, "laser.power": 1.0}
    simulator.check(inputs)
    assert set(simulator.unused(inputs)) == {"crystal", "laser.power"}


def test_nan_fails_its_own_evaluation_since_a_formula_may_have_a_value_elsewhere(tmp_path):
    with pytest.raises(SimulationError, match="buncher_phase is not a number"):
        build().evaluate({"buncher_phase": math.nan}, tmp_path)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("particles", 4),
        ("particles", 101),
        ("mesh", 0),
        ("refinement", 0),
        ("mean_transverse_energy", -1),
        ("screen", 0),
    ],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(SettingsError, match=f"simulator.{name} must"):
        build(**{name: value})


def test_the_option_file_has_the_defaults_of_the_constructor():
    option = YAML(typ="safe").load(ROOT / "conf/simulator/photoinjector.yaml")
    assert option.pop("_target_") == "simulators.photoinjector:Photoinjector"
    assert option == inspect.getfullargspec(Photoinjector).kwonlydefaults
