"""The checks on a run's own keys, and on the settings of the class that a group's `_target_` names."""

import inspect
import typing
from collections.abc import Callable, Mapping
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, PydanticSchemaGenerationError, TypeAdapter, ValidationError

from orchestrator.config import yaml12
from orchestrator.config.suggest import refuse_unknown
from orchestrator.errors import StudyError

STUDY_KEYS = ("vocs", "formulas", "fidelity", "cases", "abort", "robust")
EarlierResults = Literal["check", "keep", "prior", "ignore"]
Count = Annotated[int, Field(gt=0)]
Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class ModelSettings(BaseModel, frozen=True):
    """The `model` block: where the optimizer computes."""

    device: Literal["auto", "cpu", "cuda"]


class StopSettings(BaseModel, frozen=True):
    """The keys under `stop`."""

    core_hours: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    hours: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    stalled: Count | None = None


def _checked_keep(given: Any) -> Any:
    if not isinstance(given, list) and given not in ("failed", "all", "none"):
        raise ValueError("it should be 'failed', 'all', 'none' or a list of file patterns")
    for pattern in given if isinstance(given, list) else ():
        parts = PurePosixPath(pattern).parts if isinstance(pattern, str) else ()
        if not parts or pattern.startswith(("/", "~/")) or ".." in parts or "\0" in pattern:
            raise ValueError("each pattern must name files inside the working directory")
        if any("**" in part and part != "**" for part in parts):
            raise ValueError("** stands alone for any folders, as in '**/*.dat'")
    return given


class WorkSettings(BaseModel, frozen=True):
    """The keys under `simulator` that hold for every backend."""

    cpus: Count
    keep: Annotated[str | list[str], BeforeValidator(_checked_keep)]
    scratch: str | bool | None


class Settings(BaseModel, frozen=True):
    """The keys of conf/config.yaml, which has their defaults and meanings."""

    budget: Count
    seed: Annotated[int, Field(ge=0)] | None
    workers: Annotated[int, Field(gt=0, le=100_000)] | None
    mode: Literal["async", "sync"]
    batch_size: Annotated[int, Field(gt=0, le=100_000)] | None
    timeout: Annotated[Seconds, Field(gt=0)] | None
    retries: Annotated[int, Field(ge=0)]
    grace: Seconds
    run_dir: str | None
    warm_start: str | list[str] | None
    earlier_results: EarlierResults = "check"
    reference_point: dict[str, Annotated[float, Field(allow_inf_nan=False)]] | None
    stop: StopSettings = StopSettings()
    model: ModelSettings
    simulator: WorkSettings


def read_settings(tree: Mapping[str, Any]) -> Settings:
    """Validate the top-level keys of a configuration. A `StudyError` names the first wrong one."""
    refuse_unknown(tree, [*Settings.model_fields, "defaults", *STUDY_KEYS, "optimizer", "cluster"])
    if isinstance(tree.get("model"), dict):
        refuse_unknown(tree["model"], ModelSettings.model_fields, "model.")
    stop = tree["stop"] if isinstance(tree.get("stop"), dict) else {}
    refuse_unknown(stop, StopSettings.model_fields, "stop.")
    for key, value in [*tree.items(), *((f"stop.{k}", v) for k, v in stop.items())]:
        if isinstance(value, bool):
            raise StudyError(f"{key} cannot be {yaml12.as_typed(value)}. Leave it out for its default.")
    try:
        return Settings.model_validate({key: v for key, v in tree.items() if key != "stop" or v is not None})
    except ValidationError as error:
        first = error.errors()[0]
        raise invalid(".".join(map(str, first["loc"][:2])), first) from None


def read_earlier_results(value: Any) -> EarlierResults:
    """The value of `earlier_results`."""
    word: EarlierResults = _convert("earlier_results", value, EarlierResults)
    return word


def target_of(config: Mapping[str, Any], group: str) -> str:
    """The `_target_` of a group's block: the class that it names."""
    block = config.get(group)
    if not isinstance(block, dict) or not isinstance(block.get("_target_"), str):
        raise StudyError(
            f"The {group}'s file needs `defaults: [NAME]` to extend another, or `_target_: file.py:Class`."
        )
    return str(block["_target_"])


def read_arguments(group: str, target: Callable[..., Any], block: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments for `target` from a group's block, checked against its annotations."""
    common = list(WorkSettings.model_fields) if group == "simulator" else []
    given = {key: value for key, value in block.items() if key != "_target_" and key not in common}
    parameters = list(inspect.signature(target).parameters.values())[group != "cluster" :]
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    if not any(p.kind == p.VAR_KEYWORD for p in parameters):
        which = f" The {group} is {target.__name__}; `defaults` in the study, or `{group}=`, picks another."
        refuse_unknown(given, [*named, *common], f"{group}.", which)
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in given:
            raise StudyError(f"{group}.{name} must be given.")
    hints = _hints(target)
    return {
        key: _convert(f"{group}.{key}", value, hints.get(key, Any)) for key, value in spelled(target, given).items()
    }


def spelled(target: Callable[..., Any], block: Mapping[str, Any]) -> dict[str, Any]:
    """The block in built-in types. A setting of `target` that takes only text keeps what was typed, as `1.10`."""
    hints = _hints(target)
    return {k: yaml12.as_typed(v) if _only_text(hints.get(k, Any)) else yaml12.plain(v) for k, v in block.items()}


def _hints(target: Callable[..., Any]) -> dict[str, Any]:
    try:
        return typing.get_type_hints(target.__init__ if inspect.isclass(target) else target, include_extras=True)
    except NameError:
        return {}


def _convert(key: str, value: Any, annotation: Any) -> Any:
    try:
        return TypeAdapter(annotation).validate_python(value)
    except PydanticSchemaGenerationError:
        return value
    except ValidationError as error:
        raise invalid(key, error.errors()[0]) from None


def _only_text(annotation: Any) -> bool:
    arguments = typing.get_args(annotation)
    return all(map(_only_text, arguments)) if arguments else annotation in (str, type(None), ...)


def invalid(key: str, problem: Mapping[str, Any]) -> StudyError:
    """The `StudyError` for one entry of the `errors()` of pydantic's `ValidationError`."""
    if problem["type"] == "missing":
        return StudyError(f"{key} must be given.")
    if problem["type"] == "extra_forbidden":
        return StudyError(f"{key} is not a known key. Check its spelling, or remove it.")
    rule = problem["msg"].removeprefix("Value error, ").replace("Input", "it", 1)
    return StudyError(f"{key}: {rule}, and is {problem['input']!r:.200}.")
