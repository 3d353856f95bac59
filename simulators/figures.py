"""Figures of merit beyond the plain moments. All are recorded, so that an objective added later can use them."""

import contextlib
import math
import warnings
from collections.abc import Callable, Collection, Iterator
from functools import partial

import numpy as np

from simulators.beam import Beam, average, emittance, in_own_frame
from simulators.errors import BeamLostError, OutputError, SimulationError

CORE = 0.95
SLICES = 20
_FEWEST = 20  # particles, in the bunch or in a slice. With fewer, an emittance comes out far too small.


def figures(beam: Beam, wanted: Collection[str]) -> dict[str, float]:
    """The `FIGURES` of a beam, in its own frame. One that has no value is left out, or is an error if `wanted`."""
    values = {}
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        beam = in_own_frame(beam)
        for name in sorted(FIGURES):
            try:
                values[name] = _figure(beam, name)
            except SimulationError:
                if name in wanted:
                    raise
    return values


def _figure(beam: Beam, name: str) -> float:
    fewest = _FEWEST * (SLICES if name.startswith(("slice", "peak")) else 1)
    if len(beam) < fewest:
        raise BeamLostError(f"{name} needs {fewest} particles or more, and the beam has {len(beam)}")
    with contextlib.suppress(ArithmeticError, ValueError):  # as for a fit that fails, or a core without charge
        if math.isfinite(value := float(FIGURES[name][0](beam))):
            return value
    raise OutputError(f"{name} has no value for this beam, since its emittance or its length is zero")


def _covariance(beam: Beam, *coordinates: np.ndarray) -> np.ndarray:
    return np.cov(coordinates, aweights=beam.shares, bias=True)


def _plane(beam: Beam, axis: str) -> tuple[np.ndarray, np.ndarray]:
    """The position, and the momentum as γβ."""
    return getattr(beam, axis), getattr(beam, f"p{axis}") / beam.mass


def _emittance_4d(beam: Beam) -> float:
    return math.sqrt(max(np.linalg.det(_covariance(beam, *_plane(beam, "x"), *_plane(beam, "y"))), 0))


def _core_emittance(beam: Beam, axis: str) -> float:
    """The emittance of the fraction `CORE` of the charge that has the smallest action in the whole bunch's ellipse."""
    x, u = (values - average(values, beam.shares) for values in _plane(beam, axis))
    (xx, xu), (_, uu) = _covariance(beam, x, u)
    order = np.argsort(uu * x**2 - 2 * xu * x * u + xx * u**2)
    core = order[np.cumsum(beam.shares[order]) <= CORE * beam.shares.sum() * (1 + 1e-9)]
    return emittance(x[core], u[core], beam.shares[core])


def _arrival(beam: Beam) -> np.ndarray:
    """When each particle passes the bunch's mean z, counted from the mean, if the bunch moves rigidly."""
    t, z = (values - average(values, beam.shares) for values in (beam.t, beam.z))
    return t - z / average(beam.velocity[2], beam.shares)


def _slices(beam: Beam) -> Iterator[np.ndarray]:
    """The indices in each of `SLICES` slices of equal count, from head to tail."""
    yield from np.array_split(np.argsort(_arrival(beam)), SLICES)


def _slice_emittance(beam: Beam, axis: str) -> float:
    x, u = _plane(beam, axis)
    parts = [part for part in _slices(beam) if beam.shares[part].any()]
    emittances = [emittance(x[part], u[part], beam.shares[part]) for part in parts]
    return float(np.average(emittances, weights=[beam.shares[part].sum() for part in parts]))


def _peak_current(beam: Beam) -> float:
    # A slice ends midway to the next one's first particle. Its own extent would overstate the current.
    t, parts = _arrival(beam), list(_slices(beam))
    first, last = (np.array([t[part[end]] for part in parts]) for end in (0, -1))
    edges = np.r_[first[0], (last[:-1] + first[1:]) / 2, last[-1]]
    return float(np.max([beam.weight[part].sum() for part in parts] / np.diff(edges)))


def _higher_order_energy_spread(beam: Beam) -> float:
    """The rms energy spread left after a parabola in time is subtracted, as a linac and its lineariser can do."""
    t = _arrival(beam)
    if not np.ptp(t):
        return math.nan
    energy = beam.kinetic_energy
    rest = energy - np.polynomial.Polynomial.fit(t, energy, 2, w=np.sqrt(beam.shares))(t)
    return math.sqrt(average(rest**2, beam.shares))


def _twiss(beam: Beam, axis: str, name: str) -> float:
    """One Twiss parameter of the betatron motion, that is, after the dispersion is subtracted."""
    momentum = np.sqrt(beam.px**2 + beam.py**2 + beam.pz**2)
    mean = average(momentum, beam.shares)
    moments = _covariance(beam, getattr(beam, axis), getattr(beam, f"p{axis}") / mean, momentum / mean)
    # A spread of momenta that is only rounding shows no dispersion.
    dispersion = moments[:2, 2] / moments[2, 2] if moments[2, 2] > 1e-24 else np.zeros(2)
    betatron = moments[:2, :2] - np.outer(dispersion, moments[:2, 2])
    (beta, minus_alpha), (_, gamma) = betatron / np.sqrt(np.linalg.det(betatron))
    return {"alpha": -minus_alpha, "beta": beta, "gamma": gamma, "eta": dispersion[0], "etap": dispersion[1]}[name]


FIGURES: dict[str, tuple[Callable[[Beam], float], str]] = {
    "norm_emit_4d": (_emittance_4d, "m²"),
    **{f"core_emit_{axis}": (partial(_core_emittance, axis=axis), "m") for axis in "xy"},
    **{f"slice_emit_{axis}": (partial(_slice_emittance, axis=axis), "m") for axis in "xy"},
    "peak_current": (_peak_current, "A"),
    "higher_order_energy_spread": (_higher_order_energy_spread, "eV"),
    **{
        f"twiss_{name}_{axis}": (partial(_twiss, axis=axis, name=name), unit)
        for name, unit in (("alpha", ""), ("beta", "m"), ("gamma", "1/m"), ("eta", "m"), ("etap", ""))
        for axis in "xy"
    },
}
"""How each is computed, and its unit."""
FIGURE_UNITS = {name: unit for name, (_, unit) in FIGURES.items() if unit}
