"""An initial bunch as IMPACT-T reads it: `partcl.data`, and the deck's settings that must agree with it."""

import math
from pathlib import Path

import numpy as np

from simulators.beam import SPEED_OF_LIGHT, Beam
from simulators.errors import OutputError
from simulators.impact_t.deck import ImpactDeck
from simulators.impact_t.idle import OFFSETS

PARTICLES = "partcl.data"
_EMISSION_STEPS = 100  # where the deck has no cathode
_WAITING_ENERGY = 1.0  # eV. Particles wait behind the cathode, and move towards it with this energy.
_JUST_OFF = 1e-20  # m
# Where a bunch is exactly as high as wide, IMPACT-T puts charge on the far corner of its mesh and writes beyond it.
_NOT_ROUND = 1 + 1e-7


def write_particles(path: Path, rows: np.ndarray) -> None:
    """Write rows of six or nine columns, never through a link."""
    path.unlink(missing_ok=True)
    np.savetxt(path, rows, fmt="%.17g", header=str(len(rows)), comments="")


def with_bunch(deck: ImpactDeck, beam: Beam, folder: Path) -> ImpactDeck:
    """Write `beam` into `folder`. IMPACT-T's clock is the beam's, so phases refer to its t = 0."""
    header = deck.header
    mass, sign = header["bmass"], math.copysign(1, header["bcharge"])
    if beam.is_at_cathode:
        start = float(beam.t.min())
        speed = SPEED_OF_LIGHT * math.sqrt(1 - (1 + _WAITING_ENERGY / mass) ** -2)
        if np.abs(beam.z).max() > 1e-9:
            raise OutputError(f"the bunch is emitted at z = {beam.z[0]:g} m, but IMPACT-T's cathode is at 0")
        z = -speed * (beam.t - start) - _JUST_OFF
        steps = header["nemission"] if header["nemission"] > 0 else _EMISSION_STEPS
        # One step more than the pulse takes, so that its last particle too leaves within the short steps.
        duration = float(np.ptp(beam.t)) * steps / max(steps - 1, 1) or header["dt"]
        settings = {"bkenergy": _WAITING_ENERGY, "nemission": steps, "temission": duration}
    else:
        # A snapshot, late enough for the tail to have passed z = 0, behind which IMPACT-T has no space charge.
        start = max(float(np.average(beam.t, weights=beam.shares)), float(np.max(beam.t - beam.z / beam.velocity[2])))
        beam = beam.drifted(start - beam.t)
        z = np.maximum(beam.z, _JUST_OFF)
        settings = {"nemission": -1, "bkenergy": float(beam.kinetic_energy.mean())}
    rows = np.column_stack([beam.x, beam.px / mass, beam.y * _NOT_ROUND, beam.py / mass, z, beam.pz / mass])
    if uneven := bool(np.ptp(beam.weight) > 1e-9 * beam.weight.max()):
        ratio = np.full(len(beam), header["bcharge"] / mass)
        rows = np.column_stack([rows, ratio, sign * beam.weight, 1 + np.arange(len(beam))])
    write_particles(folder / PARTICLES, rows)
    frequency = header["bfreq"] or 1.0
    settings |= {"np": len(beam), "flagdist": 166 if uneven else 16, "tini": start}
    settings |= {"bcurr": float(beam.weight.sum()) * frequency, "bfreq": frequency, **dict.fromkeys(OFFSETS, 0)}
    changes = {f"header:{name}": value for name, value in settings.items() if value != header[name]}
    return with_mesh(deck.with_named(changes))


def with_mesh(deck: ImpactDeck) -> ImpactDeck:
    """Give a bunch from a file nonzero sizes in lines 6 to 8.

    IMPACT-T lays out its mesh from these sizes once. If one is 0, it silently leaves out space charge.
    """
    sizes: dict[str, float] = {}
    for index, bunch in enumerate(deck.bunches):
        group = f"bunch{index + 1}" if index else "header"
        for axis in "xyz" if bunch["flagdist"] in (16, 166) else "":
            if not bunch[f"sig{axis}"] * bunch[f"{axis}scale"]:
                sizes |= {f"{group}:sig{axis}": 1e-3, f"{group}:{axis}scale": 1.0}
    return deck.with_named(sizes) if sizes else deck


def with_count(deck: ImpactDeck, file: Path) -> ImpactDeck:
    """With the Np that a particle file announces in its first line."""
    with file.open(errors="replace") as lines:
        words = lines.readline().split()
    if len(words) != 1 or not words[0].isdecimal():
        raise OutputError(f"{file.name} does not begin with the number of its particles")
    return deck.with_named({"header:np": int(words[0])})
