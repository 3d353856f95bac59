from dataclasses import replace

import h5py
import numpy as np
import pytest
from beamphysics import ParticleGroup

from simulators.beam import UNITS, Beam, beam_outputs, statistics, to_group
from simulators.bunch import Bunch, sample
from simulators.errors import BeamLostError, OutputError
from simulators.figures import FIGURES, figures

COORDINATES = ("x", "y", "z", "px", "py", "pz", "t", "weight")


@pytest.fixture
def beam():
    rng, count = np.random.default_rng(0), 4000
    x, y, z = rng.normal([0, 1e-3, 2], [1e-3, 2e-3, 5e-4], (count, 3)).T
    px, py, pz = rng.normal([0, 0, 5e5], [300, 200, 100], (count, 3)).T
    return Beam(x, y, z, px + 2e5 * x, py, pz, rng.normal(1e-8, 1e-12, count), rng.uniform(1e-15, 3e-15, count))


def as_theirs(beam):
    data = {name: getattr(beam, name).copy() for name in COORDINATES}
    return ParticleGroup(data={**data, "status": np.ones(len(beam)), "species": "electron"})


def test_statistics_agree_with_openpmd_beamphysics(beam):
    theirs = as_theirs(beam)
    for name, value in statistics(beam).items():
        # Their emittance divides by N - 1.
        assert value == pytest.approx(theirs[name], rel=4e-4 if "emit" in name else 1e-7, abs=0), name


def test_a_snapshot_gets_the_duration_that_a_screen_would_see(beam):
    snapshot = replace(beam, t=np.full(len(beam), 1e-8))
    theirs = as_theirs(snapshot)
    theirs.drift_to_z()
    outputs = beam_outputs(snapshot, 1.0)
    assert outputs["sigma_t"] == pytest.approx(theirs["sigma_t"], rel=1e-3, abs=0)
    assert outputs["sigma_z"] == statistics(snapshot)["sigma_z"]
    assert set(outputs) == set(UNITS)


def test_a_screen_gets_the_length_that_a_snapshot_would_see(beam):
    screen = replace(beam, z=np.full(len(beam), 2.0))
    theirs = as_theirs(screen)
    theirs.drift_to_t()
    assert statistics(screen)["sigma_z"] == 0
    assert beam_outputs(screen, 1.0)["sigma_z"] == pytest.approx(theirs["sigma_z"], rel=1e-3)


def test_particles_without_charge_count_equally(beam):
    values = statistics(replace(beam, weight=np.zeros(len(beam))))
    assert (values["charge"], values["sigma_x"]) == (0, pytest.approx(beam.x.std()))


def test_no_numbers_come_of_an_empty_or_broken_beam(beam):
    with pytest.raises(BeamLostError):
        statistics(Beam(*[np.empty(0)] * 8))
    with pytest.raises(OutputError, match="py"):
        statistics(replace(beam, py=np.r_[np.nan, beam.py[1:]]))


@pytest.mark.filterwarnings("ignore:.*openPMD")
def test_openpmd_beamphysics_opens_the_group(beam, tmp_path):
    group = to_group(beam)
    with h5py.File(tmp_path / "beam.h5", "w") as file:
        particles = file.create_group("arrays/1/particles")
        particles.update(group.arrays)
        for path, attrs in group.attrs.items():
            particles[path or "."].attrs.update(attrs)
        theirs = ParticleGroup(h5=particles)
    assert theirs.species == "electron"
    for name in COORDINATES:
        np.testing.assert_allclose(theirs[name], getattr(beam, name), rtol=1e-12)


@pytest.fixture(params=["screen", "snapshot"])
def shaped(request):
    """A bunch with dispersion, coupling, a halo, a curved chirp, and slices that are turned against each other."""
    rng, count = np.random.default_rng(1), 40_000
    a, b, c, d, s, e = rng.normal(size=(6, count))
    a *= np.where(rng.random(count) < 0.03, 4, 1)
    pz = 2e7 + 3e4 * s + 5e3 * s**2 + 1e3 * s**3 + 500 * e
    x, y = 1e-3 * a + 0.2 * (pz / 2e7 - 1), 2e-3 * c
    px, py = 300 * b + 200 * a * s - 400 * a + 100 * c, 200 * d + 500 * c
    z, t = (0 * s + 2, -2e-12 * s) if request.param == "screen" else (2 + 6e-4 * s, 0 * s)
    return Beam(x, y, z, px, py, pz, t, np.full(count, 1e-10 / count))


def test_the_figures_agree_with_openpmd_beamphysics(shaped):
    theirs = as_theirs(shaped)
    wanted = {name: theirs[name] for name in ("norm_emit_4d", "higher_order_energy_spread")}
    wanted |= {f"twiss_{name}": value for name, value in theirs.twiss("xy").items() if "emit" not in name}
    slices = theirs.slice_statistics("norm_emit_x", "norm_emit_y", n_slice=20)
    for axis in "xy":
        wanted[f"core_emit_{axis}"] = theirs[np.argsort(theirs[f"J{axis}"])][:38_000][f"norm_emit_{axis}"]
        wanted[f"slice_emit_{axis}"] = slices[f"norm_emit_{axis}"].mean()
    speed = theirs["mean_beta_z"] * 299_792_458
    wanted["peak_current"] = slices["current"].max() if "current" in slices else slices["density"].max() * speed
    assert set(wanted) == set(FIGURES)
    # They divide by N - 1, which shows in a slice of 2,000.
    assert figures(shaped, FIGURES) == pytest.approx(wanted, rel=1.5e-3, abs=0)


@pytest.mark.parametrize(("axis", "degrees"), [("x", 20), ("y", -3), ("x", 90), ("x", 150)])
def test_no_figure_depends_on_the_direction_in_which_the_beam_moves(shaped, axis, degrees):
    straight = replace(shaped, px=shaped.px - shaped.px.mean(), py=shaped.py - shaped.py.mean())
    turn = np.exp(1j * np.radians(degrees))
    place = turn * (straight.z + 1j * getattr(straight, axis))
    momentum = turn * (straight.pz + 1j * getattr(straight, f"p{axis}"))
    bent = replace(straight, z=place.real, pz=momentum.real, **{axis: place.imag, f"p{axis}": momentum.imag})
    found, wanted = (beam_outputs(beam, 1.0) | figures(beam, FIGURES) for beam in (bent, straight))
    assert found == pytest.approx(wanted | {"mean_z": place.real.mean()}, rel=1e-6, abs=0)
    assert np.array_equal(beam_outputs(bent, 1.0, save_particles=True)["particles"].arrays["position/z"], bent.z)


def test_a_screen_that_the_beam_crosses_at_an_angle_gives_the_figures_of_one_across_it():
    flat = sample(Bunch(1e-10, 1e-3, 1e-12, n_particle=16_000, pulse="flat", mean_kinetic_energy=1e7))
    turn = np.exp(1j * np.radians(20))
    place, momentum = turn * (flat.z + 1j * flat.x), turn * (flat.pz + 1j * flat.px)
    bent = replace(flat, z=place.real, x=place.imag, pz=momentum.real, px=momentum.imag)
    screen = bent.drifted(-bent.z / bent.velocity[2])
    assert figures(screen, ["peak_current"])["peak_current"] == pytest.approx(100 / 12**0.5, rel=0.02)
    outputs = beam_outputs(screen, 1.0)
    assert (outputs["sigma_t"] * 1e12, outputs["sigma_x"] * 1e3) == pytest.approx((1, 1), rel=1e-6)


def test_the_sampling_noise_of_a_slow_beam_is_no_direction(beam):
    slow = replace(beam, z=beam.z * 1e-3, px=beam.py[::-1] * 100, py=beam.py * 100, pz=beam.pz / 25, t=0 * beam.t)
    assert beam_outputs(slow, 1.0)["sigma_z"] == statistics(slow)["sigma_z"]


def test_the_peak_current_of_a_flat_bunch_is_its_charge_over_its_length():
    flat = sample(Bunch(1e-10, 1e-3, 1e-12, n_particle=16_000, pulse="flat", mean_kinetic_energy=1e7))
    assert figures(flat, [])["peak_current"] == pytest.approx(100 / 12**0.5, rel=0.02)


def test_a_figure_that_a_beam_lacks_is_left_out_unless_it_is_wanted():
    cold = sample(Bunch(1e-10, 1e-3, 1e-12, n_particle=100, mean_kinetic_energy=1e7))
    found = figures(cold, ["sigma_x"])
    assert "core_emit_x" in found and not {"slice_emit_x", "twiss_beta_x"} & set(found)
    with pytest.raises(BeamLostError, match="slice_emit_x needs 400 particles"):
        figures(cold, ["slice_emit_x"])
    with pytest.raises(OutputError, match="twiss_beta_x has no value"):
        figures(cold, ["twiss_beta_x"])
