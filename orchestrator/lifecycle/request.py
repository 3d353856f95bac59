"""What a resume asks for: its overrides, the edits of config.yaml, and the study file of `--study`."""

import contextlib
import copy
import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from orchestrator.archive.copies import Copies
from orchestrator.archive.directory import CONFIG, shown_config
from orchestrator.archive.journal import Record
from orchestrator.archive.revision import CALLABLE, meaning
from orchestrator.archive.state import RunState
from orchestrator.config import yaml12
from orchestrator.config.compose import Composed, Source, absolute, compose, merge
from orchestrator.config.groups import GROUPS, read_choices
from orchestrator.config.normalize import give_keys, normalize_vocs
from orchestrator.config.overrides import Override, parse_override
from orchestrator.config.settings import STUDY_KEYS, EarlierResults, read_earlier_results, read_settings
from orchestrator.config.suggest import refuse_unknown
from orchestrator.config.vocs import read_study
from orchestrator.errors import StudyError
from orchestrator.execution import resources
from orchestrator.execution.clusters import build_cluster
from orchestrator.lifecycle.change import SEARCH_KEYS, differences
from orchestrator.lifecycle.create import stamp
from orchestrator.lifecycle.curves import anchored, curve_sources
from orchestrator.lifecycle.plan import Plan, cluster_block, make_plan, plan_of
from orchestrator.lifecycle.widen import keep_designs
from orchestrator.study import Study
from simulators import Context, SettingsError

log = logging.getLogger(__name__)

RUN_KEYS = ("budget", "workers", "timeout", "retries", "grace", "reference_point", "stop", "model", "cluster")
"""The keys that say how a run is carried out. A change of them leaves the study as it is."""
_OF_THE_STUDY = (*STUDY_KEYS, "simulator", *SEARCH_KEYS)
_OF_THE_SIMULATIONS = ("simulator", "fidelity", "cases", "abort")
_UNCHANGEABLE = {
    "run_dir": "A run directory can simply be moved.",
    "warm_start": "To import results, use `orchestrate add`.",
}
_AS_RECORDED = "To carry on with the run's own copies, add --as-recorded."


@dataclass(frozen=True)
class Request:
    """What a resume asks for, validated but not yet journalled."""

    header: Record
    """The `study` record that the run will have from now on."""
    copies: Copies | None
    """The copies of the study's files that must be taken first, if any."""
    files: list[Path]
    """Where the simulator's files can be read now."""
    word: EarlierResults | None
    """`earlier_results`, if it was given."""
    moves_reference_point: bool
    lowers_budget: bool


def read_request(
    path: Path, state: RunState, overrides: Sequence[str], study: Path | None, *, as_recorded: bool
) -> Request:
    """Work out and validate what a resume asks for. Nothing is written."""
    header = {key: value for key, value in state.header.items() if key not in ("n", "crc")}
    recorded, own, source = header["config"], Copies(**header["copies"]), Source(**header["source"])
    config, plan = copy.deepcopy(recorded), None
    changes = _edits_of_config(path, state) + [parse_override(argument) for argument in overrides]
    words = [read_earlier_results(change.value) for change in changes if change.key == "earlier_results"]
    changes = [change for change in changes if change.key != "earlier_results"]
    if study is not None:
        plan = _take_study(header, study, overrides, config)
        source, changes = plan.source, [change for change in changes if not change.within("simulator")]
        header |= {"source": asdict(source), "study_file": as_read(plan.config)}
        if plan.settings.earlier_results != "check" and as_read(plan.config) != as_read(_baseline(state.header)):
            words.insert(0, plan.settings.earlier_results)
    else:
        _refuse_edits(path, header, config, originals=not as_recorded and "run" not in header.get("evaluates", ()))
    before = copy.deepcopy(config)
    apply_changes(changes, config, source)
    if state.evaluates:
        keep_designs(config, recorded, from_file=study is not None)
    if config != before:
        header.setdefault("study_file", _baseline(header))
    if _without_tolerances(config) != _without_tolerances(before):
        checked, afresh = _validated(config, changes, source, None if plan else own.context(path, 1))
        config, plan = checked.config, checked if afresh else None
        header["n_initial"] = checked.check(here=False)
    if study is not None and plan is not None:
        header["n_initial"] = plan.check(here=build_cluster(config["cluster"]).local)
    copies = plan.copies(len(state.headers)) if plan else None
    if plan is not None and copies is not None:
        header |= {"copies": asdict(copies), "units": plan.units()}
    root = Path(copies.root) if copies else path / own.place
    files = [root / name for name in (copies or own).of_simulator]
    header |= {"config": _in_old_meaning(config, recorded, path)} | stamp()
    moves = config["reference_point"] != recorded["reference_point"] or any(
        c.within("reference_point") for c in changes
    )
    return Request(header, copies, files, words[-1] if words else None, moves, config["budget"] < state.budget)


def changed_config(path: Path, overrides: Sequence[str]) -> dict[str, Any]:
    """The run's config with the changes of `RUN_KEYS` that a resume would make. Other changes are left out."""
    state = RunState.read(path)
    config: dict[str, Any] = copy.deepcopy(state.header["config"])
    changes = _edits_of_config(path, state) + [parse_override(argument) for argument in overrides]
    apply_changes([change for change in changes if change.within(*RUN_KEYS)], config, Source(**state.header["source"]))
    return config


def apply_changes(changes: Sequence[Override], config: dict[str, Any], source: Source) -> None:
    """Apply overrides to a recorded config, in place, and validate the `RUN_KEYS`."""
    picks = [change for change in changes if change.key in GROUPS and not isinstance(change.value, dict)]
    for pick in picks:
        if str(pick.value) != _choices(config)[pick.key]:
            file = source.study if source.study and Path(source.study).is_file() else None
            tree = compose(Source(file, [f"{pick.key}={pick.value}"], str(source.folder))).tree
            _choose(config, pick.key, str(pick.value), tree[pick.key])
    for change in (change for change in changes if change not in picks):
        refuse_unknown([top := change.key.split(".")[0]], {*config, *RUN_KEYS, *_OF_THE_STUDY, "earlier_results"})
        if top in _UNCHANGEABLE and change.value != config[top]:
            raise StudyError(f"{top} cannot change on a resume. {_UNCHANGEABLE[top]}")
        if change.key in GROUPS:
            config[top] = merge(config[top], change.value)
        else:
            _make_room(change, config["vocs"])
            anchored(change, Path.cwd()).apply(config)
    if isinstance(point := config.get("reference_point"), dict):  # an objective that is set to null is derived again
        objectives = config["vocs"].get("objectives") or {}
        given = [change.key.partition(".")[2] for change in changes if change.key.startswith("reference_point.")]
        given += [name for c in changes if c.key == "reference_point" and isinstance(c.value, dict) for name in c.value]
        refuse_unknown(given, objectives, "reference_point.")
        point = {name: value for name, value in point.items() if value is not None and name in objectives}
    config["reference_point"] = point
    if any(change.within("vocs") for change in changes if not change.key.endswith(".tolerance")):
        config["vocs"] = normalize_vocs(config["vocs"])
    config |= read_settings(config).model_dump(include=set(RUN_KEYS))
    config["cluster"] = cluster_block(config["cluster"])


def _make_room(change: Override, vocs: dict[str, Any]) -> None:
    """A new constant takes the place of the variable of its name, and the reverse."""
    for section, other in (("constants", "variables"), ("variables", "constants")):
        for name in list(vocs.get(other) or () if not change.delete else ()):
            if change.within(f"vocs.{section}.{name}"):
                del vocs[other][name]
    give_keys(change.key, vocs)


def _without_tolerances(config: Mapping[str, Any]) -> list[Any]:
    """The parts of a config whose change must be checked against the simulator and the optimizer."""
    blocks = [config.get(key) for key in (*_OF_THE_SIMULATIONS, *SEARCH_KEYS)]
    return [meaning(read_study(config)), curve_sources(config), *blocks]


def _validated(
    config: dict[str, Any], changes: Sequence[Override], source: Source, own: Context | None
) -> tuple[Plan, bool]:
    """The plan of `config`, and whether new copies must be taken, since the run's `own` lack a needed file.

    Paths on this command line are relative to the current folder.
    """
    here = Source(source.study, source.overrides, str(Path.cwd()) if source.study else source.cwd)
    overrides = [change for change in changes if not change.within("vocs")]
    if own is not None:
        with contextlib.suppress(StudyError, SettingsError):
            plan = plan_of(Composed(copy.deepcopy(config), overrides, {}), here, context=own)
            needed = [own.path(file) for file in (*plan.files(), *plan.tables())]
            if all(file.is_file() and file.is_relative_to(own.copies or "") for file in needed):
                return plan, False
    return plan_of(Composed(copy.deepcopy(config), overrides, {}), here), True


def _take_study(header: Record, study: Path, overrides: Sequence[str], config: dict[str, Any]) -> Plan:
    """Put the study file's keys into `config`, and return its plan.

    Of the `RUN_KEYS`, only those are taken that were edited since the file was last read. The overrides of the run's
    first command still apply, except those of the simulator if this command picks another one.
    """
    first = Source(**header["source"])
    own = [argument for argument in overrides if parse_override(argument).within("simulator")]
    dropped = ["earlier_results", *["simulator"] * any(parse_override(argument).key == "simulator" for argument in own)]
    kept = [argument for argument in first.overrides if not parse_override(argument).within(*dropped)]
    plan = make_plan(Source(str(absolute(study)), [*kept, *own], str(Path.cwd()) if own else first.cwd))
    last = _baseline(header)
    for key in (*_OF_THE_STUDY, *RUN_KEYS):
        if key == "seed" or (key in RUN_KEYS and plan.config.get(key) == last.get(key)):
            continue
        if key in GROUPS:
            _choose(config, key, _choices(plan.config)[key], plan.config[key])
        elif key in plan.config:
            config[key] = plan.config[key]
        else:
            config.pop(key, None)
    config["seed"] = config["seed"] if plan.settings.seed is None else plan.settings.seed
    return plan


def as_read(config: Mapping[str, Any]) -> dict[str, Any]:
    """What a header keeps of the study file, to tell later whether that was edited."""
    return {key: config.get(key) for key in (*STUDY_KEYS, "simulator", *RUN_KEYS)}


def _baseline(header: Record) -> dict[str, Any]:
    """What the study file said when it was last read."""
    return dict(header.get("study_file") or as_read(header["config"]))


def _choices(config: Mapping[str, Any]) -> dict[str, str]:
    return read_choices(config["defaults"], CONFIG)


def _choose(config: dict[str, Any], group: str, option: str, block: Any) -> None:
    config[group] = block
    config["defaults"] = [{name: chosen} for name, chosen in (_choices(config) | {group: option}).items()]


def _edits_of_config(path: Path, state: RunState) -> list[Override]:
    """An edit of the run's config.yaml counts like the same change on the command line."""
    if not (path / CONFIG).is_file():
        return []
    try:
        edited = yaml12.plain(yaml12.read(path / CONFIG))
    except StudyError as error:
        raise StudyError(f"{error} Fix it, or delete it to have it written again.") from None
    found = [(key, new) for key, _, new in differences(shown_config(path, state), edited) if key != "run_dir"]
    return [
        Override(key, new, delete=new is None and key.startswith(tuple(f"{k}." for k in STUDY_KEYS)))
        for key, new in found
    ]


def _refuse_edits(path: Path, header: Record, config: dict[str, Any], *, originals: bool) -> None:
    """Raise a `StudyError` if the run's copies or, with `originals`, the study's own files have been edited.

    New tolerances in the study file are copied into `config`. They count as an edit only in a robust study.
    """
    source, copies, last = Source(**header["source"]), Copies(**header["copies"]), _baseline(header)
    remedy = f"To use it from here on, resume with `--study {source.study or 'STUDY.yaml'}`."
    for file in copies.damaged_copies(path):
        raise StudyError(f"The run's own copy {file} was changed or removed. Restore it, or fix the original. {remedy}")
    if not originals:
        return
    for file in copies.edited_originals():
        raise StudyError(f"{file} was edited since the run began. {remedy} {_AS_RECORDED}")
    if plan := _read_again(source, last):
        old = read_study({key: last.get(key) for key in STUDY_KEYS} | {"vocs": normalize_vocs(last["vocs"])})
        keys = ["simulator", *STUDY_KEYS] if _unordered(old) != _unordered(plan.study) else _OF_THE_SIMULATIONS
        then, today = ({key: each.get(key) or {} for key in keys} for each in (last, plan.config))
        for key, was, now in differences(then, today):
            if _is_edit(key, last["simulator"]):
                raise StudyError(
                    f"{source.study} was edited: {key} was {was}, and is now {now}. {remedy} {_AS_RECORDED} "
                    f"To leave this run as it is, start a new one with warm_start={path}."
                )
        for section in ("variables", "constants"):
            for name, entry in (plan.config["vocs"].get(section) or {}).items():
                is_set = name in plan.study.constant_tolerances or (section == "variables" and "tolerance" in entry)
                if is_set and name in (config["vocs"].get(section) or ()):
                    change = Override(f"vocs.{section}.{name}.tolerance", entry["tolerance"])
                    _make_room(change, config["vocs"])
                    change.apply(config)
        if plan.settings.budget > config["budget"] and plan.settings.budget != last["budget"]:
            log.warning("The study's budget is now %d. To extend the run, pass budget=%d.", *[plan.settings.budget] * 2)


def _is_edit(key: str, simulator: Mapping[str, Any]) -> bool:
    """Whether a changed key is an edit. New settings of a release, and timeouts or resources of a part, are not."""
    parts = key.split(".")
    if parts[0] == "simulator":
        return len(parts) > 2 or parts[-1] in (*simulator, *resources.KEYS)
    return parts[0] not in ("fidelity", "cases") or parts[-1] not in ("timeout", "cpus", *resources.KEYS)


def _read_again(source: Source, last: Mapping[str, Any]) -> Plan | None:
    if source.study is None or not Path(source.study).is_file() or last["simulator"].get("function") == CALLABLE:
        return None
    try:
        return make_plan(source)
    except StudyError as error:
        log.warning("The study cannot be read as it is now, so the run uses its own record of it: %s", error)
        return None


def _unordered(study: Study) -> tuple[Any, ...]:
    variables, objectives, constraints, *rest = meaning(study)
    return set(variables), set(objectives), set(constraints), *rest


def _in_old_meaning(config: dict[str, Any], recorded: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Keep the recorded `vocs` of a run from the first release, which ignored `dtype` and did not sort choices."""
    as_recorded = read_study(recorded)
    as_typed = read_study({**recorded, "vocs": normalize_vocs(recorded["vocs"])})
    if meaning(as_recorded) == meaning(as_typed) or meaning(read_study(config)) != meaning(as_typed):
        return config
    log.warning(
        "This run began with a release that ignored `dtype` and did not sort numeric choices, and goes on that way. "
        "To search as the study says, start a new run with warm_start=%s.",
        path,
    )
    return config | {"vocs": recorded["vocs"]}
