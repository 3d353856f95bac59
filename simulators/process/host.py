"""The process inside a sandbox: it builds the simulator once, and then evaluates what it is sent.

Each answer is `(None, outputs, left)` or `(error class, message, left)`, where `left` says what is still running.
Lists of the outputs so far may come before an answer. The simulator waits until each list is acknowledged.
"""

import contextlib
import ctypes
import faulthandler
import os
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from simulators import errors
from simulators.base import Inputs, Outputs, Simulator
from simulators.process import script
from simulators.process.channel import Channel
from simulators.process.survivors import Left, Survivors
from simulators.process.values import plain_outputs

Answer = tuple[type[Exception] | None, Any]

_OWN_CODE = str(Path(__file__).parents[1]) + os.sep
_TRACEBACK_LINES = 15
_MESSAGE_LENGTH = 8000  # characters


def serve(descriptor: int) -> None:
    """Build the simulator, and answer the requests that arrive on the socket `descriptor`."""
    os.set_inheritable(descriptor, False)
    channel = Channel(socket.socket(fileno=descriptor))
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    faulthandler.enable()
    sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")  # type: ignore[union-attr]
    os.environ["PYTHONDONTWRITEBYTECODE"] = "1"  # for child interpreters, which import from the run's copies
    streams, flush_c, pid = (sys.stdout, sys.stderr), ctypes.CDLL(None).fflush, os.getpid()

    survivors = Survivors()

    def reply(answer: Answer, workdir: Path | None = None) -> None:
        if os.getpid() != pid:  # the user's code forked, and both processes returned
            os._exit(0)
        left = survivors.left(workdir) if workdir else Left.NOTHING
        for stream in streams:
            if not stream.closed:
                stream.flush()
        flush_c(None)
        channel.send((*answer, left))

    def progress(rows: Sequence[Outputs]) -> None:
        if os.getpid() == pid:
            try:
                channel.send([plain_outputs(row) for row in rows])
                channel.wait()
            except (EOFError, ConnectionError):  # the simulation is being ended, and must not go on meanwhile
                threading.Event().wait()

    with contextlib.suppress(EOFError, ConnectionError):
        recipe, rereading = channel.wait()
        try:
            with survivors.importing():
                simulator = script.load(recipe).build()
                if not rereading:
                    simulator.check_installed()
                elif type(simulator).reread is Simulator.reread:
                    simulator.reread({}, Path())  # the base class raises the error that explains this
        except BaseException as error:
            known = isinstance(error, errors.SettingsError)
            reply((errors.SettingsError, str(error) if known else f"cannot build the simulator: {_describe(error)}"))
            return
        simulator.progress = progress
        reply((None, None))
        while True:
            inputs, workdir, simulator.seed = channel.wait()
            reply(_evaluate(simulator, rereading, inputs, Path(workdir), survivors), Path(workdir))


def _evaluate(simulator: Simulator, rereading: bool, inputs: Inputs, workdir: Path, survivors: Survivors) -> Answer:
    try:
        os.chdir(workdir)
        survivors.gather(workdir)
        outputs = plain_outputs((simulator.reread if rereading else simulator.evaluate)(inputs, workdir))
        if misplaced := survivors.misplaced(workdir, failed=False):
            raise errors.ProgramError(misplaced)
        return None, outputs
    except errors.SimulationError as error:
        kind = next(base for base in type(error).__mro__ if base.__module__ == errors.__name__)
        return kind, _shorten(str(error))
    except BaseException as error:
        if rereading and isinstance(error, errors.SettingsError):  # it would fail for every other directory too
            return errors.SettingsError, _shorten(str(error))
        with contextlib.suppress(OSError, ValueError):
            traceback.print_exception(error, file=sys.__stderr__)
        return errors.ProgramError, f"{_describe(error)}\n{survivors.misplaced(workdir, failed=True)}".rstrip()
    finally:
        os.chdir("/")  # the working directory is about to be moved or removed


def _describe(error: BaseException) -> str:
    """The exception on the first line, then the end of its traceback, from where the user's code begins."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not frame.filename.startswith(_OWN_CODE)] or frames
    lines = "".join(traceback.format_list(theirs)).splitlines()[-_TRACEBACK_LINES:]
    headline = f"{type(error).__name__}: {error}".removesuffix(": ")
    return "\n".join([_shorten(headline), *lines])


def _shorten(message: str) -> str:
    message = message.encode(errors="replace").decode()
    half = _MESSAGE_LENGTH // 2
    return message if len(message) <= _MESSAGE_LENGTH else f"{message[:half]} ... {message[-half:]}"
