"""Merges the defaults of the groups, then the study file, and then the command line."""

import copy
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from orchestrator.config import yaml12
from orchestrator.config.groups import GROUPS, compose_groups, default_choices, read_choices
from orchestrator.config.overrides import Override, parse_override
from orchestrator.errors import StudyError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """What a run is started from. The journal keeps it, so that a resume can read the study again."""

    study: str | None = None
    """The absolute path of the study file."""
    overrides: Sequence[str] = ()
    cwd: str = field(default_factory=os.getcwd)

    @property
    def folder(self) -> Path:
        """What paths in the study are relative to."""
        return Path(self.study).parent if self.study else Path(self.cwd)


@dataclass(frozen=True)
class Composed:
    """A study's files and the command line, merged but not yet validated."""

    tree: dict[str, Any]
    """The merged keys. Overrides of `vocs` are not applied yet, since the simulator may bring a `vocs` of its own."""
    overrides: list[Override]
    set_aside: dict[str, str]
    """For each group whose option the command line changed, the option that the study names."""


def compose(source: Source, settings: Mapping[str, Any] | None = None) -> Composed:
    """Merge the config of `source`. `settings` holds further keys, which take priority over the study file."""
    study = merge(yaml12.read(Path(source.study)) if source.study else {}, dict(settings or {}))
    named = read_choices(study.pop("defaults", None), source.study or "The study")
    for group in GROUPS:
        if isinstance(study.get(group), str):
            named[group] = study.pop(group)
        elif not isinstance(study.get(group), dict | None):
            raise StudyError(f"'{group}' must hold the {group}'s settings, as `key: value` lines.")
    overrides = [parse_override(argument) for argument in source.overrides]
    picks = [o for o in overrides if o.key in GROUPS and not isinstance(o.value, dict)]
    choices = default_choices() | named | {o.key: str(o.value) for o in picks}
    set_aside = {group: option for group, option in named.items() if choices[group] != option}
    for group in GROUPS:
        if (study.get(group) is None or group in set_aside) and study.pop(group, None):
            log.warning("The study's `%s:` block belongs to %s and is set aside.", group, named[group])
    tree: dict[str, Any] = {"defaults": [{group: choices[group]} for group in GROUPS]}
    tree = merge(tree | compose_groups(choices, source.folder), study)
    _anchor_paths(tree, source.folder)
    overrides = [o for o in overrides if o not in picks]
    for override in overrides:
        if override.key in GROUPS:
            tree[override.key] = merge(tree[override.key], override.value)
        elif not override.within("vocs"):
            override.apply(tree)
    _anchor_paths(tree, Path(source.cwd))
    return Composed(tree, overrides, set_aside)


def merge(base: dict[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings merge key by key; anything else in `over` replaces what `base` has."""
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if both else copy.deepcopy(value)
    return merged


def absolute(path: str | Path, folder: Path | None = None) -> Path:
    """The absolute path, starting from `folder`. Links are not followed, so that users recognise the path."""
    return Path(os.path.normpath((folder or Path.cwd()) / os.path.expanduser(path)))  # noqa: PTH111


def _anchor_paths(tree: dict[str, Any], folder: Path) -> None:
    for key in ("run_dir", "warm_start"):
        if isinstance(path := yaml12.as_typed(tree.get(key)), str | Path):
            tree[key] = str(absolute(path, folder))
    if isinstance(paths := yaml12.as_typed(tree.get("warm_start")), list | tuple):
        tree["warm_start"] = [str(absolute(path, folder)) if isinstance(path, str | Path) else path for path in paths]
