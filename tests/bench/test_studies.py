"""The studies of `orchestrate bench simulators`, each against a textbook or a published figure, and the command."""

import csv
import json
import shutil

import numpy as np
import pytest

from orchestrator.bench.config import compose_benchmark
from orchestrator.bench.studies.suite import Suite
from simulators import SettingsError

PROBLEMS = {p.name: p for p in Suite.of(compose_benchmark("simulators", ["optimizers=random"])).problems}


def simulate(name, values):
    """The inputs and outputs at these values of the variables."""
    problem = PROBLEMS[name]
    try:
        problem.plan.simulator.check_installed()
    except SettingsError as error:
        pytest.skip(str(error))
    row = problem.simulate(0, [v.encode(value) for v, value in zip(problem.study.variables, values, strict=True)])
    assert row.status == "ok", row.error
    return row.inputs | row.outputs


@pytest.mark.cluster
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_best_known_design_is_feasible_and_gives_its_objectives(name):
    problem = PROBLEMS[name]
    designs, f = problem.best()
    found = simulate(name, designs[len(f) // 2])
    own, _ = problem.study.score([({}, found)])
    tolerance = 0.1 if name.startswith("photoinjector") else 1e-4  # round-off alone moves its emittance by 3%
    np.testing.assert_allclose(own[0], f[len(f) // 2], rtol=tolerance, atol=1e-9 * (len(own[0]) == 1))
    for constraint in problem.study.constraints:
        assert constraint.low * (1 - tolerance) <= found[constraint.name] <= constraint.high * (1 + tolerance)


def test_the_amplifier_follows_the_square_law():
    found = simulate("op_amp", [40, 20, 20, 200, 100, 2, 2, 4, 1000])
    assert found["power"] == pytest.approx(3.3 * (10 + 20 + 100) * 1e-6, rel=0.05)
    transconductance = np.sqrt(2 * 120e-6 * 40 / 2 * 10e-6)
    assert found["bandwidth"] == pytest.approx(transconductance / (2 * np.pi * 4e-12), rel=0.1)


def test_the_filter_agrees_with_its_chain_matrix():
    s, voltage, current = 2j * np.pi * 25e3 * np.arange(1, 201), 1, 1 / 50
    for shunt, coil, trap in [(3e-9, 8, 0.9e-9), (5e-9, 10, 0.3e-9)]:
        current = current + s * shunt * voltage
        voltage = voltage + current / (1 / (coil * (0.06 + 1e-6 * s)) + s * trap)
    gain = 20 * np.log10(2 / np.abs(voltage + 50 * (current + s * 4e-9 * voltage)))
    found, megahertz = simulate("lowpass", [4, 10, 0.3, 5, 8, 0.9, 3]), s.imag / 2e6 / np.pi
    assert found["loss"] == pytest.approx(-gain[megahertz < 1.001].min(), rel=1e-5)
    assert found["attenuation"] == pytest.approx(-gain[megahertz > 1.499].max(), rel=1e-5)


def test_the_published_optimum_of_the_truss_lies_on_both_limits():
    found = simulate("truss", [30.52, 0.1, 23.2, 15.22, 0.1, 0.551, 7.457, 21.04, 21.53, 0.1])
    assert [found[name] for name in ("weight", "deflection", "largest_stress")] == pytest.approx(
        [5061, 2, 25], rel=2e-3
    )


def test_a_uniform_cantilever_follows_beam_theory():
    found, mass = simulate("cantilever", [20] * 4 + [30] * 4), 7850 * 0.6 * 0.02 * 0.03
    strong, weak = (3 * 210e9 * a * b**3 / 12 / 0.6**3 for a, b in [(0.02, 0.03), (0.03, 0.02)])
    assert found["mass"] == pytest.approx(mass)
    assert found["deflection"] == pytest.approx(1e3 * 1000 / strong, rel=0.02)
    assert found["lowest_mode"] == pytest.approx(np.sqrt(weak / (5 + 33 / 140 * mass)) / (2 * np.pi), rel=0.02)
    at_gauss_points = 1000 * 600 / (20 * 30**2 / 6) / np.sqrt(3)
    assert found["largest_stress"] == pytest.approx(at_gauss_points, rel=0.06)


def test_a_sound_girder_bends_like_two_propped_cantilevers():
    sag = 7 * 1e5 * 8000**3 / (768 * 30000 * 300 * 500**3 / 12)
    assert simulate("girder", [1] * 8)["deflection"][[7, 22]] == pytest.approx([-sag, -sag], rel=0.04)


def test_the_published_optimum_of_the_water_network():
    found = simulate("water", [10, 6, 9, 3, 9, 6, 6, 0])  # 18, 10, 16, 4, 16, 10, 10 and 1 inches
    assert found["cost"] == 419_000
    assert found["pressure"] == pytest.approx([53.25, 30.46, 43.45, 33.80, 30.44, 30.55], abs=0.02)
    assert found["resilience"] == pytest.approx(0.21, abs=0.005)


def test_the_burner_conserves_energy():
    gas = pytest.importorskip("cantera").Solution("gri30.yaml")
    gas.set_equivalence_ratio(0.55, "CH4", "O2:1, N2:3.76")
    gas.TP = 700, 15e5
    gas.equilibrate("HP")
    found = simulate("burner", [0.55, 0.7, 0.9, 0, 0, 2, 2, 7])
    assert found["exit_temperature"] == pytest.approx(gas.T, abs=15)  # NO is far below its equilibrium
    assert 0 < found["NO"] < 1e6 * gas["NO"].X[0]


def test_the_linac_compresses_as_its_chirp_and_chicanes_say():
    found = simulate("linac", [-15, 0, 180, 0.08, 0, 0.02, 0])
    first = 100.511e6 + 200e6 * np.cos(np.radians(15))
    chirp = 200e6 * np.sin(np.radians(15)) * 2 * np.pi * 3e9 / 299792458  # eV/m
    r56 = [2 * angle**2 * (arm + 2 * 0.3 / 3) for angle, arm in [(0.08, 3), (0.02, 6)]]
    assert found["mean_kinetic_energy"] == pytest.approx(first - 0.511e6 + 900e6, rel=1e-3)
    assert found["sigma_t"] == pytest.approx(
        2.5e-12 * (1 - chirp * (r56[0] / first + r56[1] / (first + 400e6))), rel=0.03
    )


def test_the_envelope_agrees_with_transfer_matrices():
    beam, sizes = np.diag([5e-4, 5e-6 / 98.84 / 5e-4]) ** 2, []
    for k in np.sqrt(np.array([3, -3] * 4, complex)):
        quadrupole = np.array([[np.cos(0.2 * k), np.sin(0.2 * k) / k], [-k * np.sin(0.2 * k), np.cos(0.2 * k)]]).real
        beam = quadrupole @ beam @ quadrupole.T
        for drift in [np.array([[1, 0.5], [0, 1]])] * 2:
            beam = drift @ beam @ drift.T
            sizes.append(1e3 * np.sqrt(beam[0, 0]))
    measured = PROBLEMS["envelope"].study.constants["measured"].numbers
    assert simulate("envelope", [3, -3] * 4)["misfit"] == pytest.approx(((sizes - measured) ** 2).sum(), rel=1e-3)


def test_the_loudspeaker_agrees_with_its_mechanical_impedance():
    s, tuning = 2j * np.pi * np.logspace(1, 4, 100), 2 * np.pi * 45
    box = 0.6e-3 * (s + tuning**2 / s + tuning / 7)  # the mobility of its air, its port and its leak
    mechanical = s * 0.02 + 2 + 1 / (s * 1e-3) + 1 / box
    expected = np.abs(6 + s * 5e-4 + 8**2 / mechanical)
    assert simulate("loudspeaker", [6, 0.5, 8, 20, 1, 2, 45])["impedance"] == pytest.approx(expected, rel=1e-6)


STUDY = """
defaults: [{simulator: function}]
simulator: {function: "model.py:evaluate"}
vocs:
  variables: {a: [0, 1], b: [0, 1]}
  objectives: {a: MINIMIZE, gain: MAXIMIZE}
  constraints: {b: [LESS_THAN, 0.8]}
formulas:
  gain: wave[0] * wave[1]
"""
MODEL = 'def evaluate(inputs):\n    return {"wave": [inputs["a"], inputs["b"]]} if inputs["b"] > 0.2 else {}\n'


@pytest.fixture
def bench(cli, tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/study.yaml").write_text(STUDY)
    (tmp_path / "toy/model.py").write_text(MODEL)
    (tmp_path / "mine.yaml").write_text(
        "defaults: [simulators]\nstudies: {toy: {reference: {a: 1, gain: 0}, at: {gain: 0.2}}}\nproblems: toy\n"
        "optimizers: [nsga2]\nsettings: {nsga2: {population: 8}}\nseeds: [1]\nbudget: 16\nreport_at: 8\nout: out\n"
    )
    return lambda *arguments, code=0: cli("bench", "mine.yaml", *arguments, code=code)


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_cell_simulates_the_points_of_a_synchronous_run(bench, cli, tmp_path):
    bench()
    keys = "optimizer=nsga2 optimizer.population=8 seed=1 budget=16 mode=sync batch_size=4 cluster=processes workers=1"
    cli("run", "toy/study.yaml", "run_dir=run", *keys.split())
    (tmp_path / "run.csv").write_text(cli("export", "run", "--format", "csv").out)
    (cell,) = (tmp_path / "out/cells").iterdir()
    assert json.loads(cell.read_text())["x"] == [
        [float(row["a"]), float(row["b"])] for row in read(tmp_path / "run.csv")
    ]


def test_the_table_measures_the_feasible_results_against_the_best_known(bench, tmp_path):
    (tmp_path / "toy/best.csv").write_text("a,b,outputs.a,gain\n0.5,0.8,0.5,0.4\n")
    bench()
    (cell,) = (tmp_path / "out/cells").iterdir()
    points, figures = json.loads(cell.read_text())["x"], read(tmp_path / "out/table.csv")
    for row in figures:
        feasible = [(a, a * b) for a, b in points[: int(row["simulations"])] if 0.2 < b <= 0.8]
        area = np.mean([max([gain for a, gain in feasible if a <= u], default=0) for u in np.linspace(0, 1, 2001)])
        lowest = min((a for a, gain in feasible if gain >= 0.2), default=np.inf)
        assert float(row["value"]) == pytest.approx(1 - area / 0.2 if row["measure"] == "missed" else lowest, abs=3e-3)
    assert len(figures) == 4


def test_cells_are_kept_compared_and_merged_into_the_best_known(bench, tmp_path):
    assert "is now better" in bench("--update-best").err
    again = bench("--update-best")
    assert "0 to run" in again.err
    assert "is now better" not in again.err
    assert "| toy | missed | 16 | nsga2 | 0 |" in again.out
    shutil.move(tmp_path / "out", tmp_path / "old")
    assert "| toy | missed | 16 | before/nsga2 | 0 |" in bench("optimizers=random", "compare.before=old").out
    (tmp_path / "toy/model.py").write_text(MODEL.replace("0.2", "0.3"))
    edited = bench("optimizers=random", "compare.before=old")
    assert "1 to run" in edited.err
    assert "before/" not in edited.out


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("problems=tunning", "'tuning'"),
        ("~studies.toy.reference.gain", "a value for each of a, gain"),
        ("compare.old=nowhere", "holds no results"),
        ("indicator=igd", "indicator"),
        ("cluster=slurm", "not on a cluster"),
    ],
)
def test_a_bad_key_is_refused(bench, argument, words):
    assert words in bench(argument, code=2).err
