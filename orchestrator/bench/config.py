"""Reading a benchmark: a preset, then the user's file, then the command line."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from orchestrator.bench.cell import Cell
from orchestrator.bench.plan import Plan, make_plan
from orchestrator.bench.published import Published
from orchestrator.bench.settings import Settings, validated
from orchestrator.config import yaml12
from orchestrator.config.compose import absolute, merge
from orchestrator.config.groups import compose_groups, entries, options
from orchestrator.config.overrides import Override, parse_override
from orchestrator.config.settings import read_arguments
from orchestrator.config.suggest import refuse_unknown, suggestion
from orchestrator.engine.model import OptimizerSpec
from orchestrator.errors import StudyError
from simulators.base import Context
from simulators.loading import load_object

log = logging.getLogger(__name__)

_BLOCKS = ("settings", "cluster")  # which a file may leave empty


@dataclass(frozen=True)
class Benchmark:
    """A benchmark that is configured and ready to run."""

    name: str
    settings: Settings
    plan: Plan
    published: Published | None
    folder: Path
    """Where the user's own `conf/` and optimizers are."""
    out: Path


@dataclass(frozen=True)
class Composition:
    """A preset, the user's file and the command line, merged but not yet validated."""

    name: str
    tree: dict[str, Any]
    changes: list[Override]
    folder: Path
    out: Path


def load_benchmark(source: str = "default", overrides: Sequence[str] = ()) -> Benchmark:
    """A benchmark of test problems, from the arguments of `compose_benchmark`."""
    return benchmark_of(compose_benchmark(source, overrides))


def compose_benchmark(source: str, overrides: Sequence[str]) -> Composition:
    """`source` is the name of a preset, or a YAML file that extends one."""
    file = absolute(source) if source.lower().endswith((".yaml", ".yml")) else None
    name, folder = (file.stem, file.parent) if file else (source, Path.cwd())
    own = yaml12.read(file) if file else {"defaults": [source]}
    choices = {"bench": "default", "cluster": "local"} | _choices(own)
    changes = [parse_override(argument) for argument in overrides]
    picks = [change for change in changes if change.key == "cluster" and not isinstance(change.value, dict)]
    if picks and str(picks[-1].value) != choices["cluster"]:
        if own.pop("cluster", None):
            log.warning("The file's `cluster:` block belongs to %s and is set aside.", choices["cluster"])
        choices["cluster"] = str(picks[-1].value)
    groups = compose_groups(choices, folder)
    required = [key for key, field in Settings.model_fields.items() if field.is_required()]
    missing = [key for key in required if key not in {*groups["bench"], "cluster"}]
    if missing and "studies" not in groups["bench"]:
        raise StudyError(f"The preset '{choices['bench']}' lacks {missing[0]}. Begin it with `defaults: [default]`.")
    tree = groups["bench"] | {"cluster": groups["cluster"]}
    tree = merge(tree, {key: value for key, value in own.items() if value is not None or key not in _BLOCKS})
    out = absolute(yaml12.as_typed(tree["out"]), folder) if isinstance(tree.get("out"), str | int | float) else None
    for change in changes:
        if change.key in _BLOCKS and isinstance(change.value, dict):
            tree = merge(tree, {change.key: change.value})
        elif change not in picks:
            change.apply(tree)
    tree["out"] = yaml12.as_typed(tree.get("out"))
    if out is None or any(change.key == "out" for change in changes):
        out = absolute(str(tree["out"] or Path("runs", "bench", name)))
    return Composition(name, tree, changes, folder, out)


def benchmark_of(composition: Composition) -> Benchmark:
    """Validate a benchmark of test problems."""
    refuse_unknown(composition.tree, Settings.model_fields)
    settings, folder = validated(Settings, composition.tree), composition.folder
    for change in composition.changes:
        if change.key.startswith("settings.") and change.key.split(".")[1] not in settings.optimizers:
            log.warning("%s has no effect on the optimizers that run: %s", change.key, ", ".join(settings.optimizers))
    plan = make_plan(settings, entrants(settings.optimizers, settings.settings, folder))
    for label in settings.optimizers:
        _check_settings(label, [cells[label][0] for cells in plan.values()], folder)
    return Benchmark(composition.name, settings, plan, _published(settings.published, folder), folder, composition.out)


def _choices(own: dict[str, Any]) -> dict[str, str]:
    """Remove the choices of preset and cluster from a file's content, and return them."""
    choices: dict[str, str] = {}
    for entry in entries(own.pop("defaults", None)):
        named = entry if isinstance(entry, dict) else {"bench": entry}
        refuse_unknown(named, ("bench", "cluster"), "defaults.")
        choices |= yaml12.as_typed(named)
    if isinstance(own.get("cluster"), str):
        choices["cluster"] = own.pop("cluster")
    return choices


def entrants(
    labels: Sequence[str], settings: Mapping[str, Mapping[str, Any]], folder: Path
) -> dict[str, OptimizerSpec]:
    """The class and the checked settings of each of these optimizers or variants."""
    known = options("optimizer", folder)
    variants = [label for label, own in settings.items() if "optimizer" in own]
    refuse_unknown(settings, [*known, *variants], "settings.")
    option = cache(lambda name: compose_groups({"optimizer": name}, folder)["optimizer"])
    found = {}
    for label in labels:
        if label not in known and label not in variants:
            raise StudyError(f"There is no optimizer '{label}'.{suggestion(label, [*known, *variants])}")
        own = dict(settings.get(label, {}))
        block = merge(option(str(own.pop("optimizer", label))), own)
        if "_target_" not in block:
            raise StudyError(f"The optimizer '{label}' names no class. Give its file `_target_: module:Class`.")
        algorithm = load_object(block["_target_"], Context(folder))
        found[label] = OptimizerSpec(block["_target_"], read_arguments(f"settings.{label}", algorithm, block))
    return found


def _check_settings(label: str, cells: list[Cell], folder: Path) -> None:
    """Refuse settings that the optimizer rejects for every case. If it rejects only some cases, those cells fail."""
    algorithm = load_object(cells[0].target, Context(folder))
    for cell in cells:
        try:
            algorithm(cell.case.setup(cell.seed), **cell.settings)
            return
        except ValueError as error:
            cause = error
        except Exception:
            return  # this is not the user's mistake, and the cells will report it
    raise StudyError(f"settings.{label}: {cause}")


def _published(name: str | None, folder: Path) -> Published | None:
    if name is None:
        return None
    files = options("bench/published", folder)
    if name not in files:
        raise StudyError(f"There are no published figures called '{name}'.{suggestion(name, files)}")
    return validated(Published, yaml12.read(files[name]), f"{files[name]}: ")
