"""All calls of RF-Track. It places elements in m, but uses mm, MeV/c and mm/c within a bunch.

RF-Track's own space-charge loop takes steps of one length. The force falls a thousandfold between the cathode and
the anode, so here its tracker and its solver are called in turn, with steps that grow.
"""

import os
from typing import Any

import numpy as np
from scipy import constants

from simulators.beam import Beam
from simulators.errors import BeamLostError
from simulators.photoinjector import fields
from simulators.photoinjector.design import Design

MM_PER_SECOND = constants.c * 1e3
COLUMNS = "%X %Px %Y %Py %Z %Pz %m %Q %N %t0"
X, Y, Z, MOMENTA, BIRTH = 0, 2, 4, slice(1, 6, 2), 9

EMISSION_KICKS = 16
GROWTH = 0.25  # a step grows by this share of the time since the emission ended
LONGEST_STEP = 36.0  # mm/c, between kicks
FIELD_STEP = 9.0  # mm/c; the adaptive integrator must not step over the buncher
TOLERANCE = 1e-4  # mm and MeV/c


def load_rf_track(threads: int) -> Any:
    """Import RF-Track, without its banner and without the update check by which it would call home."""
    os.environ.update(RF_TRACK_NO_UPDATE_CHECK="1", RF_TRACK_NO_SPLASH="1", RF_TRACK_NUMBER_OF_THREADS=str(threads))
    import RF_Track

    RF_Track.cvar.number_of_threads = threads  # in case it was imported before
    return RF_Track


def track(rft: Any, design: Design, emission: Beam, screen: float, mesh: int | None, refinement: float) -> Beam:
    """The particles as they cross the plane z = `screen`. Without a mesh there is no space charge."""
    rows = _rows(rft, design, emission)
    pulse, centre = rows[:, BIRTH].max(), rows[:, BIRTH].mean()
    volume = _beamline(rft, design, screen, centre)
    volume.odeint_epsabs = TOLERANCE / refinement**2
    solver = None
    if mesh is not None and design.emitted_charge > 0:
        solver = rft.SpaceCharge_PIC_FreeSpace(mesh, mesh, mesh)
        solver.set_mirror(0)

    time, step, last = 0.0, _step(0.0, pulse) / refinement, False
    while not last:
        volume.dt_mm = step / np.ceil(step * refinement / FIELD_STEP)
        volume.t_max_mm = time + step
        rows = _survivors(volume.track(_bunch(rft, rows, time)), screen)
        time += step
        # A kick stands for half of the step on either side; for a new particle, for its whole life so far.
        age = time - rows[:, BIRTH]
        behind = np.where(age <= step, age, step / 2)
        step = _step(time, pulse) / refinement
        last = rows[:, Z].max() + step >= screen * 1e3
        ahead = (screen * 1e3 - rows[:, Z].mean()) * constants.c / fields.SPEED if last else step / 2
        born = age > 0
        if solver is not None and born.any():
            # The solver would count the particles that still wait in the cathode.
            force = solver.compute_force(_bunch(rft, rows[born], time))  # MeV/m
            # Now and then it gives NaN for a particle on the very edge of its mesh, which then misses one kick.
            rows[born, MOMENTA] += np.nan_to_num(force) * (behind[born, None] + ahead) * 1e-3

    volume.t_max_mm = np.inf
    _survivors(volume.track(_bunch(rft, rows, time)), screen)
    x, px, y, py, t, pz = volume.get_bunch_at_s1().get_phase_space("%x %Px %y %Py %t %Pz").T
    return Beam(
        x=x * 1e-3,
        y=y * 1e-3,
        z=np.full(len(x), screen),
        px=px * 1e6,
        py=py * 1e6,
        pz=pz * 1e6,
        t=(t - centre) / MM_PER_SECOND,
        weight=np.full(len(x), design.emitted_charge / len(emission.x)),
    )


def _step(time: float, pulse: float) -> float:
    return min(pulse / EMISSION_KICKS + GROWTH * max(time - pulse, 0), LONGEST_STEP)


def _rows(rft: Any, design: Design, emission: Beam) -> np.ndarray:
    """(particles, COLUMNS), with the first birth at time 0."""
    # RF-Track takes a macroparticle of no electrons for a lost one.
    electrons = design.emitted_charge / constants.e / len(emission.x) or 1.0
    phase_space = (emission.x * 1e3, emission.px * 1e-6, emission.y * 1e3, emission.py * 1e-6, 0, emission.pz * 1e-6)
    birth = (emission.t - emission.t.min()) * MM_PER_SECOND
    return np.column_stack(np.broadcast_arrays(*phase_space, rft.electronmass, -1, electrons, birth))


def _bunch(rft: Any, rows: np.ndarray, time: float) -> Any:
    bunch = rft.Bunch6dT(rows)
    bunch.t = time
    return bunch


def _survivors(bunch: Any, screen: float) -> np.ndarray:
    """Without the particles that hit an aperture, or that space charge drove back into the cathode."""
    rows: np.ndarray = bunch.get_phase_space(COLUMNS, "good") if bunch.get_ngood() else np.empty((0, BIRTH + 1))
    rows = rows[rows[:, Z] >= 0]
    if not len(rows):
        raise BeamLostError(f"The whole beam was lost on the apertures or the cathode before z = {screen:g} m.")
    # RF-Track prints a warning when it loses the first particle, so the one nearest the axis leads.
    return np.roll(rows, -np.hypot(rows[:, X], rows[:, Y]).argmin(), axis=0)


def _beamline(rft: Any, design: Design, screen: float, centre: float) -> Any:
    """`centre` is when the middle of the laser pulse strikes, in mm/c."""
    volume = rft.Volume()
    volume.odeint_algorithm = "rk2"

    def place(element: Any, start: float, radius: float) -> None:
        element.set_aperture(radius, radius, "circular")
        volume.add(element, 0, 0, start)

    # The field goes on behind the cathode, where a kick may send a new particle for a part of one step.
    behind = -0.002
    z, dz = np.linspace(behind, fields.GUN_END, 261, retstep=True)
    gun = rft.RF_FieldMap_1d_CINT(fields.gun(z).astype(complex), dz, -1, 0, 1)
    gun.set_t0(0)
    place(gun, behind, fields.ANODE_RADIUS)
    place(rft.Drift(screen), 0, fields.PIPE_RADIUS)

    widths = np.linspace(-fields.REACH, fields.REACH, 251)
    z = widths * fields.SOLENOID_WIDTH
    for peak, position in (
        (design.solenoid1_field, design.solenoid1_position),
        (design.solenoid2_field, design.solenoid2_position),
    ):
        solenoid = rft.Static_Magnetic_FieldMap_1d_CINT(fields.solenoid(z, peak), z[1] - z[0])
        place(solenoid, position + z[0], fields.PIPE_RADIUS)

    z = widths * fields.BUNCHER_WIDTH
    amplitude = fields.buncher(z, design.buncher_voltage).astype(complex)
    buncher = rft.RF_FieldMap_1d_CINT(amplitude, z[1] - z[0], -1, fields.BUNCHER_FREQUENCY, 1)
    buncher.set_t0(centre + fields.arrival_time(design.buncher_position) * MM_PER_SECOND)
    buncher.set_phid(design.buncher_phase)
    place(buncher, design.buncher_position + z[0], fields.BUNCHER_RADIUS)

    volume.set_s0(behind)
    volume.set_s1(screen)
    return volume
