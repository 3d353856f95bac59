"""Hydra's composition of conf/config.yaml with one option from each group.

Hydra reads YAML 1.1, and substitutes `${...}`. So the files are read here as YAML 1.2, and are given to Hydra as JSON
in which every `$` is masked.
"""

import functools
import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator.config import yaml12
from orchestrator.config.suggest import suggestion
from orchestrator.errors import StudyError
from orchestrator.resources import data_folder

GROUPS = ("simulator", "optimizer", "cluster")
_MASK = "\ue000"  # from Unicode's private range


def options(group: str, folder: Path) -> dict[str, Path]:
    """The files of a group by option name: ours, and those in the `conf` folder within `folder`."""
    ours = {path.stem: path for path in (data_folder("conf") / group).glob("*.yaml")}
    theirs = {path.stem: path for path in (folder / "conf" / group).glob("*.y*ml")}
    for name in ours.keys() & theirs.keys():
        if not ours[name].samefile(theirs[name]):
            raise StudyError(
                f"{theirs[name]} has the name of a built-in {group}. Rename it, to my_{name}.yaml say, "
                f"and begin it with `defaults: [{name}]`."
            )
    return dict(sorted((ours | theirs).items()))


def entries(defaults: Any) -> list[Any]:
    """What a `defaults` key lists, without Hydra's `_self_`. One entry may stand without a list."""
    listed = defaults if isinstance(defaults, list) else [defaults] if defaults else []
    return [entry for entry in listed if entry != "_self_"]


def read_choices(defaults: Any, source: str) -> dict[str, str]:
    """The option that a `defaults` list names for each group."""
    choices = {}
    for entry in entries(defaults):
        if not isinstance(entry, dict):
            raise StudyError(f"{source}: each entry of `defaults` reads like `- simulator: function`, not '{entry}'.")
        for key, option in entry.items():
            group = key.removeprefix("override ").lstrip("/")
            if group not in GROUPS:
                raise StudyError(f"{source}: `defaults` has no group '{group}'.{suggestion(group, GROUPS)}")
            choices[group] = str(option)
    return choices


def default_choices() -> dict[str, str]:
    """For each group, the option that holds where a study names none."""
    return read_choices(yaml12.read(data_folder("conf") / "config.yaml")["defaults"], "config.yaml")


def compose_groups(choices: Mapping[str, str], folder: Path) -> dict[str, Any]:
    """The configuration that Hydra composes from these options, shipped or in the study's `conf/`."""
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    primary = yaml12.read(data_folder("conf") / "config.yaml")
    defaults = [*({group: option} for group, option in choices.items()), "_self_"]
    staged = {"config": _masked(primary | {"defaults": defaults})}
    for group, option in choices.items():
        _stage_option(group, option, options(group, folder), staged, ())
    try:
        tree: dict[str, Any] = json.loads(_compose(tuple(staged.items())).replace(_MASK, "$"))
    except (HydraException, OmegaConfBaseException) as error:
        raise StudyError(f"Cannot compose the files in {folder / 'conf'}: {error}") from None
    return tree


@functools.lru_cache(maxsize=128)  # Hydra takes a tenth of a second, and a sweep asks the same for every run
def _compose(staged: tuple[tuple[str, str], ...]) -> str:
    """The composed config as JSON. `staged` holds the name and the text of each file."""
    from hydra import compose, initialize_config_dir
    from hydra.core.global_hydra import GlobalHydra
    from omegaconf import OmegaConf

    with tempfile.TemporaryDirectory() as stage:
        for name, text in staged:
            path = Path(stage, f"{name}.yaml")
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8")
        callers, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None  # the caller may use Hydra too
        try:
            with initialize_config_dir(stage, version_base=None):
                composed = compose("config")
        finally:
            GlobalHydra.instance().hydra = callers
    return json.dumps(OmegaConf.to_container(composed), ensure_ascii=False)


def _stage_option(
    group: str, option: str, files: Mapping[str, Path], staged: dict[str, str], above: tuple[str, ...]
) -> None:
    if option not in files:
        raise StudyError(f"There is no {group} '{option}'.{suggestion(option, files)}")
    if option in above:
        raise StudyError(f"{files[option]} extends itself through `defaults`.")
    tree = yaml12.read(files[option])
    parents = []
    for entry in entries(tree.get("defaults")):
        # `astra`, `simulator: astra` and `/simulator/astra` all mean the same here.
        name = next(iter(entry.values()), "") if isinstance(entry, dict) else entry
        parents.append(str(name).split("@")[0].rsplit("/", 1)[-1].removesuffix(".yaml"))
        _stage_option(group, parents[-1], files, staged, (*above, option))
    staged[f"{group}/{option}"] = _masked(tree | {"defaults": [*parents, "_self_"]})


def _masked(tree: Mapping[str, Any]) -> str:
    return json.dumps(tree, ensure_ascii=False).replace("$", _MASK)
