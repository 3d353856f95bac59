"""The initial bunch. It is sampled quasi-randomly, and has exactly the moments that were asked for."""

import math
from dataclasses import dataclass

import numpy as np

from simulators.beam import ELECTRON_MASS, Beam

COPIES = 4
SPOTS = ("gaussian", "flat")
PULSES = ("gaussian", "flat", "super_gaussian")


@dataclass(frozen=True)
class Bunch:
    """A bunch as it crosses the plane z = 0 around t = 0. Sizes are rms values after any cut, in SI units and eV."""

    charge: float
    sigma_x: float
    sigma_t: float
    sigma_y: float | None = None
    """None for a round spot."""
    n_particle: int = 1000
    spot: str = "gaussian"
    spot_cut: float = math.inf
    """The radius at which a Gaussian spot ends, in its rms sizes before the cut."""
    pulse: str = "gaussian"
    pulse_cut: float = math.inf
    """The same cut for both ends of a Gaussian or super-Gaussian pulse."""
    pulse_power: float = 2.0
    """p in the super-Gaussian exp(-(t²/2s²)^p), which is Gaussian for 1 and tends to a flat top."""
    mean_transverse_energy: float = 0.0
    norm_emit_x: float | None = None
    """An alternative to `mean_transverse_energy`. Both planes get the same spread of momenta."""
    mean_kinetic_energy: float | None = None
    """None for a bunch that a cathode emits."""
    sigma_energy: float = 0.0


def sample(bunch: Bunch, mass: float = ELECTRON_MASS, species: str = "electron") -> Beam:
    """Sample the particles as a quiet start: Halton points, each in four copies that are a quarter turn apart.

    The copies make the beam exactly round. Otherwise a solenoid would turn the sampling noise into emittance.
    """
    from scipy.special import ndtri  # slow to import, and a deck with a bunch of its own has no need of it

    count = bunch.n_particle
    u_time, u_radius, u_momentum, u_slant, u_angle, u_pz = halton(-(-count // COPIES))
    # Transverse vectors are complex numbers, x + iy.
    squared = u_radius if bunch.spot == "flat" else -2 * np.log1p(u_radius * np.expm1(-(bunch.spot_cut**2) / 2))
    position = np.sqrt(squared) * np.exp(2j * np.pi * u_angle)
    momentum = np.sqrt(-np.log1p(-u_momentum)) * np.exp(2j * np.pi * (u_angle + u_slant))
    momentum -= position * np.vdot(position, momentum) / np.vdot(position, position)
    thermal = np.sqrt(bunch.mean_transverse_energy * mass)
    spread = thermal if bunch.norm_emit_x is None else bunch.norm_emit_x * mass / bunch.sigma_x
    position *= np.sqrt(2) * bunch.sigma_x / _rms(position)
    momentum *= np.sqrt(2) * spread / _rms(momentum)

    turns = 1j ** np.arange(COPIES)
    position, momentum = np.outer(position, turns).ravel()[:count], np.outer(momentum, turns).ravel()[:count]
    x, y, px, py = position.real, position.imag, momentum.real, momentum.imag
    t = np.repeat(_scaled(_pulse(bunch, u_time), bunch.sigma_t), COPIES)[:count]
    if count % COPIES:  # the last point lacks some of its copies
        x, y, t = _scaled(x, bunch.sigma_x), _scaled(y, bunch.sigma_x), _scaled(t, bunch.sigma_t)
        px, py = _scaled(px, spread, apart_from=x), _scaled(py, spread, apart_from=y)
    if bunch.sigma_y is not None:
        y = y * (bunch.sigma_y / bunch.sigma_x)

    if bunch.mean_kinetic_energy is None:
        pz = np.repeat(spread * ndtri((1 + u_pz) / 2), COPIES)[:count]
    else:
        deviations = _scaled(np.repeat(ndtri(u_pz), COPIES)[:count], bunch.sigma_energy, apart_from=t)
        kinetic = bunch.mean_kinetic_energy + deviations
        with np.errstate(invalid="ignore"):  # NaN for a particle that would not move forward
            pz = np.sqrt(kinetic * (kinetic + 2 * mass) - px**2 - py**2)
    return Beam(x, y, np.zeros(count), px, py, pz, t, np.full(count, bunch.charge / count), mass, species)


def halton(count: int) -> np.ndarray:
    """The first Halton points after the origin, (6, count). scipy.stats has them, but takes a second to import."""
    bases = np.array([[2], [3], [5], [7], [11], [13]])
    points, rest, weights = np.zeros((len(bases), count)), np.arange(1, count + 1), 1 / bases
    while rest.any():
        rest, digits = np.divmod(rest, bases)
        points += digits * weights
        weights = weights / bases
    return points


def _pulse(bunch: Bunch, u: np.ndarray) -> np.ndarray:
    """The quantiles `u` of the pulse's shape in time, in arbitrary units."""
    from scipy.special import gammainc, gammaincinv, gammaln, ndtr, ndtri

    signed = 2 * u - 1
    if bunch.pulse == "flat":
        return signed
    if bunch.pulse == "gaussian":
        return ndtri(0.5 + signed * (ndtr(bunch.pulse_cut) - 0.5))
    shape = 0.5 / bunch.pulse_power  # |t|^(2p) has a gamma distribution of this shape
    rms = np.exp((gammaln(3 * shape) - gammaln(shape)) / 2)
    with np.errstate(over="ignore"):
        kept = gammainc(shape, (bunch.pulse_cut * rms) ** (1 / shape))
    return np.sign(signed) * gammaincinv(shape, np.abs(signed) * kept) ** shape


def _scaled(values: np.ndarray, rms: float, apart_from: np.ndarray | None = None) -> np.ndarray:
    """Shift and scale `values` to mean 0 and this rms. Remove any correlation with `apart_from`, whose mean is 0."""
    values = values - values.mean()
    if apart_from is not None:
        values = values - apart_from * (apart_from @ values) / (apart_from @ apart_from)
    return values * (rms / _rms(values)) if rms else np.zeros(len(values))


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
