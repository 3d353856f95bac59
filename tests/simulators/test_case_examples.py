"""Cases and abort rules with the real CalculiX, IMPACT-T and elegant, and with the stand-in for ASTRA."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pysdds
import pytest

from orchestrator.execution import parcels
from simulators import Context
from simulators.base import Role
from simulators.command import Command
from simulators.errors import OutputError
from tests.simulators.codes import PATH, Example, buncher, near, require
from tests.support import journalled

LIGHT = 299792458.0


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_the_cantilever_agrees_with_beam_theory_in_each_load_case(cli):
    cli("init", "study", "--template", "calculix")
    Path("design.csv").write_text("width,root_height,tip_height\n20,40,40\n")
    cli("evaluate", "study/study.yaml", "--designs", "design.csv", "run_dir=run", "cluster=processes", "workers=1")
    (outputs,) = (row["outputs"] for row in journalled("run"))
    stiffness = 3 * 210e3 / 500**3
    assert outputs["mesh.mass"] == near(7.85e-6 * 500 * 20 * 40, 1e-9)
    assert outputs["down.deflection"] == near(2000 / (stiffness * 20 * 40**3 / 12), 0.015)
    assert outputs["side.deflection"] == near(800 / (stiffness * 40 * 20**3 / 12), 0.015)
    # The integration points lie at 79% of the way to the surface.
    bending = 500 * (1200 / (20 * 40**2 / 6) + 500 / (40 * 20**2 / 6))
    assert outputs["worst_stress"] == outputs["oblique.stress"] == near(0.789 * bending + 10000 / 800, 0.08)


@pytest.mark.cluster
def test_impact_t_into_elegant_agrees_with_running_both_by_hand(cli, monkeypatch):
    require("impact_t")
    require("elegant")
    monkeypatch.setenv("PATH", PATH)
    cli("init", "study", "--template", "chain")
    Path("design.csv").write_text("beam:sigma_t,solenoid,LINAC:PHASE,chicane\n5e-12,1,-20,1\n")
    quick = ["cases.injector.simulator.beam.n_particle=200", "simulator.keep=all", "cluster=processes", "workers=1"]
    cli("evaluate", "study/study.yaml", "--designs", "design.csv", "run_dir=run", *quick)
    (row,) = journalled("run")

    hand = shutil.copytree("study", Path("hand"))
    for name in ("ImpactT.in", "partcl.data"):  # with the phases and the bunch at the cathode that the run has found
        shutil.copy(f"run/work/000000.injector/{name}", hand)
    subprocess.run(["ImpactTexe"], cwd=hand, check=True, capture_output=True)
    x, ux, y, uy, z, uz = np.loadtxt(hand / "fort.50")[:, :6].T
    u, ahead = np.sqrt(ux**2 + uy**2 + uz**2), z - z.mean()
    rows = [x - ahead * ux / uz, ux / uz, y - ahead * uy / uz, uy / uz, -ahead * np.hypot(1, u) / (uz * LIGHT), u]
    units = {"x": "m", "xp": "", "y": "m", "yp": "", "t": "s", "p": "m$be$nc"}
    columns = [f'&column name={name}, units="{unit}", type=double &end' for name, unit in units.items()]
    header = "\n".join(["SDDS1", *columns, "&data mode=ascii &end", str(len(x))])
    np.savetxt(hand / "bunch.sdds", np.transpose(rows), header=header, comments="")
    deck, lattice = hand / "compressor.ele", hand / "compressor.lte"
    text = deck.read_text().replace("&track", "&sdds_beam input = bunch.sdds &end\n&track")
    deck.write_text(text.replace("default_order", "final = final.sdds, output = end.sdds, default_order"))
    lattice.write_text(lattice.read_text().replace("PHASE=0", "PHASE=70"))
    (hand / "empty").touch()
    monkeypatch.setenv("RPN_DEFNS", "empty")
    subprocess.run(["elegant", deck.name], cwd=hand, check=True, capture_output=True)
    final = {item.name: item.data[0] for item in pysdds.read(hand / "final.sdds").parameters}
    for ours, theirs in {"sigma_x": "Sx", "sigma_y": "Sy", "sigma_t": "St", "n_particle": "Particles"}.items():
        assert row["outputs"][f"compressor.{ours}"] == near(final[theirs], 1e-5), ours
    # elegant's own emittance takes the mean momentum for that of each particle.
    end = {column.name: column.data[0] for column in pysdds.read(hand / "end.sdds").columns}
    ux = end["xp"] * end["p"] / np.sqrt(1 + end["xp"] ** 2 + end["yp"] ** 2)
    emittance = np.sqrt(np.linalg.det(np.cov(end["x"], ux, bias=True)))
    assert row["outputs"]["compressor.norm_emit_x"] == near(emittance, 1e-5)
    assert row["outputs"]["compressor.charge"] == near(100e-12 * final["Transmission"], 1e-9)


def test_a_variable_that_no_beam_code_has_is_refused(cli):
    cli("init", "study", "--template", "chain")
    refusal = cli(
        "submit", "study/study.yaml", "cluster=slurm", "vocs.variables.LINAK:PHASE=[0,1]", "--dry-run", code=2
    )
    assert "No case uses 'LINAK:PHASE'" in refusal.err


@pytest.mark.parametrize("code", ["impact_t", "elegant", "astra"])
def test_a_beam_code_reports_its_statistics_along_the_line_and_gives_the_same_result(code, tmp_path):
    example = buncher(tmp_path) if code == "impact_t" else Example(code, tmp_path)
    context, rows = Context(example.folder, wanted=frozenset(["envelope/sigma_x"])), []
    inputs = {"beam:sigma_t": 1e-12, "beam:n_particle": 200} if code == "elegant" else {}
    plain = example.evaluate(inputs, context=context)
    simulator = example.build(context=replace(context, watched=frozenset(["sigma_x"])))
    simulator.progress = rows.extend
    (tmp_path / "watched").mkdir()
    np.testing.assert_equal(vars(simulator.evaluate(inputs, tmp_path / "watched")["envelope"]), vars(plain["envelope"]))
    rows = [row for row in rows if "sigma_x" in row]
    assert len(rows) > 1 and {name for row in rows for name in row} <= set(simulator.outputs_so_far())
    for name in ("mean_z", "sigma_x", "norm_emit_y", "sigma_z", "mean_kinetic_energy"):
        assert rows[-1][name] == near(plain[name], 0.02), name


def test_impact_t_is_ended_on_the_way(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", PATH)
    study = {
        "defaults": [{"simulator": "impact_t"}],
        "simulator": {"deck": "ImpactT.in"},
        "vocs": {"variables": {"np": {"choices": [20000]}}, "objectives": {"sigma_x": "MINIMIZE"}},
        "abort": {"far": "mean_z > 0.05 and sigma_x > 0"},
    }
    (path := buncher(tmp_path).folder / "study.yaml").write_text(json.dumps(study))
    cli("evaluate", path, "--scan", "np=20000:20000:1", "run_dir=run", "cluster=processes", code=1)
    (row,) = journalled("run")
    assert (row["status"], row["rule"], 0.05 < row["outputs"]["mean_z"] < 0.1) == ("aborted", "far", True)
    assert np.loadtxt(Path("run/work", row["workdir"], "fort.18"))[-1, 1] < 1.4  # of 1.5 m


def test_the_answer_of_an_earlier_case_never_passes_for_that_of_a_program(tmp_path):

    (first := tmp_path / "first").mkdir()
    for name, text in {"outputs.json": '{"f": 1}', "f.txt": "f = 1\n", "command.log": "f = 1\n"}.items():
        (first / name).write_text(text)
    context = Context(tmp_path, case=Role("second", ("first",)))
    for number, outputs in enumerate([None, {"f": r"f = (\S+)"}, {"f": {"regex": r"f = (\S+)", "file": "f.txt"}}]):
        parcels.unpack({"first": parcels.as_bytes(first, None)}, workdir := tmp_path / str(number))
        with pytest.raises(OutputError, match=r"wrote no|nothing in"):
            Command(context, command="true", outputs=outputs).evaluate({}, workdir)
