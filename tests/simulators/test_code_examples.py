"""The accelerator examples through the command line, with stand-ins for ASTRA and GPT."""

import json
import re

import easygdf
import h5py
import numpy as np
import pytest
from beamphysics import ParticleGroup

from orchestrator.resources import data_folder
from simulators.beam import UNITS
from tests.simulators.codes import PATH, near, require

LICENCE = "918273645"


@pytest.mark.parametrize(
    ("template", "overrides", "log"),
    [
        ("astra", [], "astra.log"),
        ("gpt", [], "gpt.log"),
        ("elegant", [], "elegant.log"),
        ("swap", [], "astra.log"),
        ("swap", ["simulator=doublet_gpt"], "gpt.log"),
    ],
)
def test_an_example_passes_check(template, overrides, log, cli, monkeypatch):
    require(log.removesuffix(".log"))
    monkeypatch.setenv("PATH", PATH)
    monkeypatch.setenv("GPTLICENSE", LICENCE)
    cli("init", "study", "--template", template)
    called = cli("check", "study/study.yaml", *overrides)
    assert f"--- {log}" in called.out
    assert "transmission = 1\n" in called.out
    assert LICENCE not in called.out + called.err


def shown(called):
    """The last number of each line `name = ...` that `check` printed."""
    lines = re.findall(r"^  (\S+) += (.*)$", called.out, re.MULTILINE)
    return {name: float(found[-1]) for name, text in lines if (found := re.findall(r"(?<!\S)-?\d[^\s/]*(?!\S)", text))}


def test_one_study_gives_the_same_on_impact_t_and_on_elegant_without_space_charge(cli):
    require("impact_t")
    require("elegant")
    cli("init", "study", "--template", "swap")
    impact, elegant = (
        shown(cli("check", "study/study.yaml", f"simulator=doublet_{code}", "vocs.constants.bunch_charge=0"))
        for code in ("impact_t", "elegant")
    )
    assert {name: impact[name] for name in UNITS} == near({name: elegant[name] for name in UNITS}, 2e-3)


def test_the_photoinjector_template_passes_check_at_both_levels(cli):
    require("impact_t")
    cli("init", "study", "--template", "impact_t")
    cheap = [
        f"fidelity.{level}.constants.{name}"
        for level, count in (("coarse", 100), ("fine", 200))
        for name in (f"beam:n_particle={count}", "mesh=4", "dt=2e-11")
    ]
    called = cli("check", "study/study.yaml", *cheap)
    assert re.search(r"n_particle\D+100\D+200\n", called.out)
    for name in ("screening", "widest", "gun.mean_kinetic_energy", "crest.GUN", "crest.BOOSTER"):
        assert f"  {name} " in called.out


@pytest.mark.parametrize(
    ("name", "offset", "formula"),
    [
        ("rfdata1", 0, lambda z, k: np.cos(k * z) * (1 - np.sin(k * z / 4) ** 8)),
        ("rfdata2", 5, lambda z, k: np.cos(np.pi * z / 0.4) ** 4),
        ("rfdata3", 0, lambda z, k: np.cos(k * z) * (1 - np.sin(k * z / 8) ** 8)),
    ],
)
def test_the_fourier_series_are_what_the_impact_deck_says(name, offset, formula):
    count, start, end, period, mean, *terms = np.loadtxt(data_folder("examples") / "impact_t" / name)[offset:]
    z = np.linspace(start, end) - (start + end) / 2
    pairs = enumerate(np.reshape(terms[: int(count) - 1], (-1, 2)), 1)
    series = sum(a * np.cos(2 * np.pi * n * z / period) + b * np.sin(2 * np.pi * n * z / period) for n, (a, b) in pairs)
    np.testing.assert_allclose(mean / 2 + series, formula(z, 2 * np.pi / 0.23061), atol=1e-9)


@pytest.mark.parametrize(
    ("code", "deck", "parameter", "value", "output"),
    [
        ("astra", "astra/doublet.in\n  generator: astra/generator.in", "generator:sig_z", 2.0, 2e-3),
        ("gpt", "gpt/doublet.in", "total_charge", -2e-12, 2e-12),
        ("impact_t", "impact_t/ImpactT.in", "bcurr", 2.6e-3, 2e-12),
        ("elegant", "elegant/doublet.ele", "beam:charge", 2e-12, 2e-12),
    ],
)
def test_a_formula_sets_a_parameter_and_a_variable_that_only_feeds_it_needs_none(
    code, deck, parameter, value, output, cli, tmp_path, monkeypatch
):
    require(code)
    monkeypatch.setenv("PATH", PATH)
    cli("init", "study", "--template", "swap")
    constants = {"impact_t": "np: 50, nx: 4, ny: 4, nz: 4, dt: 5e-11"}.get(code, "")
    beam = "{mean_kinetic_energy: 5e6, sigma_x: 1e-3, sigma_t: 1e-12}" if code == "elegant" else "null"
    (tmp_path / "study/own.yaml").write_text(
        f"defaults: [{{simulator: {code}}}]\nsimulator:\n  deck: {deck}\n  beam: {beam}\n"
        f"vocs:\n  variables: {{knob: [0, 1]}}\n  constants: {{{constants}}}\n"
        "  objectives: {sigma_x: MINIMIZE, sigma_y: MINIMIZE}\n"
        f"formulas: {{'{parameter}': 2 * knob * {value}}}\n"
    )
    assert shown(cli("check", "study/own.yaml"))["sigma_z" if code == "astra" else "charge"] == near(output, 2e-3)
    assert "no parameter 'spare'" in cli("check", "study/own.yaml", "vocs.variables.spare=[0,1]", code=2).err


def test_a_mistake_is_refused_before_a_run_directory_exists(cli, tmp_path):
    cli("init", "study", "--template", "gpt")
    refusals = {
        "simulator.parameters.pulse_length=sigma_tme": "Did you mean sigma_time",
        f"simulator.env.GPTLICENSE={LICENCE}": "licence",
    }
    for override, reason in refusals.items():
        called = cli("run", "study/study.yaml", override, "run_dir=run", code=2)
        assert reason in called.err
        assert LICENCE not in called.err
        assert not (tmp_path / "run").exists()


@pytest.mark.filterwarnings("ignore:.*openPMD")
def test_a_run_archives_particles_that_openpmd_beamphysics_opens(cli, tmp_path):
    cli("init", "study", "--template", "astra")
    options = [
        "optimizer=random",
        "budget=2",
        "workers=1",
        "cluster=processes",
        "run_dir=run",
        "simulator.keep=all",
        f"simulator.env.PATH={PATH}",
    ]
    cli("run", "study/study.yaml", *options)
    with h5py.File(tmp_path / "run/archive.h5") as archive:
        evaluations = archive["evaluations"]
        emittances = evaluations["outputs/norm_emit_x"][:]
        for row, number in enumerate(evaluations["id"]):
            particles = ParticleGroup(h5=archive[f"arrays/{number}/particles"])
            for name in ("n_particle", "charge", "sigma_x", "mean_kinetic_energy"):
                assert particles[name] == pytest.approx(evaluations[f"outputs/{name}"][row], rel=1e-8, abs=0)
    inspected = [json.loads(cli("inspect", dump, "--json").out) for dump in tmp_path.glob("run/**/gun.0100.001")]
    assert sorted(values["norm_emit_x"] for values in inspected) == sorted(emittances)
    assert len(set(emittances)) == 2


@pytest.mark.parametrize(
    ("name", "formula"),
    [("gun", lambda z: 1 / (1 + np.exp((z - 0.02) / 0.002))), ("solenoid", lambda z: np.exp(-((z / 0.04) ** 2)))],
)
def test_the_field_maps_are_what_the_decks_say(name, formula):
    examples = data_folder("examples")
    binary = [block["value"] for block in easygdf.load(str(examples / f"gpt/fields/{name}.gdf"))["blocks"]]
    for z, field in (np.loadtxt(examples / f"astra/fields/{name}.dat").T, binary):
        np.testing.assert_allclose(field, formula(z), rtol=1e-7)
