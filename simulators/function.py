"""The user's Python function as a simulator."""

import contextlib
import inspect
import os
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from simulators.base import Context, Inputs, Outputs, Simulator
from simulators.errors import SettingsError
from simulators.loading import load_function, source_files
from simulators.process import environment, expand_files, stage_files
from simulators.process.values import plain_outputs


class Function(Simulator):
    """Calls `function(inputs, **kwargs)` in the evaluation's working directory. It returns a dict of outputs.

    It may also `yield` its outputs so far. The result is then the last value of each, and whatever it returns.
    """

    path_settings = ("function", "files")

    def __init__(
        self,
        context: Context,
        *,
        function: str | Callable[..., Any] | None = None,
        kwargs: dict[str, Any] | None = None,
        files: str | list[str] | None = None,
        env: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(context)
        if not function:
            raise SettingsError("simulator.function is required. Name your function, as in model.py:evaluate")
        self._given = function
        self._kwargs = kwargs or {}
        self._env = environment(env)
        self._sources = source_files(function, context) if isinstance(function, str) else []
        self._files = expand_files(files, context, "files")

    @cached_property
    def _function(self) -> Callable[..., Any]:
        """The user's function. It is imported on first use, since a login node may lack the packages that it needs."""
        with _variables_set(self._env):
            if isinstance(self._given, str):
                return load_function(self._given, self.context, "function")
            return self._given

    def evaluate(self, inputs: Inputs, workdir: Path) -> Outputs:
        stage_files(self._files, self.context, workdir)
        with _variables_set(self._env), contextlib.chdir(workdir):
            try:
                answer = self._function(dict(inputs), **self._kwargs)
                if answer is None and self.context.case and self.context.case.followed:
                    return {}
                return self._to_the_end(answer) if isinstance(answer, Generator) else answer
            except FileNotFoundError as error:
                name = error.filename
                if isinstance(name, str) and not Path(name).is_absolute() and self.context.path(name).exists():
                    error.strerror = "Not in the working directory. List it under simulator.files"
                raise

    def _to_the_end(self, steps: Generator[Any, None, Any]) -> Outputs:
        outputs: dict[str, Any] = {}
        while True:
            try:
                step = next(steps)
            except StopIteration as end:
                return outputs if end.value is None else outputs | plain_outputs(end.value)
            outputs |= plain_outputs(step)
            self.progress([outputs])

    def files(self) -> Sequence[Path]:
        return list(dict.fromkeys([*self._sources, *self._files.values()]))

    def check_installed(self) -> None:
        function = self._function
        try:
            signature = inspect.signature(function, follow_wrapped=False)
        except (TypeError, ValueError):  # compiled functions may have none
            return
        try:
            signature.bind({}, **self._kwargs)
        except TypeError as error:
            call = ", ".join(["inputs", *(f"{name}=..." for name in self._kwargs)])
            raise SettingsError(
                f"simulator.function takes {signature} and cannot be called with ({call}): {error}. "
                "It gets one dict of all variables and constants, then simulator.kwargs by keyword"
            ) from None


@contextlib.contextmanager
def _variables_set(env: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in env if name in os.environ}
    os.environ.update(env)
    try:
        yield
    finally:
        for name in env:
            os.environ.pop(name, None)
        os.environ.update(before)
