"""Why a simulator could not be set up, or why one evaluation failed."""


class SettingsError(Exception):
    """The simulator's settings or files are wrong. The message names the key or file, and the remedy."""


class SimulationError(Exception):
    """One evaluation failed. The first line of the message is the cause; the end of a log may follow."""


class ProgramError(SimulationError):
    """A program, or the user's function, reported a failure or crashed."""


class OutputError(SimulationError):
    """An output is missing, truncated or unreadable."""


class BeamLostError(SimulationError):
    """The beam did not reach the place where it is measured."""


class SimulationTimeoutError(SimulationError):
    """The evaluation ran out of time and was killed."""


class SimulationAbortedError(SimulationError):
    """One of the study's abort rules ended the evaluation."""


class SimulationKilledError(SimulationError):
    """A signal from outside (TERM, INT, HUP or KILL) ended the evaluation. The design is not to blame."""
