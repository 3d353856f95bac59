"""The electrons as the laser emits them from the cathode."""

from simulators.beam import Beam
from simulators.bunch import Bunch, sample
from simulators.photoinjector.design import Design


def emit(design: Design, particles: int, mean_transverse_energy: float) -> Beam:
    """Macroparticles of equal charge. `t` is the time of birth, with mean 0."""
    bunch = Bunch(
        charge=design.emitted_charge,
        sigma_x=design.laser_spot_size,
        sigma_t=design.laser_length,
        n_particle=particles,
        spot_cut=design.laser_spot_cut,
        pulse_cut=design.laser_length_cut,
        mean_transverse_energy=mean_transverse_energy,
    )
    return sample(bunch)
